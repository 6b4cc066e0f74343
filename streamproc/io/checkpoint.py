"""Checkpoints: the engine's arrays and a JSON note, in one uncompressed .npz. Nothing in it is pickled."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.engine.state import State, nest, part_of
from streamproc.errors import UserError, log
from streamproc.io.sinks.disk import set_aside, sync
from streamproc.times import SECOND

FORMAT_VERSION = 3
"""The format in which checkpoints are written.

Format 1 has plain vectors where later ones have records: `Stage.migrate` reads both. Formats 1 and 2 have no id,
no digests of the day files and no configuration: `runners.live.legacy` and `resume` make up for them.
"""
CURRENT, PREVIOUS, DAMAGED = "checkpoint.npz", "checkpoint.previous.npz", "checkpoint.damaged"
FLUSH_REACH = 60 * SECOND
"""How far past its checkpoint a run's output may end, with room to spare: a flush adds a few samples."""


class DamagedError(UserError):
    """The directory has checkpoints, but none that can be read."""


@dataclass(frozen=True)
class Checkpoint:
    """The engine's arrays, and a JSON note of all else that a restart needs."""

    note: dict[str, Any]
    state: State

    @property
    def id(self) -> str:
        """The id by which the journal knows this checkpoint."""
        return str(self.note.get("id", self.note["until"]))


def save_checkpoint(directory: Path, checkpoint: Checkpoint) -> None:
    """Write a checkpoint atomically. At every instant, the directory holds at least one whole checkpoint."""
    draft = directory / f".{CURRENT}.new"
    note = json.dumps({"format_version": FORMAT_VERSION, **checkpoint.note}).encode()
    with draft.open("wb") as file:
        np.savez(file, allow_pickle=False, note=np.frombuffer(note, np.uint8), **nest(checkpoint.state, "state"))
    sync(draft)
    if (directory / CURRENT).exists():
        (directory / CURRENT).replace(directory / PREVIOUS)
    draft.replace(directory / CURRENT)
    sync(directory)


def load_checkpoint(directory: Path) -> Checkpoint | None:
    """Return the newest checkpoint that is whole, or None if the directory has never had one."""
    paths = [path for path in (directory / CURRENT, directory / PREVIOUS) if path.exists()]
    for path in paths:
        try:
            with np.load(path, allow_pickle=False) as archive:  # The zip format checks every array's CRC.
                arrays = dict(archive)
            note = json.loads(arrays["note"].tobytes())
            version = note["format_version"]
        except (PermissionError, MemoryError):
            raise
        except Exception as error:  # Damage shows as many kinds.
            log.warning(f"{path} is damaged: {error}")
            continue
        if version > FORMAT_VERSION:
            raise UserError(f"{path} was written by a later streamproc. Upgrade, or use another directory.")
        if path != paths[0]:
            log.warning(f"Falling back to {path}.")
            if (directory / DAMAGED).exists():
                set_aside(directory / DAMAGED)
            paths[0].replace(directory / DAMAGED)  # Or the next save would put it over the good one.
        return Checkpoint(note, part_of(arrays, "state"))
    if paths:
        raise DamagedError(
            f"every checkpoint in {directory} is damaged. Its day files are untouched. "
            "`streamproc reset CONFIG` lets the daemon start afresh where they end."
        )
    return None
