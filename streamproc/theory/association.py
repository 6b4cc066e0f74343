"""How well each trial source explains one arrival as its first, and later arrivals as its other phases.

A source's weight is its prior, times the likelihood of the first slowness, times 1 + gain for each later phase. The
gain is the density of that phase at an arrival's time and slowness, over the density of unrelated rows there. So a
fit counts only as far as it is unlikely to be chance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.theory.phases import Sources
from streamproc.times import SECOND
from streamproc_kernels.association import MOST_DEVIATIONS, First, Later, Predicted, match_phases

ARRIVAL = [
    ("time", np.int64),
    ("backazimuth", float),
    ("slowness", float),
    ("error", float),  # Of each component of slowness, s/km, apart from the bias that an event's phases share.
    ("period", float),  # Typical of its band, s. An onset is good to about half of it.
    ("farthest_km", float),
    ("snr", float),  # NaN if unknown.
    ("motion", np.int8),  # COMPRESSION or SHEAR, if its polarisation shows which; else 0.
    ("clutter", float),  # Unrelated rows like it, for each second and (s/km)^2.
]
"""The fields that arrivals must have."""

Arrivals = NDArray[np.void]

COMPRESSION, SHEAR = 1, -1

NEAR_BIAS = 0.25
"""The share by which the rocks under an array may change all of a near event's slownesses from the model's."""
NEAR_SCATTER = 0.1
"""The share by which each of those slownesses strays on its own, along the path and across it."""

_FAR_SCATTER = 0.025
_HIGHEST_TELESEISMIC_HZ, _KM_A_PERIOD = 5.0, 10_000.0
_LEAST_RATE = 1 / 600  # Unrelated rows a second, even after a silence.
_TELESEISMIC_SLOWNESS = 0.12


def usual_bias(aperture: float) -> float:
    """s/km, for each component. Dipping layers tilt a wavefront, and a wide array averages over more of them."""
    return float(np.hypot(0.003, 0.014 / np.sqrt(aperture)))


def arrival_error(formal: float, bias: float) -> float:
    """A plane-wave fit's own error counts only the noise. Each phase also takes a slightly different path."""
    return float(np.hypot(1.5 * formal if np.isfinite(formal) else bias, bias / 2))


def farthest_km(lowest: float, period: float) -> float:
    """From how far a wave can have come, by its band's low corner in Hz and its own period, which may be NaN.

    The earth absorbs it by exp(-pi km / (period Q v)). Even in a shield, little is left at 10,000 km a second.
    """
    return float(_KM_A_PERIOD * np.fmin(1 / lowest, period)) if lowest >= _HIGHEST_TELESEISMIC_HZ else np.inf


def vectors(arrivals: Arrivals | np.void, facing: float = 0.0) -> tuple[Floats, Floats]:
    """The components of slowness along the back-azimuth `facing`, and clockwise across it."""
    angle = np.radians(arrivals["backazimuth"] - facing)
    return arrivals["slowness"] * np.cos(angle), arrivals["slowness"] * np.sin(angle)


def separation(arrivals: Arrivals, other: np.void) -> Floats:
    """Between slowness vectors, s/km."""
    along, across = vectors(arrivals, other["backazimuth"])
    return np.asarray(np.hypot(along - other["slowness"], across))


def clutter(earlier: Arrivals, arrival: np.void, memory: float) -> float:
    """Rows come in clusters: codas, aftershocks, machines. So each earlier one makes its like more probable.

    Its effect falls as 1 / time, and sums over `memory` seconds to one row for each tenfold of its
    signal-to-noise ratio. Most such rows barely stand out, so one that does is seldom among them, unless they are many.
    """
    ago, soon = (arrival["time"] - earlier["time"]) / SECOND, 10 * arrival["period"]
    rate = (ago < memory) / (ago + soon) / np.log1p(memory / soon) * np.log10(np.fmax(earlier["snr"], 3))
    variance = earlier["error"] ** 2 + arrival["error"] ** 2 + (NEAR_SCATTER * earlier["slowness"]) ** 2
    alike = (ago < memory) * np.exp(-(separation(earlier, arrival) ** 2) / (2 * variance))
    alike *= earlier["motion"] * arrival["motion"] >= 0
    faintness = np.clip(np.nan_to_num(3 / max(arrival["snr"], 1) ** 1.5, nan=1), min(0.05 * alike.sum(), 1), 2)
    anywhere = (_LEAST_RATE + 0.1 * rate.sum()) / (np.pi * max(_TELESEISMIC_SLOWNESS, 1.5 * arrival["slowness"]) ** 2)
    return float(anywhere + 0.9 * faintness * (rate * alike / (2 * np.pi * variance)).sum())


def may_share_a_source(arrivals: Arrivals, first: np.void, bias: float) -> NDArray[np.bool_]:
    """By back-azimuth alone, and generously."""
    along, across = vectors(arrivals, first["backazimuth"])
    turn = np.hypot(np.hypot(first["error"], bias) / max(first["slowness"], bias), NEAR_SCATTER)
    own = np.hypot(arrivals["error"], bias)
    return np.asarray((np.abs(across) < 3 * np.hypot(own, turn * arrivals["slowness"])) & (along > -3 * own))


@dataclass(frozen=True, eq=False)
class Fit:
    """For those of `sources` that the first slowness allows, which are `rows`."""

    sources: Sources
    rows: NDArray[np.intp]
    alone: Floats
    """Each one's weight by the first arrival alone."""
    gain: Floats
    """(later phases, rows)"""
    match: NDArray[np.intp]
    """(later phases, rows): the later arrival that gives the gain, or -1."""

    @property
    def weight(self) -> Floats:
        return np.asarray(self.alone * (1 + self.gain).prod(axis=0))


def fit(sources: Sources, first: np.void, later: Arrivals, bias: float) -> Fit:
    """`bias` is the standard error, in s/km, of the offset that all of an event's slowness vectors share."""
    bias_share, scatter = (NEAR_BIAS, NEAR_SCATTER) if sources.is_near else (0.0, _FAR_SCATTER)
    leading = sources.slowness[0]
    variance = (bias_share * leading) ** 2 + (bias**2 + first["error"] ** 2)
    squared = (first["slowness"] - leading) ** 2 / variance
    limit: float | Floats = MOST_DEVIATIONS**2
    if sources.is_near:  # Its P may be far slower than the model's, in sediments or ice.
        limit = np.where((first["slowness"] > leading) & (leading > 0.1), 4 * limit, limit)
    rows = np.flatnonzero((squared < limit) & (sources.distance < first["farthest_km"] / KM_A_DEGREE))
    tail = 1 + squared[rows] / 4  # Student's, with 6 degrees of freedom and that variance.
    alone = sources.prior[rows] / (tail * tail * tail * np.sqrt(tail * variance[rows]))
    shape = (len(sources.phases) - 1 if len(later) else 0, len(rows))
    found = Fit(sources, rows, alone, np.zeros(shape), np.full(shape, -1))
    if found.gain.size:
        by_phase = np.array([(phase.chance, phase.seconds, phase.share) for phase in sources.phases]).T.copy()
        after, (along, across) = (later["time"] - first["time"]) / SECOND, vectors(later, first["backazimuth"])
        kinds = np.array(
            [SHEAR if phase.name.endswith(("S", "Sg", "Sn", "Lg")) else COMPRESSION for phase in sources.phases[1:]]
        )
        # With no motion known, one pass serves both kinds of phase.
        for kind in (COMPRESSION, SHEAR) if later["motion"].any() else (0,):
            gain, match = np.zeros(shape), np.full(shape, -1)
            unrelated = np.where(later["motion"] * kind < 0, np.inf, later["clutter"])
            match_phases(
                Predicted(sources.time, sources.slowness, *by_phase),
                rows,
                First(first["slowness"], first["error"], first["period"] / 2, bias, bias_share, scatter),
                Later(after, along, across, np.array(later["error"]), unrelated),
                gain,
                match,
            )
            own = kinds != -kind
            found.gain[own], found.match[own] = gain[own], match[own]
    return found
