"""What each rule has told and has yet to tell. It has no thread and reads no clock."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from streamproc.config.alert_options import RuleOptions
from streamproc.engine.data import Rows
from streamproc.errors import log
from streamproc.runners.live.alerts.rules import Finding, describe, matching

FORMAT_VERSION = 1

_SHOWN_ROWS = 10
_REMEMBERED_ROWS = 2000
_MOST_UNSENT = 20


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    kind: Literal["info", "success", "warning", "failure"]


def title_of(array: str | None, subject: str) -> str:
    return f"{array or 'streamproc'}: {subject}"


@dataclass
class _Account:
    sent_at: float | None = None
    is_raised: bool = False
    """Whether the last that was told of its health was a fault."""
    held: int = 0
    lines: list[str] = field(default_factory=list)
    """The first of the rows that are held."""
    times: list[int] = field(default_factory=list)
    """Of the latest rows. A restart makes those after its checkpoint again."""


class Ledger:
    def __init__(self, path: Path) -> None:
        self.unsent: dict[str, list[Message]] = defaultdict(list)
        """For each destination."""
        self._path = path
        self._accounts: dict[str, _Account] = defaultdict(_Account)
        try:
            saved = json.loads(path.read_text())
            self._accounts |= {name: _Account(**account) for name, account in saved["rules"].items()}
            self.unsent |= {name: [Message(**each) for each in queue] for name, queue in saved["unsent"].items()}
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            log.warning(f"{path} is damaged, so some alerts may be repeated or lost.")
        self._told_before = {name: Counter(account.times) for name, account in self._accounts.items()}

    def save(self) -> None:
        rules = {name: vars(account) for name, account in self._accounts.items()}
        unsent = {name: list(map(asdict, queue)) for name, queue in self.unsent.items() if queue}
        with suppress(OSError):  # The alert about a full disk must still go out.
            draft = self._path.with_name(f".{self._path.name}.new")
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "rules": rules, "unsent": unsent}))
            draft.replace(self._path)

    def hold(self, rule: RuleOptions, rows: Rows) -> bool:
        """Returns whether any of the rows is news."""
        account, told = self._accounts[rule.name], self._told_before.get(rule.name, Counter())
        before, rows = account.held, matching(rule, rows)
        for position, time in enumerate(rows["time"].astype(np.int64).tolist()):
            if told[time]:
                told[time] -= 1
                continue
            account.held += 1
            account.times.append(time)
            if len(account.lines) < _SHOWN_ROWS:
                account.lines.append(describe(rows[position]))
        del account.times[:-_REMEMBERED_ROWS]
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
            message = (
                Message(title, f"{rule.message}\n{finding.text}".lstrip("\n"), "failure")
                if finding.is_fault
                else Message(f"{title} is over", finding.text, "success")
            )
        else:
            return None
        account.sent_at = now
        return message

    def post(self, destination: str, message: Message) -> None:
        self.unsent[destination].append(message)
        if len(self.unsent[destination]) > _MOST_UNSENT:
            log.warning(f"Dropped the alert '{self.unsent[destination].pop(0).title}', which {destination} never took.")
