"""Distributed wave models: where in slowness space a signal or a noise lies (Barnard 1975, III to V).

A slowness vector p is (east, north) and points at the source, so a wave reaches the position r at tau = -p . r.
"""

from functools import cache
from typing import Annotated, Literal, Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss
from pydantic import Field, model_validator

from streamproc.options import Options, Positive
from streamproc.theory.lags import Piece, lag_density, ring_lag_density
from streamproc.theory.spectra import Floats, Spectra

Degrees = Annotated[float, Field(ge=-360, le=360)]

_MOST_NODES = 600  # Along one axis.

# For each type: the keys that it needs, and those that it may also have.
_SPEEDS = {"min_velocity", "max_velocity"}
_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "point": (set(), {"backazimuth", "slowness", "velocity"}),
    "disk": (set(), {"min_velocity", "radius", "backazimuth", "slowness", "velocity"}),
    "annulus": (_SPEEDS, set()),
    "sector": (_SPEEDS | {"azimuths"}, set()),
    "ring": (set(), {"velocity", "slowness", "azimuths", "backazimuth", "sigma", "density"}),
    "rectangle": (_SPEEDS, {"azimuths"}),
    "tapered": (_SPEEDS, {"azimuths"}),
}


class WaveModel(Options):
    """Independent plane waves, spread over slowness and back-azimuth."""

    type: Literal["point", "disk", "annulus", "sector", "ring", "rectangle", "tapered"]
    """`point`; `disk`, `annulus` or `sector`, even in slowness; `ring`; `rectangle` or `tapered`, even in velocity."""
    backazimuth: float | None = Field(None, ge=0, le=360)
    """Of a `point`, of a `disk` with a `radius`, or of a normal `ring`'s peak. Default: the look direction's."""
    slowness: float | None = Field(None, ge=0, le=1000)
    """Of a `point`, of such a `disk`'s centre, or of a `ring`, s/km. Default: the look direction's."""
    velocity: Positive | None = None
    """In place of `slowness`, km/s."""
    radius: Positive | None = None
    """Of a `disk` about a direction, s/km."""
    min_velocity: Positive | None = None
    """km/s. A `disk` with this lies about vertical incidence."""
    max_velocity: Positive | None = None
    """km/s."""
    azimuths: tuple[Degrees, Degrees] | None = None
    """Back-azimuths from the first clockwise to the second, so [350, 10] is 20 degrees wide. Default: all."""
    sigma: float | None = Field(None, ge=0.01, le=360)
    """Makes a `ring` normal in back-azimuth, with this standard deviation in degrees."""
    density: Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1, max_length=360)] | None = None
    """A `ring`'s relative power in equal sectors, clockwise from north."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, allowed = _KEYS[self.type]
        given = {key for key in WaveModel.model_fields if key != "type" and getattr(self, key) is not None}
        if missing := sorted(needed - given):
            raise ValueError(f"a {self.type} needs {' and '.join(missing)}")
        if extra := sorted(given - needed - allowed):
            raise ValueError(f"a {self.type} takes no {extra[0]}")
        if {"slowness", "velocity"} <= given or len(given & {"azimuths", "sigma", "density"}) > 1:
            raise ValueError("give either slowness or velocity, and only one of azimuths, sigma and density")
        if self.type == "disk" and given != {"min_velocity"} and ("radius" not in given or "min_velocity" in given):
            raise ValueError("a disk needs either min_velocity alone, or a radius")
        if self.min_velocity and self.max_velocity and self.min_velocity >= self.max_velocity:
            raise ValueError(
                f"min_velocity must be below max_velocity ({self.max_velocity:g}), and is {self.min_velocity:g}"
            )
        if self.azimuths and self.azimuths[0] == self.azimuths[1]:
            raise ValueError(
                "azimuths is an empty sector; give two different ones, such as [350, 10], or [0, 360] for all"
            )
        if self.density and not any(self.density):
            raise ValueError("density is zero all round; give at least one value above 0")
        return self

    def about(self, backazimuth: float, slowness: float) -> Self:
        """Return the model with the look direction filled in wherever it leaves its own out."""
        update = {}
        if self.backazimuth is None and (self.type == "point" or self.radius or self.sigma):
            update["backazimuth"] = backazimuth
        if self.slowness is None and self.velocity is None and (self.type in ("point", "ring") or self.radius):
            update["slowness"] = slowness
        return self.model_copy(update=update)

    @property
    def is_placed(self) -> bool:
        """Whether the model needs no look direction."""
        return self.about(0, 0) == self or (self.slowness == 0 and self.type != "ring")

    @property
    def _size(self) -> float:
        return 1 / self.velocity if self.velocity else self.slowness or 0.0

    @property
    def _centre(self) -> Floats:
        angle = np.radians(self.backazimuth or 0)
        return np.zeros(2) if self.type == "ring" else self._size * np.array([np.sin(angle), np.cos(angle)])

    @property
    def max_slowness(self) -> float:
        return self._size + (self.radius or 0) + (1 / self.min_velocity if self.min_velocity else 0)

    @property
    def _sector(self) -> tuple[float, float]:
        """The sector's first back-azimuth and its width, in radians."""
        first, last = self.azimuths or (0, 360)
        return float(np.radians(first)), float(np.radians((last - first) % 360 or 360))

    def _velocity_pieces(self) -> list[Piece]:
        """Return the density over velocity, about the centre, as sums of powers."""
        low, high = self.min_velocity or 1 / (self.radius or 1), self.max_velocity or np.inf
        if self.type == "rectangle":
            return [Piece(low, high, {0: 1 / (high - low)})]
        if self.type != "tapered":
            return [Piece(low, high, {-3: 2 / (low**-2 - high**-2)})]
        width, v = high - low, Polynomial([0, 1])
        # The report prints the middle piece with the width squared, and it then integrates to 0.58.
        parts = [13.5 * (v - low) ** 2, 2.25 * width**2 - 27 * (v - (low + high) / 2) ** 2, 13.5 * (high - v) ** 2]
        return [
            Piece(
                low + n * width / 3, low + (n + 1) * width / 3, dict(enumerate(np.array(part.coef, float) / width**3))
            )
            for n, part in enumerate(parts)
        ]

    def azimuth_density(self, angles: Floats) -> Floats:
        """Return the probability density of back-azimuth at these angles, for each radian."""
        if self.sigma:
            sigma, turns = np.radians(self.sigma), 2 * np.pi * np.arange(-7, 8)
            apart = ((angles - np.radians(self.backazimuth or 0)) % (2 * np.pi))[..., None] + turns
            return np.asarray(np.exp(-0.5 * (apart / sigma) ** 2).sum(axis=-1) / (sigma * np.sqrt(2 * np.pi)))
        if self.density:
            sectors = (angles / (2 * np.pi) % 1 * len(self.density)).astype(int) % len(self.density)
            return np.asarray(np.array(self.density)[sectors] / np.mean(self.density) / (2 * np.pi))
        first, width = self._sector
        return np.where((angles - first) % (2 * np.pi) <= width, 1 / width, 0)

    def lag_density(self, lags: Floats, position: Floats) -> Floats:
        """Return the lag's density p(tau) in closed form, for a sensor at this position from the reference.

        A point has none.
        """
        if self.type == "point":
            raise ValueError("a point model's lag is one number")
        # tau = distance |p| cos(back-azimuth - away)
        distance, away = float(np.hypot(*position)), float(np.arctan2(*-position))
        if self.type == "ring":
            return ring_lag_density(lags, distance * self._size, lambda angles: self.azimuth_density(away + angles))
        first, width = self._sector
        return lag_density(lags + self._centre @ position, distance, self._velocity_pieces(), first - away, width)

    def nodes(self, reach: float) -> tuple[Floats, Floats]:
        """Return a quadrature of exp(i p . x) for |x| up to `reach`: slowness vectors (nodes, 2), and weights of sum 1.

        It has none of the closed forms' singularities.
        """
        if self.type == "point":
            return self._centre[None], np.ones(1)
        outer = self.radius or self.max_slowness
        sizes, shares = np.array([self._size]), np.ones(1)
        if self.type != "ring":
            pieces = self._velocity_pieces()
            rules = [_gauss(1 / piece.high, 1 / piece.low, reach) for piece in pieces]
            sizes = np.concatenate([u for u, _ in rules])
            shares = np.concatenate([w * piece.at(1 / u) / u**2 for (u, w), piece in zip(rules, pieces, strict=True)])
        rules = [_gauss(first, last, reach * outer) for first, last in self._smooth_sectors()]
        angles, steps = (np.concatenate(parts) for parts in zip(*rules, strict=True))
        weights = np.outer(shares, steps * self.azimuth_density(angles)).ravel()
        vectors = (sizes[:, None, None] * np.column_stack([np.sin(angles), np.cos(angles)])).reshape(-1, 2)
        return self._centre + vectors, weights / weights.sum()

    def _smooth_sectors(self) -> list[tuple[float, float]]:
        if self.density:
            width = 2 * np.pi / len(self.density)
            return [(n * width, (n + 1) * width) for n, value in enumerate(self.density) if value]
        if self.sigma:
            peak, half = np.radians(self.backazimuth or 0), min(6 * np.radians(self.sigma), np.pi)
            return [(peak - half, peak), (peak, peak + half)]
        return [(self._sector[0], sum(self._sector))]

    def sampled_density(self, position: Floats, lags: Floats, rate: float) -> Floats:
        """Return p(tau) band-limited to the sample rate, at these lags in s: the mean of sinc(rate (lag - tau))."""
        slowness, weights = self.nodes(np.pi * rate * float(np.hypot(*position)))
        arrivals = -slowness @ position
        return np.array([weights @ np.sinc(rate * (lag - arrivals)) for lag in lags])

    def crosspower(self, positions: Floats, frequencies: Floats) -> Spectra:
        """Return the crosspowers E[X_m conj(X_n)] for unit power, (frequencies, sensors, sensors).

        X is NumPy's forward transform.
        """
        offsets = positions - positions.mean(axis=0)
        diameter = 2 * float(np.hypot(*offsets.T).max())
        matrices = np.empty((len(frequencies), len(positions), len(positions)), complex)
        for omega, matrix in zip(2 * np.pi * np.asarray(frequencies), matrices, strict=True):
            slowness, weights = self.nodes(abs(omega) * diameter)
            steering = np.exp(1j * omega * offsets @ slowness.T)
            matrix[:] = (steering * weights) @ steering.conj().T
        return matrices


def _gauss(low: float, high: float, oscillation: float) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights, enough for a phase that turns by `oscillation` for each unit."""
    points, weights = _legendre(min(8 * int(0.04 * oscillation * (high - low) + 3), _MOST_NODES))
    return low + (points + 1) * (high - low) / 2, weights * (high - low) / 2


_legendre = cache(leggauss)
