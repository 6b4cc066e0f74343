"""Reading short spans of recordings other than the run's stream, such as templates, with the gains of their time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamproc.array.selection import divisor, select_array, units_of, wanted_of
from streamproc.catalog.templates import RecordedTrace
from streamproc.config.model import Config
from streamproc.config.survey import Survey, extent, listed_stations
from streamproc.engine.bundles import unbundled
from streamproc.engine.data import Packet
from streamproc.errors import UserError, suppressing_warnings
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.source import Source, Span
from streamproc.metadata.station import Station
from streamproc.times import DAY, LATEST, SECOND, format_time


class Recordings:
    """A reader of spans of files, or of the source of the `survey`. Each set of files is indexed once."""

    def __init__(self, config: Config, survey: Survey | None = None) -> None:
        self._config, self._survey = config, survey
        self._sources: dict[tuple[Path, ...], FilesSource] = {}
        self._epochs: dict[tuple[tuple[Path, ...], int], dict[str, tuple[Station, ...]]] = {}

    def __call__(self, paths: Sequence[Path], span: Span) -> list[RecordedTrace]:
        source = self._source(tuple(paths))
        first, last = extent(source.channels)
        if last <= span[0] or first >= span[1]:
            raise UserError(f"the recordings run from {format_time(first)} to {format_time(last)}.", "start")
        if isinstance(source, FilesSource):
            batches = source.read_channels(set(source.channels), span)
        else:
            assert self._survey
            batches = source.read(self._survey.array, self._survey.grid, span)
        traces = _joined(_trace(packet).between(*span) for batch in batches for packet in unbundled(batch.packets))
        epochs = self._epochs_during(tuple(paths), (span[0] + span[1]) // 2 // DAY)
        return [_with_gain(trace, epochs.get(trace.channel, ())) for trace in traces]

    def _source(self, paths: tuple[Path, ...]) -> Source:
        if not paths:
            if self._survey is None or extent(self._survey.source.channels)[1] == LATEST:
                raise UserError("a live source has no past to cut a template from. Give its `paths`.")
            return self._survey.source
        if paths not in self._sources:
            self._sources[paths] = FilesSource(FilesOptions(type="files", paths=list(paths)))
        return self._sources[paths]

    def _epochs_during(self, paths: tuple[Path, ...], day: int) -> dict[str, tuple[Station, ...]]:
        """Return the metadata of each channel on a day, or nothing if the station list does not reach it."""
        if (paths, day) not in self._epochs:
            source, self._epochs[paths, day] = self._source(paths), {}
            options = self._config.array.model_copy(update={"channels": None, "calibration": None, "min_channels": 1})
            recorded = wanted_of(source.channels, self._config.array.channels)
            span = extent(source.channels, (day * DAY, (day + 1) * DAY))
            with suppressing_warnings(), suppress(UserError):
                stations = listed_stations(self._config) or source.stations
                array = select_array(options, stations, recorded or source.channels, span, source.headers)
                self._epochs[paths, day] = dict(zip(array.ids, array.epochs, strict=True))
        return self._epochs[paths, day]


def _trace(packet: Packet) -> RecordedTrace:
    return RecordedTrace(packet.channel, packet.start, packet.rate, packet.samples)


def _joined(pieces: Iterable[RecordedTrace]) -> list[RecordedTrace]:
    """Return the pieces with those that follow each other, to a hundredth of a sample, as one."""
    runs: dict[str, list[list[RecordedTrace]]] = defaultdict(list)
    for piece in sorted((each for each in pieces if len(each.samples)), key=lambda each: (each.channel, each.start)):
        last = runs[piece.channel][-1][-1] if runs[piece.channel] else None
        if last and last.rate == piece.rate and abs(piece.start - last.end) * piece.rate < SECOND / 100:
            runs[piece.channel][-1].append(piece)
        else:
            runs[piece.channel].append([piece])
    return [
        replace(run[0], samples=np.concatenate([each.samples for each in run]))
        for of_channel in runs.values()
        for run in of_channel
    ]


def _with_gain(trace: RecordedTrace, epochs: Sequence[Station]) -> RecordedTrace:
    if not epochs:
        return trace
    then = next((each for each in reversed(epochs) if each.start <= (trace.start + trace.end) // 2), epochs[0])
    return replace(trace, divisor=divisor(then), units=units_of([then]))
