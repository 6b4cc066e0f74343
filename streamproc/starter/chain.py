"""The chain that `init` writes, each stage with its reason."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.array.response_match import responses_differ
from streamproc.errors import listing
from streamproc.starter.advice import Advice, Kind, rounded, size_of
from streamproc.starter.compose import comment
from streamproc.theory.response import BeamLattice

_MOST_BEAMS = 3000
_MOST_BEAM_LOSS = 0.4
_MOST_NODES_TO_THE_EDGE = 50
_DETECTOR_TIME_BANDWIDTH = 7
_SHORT_RECORDING = 150  # Seconds: half of a usual row of the health table.
_DENSE_SAMPLES = 40_000  # A second, from all channels.
_SOUND_PERIODS = 3
_WINDOWS_TO_LEARN = 11  # Before `detect` can fire: its own, six of noise, and its filters' and frames'.


@dataclass(frozen=True)
class Setting:
    array: SensorArray
    kind: Kind
    rate: float
    seconds: float
    """The longest time with no gap."""
    bands: Sequence[Advice]


def chain_text(setting: Setting) -> str:
    entries = (f"{comment(why, '  ')}\n  - {{{keys}}}" for why, keys in _stages(setting))
    return "chain:\n" + "\n\n".join(entries)


def _pair(band: tuple[float, float]) -> str:
    return "[{:g}, {:g}]".format(*band)


def _stages(setting: Setting) -> Iterator[tuple[str, str]]:
    array, main = setting.array, setting.bands[0]
    low, high = min(each.band[0] for each in setting.bands), max(each.band[1] for each in setting.bands)
    if unlike := responses_differ(array, (low, high)):
        wide = rounded(low / 1.5), min(rounded(1.5 * high), rounded(0.45 * setting.rate))
        yield (
            f"{listing(unlike, 3)} respond unlike the rest, which would bend every direction.",
            f"name: ground, type: response, band: {_pair(wide)}, causal: true",
        )
    reports = f", report_every: {rounded(setting.seconds, 1):g}" if setting.seconds < _SHORT_RECORDING else ""
    yield (
        "Masks spikes, clipping, and dead, loud, reversed or mistimed sensors.",
        f"name: quality, type: quality, band: {_pair(main.band)}, max_slowness: {main.max_slowness:g}{reports}",
    )
    sensors = "quality"
    # Fewer samples make onsets coarser, which is worth it sooner where they cost much.
    kept, least_factor = (5, 2) if len(array) * setting.rate >= _DENSE_SAMPLES else (10, 4)
    if setting.rate > least_factor * kept * high:
        sensors, factor = "fewer", min(int(setting.rate / (kept * high)), 200)
        yield "The band needs far fewer samples.", f"name: fewer, type: decimate, factor: {factor}"
    yield from _for_band(setting, main, "", None)
    if setting.kind == "seismic" and array.centre:
        yield (
            "Groups the arrivals into events, with phases, place, depth and magnitude.",
            "name: events, type: events, detections: arrivals",
        )
    for other in setting.bands[1:]:
        yield from _for_band(setting, other, "_low" if other.band < main.band else "_high", sensors)


def _for_band(setting: Setting, advice: Advice, suffix: str, source: str | None) -> Iterator[tuple[str, str]]:
    (low, high), size, plane = advice.band, size_of(setting.array), SlownessPlane(setting.array)
    reach, given = f"max_slowness: {advice.max_slowness:g}", f", input: {source}" if source else ""
    yield f"Hz. {advice.band_reason}", f"name: band{suffix}, type: bandpass, band: {_pair(advice.band)}{given}"
    # Five of the longest periods, and twice the time that the slowest wave takes to cross.
    window = rounded(max(min(max(5 / low, 2 * size * advice.max_slowness), setting.seconds / 4), 1.2 / low))
    coarsest = advice.max_slowness / _MOST_NODES_TO_THE_EDGE
    grid = f", slowness_step: {rounded(coarsest):g}" if coarsest > 1 / (8 * plane.radius * high) else ""
    yield (
        f"The strongest direction in each window. Times are in seconds, and slowness in s/km. {advice.slowness_reason}",
        f"name: scan{suffix}, type: fk, window: {window:g}, step: {rounded(window / 4, 1):g}, {reach}{grid}",
    )
    why, keys = "The bulletin: one row for each arrival, and its best beam.", ""
    usual = _DETECTOR_TIME_BANDWIDTH / (high - low)
    before = max(advice.first_arrival, setting.seconds / 4) if advice.first_arrival else setting.seconds / 2
    fitting = (before - 3 / low - 1.5 * size * advice.max_slowness) / _WINDOWS_TO_LEARN
    if fitting < usual and setting.seconds < 100 * usual:
        why += " Its window is short, so that it has learnt the noise in time."
        keys += f", window: {rounded(max(fitting, usual / 3)):g}"
    elif setting.kind == "infrasound" and (longer := min(_SOUND_PERIODS / low, fitting)) > 1.2 * usual:
        why += " Sounds last, so its window is long."
        keys += f", window: {rounded(longer):g}"
    loss = min(len(setting.array) / 80, 0.2)
    beams = BeamLattice(plane.positions, advice.band, advice.max_slowness, loss).rough_count
    if beams > 1.2 * _MOST_BEAMS:
        why += " Its beams are spaced out, to keep their number down."
        keys += f", beam_loss: {rounded(float(np.minimum(loss * beams / _MOST_BEAMS, _MOST_BEAM_LOSS))):g}"
    yield why, f"name: arrivals{suffix}, type: detect, {reach}{keys}, beams: true"
    if (setting.kind == "infrasound" or advice.has_sound) and plane.kind == "planar":
        yield "Weak and long sounds, as families of coherent pixels.", f"name: families{suffix}, type: pmcc, {reach}"
