"""Closed forms for the density of the lag tau = d cos(theta) / V between two sensors d apart (Barnard 1975)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamproc.theory.spectra import Floats

# The integral of sin(phi)^(n + 1), in forms that keep their precision near phi = 0.
_INTEGRALS: dict[int, Callable[[Floats], Floats]] = {
    -3: lambda phi: -1 / np.tan(phi),
    0: lambda phi: 2 * np.sin(phi / 2) ** 2,
    1: lambda phi: (2 * phi - np.sin(2 * phi)) / 4,
    2: lambda phi: 4 * np.sin(phi / 2) ** 4 * (2 + np.cos(phi)) / 3,
}


@dataclass(frozen=True)
class Piece:
    """The density of the velocity V from `low` to `high`: the sum of coefficient * V^power."""

    low: float
    high: float
    terms: dict[int, float]

    def at(self, velocities: Floats) -> Floats:
        return sum((factor * velocities**power for power, factor in self.terms.items()), np.zeros(()))


def lag_density(lags: Floats, distance: float, pieces: Sequence[Piece], first: float, width: float) -> Floats:
    """Return the probability density of the lag, for waves that are spread in velocity and azimuth.

    p(tau) = d / tau^2 * the integral over theta of p(V) |cos(theta)| / width, with V = d cos(theta) / tau.

    theta is even from `first` to `first + width`. This one integral gives all the report's cases: the disk,
    annulus and sector (III), where p(V) goes as V^-3, and the rectangle and tapered velocity (V).
    """
    sizes = np.maximum(np.abs(lags), 1e-5 * distance / pieces[-1].low)
    start = (first + np.pi * (lags < 0)) % (2 * np.pi)  # A negative lag is a positive one from the other side.
    total = np.zeros(np.shape(lags))
    for piece in pieces:
        # phi = 90 degrees - |theta|, so that V = d sin(phi) / |tau|.
        least, most = (np.arcsin(np.minimum(velocity * sizes / distance, 1)) for velocity in (piece.low, piece.high))
        for turn in (0, -2 * np.pi, -4 * np.pi):
            for ends in ((start + turn, start + turn + width), (-start - turn - width, -start - turn)):
                upper, lower = (np.clip(np.pi / 2 - end, least, most) for end in ends)
                for power, factor in piece.terms.items():
                    total += (
                        factor * (distance / sizes) ** power * (_INTEGRALS[power](upper) - _INTEGRALS[power](lower))
                    )
    return np.asarray(np.maximum(distance / sizes**2 * total / width, 0))


def ring_lag_density(lags: Floats, longest: float, angle_density: Callable[[Floats], Floats]) -> Floats:
    """Return the probability density of the lag, for waves of one velocity.

    (p(theta) + p(-theta)) / sqrt(longest^2 - tau^2), with cos(theta) = tau / longest (IV).
    """
    inside = np.abs(lags) < longest
    cosines = np.where(inside, lags / longest, 0)
    both = angle_density(np.arccos(cosines)) + angle_density(-np.arccos(cosines))
    return np.where(inside, both / (longest * np.sqrt(1 - cosines**2)), 0)
