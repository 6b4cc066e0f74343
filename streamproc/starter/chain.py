"""The chain that `init` writes, each stage with its reason."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.array.response_match import responses_differ
from streamproc.errors import listing
from streamproc.stages.detect.tuning import TUNING as DETECT
from streamproc.starter.advice import Advice, Band, Kind, rounded, size_of
from streamproc.starter.compose import comment
from streamproc.starter.local_sources import LocalSources
from streamproc.starter.tuning import TUNING
from streamproc.theory.response import BeamLattice


@dataclass(frozen=True)
class Stage:
    """A stage's options as YAML, and the comment on them. Sites share a chain whatever its comments."""

    options: str
    reason: str = field(default="", compare=False)


@dataclass(frozen=True)
class ChainInputs:
    """The array, its recording and the chosen bands, for which a chain is written."""

    array: SensorArray
    kind: Kind
    rate: float
    seconds: float
    """The longest time with no gap."""
    bands: Sequence[Advice]
    local: LocalSources | None = None
    is_band_given: bool = False
    stack: Stage | None = None
    """A fibre's first stage. `array` is then the one that it gives."""


def chain_text(inputs: ChainInputs) -> str:
    """Return the `chain` section as commented YAML."""
    entries = [f"{comment(why, '  ')}\n  - {{{keys}}}" for why, keys in _stages(inputs)]
    if inputs.local:
        entries.append(_source_scan(inputs, inputs.local))
    return "chain:\n" + "\n\n".join(entries)


def _source_scan(inputs: ChainInputs, local: LocalSources) -> str:
    """Return, as comments, the stages that would locate these sources on a grid over the network."""
    array = inputs.array
    step = rounded(size_of(array) / TUNING.scan_steps, 1)
    places = array.positions[:, :2] if array.centre else np.array([(each.x_km, each.y_km) for each in array.stations])
    firsts, lasts = np.floor(places.min(axis=0) / step) * step, np.ceil(places.max(axis=0) / step) * step
    grid = ", ".join(f"{name}_km: [{firsts[n]:.10g}, {lasts[n]:.10g}]" for n, name in enumerate("xy"))
    band = rounded(local.band[0]), rounded(local.band[1])
    # `response` passes only the other bands, and envelopes do not need it.
    sensors = "source" if responses_differ(array, _span_of_bands(inputs)) else "quality"
    how = "To run it, uncomment these two. The depth is a guess, and the speed is roughly the loudest wave's."
    speed, window = rounded(local.velocity), rounded(TUNING.scan_periods / band[0])
    return "\n".join(
        [
            comment(f"{local.sentence} {how}", "  "),
            f"  # - {{name: band_local, type: bandpass, band: {_pair(band)}, input: {sensors}}}",
            f"  # - {{name: sources, type: source_scan, {grid}, grid_step: {step:g},",
            f"  #    depth: {rounded(local.depth):g}, velocity: {speed:g}, window: {window:g}, stack: envelope}}",
        ]
    )


def _span_of_bands(inputs: ChainInputs) -> tuple[float, float]:
    return min(each.band[0] for each in inputs.bands), max(each.band[1] for each in inputs.bands)


def _pair(band: tuple[float, float]) -> str:
    return "[{:g}, {:g}]".format(*band)


def site_chain(inputs: ChainInputs) -> tuple[Stage, ...]:
    """Return the short chain of an array in a network: one band, which is written, and its bulletin."""
    inputs = replace(inputs, bands=inputs.bands[:1])
    advice = inputs.bands[0]
    detect = _detect_options(inputs, advice, SlownessPlane(inputs.array))
    options = "".join(f", {option}" for _, option in detect)
    written, reason = advice, ""
    if low := _octave_for_s(inputs):
        written = replace(advice, band=(low[0], advice.band[1]))
        options += f", bands: [{_pair(low)}, {_pair(advice.band)}]"
        reason = "It is too small to tell S from P's coda by slowness. In the low band, a regional S stands out."
    return (
        *_corrections(replace(inputs, bands=[advice, written])),
        *_decimation(inputs.rate, len(inputs.array), advice.band[1], TUNING.least_written_decimation),
        _written_band(written),
        Stage(f"name: arrivals, type: detect, max_slowness: {advice.max_slowness:g}{options}", reason),
        *amplitudes_for(inputs.array),
    )


def _octave_for_s(inputs: ChainInputs) -> Band | None:
    """Return a single station's lowest octave, if this array hears distant events and is hardly more than a station."""
    low, band = TUNING.station_band[0], inputs.bands[0].band
    is_small = inputs.kind == "seismic" and TUNING.least_p_km <= size_of(inputs.array) < TUNING.station_like_km
    is_above = 2 * low <= band[0] <= TUNING.highest_core_low_hz
    return (low, 2 * low) if is_small and is_above and not inputs.is_band_given else None


def station_chain(advice: Advice, rate: float) -> tuple[Stage, ...]:
    """Return the chain of a single station in a network."""
    fewer = _decimation(rate, 1, advice.band[1], TUNING.least_written_decimation)
    return (*fewer, _written_band(advice), Stage("name: arrivals, type: pick"))


def amplitudes_for(array: SensorArray) -> tuple[Stage, ...]:
    """Return the stage that measures a site's picks for magnitudes, if these are seismometers with responses."""
    if array.is_infrasound or not any(epoch.response for epochs in array.epochs for epoch in epochs):
        return ()
    return (Stage("name: amplitudes, type: amplitudes, detections: arrivals", "For the events' magnitudes."),)


def _written_band(advice: Advice) -> Stage:
    return Stage(f"name: band, type: bandpass, band: {_pair(advice.band)}, write: true", f"Hz. {advice.band_reason}")


def _corrections(inputs: ChainInputs) -> Iterator[Stage]:
    """Yield `response`, if the instruments differ, and `quality`."""
    main, (low, high) = inputs.bands[0], _span_of_bands(inputs)
    if unlike := responses_differ(inputs.array, (low, high)):
        margin, highest = TUNING.response_margin, TUNING.response_share_of_rate * inputs.rate
        wide = rounded(low / margin), min(rounded(margin * high), rounded(highest))
        yield Stage(
            f"name: ground, type: response, band: {_pair(wide)}, causal: true",
            f"{listing(unlike, 3)} respond unlike the rest, which would bend every direction.",
        )
    is_short = inputs.seconds < TUNING.short_recording_seconds
    reports = f", report_every: {rounded(inputs.seconds, 1):g}" if is_short else ""
    yield Stage(
        f"name: quality, type: quality, band: {_pair(main.band)}, max_slowness: {main.max_slowness:g}{reports}",
        "Masks spikes, clipping, and dead or loud channels."
        if inputs.array.is_fibre
        else "Masks spikes, clipping, and dead, loud, reversed or mistimed sensors.",
    )


def _decimation(rate: float, channels: int, high: float, least_factor: float) -> list[Stage]:
    """Return `decimate`, if a band up to `high` Hz needs far fewer samples than there are."""
    kept = TUNING.samples_a_period
    if channels * rate >= TUNING.dense_samples:
        kept, least_factor = TUNING.dense_samples_a_period, TUNING.dense_least_decimation
    if rate <= least_factor * kept * high:
        return []
    factor = min(int(rate / (kept * high)), TUNING.most_decimation)
    return [Stage(f"name: fewer, type: decimate, factor: {factor}", "The band needs far fewer samples.")]


def _stages(inputs: ChainInputs) -> Iterator[tuple[str, str]]:
    """Yield each stage's comment and its options."""
    array, main = inputs.array, inputs.bands[0]
    fewer = _decimation(inputs.rate, len(array), _span_of_bands(inputs)[1], TUNING.least_decimation)
    yield from ((each.reason, each.options) for each in (inputs.stack, *_corrections(inputs), *fewer) if each)
    sensors = "fewer" if fewer else "quality"
    yield from _for_band(inputs, main, "", None)
    if inputs.kind == "seismic" and array.centre:
        yield (
            "Groups the arrivals into events, with phases, place, depth and magnitude.",
            "name: events, type: events, detections: arrivals",
        )
    for other in inputs.bands[1:]:
        yield from _for_band(inputs, other, "_low" if other.band < main.band else "_high", sensors)


def _for_band(inputs: ChainInputs, advice: Advice, suffix: str, source: str | None) -> Iterator[tuple[str, str]]:
    """Yield the comments and options of one band's `bandpass`, `fk`, `detect` and perhaps `pmcc`."""
    plane = SlownessPlane(inputs.array)
    reach, given = f"max_slowness: {advice.max_slowness:g}", f", input: {source}" if source else ""
    yield f"Hz. {advice.band_reason}", f"name: band{suffix}, type: bandpass, band: {_pair(advice.band)}{given}"
    if advice.has_common_mode:
        yield "Removes the noise that all channels share.", f"name: clean{suffix}, type: common_mode"
    window = _fk_window(inputs, advice)
    step, coarsest = rounded(window / TUNING.fk_steps_a_window, 1), advice.max_slowness / TUNING.most_fk_nodes
    if inputs.array.is_fibre:
        coarsest = min(coarsest, 1 / (TUNING.least_fibre_nodes_a_cycle * size_of(inputs.array) * advice.band[1]))
    is_coarse = coarsest > 1 / (TUNING.fk_nodes_a_cycle * plane.radius * advice.band[1])
    grid = f", slowness_step: {rounded(coarsest):g}" if is_coarse else ""
    yield (
        f"The strongest direction in each window. Times are in seconds, and slowness in s/km. {advice.slowness_reason}",
        f"name: scan{suffix}, type: fk, window: {window:g}, step: {step:g}, {reach}{grid}",
    )
    why, keys = "The bulletin: one row for each arrival, and its best beam.", ""
    for reason, option in _detect_options(inputs, advice, plane):
        why, keys = f"{why} {reason}", f"{keys}, {option}"
    yield why, f"name: arrivals{suffix}, type: detect, {reach}{keys}, beams: true"
    if (inputs.kind == "infrasound" or advice.has_sound) and plane.kind == "planar":
        yield "Weak and long sounds, as families of coherent pixels.", f"name: families{suffix}, type: pmcc, {reach}"


def _fk_window(inputs: ChainInputs, advice: Advice) -> float:
    """Return the seconds that hold several of the longest periods and of the slowest wave's crossings, if they fit."""
    low, size = advice.band[0], size_of(inputs.array)
    wanted = max(TUNING.fk_periods / low, TUNING.fk_crossings * size * advice.max_slowness)
    return rounded(max(min(wanted, TUNING.fk_share_of_recording * inputs.seconds), TUNING.least_fk_periods / low))


def _detect_options(inputs: ChainInputs, advice: Advice, plane: SlownessPlane) -> Iterator[tuple[str, str]]:
    """Yield the reason and the text of each option in which `detect` should depart from its default."""
    low, high = advice.band
    usual = DETECT.time_bandwidth / (high - low)
    longer = min(TUNING.sound_periods / low, inputs.seconds / TUNING.least_sound_windows)
    if inputs.kind == "infrasound" and longer > TUNING.least_change * usual:
        yield "Sounds last, so its window is long.", f"window: {rounded(longer):g}"
    loss = DETECT.default_beam_loss(len(inputs.array))
    beams = BeamLattice(plane.positions, advice.band, advice.max_slowness, loss).rough_count
    if beams > TUNING.least_change * TUNING.most_beams:
        loss = min(loss * beams / TUNING.most_beams, TUNING.most_beam_loss)
        yield "Its beams are spaced out, to keep their number down.", f"beam_loss: {rounded(loss):g}"
