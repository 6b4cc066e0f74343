"""What a configuration's source holds, and the array and grid that follow from it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import select_array
from streamproc.assumptions import assume
from streamproc.config.model import Config
from streamproc.engine.grid import Grid
from streamproc.engine.resampling_ring import FASTEST, SLOWEST
from streamproc.errors import UserError, listing, within
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.registry import open_source
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.source import Coverage, Source, Span, SpanOptions, Wanted, configured_span
from streamproc.metadata.fibres import is_on_fibre
from streamproc.metadata.station import Station
from streamproc.metadata.station_files import read_stations
from streamproc.times import EARLIEST, LATEST, format_time

ALWAYS = (EARLIEST, LATEST)


class Survey:
    """A configuration's opened source, with the array, the grid and the time span that follow from it.

    `source` replaces the configured one. Only data during `span` count.
    """

    def __init__(self, config: Config, source: Source | None = None, span: Span = ALWAYS) -> None:
        if source is None and isinstance(config.source, SpanOptions):
            span = configured_span(config.source, span)
        check_span(span)
        with config.explaining():
            stations = listed_stations(config)
            self.source = source or _open_source(config, Wanted(stations, config.array.channels, span))
            self.asked = span = self.source.settle(span)
            recorded = _during(self.source.channels, span)
            with within("array"):
                self.array = select_array(
                    config.array,
                    stations or self.source.stations or _unplaced(config, recorded, self.source.headers),
                    recorded,
                    extent(recorded, span),
                    self.source.headers,
                )
                recorded = {channel: recorded[channel] for channel in self.array.ids if channel in recorded}
                self.grid = common_grid(recorded, config.array.rate)
        self.span = extent(recorded, span)


def _unplaced(config: Config, channels: Iterable[str], headers: Iterable[Station]) -> list[Station]:
    """Return entries at one point for channels that have no coordinates, if no stage needs any. A fibre is a line."""
    is_needed = not config.stages or any(kind.needs_geometry for kind, _ in config.stages)
    return (
        []
        if is_needed or any(map(is_on_fibre, headers))
        else [Station(channel, x_km=0, y_km=0) for channel in channels]
    )


def check_span(span: Span) -> None:
    if span[0] >= span[1]:
        raise UserError(f"the end, {format_time(span[1])}, must come after the start, {format_time(span[0])}.")


def given_files(config: Config, files: Sequence[Path] | None) -> Source | None:
    """Make files from the command line the configuration's source, and return that. None if there are none."""
    if not files:
        return None
    config.source = FilesOptions(type="files", paths=list(files))
    return FilesSource(config.source)


def array_geometry(config: Config, files: Sequence[Path] = ()) -> SensorArray:
    """The array, for a study of its geometry. With no recordings it is every listed sensor."""
    if files or not isinstance(config.source, SeedlinkOptions | None):
        return Survey(config, given_files(config, files)).array
    with config.explaining():
        if not (stations := listed_stations(config)):
            raise UserError("there is neither a source nor array.stations. Add one.")
        with within("array"):
            return select_array(config.array, stations, {station.channel_id(like="XX...SHZ") for station in stations})


def listed_stations(config: Config) -> list[Station]:
    """Return the entries of `array.stations`. The file is read once for a configuration."""
    if config.array.stations and not config.stations:
        with within("array", "stations"):
            config.stations = read_stations(config.array.stations)
    return list(config.stations)


def _open_source(config: Config, wanted: Wanted) -> Source:
    if config.source is None:
        raise UserError("there is no 'source'. Add one, or name the files to replay.")
    with within("source"):
        return open_source(config.source, wanted)


def extent(channels: Mapping[str, Coverage], span: Span = ALWAYS) -> Span:
    """Return the time from the channels' first sample to their last, within a span."""
    starts, ends = zip(*((coverage.start, coverage.end) for coverage in channels.values()), strict=True)
    return max(min(starts), span[0]), min(max(ends), span[1])


def _during(channels: Mapping[str, Coverage], span: Span) -> dict[str, Coverage]:
    if found := {name: held for name, held in channels.items() if held.start < span[1] and held.end > span[0]}:
        return found
    start, end = map(format_time, extent(channels))
    raise UserError(f"there are no data between the start and end given. They run from {start} to {end}.")


def common_grid(channels: Mapping[str, Coverage], chosen: float | None) -> Grid:
    """Return the grid at the `chosen` rate; or else at the most common rate, and of those the lowest."""
    nominal = Counter(grid for coverage in channels.values() for grid in set(map(Grid.near, coverage.rates)))
    grid = Grid.at(chosen) if chosen else max(nominal, key=lambda each: (nominal[each], -each.rate))
    others = {
        f"{name} ({rate:g} Hz)": rate
        for name, held in channels.items()
        for rate in held.rates
        if not grid.accepts(rate)
    }
    if far := [
        name for name, held in channels.items() if not any(SLOWEST <= r / grid.rate <= FASTEST for r in held.rates)
    ]:
        raise UserError(
            f"{listing(far, 3)} cannot be resampled to {grid.rate:g} Hz: the limits are {1 / SLOWEST:g} times slower "
            f"and {FASTEST} times faster. Leave them out of array.channels."
        )
    if others and not chosen:
        assume(f"Resampling {listing(others, 3)} to {grid.rate:g} Hz. array.rate chooses another rate.")
    return grid
