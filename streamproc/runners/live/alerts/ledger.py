"""Deduplication and rate limiting: what each rule has sent and has yet to send. It has no thread or clock."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from streamproc.catalog.ids import ID
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.target_names import TARGET
from streamproc.config.alert_options import RuleOptions
from streamproc.engine.data import Rows
from streamproc.runners.live.alerts.ledger_file import LedgerFile, RowFingerprint, RuleState, Saved
from streamproc.runners.live.alerts.message import OVER, Message, title_of
from streamproc.runners.live.alerts.outbox import Outbox, PendingAlert
from streamproc.runners.live.alerts.rules import HealthCheck, matching
from streamproc.runners.live.alerts.sentences import describe
from streamproc.runners.live.alerts.tables import WatchedTable
from streamproc.times import SECOND, format_time

__all__ = ["Ledger", "Message", "title_of"]

_REMEMBERED_ROWS = 2000
_SAME_SUM = 1e-3  # A row that is made again agrees to 1e-5 in each number. This allows for fifty, weighted up to 2.
_AT_SITE = "\t"


def _key(rule: RuleOptions, site: str | None) -> str:
    return f"{rule.name}{_AT_SITE}{site}" if site else rule.name


def _fingerprints(rows: Rows) -> list[RowFingerprint]:
    names = [name for name in rows.dtype.names or () if name != TARGET]  # A row stays the same if the targets change.
    # A row that was reported before a release appended columns after its id is still the same row.
    kinds = {name: rows.dtype[name].kind for name in (names[: names.index(ID) + 1] if ID in names else names)}
    exact = [rows[name].tolist() for name, kind in kinds.items() if kind in "biuU"]
    measured = [rows[name] for name, kind in kinds.items() if kind == "f"]
    numbers = np.array(measured, float).reshape(len(measured), len(rows)).T
    is_defined = np.isfinite(numbers)
    # arcsinh turns a relative error into an absolute one, and the weights keep two changes from cancelling.
    totals = (np.arcsinh(np.where(is_defined, numbers, 0)) * np.geomspace(1, 2, len(measured))).sum(axis=1).round(5)
    columns = zip(rows["time"].astype(np.int64).tolist(), totals.tolist(), is_defined.tolist(), *exact, strict=True)
    return [
        RowFingerprint(time, zlib.crc32(repr((rest, flags)).encode()), total) for time, total, flags, *rest in columns
    ]


def _are_one_row(reported: RowFingerprint, new: RowFingerprint) -> bool:
    return reported.checksum is None or (
        reported.checksum == new.checksum and abs(reported.total - new.total) < _SAME_SUM
    )


def _fresh_copies(alerts: Iterable[PendingAlert]) -> list[PendingAlert]:
    """Return the alerts for another destination: once each, with no tries and no receipts."""
    by_words = {(each.title, each.body, each.kind): each for each in alerts}
    return [PendingAlert(*words, is_overtaken=each.is_overtaken) for words, each in by_words.items()]


class Ledger:
    """Every rule's state and every destination's outbox, which `alerts.json` keeps across restarts.

    A replay's has no path.
    """

    def __init__(self, path: Path | None) -> None:
        self._file = LedgerFile(path) if path else None
        saved = self._file.read() if self._file else Saved({}, {})
        self._states: dict[str, RuleState] = defaultdict(RuleState, saved.rules)
        self.unsent: dict[str, Outbox] = defaultdict(Outbox)
        """The outboxes, by each destination's key. An empty one shows that the destination is not new."""
        for key, alerts in saved.unsent.items():
            self.unsent[key].extend(alerts)
        self._already_reported: dict[str, dict[int, list[RowFingerprint]]] = {}
        for key in self._states:
            self._expect_again(key)

    def save(self) -> None:
        if self._file:
            self._file.write(self._states, self.unsent)

    def state(self, rule: RuleOptions, site: str | None = None) -> RuleState:
        return self._states[_key(rule, site)]

    def rewind(self, site: str) -> None:
        """Note that a site starts again from its checkpoint, while the network's daemon runs on."""
        for key in self._states:
            if key.endswith(_AT_SITE + site):
                self._expect_again(key)

    def _expect_again(self, key: str) -> None:
        by_time = self._already_reported[key] = {}
        for fingerprint in self._states[key].rows:
            by_time.setdefault(fingerprint.time, []).append(fingerprint)

    def redirect(self, variable: str, names: Mapping[str, str]) -> list[PendingAlert]:
        """Give the variable these destinations, named by their keys. Returns the alerts that have nowhere to go.

        New ones get what waited for any that have gone, as a mistyped address should once it is mended.
        """
        gone = {
            key: self.unsent.pop(key) for key in list(self.unsent) if key.split()[0] == variable and key not in names
        }
        urls = {key: name.partition(",")[0] for key, name in names.items()}  # Format 1 has an outbox for each.
        left = _fresh_copies(each for key in gone if key not in urls.values() for each in gone[key])
        new = [key for key in names if key not in self.unsent]
        for key in new:
            self.unsent[key].extend(_fresh_copies(gone.get(urls[key], left)))
        return [] if new else left

    def unseen(self, rule: RuleOptions, site: str | None, rows: Rows) -> Rows:
        """Return the rows that the rule has not had before, and remember them."""
        state, by_time = self.state(rule, site), self._already_reported.get(_key(rule, site), {})
        is_new = np.ones(len(rows), bool)
        for position, fingerprint in enumerate(_fingerprints(rows)):
            reported = by_time.get(fingerprint.time, [])
            # A detection that an edit has measured anew is worth a word, but it is not one more detection.
            if same := next((each for each in reported if rule.count or _are_one_row(each, fingerprint)), None):
                reported.remove(same)
                is_new[position] = False
            else:
                state.rows.append(fingerprint)
        del state.rows[:-_REMEMBERED_ROWS]
        return rows[is_new]

    def queue_rows(self, rule: RuleOptions, rows: Rows, table: WatchedTable | None = None) -> bool:
        """Queue the rows that match the rule and were not reported before. Return whether there were any."""
        table = table or WatchedTable(rule.table or "")
        state, rows = self.state(rule, table.site), self.unseen(rule, table.site, matching(rule, rows))
        for row in rows:
            state.hold(describe(row, table, rule.where) if state.has_room else "")
        return bool(len(rows))

    def due(
        self, rule: RuleOptions, health: HealthCheck | None, array: str | None, now: float, site: str | None = None
    ) -> Message | None:
        """Return the message that the rule has to send, if its pause is over. `now` is in seconds since 1970."""
        state = self.state(rule, site)
        if state.sent_at is not None and abs(now - state.sent_at) < rule.every:  # The clock may be set back.
            return None
        title = title_of(array, rule.name)
        if state.held:
            more = state.held - len(state.lines)
            lines = [rule.message, *state.lines, f"and {more:,} more in '{rule.table or BULLETIN}'" * bool(more)]
            message = Message(title, "\n".join(filter(None, lines)), "warning")
            state.held, state.lines = 0, []
        elif health and health.is_fault != state.is_raised:
            state.is_raised = health.is_fault
            text = f"{health.text}\nAs of {format_time(int(now) * SECOND)[:19]}Z."  # It may be delivered hours later.
            message = (
                Message(title, f"{rule.message}\n{text}".lstrip("\n"), "failure")
                if health.is_fault
                else Message(title + OVER, text, "success")
            )
        else:
            return None
        state.sent_at = now
        return message
