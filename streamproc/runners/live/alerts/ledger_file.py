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
from streamproc.runners.live.alerts.outbox import Unsent

FORMAT_VERSION = 2


class RowMark(NamedTuple):
    """Enough of a row to know it again."""

    time: int
    checksum: int | None = None
    """Of its text and whole numbers. Format 1 has only the time."""
    total: float = 0.0
    """Of its other numbers, which a restart may round differently."""


@dataclass
class Account:
    """Of one rule."""

    sent_at: float | None = None
    is_raised: bool = False
    """Whether the last that was told of its health was a fault."""
    held: int = 0
    lines: list[str] = field(default_factory=list)
    """The first of the rows that are held."""
    rows: list[RowMark] = field(default_factory=list)
    """The latest. A restart makes those after its checkpoint again."""


@dataclass
class Saved:
    rules: dict[str, Account]
    unsent: dict[str, list[Unsent]]


class _LaterFormatError(Exception):
    pass


def _parse(content: Any) -> Saved:
    if content["format_version"] > FORMAT_VERSION:
        raise _LaterFormatError
    if content["format_version"] == 1:
        for account in content["rules"].values():
            account["rows"] = [[time] for time in account.pop("times")]
    return TypeAdapter(Saved).validate_python(content)


class LedgerFile:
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

    def write(self, rules: Mapping[str, Account], unsent: Mapping[str, Sequence[Unsent]]) -> None:
        if not self._may_replace:
            return
        text = json.dumps({"format_version": FORMAT_VERSION, "rules": rules, "unsent": unsent}, default=vars)
        with suppress(OSError):  # The alert about a full disk must still go out.
            draft = self._path.with_name(f".{self._path.name}.new")
            # For its owner alone: a guess at an address could be checked against a receipt.
            with open(draft, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(text)
            draft.replace(self._path)
