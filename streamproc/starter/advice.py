"""The bands, slownesses and windows that suit an array: from what was heard, or else from its geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.starter.sensors import WIDEST_SEISMIC_KM, spacing
from streamproc.theory.band_survey import SLOWEST, Hearing

Kind = Literal["seismic", "infrasound"]
Band = tuple[float, float]

SOUND = (2.5, 3.5)
"""s/km: sound along the ground, in any weather and from a little above the horizon."""
HIGHEST_SHARE_OF_RATE = 0.4
"""A digitiser's anti-alias filter begins here."""

_INFRASOUND_SLOWNESS = 4.0
_TELESEISMIC_SLOWNESS = 0.14  # S has this at 30 degrees, and less beyond.
_P_SLOWNESS = 0.1
_CRUSTAL_SLOWNESS = 0.5  # Lg, Rayleigh waves and local S.
_SOIL_SLOWNESS = 3
_S_OVER_P = 2.0
_CYCLES_ACROSS = 10  # Of the high corner. Slower waves do not stay coherent, and their beams are too many.
_LONG_PERIOD = 0.1  # Hz.
_LEAST_BODY_WAVE_RATE = 5
_LEAST_PERIODS = 40  # Of the low corner, in a recording.
_MOST_OCTAVES = 3
_PRIOR_OCTAVES = 2.0
_PRIOR_ARRIVALS = 20  # With this many in the sample, the usual band counts half as much.
_NEARLY_AS_GOOD = 0.6  # A third as many arrivals.
_STEADY_SHARE = 0.15
_RESOLVED_CYCLES = 0.4


@dataclass(frozen=True)
class Advice:
    """For one band. The reasons are sentences for the user."""

    band: Band
    band_reason: str
    max_slowness: float = 0
    slowness_reason: str = ""
    has_sound: bool = False
    """Whether the waves that were heard are as slow as sound."""
    first_arrival: float | None = None
    """Seconds into the recording."""


def size_of(array: SensorArray) -> float:
    return max(array.aperture, array.height)


def choose_bands(hearings: Sequence[Hearing], array: SensorArray, usual: Band) -> list[Advice]:
    """The band with the most arrivals, and another if it holds arrivals of its own; else that of coherent noise.

    Where the data leave a choice, bands nearer to the `usual` one for such an array win.
    """
    octaves_off = np.array([np.log2(np.prod(each.band) / np.prod(usual)) / 2 for each in hearings])
    most = max((len(each.arrivals()) for each in hearings), default=0)
    prior = (1 + (octaves_off / _PRIOR_OCTAVES) ** 2) ** -(_PRIOR_ARRIVALS / (_PRIOR_ARRIVALS + most))
    scores = prior * [_merit(each, size_of(array)) for each in hearings]
    if not scores.any():
        shares = np.array([_steady_share(each, size_of(array)) for each in hearings])
        if shares.max(initial=0) < _STEADY_SHARE:
            return []
        return [Advice(_about_the_best(hearings, shares), "No arrivals were heard, but the noise is coherent here.")]
    found = [_for_arrivals(hearings, scores)]
    inside = [each for each in hearings if _overlaps(each.band, found[0].band)]
    others = np.array([0 if each in inside else _merit(each, size_of(array), unless=inside) for each in hearings])
    if others.max() >= max(_merit(hearings[int(scores.argmax())], size_of(array)) / 2, 1):
        found.append(_for_arrivals(hearings, others))
    return found


def _overlaps(one: Band, other: Band) -> bool:
    return one[0] < 0.9 * other[1] and other[0] < 0.9 * one[1]


def _merit(heard: Hearing, size: float, unless: Sequence[Hearing] = ()) -> float:
    """Each arrival counts about 1: more if it is clear, and less if the array is too small to give its direction."""
    total = 0.0
    for windows in heard.arrivals():
        best = windows[heard.significance[windows].argmax()]
        apart = (np.abs(e.times[e.is_transient] - heard.times[best]) / (e.seconds + heard.seconds) for e in unless)
        if not any((each < 2).any() for each in apart):
            cycles = max(heard.slowness[best], _P_SLOWNESS) * heard.band[1] * size
            total += np.log1p(heard.significance[best]) / 3 * min(cycles / _RESOLVED_CYCLES, 1)
    # Short windows break one signal into many arrivals, and where the noise is coherent its swells pass for some.
    return float(np.sqrt(total * (1 - heard.steady_share)))


def _steady_share(heard: Hearing, size: float) -> float:
    resolved = heard.slowness[heard.is_steady] * heard.band[1] * size > 2 * _RESOLVED_CYCLES
    return heard.steady_share * float(resolved.mean()) if len(resolved) else 0.0


def _about_the_best(hearings: Sequence[Hearing], scores: np.ndarray) -> Band:
    """From the best octave toward its better neighbour: to two octaves if there is any, and further if it is good."""
    first = last = int(scores.argmax())
    while (width := 1 + (last - first) / 2) < _MOST_OCTAVES:
        below, above = (scores[n] if 0 <= n < len(scores) else -1 for n in (first - 1, last + 1))
        if max(below, above) < 0 or (width >= 2 and max(below, above) < _NEARLY_AS_GOOD * scores.max()):
            break
        is_lower = below > above or (below == above and scores.argmax() - first <= last - scores.argmax())
        first, last = (first - 1, last) if is_lower else (first, last + 1)
    return rounded(hearings[first].band[0]), rounded(hearings[last].band[1])


def _for_arrivals(hearings: Sequence[Hearing], scores: np.ndarray) -> Advice:
    count = len(hearings[int(scores.argmax())].arrivals())
    arrivals = "one coherent arrival was" if count == 1 else f"{count} coherent arrivals were"
    return Advice(_about_the_best(hearings, scores), f"In the sample, {arrivals} clearest here.")


def by_geometry(array: SensorArray, kind: Kind, rate: float, seconds: float) -> Advice:
    """Two octaves, raised if a recording of this length is too short for them."""
    size = size_of(array)
    if kind == "infrasound":
        # One wavelength across the array, but above the microbaroms at 0.2 Hz.
        middle = float(np.clip(1 / (np.mean(SOUND) * size), 1, 8))
    elif size > WIDEST_SEISMIC_KM or rate < _LEAST_BODY_WAVE_RATE:
        middle = 0.04  # Below the microseisms.
    else:
        # Coherence falls with distance and frequency. The rule is 1 Hz at 100 km, and double at a tenth the size.
        middle = (100 / size) ** 0.3
    middle = min(max(middle, 2 * _LEAST_PERIODS / seconds), HIGHEST_SHARE_OF_RATE * rate / 2)
    reason = "No coherent wave was heard in the sample, so this follows from the array's size alone."
    return Advice((rounded(middle / 2), rounded(middle * 2)), reason)


def with_slowness(advice: Advice, hearings: Sequence[Hearing], array: SensorArray, kind: Kind) -> Advice:
    """Beyond the waves that were heard, and as far toward slower ones as the array can follow."""
    (low, high), size = advice.band, size_of(array)
    inside = [each for each in hearings if low / 1.2 <= each.band[0] and each.band[1] <= 1.2 * high]
    arrivals = [(each, windows) for each in inside for windows in each.arrivals()]
    heard = [float(each.slowness[windows[each.significance[windows].argmax()]]) for each, windows in arrivals]
    steady = [each.slowness[each.is_steady] for each in inside if _steady_share(each, size) >= _STEADY_SHARE]
    noise = float(np.quantile(np.concatenate(steady), 0.8)) if steady else 0.0
    slowest = float(np.quantile(heard, 0.8)) if heard else noise
    if kind == "infrasound":
        limit, reason = max(_INFRASOUND_SLOWNESS, 1.3 * slowest), "Sound crosses at about 3 s/km."
        if limit * high * size > 5 * _CYCLES_ACROSS and slowest:  # The waves are not those that the codes suggest.
            limit = max(1.3 * slowest, _CYCLES_ACROSS / (high * size))
    elif slowest:
        followed = max(_CYCLES_ACROSS / (high * size), min(_TELESEISMIC_SLOWNESS, 2.5 * _CYCLES_ACROSS / (high * size)))
        wanted = max(_S_OVER_P * float(np.median(heard)) if heard else 0, 1.3 * noise, _CRUSTAL_SLOWNESS)
        limit = max(1.3 * slowest, min(wanted, followed))
        reason = f"Most waves were within {slowest:.2g} s/km. " + (
            "This leaves room for S, Lg and surface waves."
            if followed >= wanted
            else "The array cannot follow much slower ones."
        )
    else:
        reach = min(_CYCLES_ACROSS / (size * high), 1 / (spacing(array) * low), _SOIL_SLOWNESS)
        limit = max(reach, min(_TELESEISMIC_SLOWNESS, 4 * _CYCLES_ACROSS / (high * size)))
        reason = "Slower waves would be incoherent or aliased on this array."
        if high < _LONG_PERIOD:
            limit, reason = _CRUSTAL_SLOWNESS, "No surface wave of such periods is slower."
    return replace(
        advice,
        max_slowness=rounded(min(limit, 1.3 * SLOWEST)),
        slowness_reason=reason,
        has_sound=bool(heard) and bool(np.mean([SOUND[0] <= each <= SOUND[1] for each in heard]) > 0.5),
        first_arrival=min((each.times[windows[0]] - each.seconds / 2 for each, windows in arrivals), default=None),
    )


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
