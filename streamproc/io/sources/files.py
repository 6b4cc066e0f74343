"""The `files` source: recordings in any order, streamed in time order."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import assume_of_each
from streamproc.engine.bundles import Bundle
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, within
from streamproc.io.sources.calibration import without_calibration
from streamproc.io.sources.channel_sets import combined, coverages
from streamproc.io.sources.faint_records import faint_headers
from streamproc.io.sources.fibre.continuity import join_fibre_files
from streamproc.io.sources.foreign import what_it_is
from streamproc.io.sources.formats import open_each, plugin_faults
from streamproc.io.sources.mark_findings import MarkAccount, MarkedSourceOptions
from streamproc.io.sources.recording import Recording, described_by, in_time_order, report_losses, unlike_the_last
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.metadata.epochs import epochs_from_headers
from streamproc.metadata.merging import with_orientations
from streamproc.options import ConfigPath, one_or_more
from streamproc.paths import expand
from streamproc.times import DAY, LATEST

_ON_A_GRID = "the recording's x and y are taken as east and north, so directions are from the survey grid's north."
UNDATED = "the date is unset or 1970-01-01, so times count from the start of that day."


def is_undated(parts: Iterable[Coverage | Bundle]) -> bool:
    return all(-DAY < each.start < DAY and each.end < 366 * DAY for each in parts)


class FilesOptions(MarkedSourceOptions):
    """Recordings in miniSEED 2 or 3, SAC, CSS, SEG-2, SEG-Y, WIN, fibres' and other formats, plain or packed."""

    type: Literal["files"]
    paths: Annotated[list[ConfigPath], BeforeValidator(one_or_more), Field(min_length=1)]
    """Files, folders, or patterns with `*`, `?`, `[]` and `**`."""


class RecordingsSource(Source):
    """A source whose index is that of some recordings."""

    def _index(self, recordings: Sequence[Recording]) -> None:
        join_fibre_files(recordings)
        self.channels = dict(combined(recording.channels for recording in recordings))
        self.pieces = np.concatenate([recording.pieces for recording in recordings])
        """The times that have data, as chunks."""
        self.exclude_time_outliers(self.pieces["start"], self.pieces["end"])
        notes = [(recording.name, note) for recording in recordings for note in recording.assumed]
        assume_of_each(notes + [(r.name, UNDATED) for r in recordings if is_undated(coverages(r.channels))])
        headers = [*described_by(recordings), *faint_headers(recordings)]
        if not any(recording.is_calibrated for recording in recordings):
            headers = list(map(without_calibration, headers))
        self.headers = epochs_from_headers(headers)
        listed = [station for recording in recordings for station in recording.listed()]
        self.headers = with_orientations(self.headers, listed) if listed else self.headers
        oriented = {name for each in unlike_the_last(r for r in recordings if r.is_oriented) for name in each.channels}
        self.stations = listed + epochs_from_headers(
            header
            if header.x_km is None or header.id in oriented
            else replace(header, assumed=(*header.assumed, _ON_A_GRID))
            for header in headers
            if header.is_placed
        )


class FilesSource(RecordingsSource):
    """The recordings that some paths name, indexed together."""

    def __init__(self, options: FilesOptions) -> None:
        super().__init__()
        self._masks_flagged = options.clock_flags == "mask"
        self._reported: dict[tuple[str, ...], Span] = {}
        """For each array, the span whose marks were last reported."""
        self._recordings: dict[Path, Recording] = {}
        found: dict[Path, Path] = {}
        for position, pattern in enumerate(options.paths):
            with within("paths", position):
                found |= {path.resolve(): path for path in expand(pattern)}
        with within("paths"):
            self._add(found, {path: at for at, path in enumerate(options.paths) if path.is_file()})
        report_losses(self._recordings.values())
        if not (recordings := [recording for recording in self._recordings.values() if recording.channels]):
            raise UserError(f"the files hold no waveform samples.{self._why_empty(found)}", "paths")
        self._index(recordings)

    def _why_empty(self, found: Mapping[Path, Path]) -> str:
        """Return a sentence or two on the first file that can explain why there are no samples, or nothing."""
        for resolved, path in found.items():
            if (recording := self._recordings.get(resolved)) and recording.assumed:
                return f" {path}: {recording.assumed[0]}"
            if kind := what_it_is(path, path):
                return f" {path} is not read.{kind}"
            if not path.stat().st_size:
                return f" {path} is empty."
        return ""

    @property
    def paths(self) -> list[Path]:
        return list(self._recordings)

    def only(self, channels: Collection[str]) -> "FilesSource":
        """Return this source with only some channels, and only the files that hold them."""
        part, wanted = copy(self), set(channels)
        part.channels = {name: held for name, held in self.channels.items() if name in wanted}
        part._recordings = {
            path: each for path, each in self._recordings.items() if not wanted.isdisjoint(each.channels)
        }
        part.pieces = np.concatenate([recording.pieces for recording in part._recordings.values()])
        return part

    def _add(self, found: Mapping[Path, Path], named: Mapping[Path, int]) -> None:
        """Index some files, given by their resolved paths.

        One that was `named`, at some position among the paths, must be a recording or its part.
        """
        companions, resolved = set(), {path: key for key, path in found.items()}
        for recording in open_each({path: path for path in resolved}, named=named):
            self._recordings[resolved[recording.path]] = recording
            companions |= {each.resolve() for each in recording.companions}
        for path, position in named.items():
            if path.resolve() not in self._recordings and path.resolve() not in companions and path.stat().st_size:
                message = f"{path} is not a miniSEED or SAC file, nor in one of the other formats that are read."
                raise UserError(message + what_it_is(path, path) + plugin_faults(path, path), position)

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        account = MarkAccount(array, self._masks_flagged)
        start, end = reported = self._reported.get(tuple(array.ids), span)
        if span == reported or not start <= span[0] <= span[1] <= end:  # A viewer reads many parts of one run.
            self._reported[tuple(array.ids)] = span
            account.add((run for recording in self._recordings.values() for run in recording.runs), span)
            account.report()
        return map(account.as_configured, self.read_channels(set(array.ids), span))

    def read_channels(self, wanted: set[str], span: Span) -> Iterator[Batch]:
        return in_time_order([([recording for _, recording in sorted(self._recordings.items())], LATEST)], wanted, span)
