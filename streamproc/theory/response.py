"""The array response function, and the resolution and aliasing that follow from it. Wavenumbers are cycles a km."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_AZIMUTHS = np.radians(np.arange(0, 180, 1.0))


def response(positions: Floats, wavenumbers: Floats) -> Floats:
    """Return the array response |mean over sensors of exp(2 pi i k . r)|^2 for wavenumbers (..., 2).

    It is 1 at k = 0.
    """
    total = np.zeros(wavenumbers.shape[:-1], complex)
    for position in positions:
        total += np.exp(2j * np.pi * (wavenumbers @ position))
    power: Floats = np.abs(total / len(positions)) ** 2
    return power


def band_response(positions: Floats, slowness: Floats, band: tuple[float, float], count: int = 24) -> Floats:
    """Return the response to a flat spectrum in a band, for slowness vectors (..., 2)."""
    step, totals = (band[1] - band[0]) / count, np.zeros((count, *slowness.shape[:-1]), complex)
    for position in positions:
        angles = 2j * np.pi * (slowness @ position)
        phasors, turns = np.exp((band[0] + step / 2) * angles), np.exp(step * angles)
        for frequency in range(count):
            totals[frequency] += phasors
            phasors *= turns
    return np.asarray(sum(np.abs(total / len(positions)) ** 2 for total in totals) / count)


def rms_frequency(band: tuple[float, float]) -> float:
    return float(np.sqrt((band[0] ** 2 + band[0] * band[1] + band[1] ** 2) / 3))


def main_lobe(positions: Floats, band: tuple[float, float]) -> Floats:
    """Return the matrix M for which the band's response near its peak is exp(-p' M p)."""
    return (2 * np.pi * rms_frequency(band)) ** 2 * np.cov(positions.T, bias=True)


class BeamLattice:
    """The fewest beams that hear every wave up to `max_slowness` with at most the share `loss` of its power lost.

    They lie on a hexagonal lattice in the coordinates that make the main lobe round.
    """

    def __init__(self, positions: Floats, band: tuple[float, float], max_slowness: float, loss: float) -> None:
        values, directions = np.linalg.eigh(main_lobe(positions, band))
        self._planar = bool(positions[:, 1].any())
        axes = directions[:, ::-1] if self._planar else np.eye(2)
        self._sharpness = np.sqrt(values[::-1] if self._planar else values[[1, 1]])
        self._axes, self._limit = axes, max_slowness
        self._cover = np.sqrt(loss)  # The response is never below 1 - p' M p.
        self._extent = self._sharpness * max_slowness
        self.spacing = float((np.sqrt(3) if self._planar else 2) * self._cover / self._sharpness[0])
        """Between neighbours where they are closest, s/km."""

    @property
    def rough_count(self) -> float:
        if self._planar:
            return float(np.pi * np.prod(self._extent + self._cover) / (1.5 * np.sqrt(3) * self._cover**2))
        return float(self._extent[0] / self._cover + 1)

    def slowness(self) -> Floats:
        """Return the beams' slowness vectors, (beams, 2).

        They go row by row, so that neighbours in the list need nearly the same samples.
        """
        if not self._planar:
            count = int(self._limit / self.spacing + 0.5)
            return np.column_stack([np.arange(-count, count + 1) * self.spacing, np.zeros(2 * count + 1)])
        steps = self._cover * np.array([np.sqrt(3), 1.5])
        columns, rows = (np.arange(-n, n + 1) for n in (self._extent // steps).astype(int) + 2)
        column, row = (axis.ravel() for axis in np.meshgrid(columns, rows))
        nodes = np.column_stack([column + row % 2 / 2, row]) * steps
        # In these coordinates the disc is an ellipse. One grown by the covering radius holds every node needed.
        ratio = self._cover / np.sqrt(np.prod(self._extent))
        grown = np.sqrt((1 + ratio) * self._extent**2 + (1 + 1 / ratio) * self._cover**2)
        kept: Floats = nodes[np.square(nodes / grown).sum(axis=1) <= 1] / self._sharpness @ self._axes.T
        return kept


@dataclass(frozen=True)
class Limits:
    """Wavenumbers that bound what an array can tell apart."""

    narrowest: float
    widest: float
    """The main lobe's full width at half power, in its best and worst directions. Infinite if it never halves."""
    alias: float
    """The distance to the nearest other lobe of half power or more. Infinite if there is none within `searched`."""
    sidelobe: float
    """The highest lobe nearer than that, as a share of the peak's power."""
    searched: float


def limits(positions: Floats, searched: float, samples: int = 1500, level: float = 0.5) -> Limits:
    """Return the array's limits of resolution and aliasing.

    They are found along rays from the origin, out to the wavenumber `searched`. A lobe as high as `level` is an alias.
    """
    rays = np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)]) if positions[:, 1].any() else np.eye(2)[:1]
    radii = np.linspace(0, searched, samples)
    power = response(positions, rays[:, None] * radii[:, None])
    widths = np.full(len(rays), np.inf)
    for ray in np.flatnonzero((power < 0.5).any(axis=1)):
        after = int(np.argmax(power[ray] < 0.5))
        widths[ray] = 2 * np.interp(0.5, power[ray, [after, after - 1]], radii[[after, after - 1]])
    middle = power[:, 1:-1]
    is_lobe = (middle > power[:, :-2]) & (middle >= power[:, 2:]) & (radii[1:-1] > widths[:, None] / 2)
    heights, distances = middle[is_lobe], np.broadcast_to(radii[1:-1], middle.shape)[is_lobe]
    alias = float(distances[heights >= level].min(initial=np.inf))
    nearer = distances < alias - widths[np.isfinite(widths)].max(initial=0)
    return Limits(float(widths.min()), float(widths.max()), alias, float(heights[nearer].max(initial=0)), searched)
