"""The `files` source: recordings in any order, streamed in time order."""

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from streamproc.array.geometry import SensorArray
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, log, within
from streamproc.io.sources import miniseed, sac
from streamproc.io.sources.recording import Recording
from streamproc.io.sources.source import Batch, Source, Span
from streamproc.options import ConfigPath, Options, one_or_more
from streamproc.text import unreadable
from streamproc.times import LATEST

_SNIFF_BYTES = 1 << 17


class FilesOptions(Options):
    """Recordings in miniSEED 2, miniSEED 3 or SAC."""

    type: Literal["files"]
    paths: Annotated[list[ConfigPath], BeforeValidator(one_or_more), Field(min_length=1)]
    """Files, folders, or patterns with `*`, `?`, `[]` and `**`."""


class FilesSource(Source):
    def __init__(self, options: FilesOptions) -> None:
        super().__init__()
        self._recordings: dict[Path, Recording] = {}
        for position, pattern in enumerate(options.paths):
            with within("paths", position):
                self._add(pattern)
        if not self.channels:
            raise UserError("the files hold no waveform samples.", "paths")

    @property
    def paths(self) -> list[Path]:
        return list(self._recordings)

    def _add(self, pattern: Path) -> None:
        paths = _expand(pattern)
        readable = False
        for path in paths:
            recording = self._recordings.get(path.resolve()) or _open(path)
            if recording is None:
                log.warning(f"Skipping {path}: it is not miniSEED or SAC.")
                continue
            readable = True
            self._recordings[path.resolve()] = recording
            self.stations += recording.stations
            for channel, coverage in recording.channels.items():
                self.note(channel, coverage)
        if paths == [pattern] and not readable and pattern.stat().st_size:
            raise UserError(f"{pattern} is not a miniSEED or SAC file.")

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        return self.read_channels(set(array.ids), span)

    def read_channels(self, wanted: set[str], span: Span) -> Iterator[Batch]:
        recordings = [r for _, r in sorted(self._recordings.items()) if not wanted.isdisjoint(r.channels)]
        chunks = np.concatenate([recording.chunks for recording in recordings])
        owners = np.repeat(np.arange(len(recordings)), [len(recording.chunks) for recording in recordings])
        order = np.argsort(chunks["start"], kind="stable")
        order = order[(chunks["end"][order] > span[0]) & (chunks["start"][order] < span[1])]
        next_starts = np.append(chunks["start"][order[1:]], LATEST)
        for position, next_start in zip(order, next_starts, strict=False):
            _, _, offset, size = chunks[position].item()
            recording = recordings[owners[position]]
            try:
                packets = recording.read(offset, size, wanted)
            except OSError as error:
                raise unreadable(recording.path, error) from None
            yield Batch(packets, int(next_start))


def _expand(pattern: Path) -> list[Path]:
    if pattern.is_file():
        return [pattern]
    # Folders that exist are taken literally, even with brackets in their names.
    root = next(folder for folder in (pattern, *pattern.parents) if folder.is_dir())
    rest = "**" if root == pattern else str(pattern.relative_to(root))
    found = [root / name for name in glob.glob(rest, root_dir=root, recursive=True)]  # noqa: PTH207
    if paths := sorted(path for path in found if path.is_file()):
        return paths
    raise UserError(
        f"no file matches {pattern}. Check the path."
        if glob.has_magic(rest)
        else f"there is no file {pattern}. Check the path."
    )


def _open(path: Path) -> Recording | None:
    try:
        with path.open("rb") as file:
            beginning = file.read(_SNIFF_BYTES)
        if miniseed.has_records(beginning):
            return miniseed.MiniseedRecording(path)
        if order := sac.byte_order(beginning):
            return sac.SacRecording(path, order)
    except OSError as error:
        raise unreadable(path, error) from None
    return None
