"""The bands and slownesses that suit an array: from the survey of its octaves, or else from its geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.starter.octaves import Octave
from streamproc.starter.sensors import spacing
from streamproc.starter.tuning import TUNING
from streamproc.theory.band_survey import SLOWEST

Kind = Literal["seismic", "infrasound"]
Band = tuple[float, float]

_FROM_THE_SIZE = "No coherent wave was heard in the sample, so this follows from the array's size alone."


@dataclass(frozen=True)
class Advice:
    """One chosen band and its `max_slowness`. The reasons are sentences for the user."""

    band: Band
    band_reason: str
    max_slowness: float = 0
    slowness_reason: str = ""
    has_sound: bool = False
    """Whether the arrivals in the sample are as slow as sound."""
    has_common_mode: bool = False
    """Whether the noise that a fibre's channels share is to be removed."""


@dataclass(frozen=True)
class Usual:
    """What an array of some size and kind usually hears."""

    wave: str
    band: Band
    core: Band | None = None
    """The octave that `arrivals` keeps whatever the sample holds. Arrays that serve no one purpose have none."""
    slowness: tuple[float, float] = (0, np.inf)
    """The range of such waves, s/km."""


def size_of(array: SensorArray) -> float:
    """Return the array's aperture in km, or its height if that is more."""
    return max(array.aperture, array.height)


def choose_bands(octaves: Sequence[Octave], array: SensorArray, usual: Usual) -> list[Advice]:
    """Return the band for `arrivals`, and another if it has arrivals of its own or is the usual one.

    The waves that such an array is for choose the first, if the sample has any, and it is widened to the usual core.
    """
    size, fallback = size_of(array), Advice(usual.band, _FROM_THE_SIZE)
    heard = _telling_waves(octaves, usual, size)
    if not (scores := _scores(heard, size, usual.band)).any():
        return [_for_noise(octaves, size, usual) or fallback]
    first, best = _for_arrivals(heard, scores), heard[int(scores.argmax())]
    if usual.core and not _holds(first.band, usual.core):
        in_core = np.array([_overlaps(each.band, usual.core) for each in heard])
        if joined := _joined(first, best, usual, size):
            first = joined
        elif (scores * in_core).any():
            near = _for_arrivals(heard, scores * in_core)
            first = _joined(near, heard[int((scores * in_core).argmax())], usual, size) or fallback
        elif _merit(best, size) >= TUNING.second_band_merit:
            return [first, Advice(usual.band, f"Such an array usually hears {usual.wave} here.")]
        else:
            first = fallback
    inside = [each for each in octaves if _overlaps(each.band, first.band)]
    others = np.array([-1 if each in inside else _merit(each, size, unless=inside) for each in octaves])
    if others.max() >= max(TUNING.second_band_share * _merit(best, size), TUNING.second_band_merit):
        return [first, _for_arrivals(octaves, others)]
    return [first]


def _telling_waves(octaves: Sequence[Octave], usual: Usual, size: float) -> Sequence[Octave]:
    """Return the survey with only the arrivals that are to choose the band: the first of these kinds that it has.

    They are waves of the usual slowness; what may be a distant P, too long for the array to give a direction; any wave.
    """
    fastest, slowest = usual.slowness
    expected = [e.counting(e.has_direction & (fastest <= e.slowness) & (e.slowness <= slowest)) for e in octaves]
    is_small = bool(usual.core) and usual.wave == "P" and size < TUNING.unresolving_km
    steep = [e.counting(~e.has_direction & (is_small and _holds(TUNING.teleseismic_hz, e.band))) for e in octaves]
    return next((kind for kind in (expected, steep) if any(each.arrivals() for each in kind)), octaves)


def _scores(octaves: Sequence[Octave], size: float, usual: Band) -> np.ndarray:
    """Return each octave's merit. Where few arrivals leave a choice, those nearer to the usual band win."""
    octaves_off = np.array([np.log2(np.prod(each.band) / np.prod(usual)) / 2 for each in octaves])
    most = max((len(each.arrivals()) for each in octaves), default=0)
    weight = TUNING.prior_arrivals / (TUNING.prior_arrivals + most)
    prior = (1 + (octaves_off / TUNING.prior_octaves) ** 2) ** -weight
    return np.asarray(prior * [_merit(each, size) for each in octaves])


def _joined(advice: Advice, best: Octave, usual: Usual, size: float) -> Advice | None:
    """Return the advice with a band that holds the usual core too, or None if the `best` octave cannot share one."""
    (low, high), core = advice.band, usual.core or advice.band
    least = min(core[0], best.band[0]), max(core[1], best.band[1])
    width = max(2**TUNING.most_octaves, least[1] / least[0])
    bottom = max(min(low, least[0]), least[1] / width)
    band = rounded(bottom), rounded(min(max(high, least[1]), bottom * width))
    cycles = np.median(best.slowness[best.peaks()]) * band[1] * size
    if np.log2(width) > TUNING.most_joined_octaves or (band[1] > high and cycles > TUNING.teleseismic_cycles):
        return None
    kept = f" It takes in {core[0]:g}-{core[1]:g} Hz, where such an array usually hears {usual.wave}."
    return Advice(band, advice.band_reason + kept)


def _for_noise(octaves: Sequence[Octave], size: float, usual: Usual) -> Advice | None:
    """Return the advice for a sample with coherent noise and no arrival. The noise's band is for small arrays only."""
    shares = np.array([_steady_share(each, size) for each in octaves])
    if shares.max(initial=0) < TUNING.coherent_noise_share:
        return None
    band = _band_about_best(octaves, shares)
    if not usual.core:
        return Advice(band, "No arrivals were heard, but the noise is coherent here.")
    other = "For the coherent noise, give --band {:g} {:g}.".format(*band)
    return Advice(usual.band, f"No arrivals were heard, and such an array usually hears {usual.wave} here. {other}")


def _holds(outer: Band, inner: Band) -> bool:
    return TUNING.overlap_share * outer[0] <= inner[0] and TUNING.overlap_share * inner[1] <= outer[1]


def _overlaps(one: Band, other: Band) -> bool:
    return one[0] < TUNING.overlap_share * other[1] and other[0] < TUNING.overlap_share * one[1]


def _merit(octave: Octave, size: float, unless: Sequence[Octave] = ()) -> float:
    """Return the root of an octave's weighted count of arrivals, leaving out those that `unless` has too.

    Each counts about 1: more if it is clear, and less if it has no onset or the array is too small for its direction.
    """
    total = 0.0
    for windows, best in zip(octave.arrivals(), octave.peaks(), strict=True):
        apart = (np.abs(e.times[e.is_transient] - octave.times[best]) / (e.seconds + octave.seconds) for e in unless)
        if not any((each < TUNING.same_arrival_windows).any() for each in apart):
            cycles = max(octave.slowness[best], TUNING.p_slowness) * octave.band[1] * size
            clarity = np.log1p(octave.significance[best]) / TUNING.significance_an_arrival
            clarity *= 1 if octave.sta_lta[windows].max() > TUNING.least_onset else TUNING.weight_with_no_onset
            total += clarity * min(cycles / TUNING.resolved_cycles, 1)
    # Short windows break one signal into many arrivals, and where the noise is coherent its swells pass for some.
    return float(np.sqrt(total * (1 - octave.steady_share)))


def _steady_share(octave: Octave, size: float) -> float:
    """Return the share of an octave's windows that hold coherent noise which the array can resolve."""
    resolved = octave.slowness[octave.is_steady] * octave.band[1] * size > TUNING.resolved_noise_cycles
    return octave.steady_share * float(resolved.mean()) if len(resolved) else 0.0


def _band_about_best(octaves: Sequence[Octave], scores: np.ndarray) -> Band:
    """Return the best octave, widened toward its better neighbours: to the usual width, and on while they are good."""
    first = last = int(scores.argmax())
    while (width := 1 + (last - first) / 2) < TUNING.most_octaves:
        below, above = (scores[n] if 0 <= n < len(scores) else -1 for n in (first - 1, last + 1))
        if max(below, above) < (TUNING.neighbour_share * scores.max() if width >= TUNING.usual_octaves else 0):
            break
        is_centred = scores.argmax() - first <= last - scores.argmax()
        is_lower = is_centred if below == above else below > TUNING.lower_neighbour_share * above
        first, last = (first - 1, last) if is_lower else (first, last + 1)
    return rounded(octaves[first].band[0]), rounded(octaves[last].band[1])


def _for_arrivals(octaves: Sequence[Octave], scores: np.ndarray) -> Advice:
    count = len(octaves[int(scores.argmax())].arrivals())
    arrivals = "one coherent arrival was" if count == 1 else f"{count} coherent arrivals were"
    return Advice(_band_about_best(octaves, scores), f"In the sample, {arrivals} clearest here.")


def usual_for(array: SensorArray, kind: Kind, rate: float, seconds: float) -> Usual:
    """Return what such an array usually hears, in a band that is raised if the recording is too short for it."""
    size = size_of(array)
    if kind == "infrasound":
        middle = float(np.clip(1 / (np.mean(TUNING.sound_slowness) * size), *TUNING.infrasound_hz))
        wave, has_core = "sound", size < TUNING.widest_infrasound_km and rate >= TUNING.least_body_wave_rate
    elif size > TUNING.widest_p_km or rate < TUNING.least_body_wave_rate:
        middle, wave, has_core = TUNING.long_period_middle_hz, "surface waves", False
    else:
        middle = min((ratio := TUNING.one_hertz_km / size) ** TUNING.size_exponent, ratio)
        wave, has_core = "P", size >= TUNING.least_p_km
        middle = min(middle, TUNING.highest_core_middle_hz) if has_core else middle

    def about(centre: float, octaves: float) -> Band:
        half_width = 2 ** (TUNING.usual_octaves / 2)
        ample, least = (half_width * periods / seconds for periods in (TUNING.ample_periods, TUNING.least_periods))
        followed = TUNING.teleseismic_cycles / (TUNING.teleseismic_slowness * size * half_width)
        centre = max(centre, least, min(ample, followed))
        centre = min(centre, TUNING.highest_share_of_rate * rate / half_width)
        return rounded(centre / 2 ** (octaves / 2)), rounded(centre * 2 ** (octaves / 2))

    band = about(middle, TUNING.usual_octaves)
    if not has_core:
        return Usual(wave, band)
    core = about(min(middle, TUNING.highest_core_middle_hz), 1)
    if kind == "infrasound":
        return Usual(wave, (min(band[0], core[0]), band[1]), core, (TUNING.least_sound_slowness, np.inf))
    core = min(core[0], max(band[0], TUNING.highest_core_low_hz)), core[1]
    return Usual(wave, band, core, (0, max(TUNING.most_cycles / (core[1] * size), TUNING.regional_p_slowness)))


def by_geometry(array: SensorArray, kind: Kind, rate: float, seconds: float) -> Advice:
    """Return the advice that follows from the array's size alone."""
    return Advice(usual_for(array, kind, rate, seconds).band, _FROM_THE_SIZE)


def with_slowness(advice: Advice, octaves: Sequence[Octave], array: SensorArray, kind: Kind) -> Advice:
    """Return the advice with a `max_slowness`: beyond the sample's waves, and as much more as the array can follow."""
    (low, high), size = advice.band, size_of(array)
    margin, slack, coherent = TUNING.slowness_margin, TUNING.band_slack, TUNING.most_cycles / (high * size)
    inside = [each for each in octaves if low / slack <= each.band[0] and each.band[1] <= slack * high]
    slownesses = [float(value) for each in inside for value in each.slowness[each.peaks()]]
    steady = [
        each.slowness[each.is_steady] for each in inside if _steady_share(each, size) >= TUNING.coherent_noise_share
    ]
    noise = float(np.quantile(np.concatenate(steady), TUNING.slowness_quantile)) if steady else 0.0
    slowest = float(np.quantile(slownesses, TUNING.slowness_quantile)) if slownesses else noise
    if kind == "infrasound":
        limit, reason = max(TUNING.infrasound_slowness, margin * slowest), "Sound crosses at about 3 s/km."
        if limit * high * size > TUNING.most_sound_cycles and slowest:  # The waves are not what the codes suggest.
            limit = max(margin * slowest, coherent)
    elif slowest or any(each.steady_share >= TUNING.coherent_noise_share for each in inside):
        followed = max(coherent, min(TUNING.teleseismic_slowness, TUNING.teleseismic_cycles / (high * size)))
        shear = TUNING.s_over_p * float(np.median(slownesses)) if slownesses else 0
        wanted = max(shear, margin * noise, TUNING.crustal_slowness)
        limit = max(margin * slowest, min(wanted, followed))
        reason = (f"Most waves were within {slowest:.2g} s/km. " if slowest else "") + (
            "This leaves room for S, Lg and surface waves."
            if followed >= wanted
            else "The array cannot follow much slower ones."
        )
    else:
        reach = min(coherent, 1 / (spacing(array) * low), TUNING.soil_slowness)
        limit = max(reach, min(TUNING.teleseismic_slowness, TUNING.unsurveyed_teleseismic_cycles / (high * size)))
        reason = "Slower waves would be incoherent or aliased on this array."
        if high < TUNING.long_period_hz:
            limit, reason = TUNING.crustal_slowness, "No surface wave of such periods is slower."
    is_sound = [TUNING.sound_slowness[0] <= each <= TUNING.sound_slowness[1] for each in slownesses]
    return replace(
        advice,
        max_slowness=rounded(min(limit, margin * SLOWEST)),
        slowness_reason=reason,
        has_sound=bool(is_sound) and bool(np.mean(is_sound) > TUNING.sound_share),
    )


def rounded(value: float, digits: int = 2) -> float:
    """Return the value to this many significant digits."""
    return float(f"{value:.{digits}g}")
