"""Arrivals as they are compared: their errors, how alike two are, and how many unrelated ones to expect."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.times import SECOND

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
    faintness = 1 if np.isnan(arrival["snr"]) else 3 / max(arrival["snr"], 1) ** 1.5
    faintness = min(max(faintness, min(0.05 * alike.sum(), 1)), 2)
    anywhere = (_LEAST_RATE + 0.1 * rate.sum()) / (np.pi * max(_TELESEISMIC_SLOWNESS, 1.5 * arrival["slowness"]) ** 2)
    return float(anywhere + 0.9 * faintness * (rate * alike / (2 * np.pi * variance)).sum())


def may_share_a_source(arrivals: Arrivals, first: np.void, bias: float) -> NDArray[np.bool_]:
    """By back-azimuth alone, and generously."""
    along, across = vectors(arrivals, first["backazimuth"])
    turn = np.hypot(np.hypot(first["error"], bias) / max(first["slowness"], bias), NEAR_SCATTER)
    own = np.hypot(arrivals["error"], bias)
    return np.asarray((np.abs(across) < 3 * np.hypot(own, turn * arrivals["slowness"])) & (along > -3 * own))
