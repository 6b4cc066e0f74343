"""A configuration that suits some recordings."""

import glob
from collections.abc import Sequence
from pathlib import Path

import yaml

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import ArrayOptions, is_wanted, select_array
from streamproc.array.station import Station
from streamproc.array.station_files import read_stations
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import common_grid, extent
from streamproc.errors import UserError, listing
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.starter.advice import Advice, advise
from streamproc.starter.compose import Starter, comment, from_folder, quoted, quoted_list, shortened
from streamproc.starter.sensors import LEAST_SENSORS, core, one_kind, with_coordinates
from streamproc.times import format_time


def for_recordings(path: Path, files: Sequence[Path], station_file: Path | None, asked: Sequence[str]) -> Starter:
    """`asked` are patterns for the channels to use. Without them, init chooses."""
    source = FilesSource(FilesOptions(type="files", paths=list(files)))
    if path.resolve() in [*source.paths, station_file and station_file.resolve()]:
        raise UserError(f"{path} is one of the inputs. Give --config another name.")
    station_file = station_file and station_file.absolute()
    stations = read_stations(station_file) if station_file else source.stations
    array, patterns, notes = _choose(source, stations, station_file, list(asked))
    heard = {channel: source.channels[channel] for channel in array.ids if channel in source.channels}
    if len(heard) < LEAST_SENSORS:
        raise UserError(f"finding directions takes {LEAST_SENSORS} sensors, and there are only {listing(heard)}.")
    rate = common_grid(heard, None).rate
    advice, (start, end) = advise(array, rate), extent(heard)
    summary = [
        f"{len(array)} {'infrasound' if array.is_infrasound else 'seismic'} sensors at {rate:g} Hz, "
        f"{max(array.aperture, array.height):.3g} km across, {format_time(start)[:19]} to {format_time(end)[:19]}.",
        *notes,
        f"Set for {advice.waves}: {advice.band[0]:g}-{advice.band[1]:g} Hz, up to {advice.max_slowness:g} s/km "
        f"(faster than {1 / advice.max_slowness:.3g} km/s).",
    ]
    chain = _chain(advice)
    # Whatever a replay would refuse is refused now, before anything is written.
    trial = Config({"array": {"stations": station_file, "channels": patterns}, **yaml.safe_load(chain)})
    trial.stations = stations
    Plan(trial, source)
    lines = [
        *map(comment, summary),
        "",
        "source:",
        "  type: files",
        f"  paths: {quoted_list([from_folder(each, path.parent) for each in shortened(files)])}",
        "",
        "array:"
        if station_file or patterns
        else "# With no `array` section, coordinates come from the files' headers.",
        *([f"  stations: {quoted(from_folder(station_file, path.parent))}"] if station_file else []),
        *([f"  channels: {quoted_list(patterns)}"] if patterns else []),
        "",
        chain,
        "",
        "output: {directory: out}",
    ]
    return Starter({path: "\n".join(lines) + "\n"}, summary)


def _choose(
    source: FilesSource, stations: Sequence[Station], station_file: Path | None, asked: list[str]
) -> tuple[SensorArray, list[str] | None, list[str]]:
    """The array, the patterns that select it, and what was left out."""
    recorded = source.channels
    if not (located := with_coordinates(recorded, stations)):
        raise UserError(
            f"{station_file} has no coordinates for {listing(sorted(recorded))}. Check its station codes."
            if station_file
            else "the recordings hold no coordinates. Give --stations with StationXML, FDSN text or a CSV file."
        )
    for pattern in asked:
        if not any(is_wanted(channel, [pattern]) for channel in located):
            raise UserError(f"--channels '{pattern}' matches none of {listing(located)}.")

    def select(patterns: list[str] | None) -> SensorArray:
        return select_array(
            ArrayOptions(stations=station_file, channels=patterns), stations, recorded, extent(recorded)
        )

    wanted = [channel for channel in located if is_wanted(channel, asked or None)]
    chosen = one_kind(wanted, recorded)
    patterns = _patterns(chosen, sorted(recorded), asked)
    array, notes = select(patterns), []
    if unlocated := [channel for channel in sorted(recorded.keys() - located) if is_wanted(channel, asked or None)]:
        notes.append(f"Left out, with no coordinates: {listing(unlocated)}.")
    if others := sorted({channel.split(".")[3] for channel in set(wanted) - set(chosen)}):
        notes.append(f"Left out, as other kinds of channel: {listing(others)}. --channels chooses otherwise.")
    if not asked and len(together := core(array)) < len(array):
        far = [channel.split(".")[1] for channel in array.ids if channel not in together]
        notes.append(f"Left out, as far from the rest: {listing(far)}. --channels '*' keeps them.")
        array = select(patterns := list(map(glob.escape, together)))
    return array, patterns, notes


def _patterns(chosen: list[str], recorded: list[str], asked: list[str]) -> list[str] | None:
    """The shortest way to say `chosen`."""
    for patterns in (asked or None, [f"*.*.*.{glob.escape(chosen[0].split('.')[3])}"]):
        if [channel for channel in recorded if is_wanted(channel, patterns)] == chosen:
            return patterns
    return list(map(glob.escape, chosen))


def _chain(advice: Advice) -> str:
    band, reach = "[{:g}, {:g}]".format(*advice.band), f"max_slowness: {advice.max_slowness:g}"
    stages = {
        "Masks spikes, clipping, and dead or loud sensors.": f"name: quality, type: quality, band: {band}",
        "The band needs far fewer samples.": advice.decimation > 1
        and f"name: fewer, type: decimate, factor: {advice.decimation}",
        "The later stages work in this band, in Hz.": f"name: band, type: bandpass, band: {band}",
        "The strongest direction in each window. Times are in seconds, and slowness in s/km.": (
            f"name: scan, type: fk, window: {advice.window:g}, step: {advice.step:g}, {reach}"
        ),
        "The bulletin: one row for each arrival, and its best beam.": (
            f"name: arrivals, type: detect, {reach}, beams: true"
        ),
    }
    return "chain:\n" + "\n\n".join(f"{comment(why, '  ')}\n  - {{{keys}}}" for why, keys in stages.items() if keys)
