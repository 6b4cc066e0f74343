"""`alerts.json`: its formats, and what is done with one that cannot be read."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from streamproc.errors import log
from streamproc.io.sinks.disk import set_aside
from streamproc.runners.live.alerts.agreement import Agreement
from streamproc.runners.live.alerts.counting import Hit
from streamproc.runners.live.alerts.event_news import KnownEvent
from streamproc.runners.live.alerts.long_signals import Signal
from streamproc.runners.live.alerts.outbox import PendingAlert

FORMAT_VERSION = 2

_SHOWN_LINES = 10


class RowFingerprint(NamedTuple):
    """Enough of a row to recognise it when a restart makes it again."""

    time: int
    checksum: int | None = None
    """A checksum of the row's text and whole numbers. Format 1 has only the time."""
    total: float = 0.0
    """A weighted sum of the row's other numbers, which a restart may round differently."""


@dataclass
class RuleState:
    """What one rule has sent and has queued, for the whole or for one site.

    An earlier release's file lacks all after `rows`, and that release passes over them, so the format is the same.
    """

    sent_at: float | None = None
    is_raised: bool = False
    """Whether the rule's last alert on health was of a fault."""
    held: int = 0
    lines: list[str] = field(default_factory=list)
    """The text of those of the `held` rows that will be shown."""
    rows: list[RowFingerprint] = field(default_factory=list)
    """The fingerprints of the latest rows. A restart makes those after its checkpoint again."""
    hits: list[Hit] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    agreement: Agreement = field(default_factory=Agreement)
    events: list[KnownEvent] = field(default_factory=list)

    @property
    def has_room(self) -> bool:
        """Whether another line would be shown, and not only counted."""
        return len(self.lines) < _SHOWN_LINES

    def hold(self, *lines: str, must_show: bool = False) -> None:
        """Queue lines for the rule's next message. Beyond the first few they are only counted, unless `must_show`."""
        self.held += len(lines)
        self.lines += lines if must_show else lines[: max(_SHOWN_LINES - len(self.lines), 0)]


@dataclass
class Saved:
    """The contents of `alerts.json`: each rule's state by its name, and each outbox by its key."""

    rules: dict[str, RuleState]
    unsent: dict[str, list[PendingAlert]]


class _LaterFormatError(Exception):
    pass


def _parse(content: Any) -> Saved:
    if content["format_version"] > FORMAT_VERSION:
        raise _LaterFormatError
    if content["format_version"] == 1:
        for state in content["rules"].values():
            state["rows"] = [[time] for time in state.pop("times")]
    return TypeAdapter(Saved).validate_python(content)


class LedgerFile:
    """Reads and writes `alerts.json`. A file that cannot be read is set aside."""

    def __init__(self, path: Path) -> None:
        self._path, self._may_replace = path, True

    def read(self) -> Saved:
        try:
            return _parse(json.loads(self._path.read_bytes()))
        except FileNotFoundError:
            pass
        except _LaterFormatError:
            self._set_aside("was written by a later streamproc")
        except OSError as error:
            self._set_aside(f"cannot be read ({error.strerror})")
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self._set_aside("is damaged")
        return Saved({}, {})

    def _set_aside(self, reason: str) -> None:
        try:
            outcome = f"It is now {set_aside(self._path).name}"
        except OSError as error:
            outcome = f"It cannot be renamed ({error.strerror}), so it is left as it is and nothing is saved"
            self._may_replace = False
        log.warning(f"{self._path} {reason}. {outcome}. Some alerts may be repeated or lost.")

    def write(self, rules: Mapping[str, RuleState], unsent: Mapping[str, Sequence[PendingAlert]]) -> None:
        if not self._may_replace:
            return
        text = json.dumps({"format_version": FORMAT_VERSION, "rules": rules, "unsent": unsent}, default=vars)
        with suppress(OSError):  # The alert about a full disk must still go out.
            draft = self._path.with_name(f".{self._path.name}.new")
            # For its owner alone: a guess at an address could be checked against a receipt.
            with open(draft, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(text)
            draft.replace(self._path)
