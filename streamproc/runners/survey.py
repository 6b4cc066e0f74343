"""What a configuration's source holds, and the array and grid that follow from it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import select_array
from streamproc.array.station import Station
from streamproc.array.station_files import read_stations
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, listing, within
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.source import Coverage, Source, Span
from streamproc.io.sources.stream import StreamSource
from streamproc.io.sources.synthetic import SyntheticOptions, SyntheticSource
from streamproc.runners.config import Config
from streamproc.times import EARLIEST, LATEST, format_time

ALWAYS = (EARLIEST, LATEST)


class Survey:
    """`files`, or an ObsPy `stream`, replace the configured source. Only data during `span` count."""

    def __init__(self, config: Config, files: Sequence[Path] = (), stream: Any = None, span: Span = ALWAYS) -> None:
        if span[0] >= span[1]:
            raise UserError(f"the end, {format_time(span[1])}, must come after the start, {format_time(span[0])}.")
        source: Source | None = None if stream is None else StreamSource(stream)
        if files:
            config.source = FilesOptions(type="files", paths=list(files))
            source = FilesSource(config.source)
        with config.explaining():
            stations = _listed_stations(config)
            self.source = source or _open_source(config, stations)
            recorded = _during(self.source.channels, span)
            with within("array"):
                self.array = select_array(
                    config.array, stations or self.source.stations, recorded, _extent(recorded, span)
                )
                recorded = {channel: recorded[channel] for channel in self.array.ids if channel in recorded}
                self.grid = _grid(recorded, config.array.rate)
        self.span = _extent(recorded, span)


def array_alone(config: Config, files: Sequence[Path] = ()) -> SensorArray:
    """The array, for a study of its geometry. With no source it is every listed sensor."""
    if files or config.source:
        return Survey(config, files).array
    with config.explaining():
        if not (stations := _listed_stations(config)):
            raise UserError("there is neither a source nor array.stations. Add one.")
        with within("array"):
            return select_array(config.array, stations, {station.channel_id(like="XX...SHZ") for station in stations})


def _listed_stations(config: Config) -> list[Station]:
    with within("array", "stations"):
        return read_stations(config.array.stations) if config.array.stations else []


def _open_source(config: Config, stations: list[Station]) -> Source:
    if config.source is None:
        raise UserError("there is no 'source'. Add one, or name the files to replay.")
    with within("source"):
        if isinstance(config.source, SyntheticOptions):
            return SyntheticSource(config.source, stations)
        assert isinstance(config.source, FilesOptions)
        return FilesSource(config.source)


def _extent(channels: Mapping[str, Coverage], span: Span = ALWAYS) -> Span:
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
