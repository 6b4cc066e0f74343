"""`init` on recordings: it selects the sensors, surveys a sample, and writes a configuration that suits them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import yaml

from streamproc.array.geometry import SensorArray
from streamproc.config.fibre_sample import FibreSample, sample_fibre
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.sample import Sample, take_sample
from streamproc.config.survey import Survey, common_grid, extent
from streamproc.config.wave_speeds import check_wave_speeds
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, suppressing_warnings
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.source import Span
from streamproc.metadata.fibres import SurveyPoint, is_on_fibre
from streamproc.metadata.station import Station
from streamproc.metadata.station_files import read_stations
from streamproc.starter.advice import Advice, Band, Kind, choose_bands, size_of, usual_for, with_slowness
from streamproc.starter.chain import ChainInputs, chain_text
from streamproc.starter.compose import Starter, as_globs, comment, config_path, quoted, quoted_list
from streamproc.starter.fibre import fitted_to_fibre, has_arrivals, reaching_high_arrivals, shorter_stretch
from streamproc.starter.heights import advise_heights
from streamproc.starter.local_sources import find_local_sources
from streamproc.starter.network.hint import network_hint
from streamproc.starter.octaves import Octave, survey_octaves
from streamproc.starter.sensors import LEAST_SENSORS, Selection, SensorSelector, senses_pressure
from streamproc.starter.tuning import TUNING
from streamproc.times import format_time

_IN_A_STAGE = re.compile(r"configuration, chain\[\d+\]\.?(?P<key>\S*): ")
_IN_A_FIBRE_KEY = re.compile(r"configuration, array\.(?P<key>distance|stride)\S*: ")


@dataclass(frozen=True)
class InitFlags:
    """The flags of `init`. What is not given, it chooses."""

    stations: Sequence[Path] = ()
    channels: Sequence[str] = ()
    kind: Kind | None = None
    band: Band | None = None
    max_slowness: float | None = None
    picture: Path | None = None
    distance: tuple[float, float] | None = None
    stride: int | None = None

    @property
    def fibre_keys(self) -> dict[str, object]:
        """The keys of the `array` section that choose a fibre's channels."""
        keys = {"distance": self.distance and list(self.distance), "stride": self.stride}
        return {key: value for key, value in keys.items() if value}


@dataclass(frozen=True)
class _Heard:
    """The chosen sensors, and the survey of a sample from them."""

    choice: Selection
    span: Span
    sample: Sample
    octaves: list[Octave]
    keys: dict[str, object] = field(default_factory=dict)
    """What else the `array` section needs to choose them."""


def open_inputs(path: Path, files: Sequence[Path], wishes: InitFlags) -> tuple[FilesSource, list[Station], list[Path]]:
    """Return the recordings, their stations, and the paths of the lists that those came from."""
    source, lists = FilesSource(FilesOptions(type="files", paths=list(files))), [p.absolute() for p in wishes.stations]
    for output in filter(None, (path, wishes.picture)):
        if output.resolve() in [*source.paths, *(each.resolve() for each in lists)]:
            raise UserError(f"{output} is one of the inputs. Give --config or --picture another name.")
    return source, read_stations(lists) if lists else source.stations, lists


def source_lines(files: Sequence[Path], folder: Path) -> list[str]:
    paths = quoted_list([config_path(each, folder) for each in as_globs(files)])
    return ["source:", "  type: files", f"  paths: {paths}"]


def stations_line(lists: Sequence[Path], folder: Path) -> str:
    names = [quoted(config_path(each, folder)) for each in as_globs(lists)]
    return f"  stations: {names[0] if len(names) == 1 else '[' + ', '.join(names) + ']'}"


def for_recordings(path: Path, files: Sequence[Path], wishes: InitFlags) -> Starter:
    """Return a configuration for these files, to be written at `path`."""
    source, stations, lists = open_inputs(path, files, wishes)
    is_fibre = holds_fibre(source, stations) or wishes.fibre_keys
    heard = _listen_to_fibre(source, lists, wishes) if is_fibre else _listen(source, stations, lists, wishes)
    choice, array, span, sample, octaves = heard.choice, heard.choice.array, heard.span, heard.sample, heard.octaves
    inputs, fibre_notes = advise(array, sample, octaves, wishes), list[str]()
    if isinstance(sample, FibreSample):
        inputs, fibre_notes = fitted_to_fibre(inputs, sample, octaves, is_slowness_given=bool(wishes.max_slowness))
    check_wave_speeds(array, sample, octaves, inputs.bands[0].band)
    chain, heights = chain_text(inputs), advise_heights(inputs.array, inputs.kind)
    section = {"stations": lists or None, "channels": choice.patterns, **heard.keys}
    section |= heights.options if heights else {}
    # Whatever a replay would refuse is refused now, before anything is written.
    with _naming_flags(wishes):
        trial = Config({"array": section, **yaml.safe_load(chain)})
        trial.stations = stations
        Plan(trial, source)
    sensors = "channels of a fibre" if array.is_fibre else f"{inputs.kind} sensors"
    listened = f"{sample.seconds:.2g}" if array.is_fibre and sample.seconds < 10 else f"{sample.seconds:,.0f}"
    summary = [
        f"{len(array)} {sensors} at {sample.rate:g} Hz, {size_of(array):.3g} km across, "
        f"{format_time(span[0])[:19]} to {format_time(span[1])[:19]}. Listened to {listened} s.",
        *choice.notes,
    ]
    lines = [
        *map(comment, summary),
        "",
        *source_lines(files, path.parent),
        "",
        "array:"
        if lists or choice.patterns or heights or heard.keys
        else "# With no `array` section, coordinates come from the files' headers.",
        *([stations_line(lists, path.parent)] if lists else []),
        *([f"  channels: {quoted_list(choice.patterns)}"] if choice.patterns else []),
        *(f"  {key}: {value}" for key, value in heard.keys.items()),
        *(heights.lines("  ") if heights else []),
        "",
        chain,
        "",
        "output: {directory: out}",
    ]
    contents = {path: ("\n".join(lines) + "\n").encode()}
    if wishes.picture:
        from streamproc.starter.picture import draw_survey

        contents[wishes.picture] = draw_survey(octaves, inputs.bands, summary[0])
    summary += [line for advice in inputs.bands for line in _sentences(advice)]
    summary += fibre_notes
    summary += [heights.reason] if heights else []
    summary += [f"{inputs.local.sentence} {path.name} has it, as a comment."] if inputs.local else []
    return Starter(contents, summary)


def holds_fibre(source: FilesSource, stations: Sequence[Station]) -> bool:
    return any(is_on_fibre(each) or isinstance(each, SurveyPoint) for each in (*source.headers, *stations))


def _listen(source: FilesSource, stations: list[Station], lists: list[Path], wishes: InitFlags) -> _Heard:
    choice = _one_array(source, stations, lists, list(wishes.channels))
    if choice.array.is_fibre:  # Converted files may show it only by their units and places.
        return _listen_to_fibre(source, lists, replace(wishes, channels=choice.patterns or ()))
    recorded = {channel: source.channels[channel] for channel in choice.array.ids}
    grid, span = common_grid(recorded, None), extent(recorded)
    _check_searchable(choice.array, grid, wishes.band)
    sample = take_sample(source, choice.array, grid, span, TUNING.sampled_values)
    return _Heard(choice, span, sample, survey_octaves(sample, size_of(choice.array)))


def _listen_to_fibre(source: FilesSource, lists: list[Path], wishes: InitFlags) -> _Heard:
    """Return the whole fibre; or, if no arrival is coherent across it, the longest part that has one."""

    def listen(keys: dict[str, object]) -> _Heard:
        patterns = list(wishes.channels) or None
        with _naming_flags(wishes), suppressing_warnings():  # The trial of the configuration gives them.
            config = Config({"array": {"stations": lists or None, "channels": patterns, **keys}})
            found = Survey(config, source)
        if not found.array.is_fibre:
            raise UserError("these files hold a fibre and other sensors. Choose the fibre with --channels.")
        if len(found.array) < LEAST_SENSORS:
            raise UserError(f"finding directions takes {LEAST_SENSORS} channels, and {len(found.array)} are chosen.")
        _check_searchable(found.array, found.grid, wishes.band)
        sample = sample_fibre(source, found.array, found.grid, found.span, TUNING.sampled_fibre_values)
        octaves = survey_octaves(sample, size_of(found.array), tries_polarity=False)
        return _Heard(Selection(found.array, patterns, []), found.span, sample, octaves, keys)

    part = whole = listen(wishes.fibre_keys)
    while not (wishes.distance or has_arrivals(part.octaves, wishes.band)):
        if not (stretch := shorter_stretch(part.choice.array)):
            return whole
        part = listen(wishes.fibre_keys | {"distance": list(stretch)})
    if part is not whole:
        first, last = whole.choice.array.distances.min(), whole.choice.array.distances.max()
        part.choice.notes.append(
            f"No arrival was coherent across all {size_of(whole.choice.array):.3g} km of the fibre, so only a part is "
            f"used. --distance {np.floor(first):.0f} {np.ceil(last):.0f} takes it all, or name another part."
        )
    return part


def _check_searchable(array: SensorArray, grid: Grid, band: Band | None) -> None:
    if not size_of(array):
        raise UserError(
            f"all {len(array)} sensors have one position, so they give no direction. Give --stations with a list of "
            "their places, or a fibre's survey with the header channel,x_m,y_m."
        )
    if band and band[1] >= grid.rate / 2:
        raise UserError(f"--band must end below the Nyquist frequency, {grid.rate / 2:g} Hz.")


def _one_array(source: FilesSource, stations: list[Station], lists: list[Path], asked: list[str]) -> Selection:
    """Return the array. Unless its channels were `asked` for, the notes or the refusal name the files' other sites."""
    try:
        choice = SensorSelector(source, stations, lists, asked).choose()
    except UserError as error:
        hint = [] if asked else network_hint(source, stations, lists, ())
        raise UserError(" ".join([error.message, *hint]), *error.place) from None
    hint = [] if asked else network_hint(source, stations, lists, choice.array.ids)
    return replace(choice, notes=choice.notes + hint)


@contextmanager
def _naming_flags(wishes: InitFlags) -> Iterator[None]:
    """Reword a refusal of the chain to name the flags that shaped it, since the user wrote none of it."""
    try:
        yield
    except UserError as error:
        if wishes.fibre_keys and (refusal := _IN_A_FIBRE_KEY.match(error.message)):
            raise UserError(f"--{refusal['key']}: {error.message[refusal.end() :]}") from None
        flags = ["--band {:g} {:g}".format(*wishes.band)] if wishes.band else []
        flags += [f"--max-slowness {wishes.max_slowness:g}"] if wishes.max_slowness else []
        if not flags or not (refusal := _IN_A_STAGE.match(error.message)):
            raise
        key = f"A stage's `{refusal['key']}`" if refusal["key"] else "A stage"
        raise UserError(
            f"{' with '.join(flags)} does not suit these recordings. Change it, or leave it out. "
            f"{key} would be refused: {error.message[refusal.end() :]}"
        ) from None


def advise(array: SensorArray, sample: Sample, octaves: Sequence[Octave], wishes: InitFlags) -> ChainInputs:
    """Choose the kind of array, its bands and their slownesses, where the flags do not give them."""
    seconds, is_pressure = max(sample.unbroken, 1 / sample.rate), not array.is_fibre and senses_pressure(array)

    def choose(kind: Kind) -> list[Advice]:
        given = [Advice(wishes.band, "As --band gave it.")] if wishes.band else []
        chosen = given or choose_bands(octaves, array, usual_for(array, kind, sample.rate, seconds))
        if array.is_fibre and not given:
            chosen = reaching_high_arrivals(chosen, octaves)
        return [with_slowness(each, octaves, array, kind) for each in chosen]

    if is_pressure is None:  # With no units and no telling code, the waves decide.
        is_pressure = choose("seismic")[0].has_sound
    # Across a far wider array, a code for pressure is likelier to be wrong than sound is to stay coherent.
    likely: Kind = "infrasound" if is_pressure and array.aperture < TUNING.widest_pressure_km else "seismic"
    bands = choose(kind := wishes.kind or likely)
    if wishes.max_slowness:
        given = "As --max-slowness gave it."
        bands = [replace(each, max_slowness=wishes.max_slowness, slowness_reason=given) for each in bands]
    local = find_local_sources(sample, size_of(array), kind)
    return ChainInputs(array, kind, sample.rate, seconds, bands, local, is_band_given=bool(wishes.band))


def _sentences(advice: Advice) -> list[str]:
    return [
        f"Band {advice.band[0]:g}-{advice.band[1]:g} Hz. {advice.band_reason}",
        f"Up to {advice.max_slowness:g} s/km, or {1 / advice.max_slowness:.3g} km/s. {advice.slowness_reason}",
    ]
