"""From a configuration to a source and an engine that are ready to run. Nothing is written here."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamproc.array.selection import select_array, units_of
from streamproc.array.station import Station
from streamproc.array.station_files import read_stations
from streamproc.engine.buffers import RingBuffers
from streamproc.engine.chain import Chain
from streamproc.engine.data import Channels
from streamproc.engine.grid import Grid
from streamproc.engine.pipeline import Pipeline
from streamproc.engine.ring import MARGIN
from streamproc.errors import UserError, listing, within
from streamproc.io.sinks.ids import assign_ids
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.source import Coverage, Source, Span
from streamproc.io.sources.stream import StreamSource
from streamproc.io.sources.synthetic import SyntheticOptions, SyntheticSource
from streamproc.runners.config import Config, ConfigLike
from streamproc.times import EARLIEST, LATEST, format_time

# Enough work to hide Python's cost for each block, and little enough to stay near the processor's cache.
_BLOCK_VALUES = 1 << 18
_LEAST_BLOCK = 1024
_MOST_BLOCK_VALUES = 1 << 22


class Plan:
    """`files`, or an ObsPy `stream`, replace the configured source. `block` is in seconds."""

    def __init__(
        self,
        config: ConfigLike,
        files: Sequence[Path] = (),
        stream: Any = None,
        span: Span = (EARLIEST, LATEST),
        block: float | None = None,
    ) -> None:
        if span[0] >= span[1]:
            raise UserError(f"the end, {format_time(span[1])}, must come after the start, {format_time(span[0])}.")
        self.config = Config(config, replaced_source=bool(files) or stream is not None)
        source: Source | None = None if stream is None else StreamSource(stream)
        if files:
            self.config.source = FilesOptions(type="files", paths=list(files))
            source = FilesSource(self.config.source)
        with self.config.explaining():
            with within("array", "stations"):
                stations = read_stations(self.config.array.stations) if self.config.array.stations else []
            with within("source"):
                self.source = source or self._open_source(stations)
            recorded = _during(self.source.channels, span)
            with within("array"):
                self.array = select_array(
                    self.config.array, stations or self.source.stations, recorded, _extent(recorded, span)
                )
                recorded = {channel: recorded[channel] for channel in self.array.ids if channel in recorded}
                self.grid = _grid(recorded, self.config.array.rate)
            self.span = _extent(recorded, span)
            self.chain = self._build_chain()
            with within("output"):
                traces = {n: o for n in self.chain.written if isinstance(o := self.chain.outputs[n], Channels)}
                self.ids = assign_ids(traces, self.array, self.config.output.ids)
            with within("source"):
                margin = self.grid.time(MARGIN)  # Samples just outside the span help to interpolate its edges.
                self.batches = self.source.read(self.array, self.grid, (span[0] - margin, span[1] + margin))
        self.pipeline = Pipeline(RingBuffers(self.array, self.grid, self._block_length(block), span), self.chain)

    def _open_source(self, stations: list[Station]) -> Source:
        if isinstance(self.config.source, SyntheticOptions):
            return SyntheticSource(self.config.source, stations)
        assert isinstance(self.config.source, FilesOptions)
        return FilesSource(self.config.source)

    def _build_chain(self) -> Chain:
        chain = Chain(Channels(self.grid, len(self.array), units_of(self.array.stations), self.array))
        for position, (kind, options) in enumerate(self.config.stages):
            with within("chain", position):
                chain.add(kind, options)
        if not chain.written:
            raise UserError("no stage's output is written. Add `write: true` to one, or add a beam.", "chain")
        return chain

    def _block_length(self, seconds: float | None) -> int:
        if seconds is None:
            return max(_BLOCK_VALUES // len(self.array), _LEAST_BLOCK)
        return min(self.grid.samples(min(seconds, 1e9)), max(_MOST_BLOCK_VALUES // len(self.array), _LEAST_BLOCK))


def _extent(channels: Mapping[str, Coverage], span: Span = (EARLIEST, LATEST)) -> Span:
    starts, ends = zip(*((coverage.start, coverage.end) for coverage in channels.values()), strict=True)
    return max(min(starts), span[0]), min(max(ends), span[1])


def _during(channels: Mapping[str, Coverage], span: Span) -> dict[str, Coverage]:
    if found := {name: held for name, held in channels.items() if held.start < span[1] and held.end > span[0]}:
        return found
    start, end = map(format_time, _extent(channels))
    raise UserError(f"there are no data between the start and end given. They run from {start} to {end}.")


def _grid(channels: Mapping[str, Coverage], chosen: float | None) -> Grid:
    nominal = Counter(Grid.near(rate) for coverage in channels.values() for rate in sorted(coverage.rates))
    grid = Grid.at(chosen) if chosen else nominal.most_common(1)[0][0]
    odd = [
        f"{name} has {rate:g} Hz" for name, held in channels.items() for rate in held.rates if not grid.accepts(rate)
    ]
    if odd:
        raise UserError(
            f"the array runs at {grid.rate:g} Hz, but {listing(odd, 3)}. "
            "Choose channels of one rate with array.channels."
        )
    return grid
