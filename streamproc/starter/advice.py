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


@dataclass(frozen=True)
class Advice:
    """One chosen band and its `max_slowness`. The reasons are sentences for the user."""

    band: Band
    band_reason: str
    max_slowness: float = 0
    slowness_reason: str = ""
    has_sound: bool = False
    """Whether the arrivals in the sample are as slow as sound."""
    first_arrival: float | None = None
    """Seconds into the recording."""


def size_of(array: SensorArray) -> float:
    """Return the array's aperture in km, or its height if that is more."""
    return max(array.aperture, array.height)


def choose_bands(octaves: Sequence[Octave], array: SensorArray, usual: Band) -> list[Advice]:
    """Return the band with the most arrivals, and another if it has its own; else that of coherent noise, or none.

    Where the data leave a choice, bands nearer to the `usual` one for such an array win.
    """
    octaves_off = np.array([np.log2(np.prod(each.band) / np.prod(usual)) / 2 for each in octaves])
    most = max((len(each.arrivals()) for each in octaves), default=0)
    weight = TUNING.prior_arrivals / (TUNING.prior_arrivals + most)
    prior = (1 + (octaves_off / TUNING.prior_octaves) ** 2) ** -weight
    scores = prior * [_merit(each, size_of(array)) for each in octaves]
    if not scores.any():
        shares = np.array([_steady_share(each, size_of(array)) for each in octaves])
        if shares.max(initial=0) < TUNING.coherent_noise_share:
            return []
        return [Advice(_band_about_best(octaves, shares), "No arrivals were heard, but the noise is coherent here.")]
    found = [_for_arrivals(octaves, scores)]
    inside = [each for each in octaves if _overlaps(each.band, found[0].band)]
    others = np.array([0 if each in inside else _merit(each, size_of(array), unless=inside) for each in octaves])
    best = _merit(octaves[int(scores.argmax())], size_of(array))
    if others.max() >= max(TUNING.second_band_share * best, TUNING.second_band_merit):
        found.append(_for_arrivals(octaves, others))
    return found


def _overlaps(one: Band, other: Band) -> bool:
    return one[0] < TUNING.overlap_share * other[1] and other[0] < TUNING.overlap_share * one[1]


def _merit(octave: Octave, size: float, unless: Sequence[Octave] = ()) -> float:
    """Return the root of an octave's weighted count of arrivals, leaving out those that `unless` has too.

    Each counts about 1: more if it is clear, and less if the array is too small to give its direction.
    """
    total = 0.0
    for windows in octave.arrivals():
        best = windows[octave.significance[windows].argmax()]
        apart = (np.abs(e.times[e.is_transient] - octave.times[best]) / (e.seconds + octave.seconds) for e in unless)
        if not any((each < TUNING.same_arrival_windows).any() for each in apart):
            cycles = max(octave.slowness[best], TUNING.p_slowness) * octave.band[1] * size
            clarity = np.log1p(octave.significance[best]) / TUNING.significance_an_arrival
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
        is_lower = below > above or (below == above and scores.argmax() - first <= last - scores.argmax())
        first, last = (first - 1, last) if is_lower else (first, last + 1)
    return rounded(octaves[first].band[0]), rounded(octaves[last].band[1])


def _for_arrivals(octaves: Sequence[Octave], scores: np.ndarray) -> Advice:
    count = len(octaves[int(scores.argmax())].arrivals())
    arrivals = "one coherent arrival was" if count == 1 else f"{count} coherent arrivals were"
    return Advice(_band_about_best(octaves, scores), f"In the sample, {arrivals} clearest here.")


def by_geometry(array: SensorArray, kind: Kind, rate: float, seconds: float) -> Advice:
    """Return the usual band for such an array, raised if a recording of this length is too short for it."""
    size, half_width = size_of(array), 2 ** (TUNING.usual_octaves / 2)
    if kind == "infrasound":
        middle = float(np.clip(1 / (np.mean(TUNING.sound_slowness) * size), *TUNING.infrasound_hz))
    elif size > TUNING.widest_seismic_km or rate < TUNING.least_body_wave_rate:
        middle = TUNING.long_period_middle_hz
    else:
        middle = (TUNING.one_hertz_km / size) ** TUNING.size_exponent
    middle = max(middle, half_width * TUNING.least_periods / seconds)
    middle = min(middle, TUNING.highest_share_of_rate * rate / half_width)
    reason = "No coherent wave was heard in the sample, so this follows from the array's size alone."
    return Advice((rounded(middle / half_width), rounded(middle * half_width)), reason)


def with_slowness(advice: Advice, octaves: Sequence[Octave], array: SensorArray, kind: Kind) -> Advice:
    """Return the advice with a `max_slowness`: beyond the sample's waves, and as much more as the array can follow."""
    (low, high), size = advice.band, size_of(array)
    margin, slack, coherent = TUNING.slowness_margin, TUNING.band_slack, TUNING.most_cycles / (high * size)
    inside = [each for each in octaves if low / slack <= each.band[0] and each.band[1] <= slack * high]
    arrivals = [(each, windows) for each in inside for windows in each.arrivals()]
    slownesses = [float(each.slowness[windows[each.significance[windows].argmax()]]) for each, windows in arrivals]
    steady = [
        each.slowness[each.is_steady] for each in inside if _steady_share(each, size) >= TUNING.coherent_noise_share
    ]
    noise = float(np.quantile(np.concatenate(steady), TUNING.slowness_quantile)) if steady else 0.0
    slowest = float(np.quantile(slownesses, TUNING.slowness_quantile)) if slownesses else noise
    if kind == "infrasound":
        limit, reason = max(TUNING.infrasound_slowness, margin * slowest), "Sound crosses at about 3 s/km."
        if limit * high * size > TUNING.most_sound_cycles and slowest:  # The waves are not what the codes suggest.
            limit = max(margin * slowest, coherent)
    elif slowest:
        followed = max(coherent, min(TUNING.teleseismic_slowness, TUNING.teleseismic_cycles / (high * size)))
        shear = TUNING.s_over_p * float(np.median(slownesses)) if slownesses else 0
        wanted = max(shear, margin * noise, TUNING.crustal_slowness)
        limit = max(margin * slowest, min(wanted, followed))
        reason = f"Most waves were within {slowest:.2g} s/km. " + (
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
        first_arrival=min((each.times[windows[0]] - each.seconds / 2 for each, windows in arrivals), default=None),
    )


def rounded(value: float, digits: int = 2) -> float:
    """Return the value to this many significant digits."""
    return float(f"{value:.{digits}g}")
