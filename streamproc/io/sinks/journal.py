"""The write-ahead journal of the day files: what the daemon has added to them since a checkpoint.

Each line is a JSON object, and is on the disk before the addition that it announces.
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

JOURNAL = "checkpoint.journal"
FORMAT_VERSION = 1


class Mark(NamedTuple):
    """A day file as the daemon left it."""

    size: int
    digest: str
    """Of its last data: see `appending.digest`."""
    layout: str
    """A digest of a table's columns. Rows can be added only while it stays the same."""


@dataclass
class UnfinishedWork:
    """What was added to one file since a checkpoint."""

    size: int = 0
    """The most that the file can have grown to."""
    beginnings: list[Mark] = field(default_factory=list)
    """Of each file that was begun under its name."""


class Journal:
    """Files are named as OUTPUT/DAY.SUFFIX."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / JOURNAL

    def announce(self, after: Sequence[str], sizes: Mapping[str, int], begun: Mapping[str, Mark]) -> None:
        """`after` has the ids of the checkpoints that the additions follow, the latest last."""
        entry = {"format_version": FORMAT_VERSION, "after": after, "sizes": sizes, "begun": begun}
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(entry))  # The line before may be torn.
            file.flush()
            os.fsync(file.fileno())

    def since(self, checkpoint: str) -> dict[str, UnfinishedWork]:
        """Nothing for a checkpoint that it does not know, such as one from a backup."""
        found: dict[str, UnfinishedWork] = {}
        for entry in self._entries():
            if checkpoint in entry["after"]:
                for name, size in entry["sizes"].items():
                    work = found.setdefault(name, UnfinishedWork())
                    work.size = max(work.size, size)
                    work.beginnings += [Mark(*entry["begun"][name])] if name in entry["begun"] else []
        return found

    def trim(self, checkpoint: str) -> None:
        """Keep only what directly follows this checkpoint, which has become the fallback."""
        kept = [entry for entry in self._entries() if entry["after"][-1:] == [checkpoint]]
        draft = self._path.with_name(f".{JOURNAL}.new")
        draft.write_text("\n".join(map(json.dumps, kept)), encoding="utf-8")
        draft.replace(self._path)

    def _entries(self) -> list[dict[str, Any]]:
        """A damaged line proves nothing, and is passed over."""
        entries = []
        with suppress(FileNotFoundError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if entry["format_version"] == FORMAT_VERSION and entry.keys() >= {"after", "sizes", "begun"}:
                        entries.append(entry)
        return entries
