"""What each rule has told and has yet to tell. It has no thread and reads no clock."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from streamproc.config.alert_options import RuleOptions
from streamproc.engine.data import Rows
from streamproc.runners.live.alerts.ledger_file import Account, LedgerFile, RowMark
from streamproc.runners.live.alerts.message import OVER, Message, title_of
from streamproc.runners.live.alerts.outbox import Outbox, Unsent
from streamproc.runners.live.alerts.rules import Finding, describe, matching
from streamproc.times import SECOND, format_time

__all__ = ["Ledger", "Message", "title_of"]

_SHOWN_ROWS = 10
_REMEMBERED_ROWS = 2000
_SAME_SUM = 1e-3  # A row that is made again agrees to 1e-5 in each number. This allows for fifty, weighted up to 2.


def _marks(rows: Rows) -> list[RowMark]:
    kinds = {name: rows.dtype[name].kind for name in rows.dtype.names or ()}
    exact = [rows[name].tolist() for name, kind in kinds.items() if kind in "biuU"]
    measured = [rows[name] for name, kind in kinds.items() if kind == "f"]
    numbers = np.array(measured, float).reshape(len(measured), len(rows)).T
    is_defined = np.isfinite(numbers)
    # arcsinh turns a relative error into an absolute one, and the weights keep two changes from cancelling.
    totals = (np.arcsinh(np.where(is_defined, numbers, 0)) * np.geomspace(1, 2, len(measured))).sum(axis=1).round(5)
    columns = zip(rows["time"].astype(np.int64).tolist(), totals.tolist(), is_defined.tolist(), *exact, strict=True)
    return [RowMark(time, zlib.crc32(repr((rest, flags)).encode()), total) for time, total, flags, *rest in columns]


def _are_one_row(told: RowMark, new: RowMark) -> bool:
    return told.checksum is None or (told.checksum == new.checksum and abs(told.total - new.total) < _SAME_SUM)


def _afresh(alerts: Iterable[Unsent]) -> list[Unsent]:
    """For another destination: once each, with no tries and no receipts."""
    by_words = {(each.title, each.body, each.kind): each for each in alerts}
    return [Unsent(*words, is_overtaken=each.is_overtaken) for words, each in by_words.items()]


class Ledger:
    def __init__(self, path: Path) -> None:
        self._file = LedgerFile(path)
        saved = self._file.read()
        self._accounts: dict[str, Account] = defaultdict(Account, saved.rules)
        self.unsent: dict[str, Outbox] = defaultdict(Outbox)
        """By each destination's key. An empty outbox shows that the destination is not new."""
        for key, alerts in saved.unsent.items():
            self.unsent[key].extend(alerts)
        self._told_before: dict[tuple[str, int], list[RowMark]] = {}
        for name, account in self._accounts.items():
            for mark in account.rows:
                self._told_before.setdefault((name, mark.time), []).append(mark)

    def save(self) -> None:
        self._file.write(self._accounts, self.unsent)

    def redirect(self, variable: str, names: Mapping[str, str]) -> list[Unsent]:
        """Give the variable these destinations, named by their keys. Returns the alerts that have nowhere to go.

        New ones get what waited for any that have gone, as a mistyped address should once it is mended.
        """
        gone = {
            key: self.unsent.pop(key) for key in list(self.unsent) if key.split()[0] == variable and key not in names
        }
        urls = {key: name.partition(",")[0] for key, name in names.items()}  # Format 1 has an outbox for each.
        left = _afresh(each for key in gone if key not in urls.values() for each in gone[key])
        new = [key for key in names if key not in self.unsent]
        for key in new:
            self.unsent[key].extend(_afresh(gone.get(urls[key], left)))
        return [] if new else left

    def hold(self, rule: RuleOptions, rows: Rows) -> bool:
        """Returns whether any of the rows is news."""
        account = self._accounts[rule.name]
        before, rows = account.held, matching(rule, rows)
        for position, mark in enumerate(_marks(rows)):
            told = self._told_before.get((rule.name, mark.time), [])
            if same := next((each for each in told if _are_one_row(each, mark)), None):
                told.remove(same)
                continue
            account.held += 1
            account.rows.append(mark)
            if len(account.lines) < _SHOWN_ROWS:
                account.lines.append(describe(rows[position]))
        del account.rows[:-_REMEMBERED_ROWS]
        return account.held > before

    def due(self, rule: RuleOptions, finding: Finding | None, array: str | None, now: float) -> Message | None:
        """What the rule has to say, if its pause is over. `now` is in seconds since 1970."""
        account = self._accounts[rule.name]
        if account.sent_at is not None and abs(now - account.sent_at) < rule.every:  # The clock may be set back.
            return None
        title = title_of(array, rule.name)
        if account.held:
            more = account.held - len(account.lines)
            lines = [rule.message, *account.lines, f"and {more:,} more in '{rule.table}'" * bool(more)]
            message = Message(title, "\n".join(filter(None, lines)), "warning")
            account.held, account.lines = 0, []
        elif finding and finding.is_fault != account.is_raised:
            account.is_raised = finding.is_fault
            text = f"{finding.text}\nAs of {format_time(int(now) * SECOND)[:19]}Z."  # It may be delivered hours later.
            message = (
                Message(title, f"{rule.message}\n{text}".lstrip("\n"), "failure")
                if finding.is_fault
                else Message(title + OVER, text, "success")
            )
        else:
            return None
        account.sent_at = now
        return message
