"""The write-ahead journal of the day files: what the daemon has added to them since a checkpoint.

Each line is a JSON object, and is on the disk before the addition that it announces.
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

JOURNAL = "checkpoint.journal"
FORMAT_VERSION = 1


class FileState(NamedTuple):
    """A day file as the daemon left it."""

    size: int
    digest: str
    """A digest of the file's last data: see `appending.digest`."""
    layout: str
    """A digest of a table's columns. Rows can be added only while it stays the same."""


class Addition(NamedTuple):
    """One write to a day file."""

    size_before: int
    """The file's size before the write, which is 0 if the write begins the file."""
    size_after: int
    digest: str
    """A digest of all the data written."""
    may_be_torn: bool = False
    """Whether a kill, a full disk or a power cut may have left only a part of it."""


class Journal:
    """The write-ahead journal of one directory. It names files as OUTPUT/DAY.SUFFIX."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / JOURNAL

    def write_ahead(self, after: Sequence[str], additions: Mapping[str, Addition]) -> None:
        """Record additions before they are made.

        `after` has the ids of the checkpoints that they follow, the latest last.
        """
        self._add_line({"after": after, "additions": additions})

    def seal(self, after: Sequence[str]) -> None:
        """Record that all the additions so far are whole, and on the disk."""
        self._add_line({"after": after, "additions": {}, "sealed": True})

    def since(self, checkpoint: str) -> dict[str, list[Addition]]:
        """Return each file's additions since a checkpoint, in order.

        There are none for a checkpoint that the journal does not know, such as one from a backup.
        """
        found: dict[str, list[Addition]] = {}
        for entry in self._entries():
            if checkpoint not in entry["after"]:
                continue
            for name, addition in entry["additions"].items():
                found.setdefault(name, []).append(Addition(*addition))
            if entry.get("sealed"):
                found = {name: [each._replace(may_be_torn=False) for each in found[name]] for name in found}
        return found

    def has_successor(self, checkpoint: str) -> bool:
        """Return whether a later checkpoint was made, so that some of what followed this one was finished work."""
        return any(checkpoint in entry["after"][:-1] for entry in self._entries())

    def trim(self, fallback: str, current: str) -> None:
        """Keep only what directly follows the checkpoint that has become the fallback, and name its successor."""
        kept = [entry for entry in self._entries() if entry["after"][-1:] == [fallback]]
        kept.append({"format_version": FORMAT_VERSION, "after": [fallback, current], "additions": {}})
        draft = self._path.with_name(f".{JOURNAL}.new")
        draft.write_text("\n".join(map(json.dumps, kept)), encoding="utf-8")
        draft.replace(self._path)

    def _add_line(self, entry: Mapping[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps({"format_version": FORMAT_VERSION, **entry}))  # The line before may be torn.
            file.flush()
            os.fsync(file.fileno())

    def _entries(self) -> list[dict[str, Any]]:
        """Return the journal's entries. A damaged line proves nothing, and is passed over."""
        entries = []
        with suppress(FileNotFoundError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if entry["format_version"] == FORMAT_VERSION and entry.keys() >= {"after", "additions"}:
                        entries.append(entry)
        return entries
