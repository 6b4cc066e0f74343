"""The `files` source: recordings in any order, streamed in time order."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from streamproc.array.geometry import SensorArray
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, log, within
from streamproc.io.sources.formats import open_recording
from streamproc.io.sources.recording import Recording, in_time_order
from streamproc.io.sources.source import Batch, Source, Span, SpanOptions
from streamproc.options import ConfigPath, one_or_more
from streamproc.paths import expand
from streamproc.times import LATEST

_COMPANIONS = {".xml", ".qml", ".yaml", ".yml", ".json", ".md", ".html", ".png", ".pdf"}
"""Files that often lie beside recordings, and cannot be mistaken for them."""


class FilesOptions(SpanOptions):
    """Recordings in miniSEED 2 or 3, SAC and some other formats, plain or gzipped."""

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
        paths = expand(pattern)
        readable = False
        for path in paths:
            recording = self._recordings.get(path.resolve()) or open_recording(path)
            if recording is None:
                if path == pattern or path.suffix.lower() not in _COMPANIONS:
                    log.warning(f"Skipping {path}: it is not a recording in a known format.")
                continue
            readable = True
            self._recordings[path.resolve()] = recording
            self.stations += recording.stations
            for channel, coverage in recording.channels.items():
                self.note(channel, coverage)
        if paths == [pattern] and not readable and pattern.stat().st_size:
            raise UserError(f"{pattern} is not a miniSEED or SAC file, nor in one of the other formats that are read.")

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        return self.read_channels(set(array.ids), span)

    def read_channels(self, wanted: set[str], span: Span) -> Iterator[Batch]:
        return in_time_order([([recording for _, recording in sorted(self._recordings.items())], LATEST)], wanted, span)
