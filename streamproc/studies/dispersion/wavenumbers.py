"""Surface waves' wavenumbers, in cycles/km, by Capon's f-k method and by spatial autocorrelation (SPAC)."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize_scalar, nnls
from scipy.special import bdtrc, j0

from streamproc.theory.response import limits as lobe_limits
from streamproc.theory.spectra import Floats, Spectra

LOADING = 0.01
"""The diagonal loading of the coherency matrix."""

LEAST_WINDOWS = 8

_OVERSHOOT = 1.5  # The search goes past the aliasing limit, so that a wave out there is seen to be there.
_MOST_CYCLES = 8  # Across the array. Beyond that, ground is seldom even enough for a plane wave.
_CANDIDATES = 6
_ZOOMS = 7
_AROUND = np.array([(east, north) for east in (0, -1, 1) for north in (0, -1, 1)])
_CLUSTER_WIDTH = 0.12  # Of the logarithm of the wavenumber, on each side.
_SHIFTS = np.linspace(-0.24, 0.24, 13)  # Of that logarithm.
_PRIOR_WIDTH = 0.05  # Of the same, about the picks' median.
_FIT_LOADING = 1.0  # With much less, the fit is decided by the weakest patterns, which a real ground bends most.
_LEAST_RUN = 3
_MOST_SKIPPED = 3


class WavenumberLimits(NamedTuple):
    """The wavenumbers that an array can measure."""

    lowest: float
    highest: float
    lobe: float
    """The main lobe's full width at half power, where it is narrowest."""

    @classmethod
    def of(cls, positions: Floats, aperture: float) -> Self:
        """Return the resolution and aliasing limits of sensors at these positions.

        They run from two thirds of the main lobe's width to the first lobe of half power, or halfway to a full copy.
        """
        searched = 2 * _MOST_CYCLES / aperture
        found = lobe_limits(positions, searched)
        copy = lobe_limits(positions, searched, level=0.9).alias
        return cls(found.widest * 2 / 3, min(found.alias, copy / 2, searched / 2), found.narrowest)

    def holds(self, wavenumbers: Floats) -> NDArray[np.bool_]:
        return (wavenumbers >= self.lowest) & (wavenumbers <= self.highest)


class MeanMatrix(NamedTuple):
    """The mean coherency of the windows in which these channels were live."""

    matrix: Spectra
    live: NDArray[np.bool_]
    freedom: float


class CaponSearch:
    """A search for the highest peak of Capon's spectrum, 1 / a* (S + e I)^-1 a.

    Matrices are of the vertical sensors; or for Love waves, of the east and then the north ones, with a across k.
    """

    def __init__(self, positions: Floats, limits: WavenumberLimits, is_love: bool) -> None:
        self._positions, self._is_love, self._step = positions, is_love, limits.lobe / 6
        self._highest = limits.highest
        half = int(_OVERSHOOT * limits.highest / self._step) + 1
        axis = (np.arange(-half, half) + 0.5) * self._step  # No node is at zero, which has no direction.
        self._nodes = np.stack(np.meshgrid(axis, axis), axis=-1)
        self._grid = self._steering(self._nodes.reshape(-1, 2)).astype(np.complex64)

    def _steering(self, wavenumbers: Floats, is_radial: bool = False) -> Spectra:
        """Return the steering vectors, (..., channels)."""
        phases: Spectra = np.exp(2j * np.pi * wavenumbers @ self._positions.T)
        if not self._is_love:
            return phases
        angle = np.arctan2(wavenumbers[..., :1], wavenumbers[..., 1:]) + (0 if is_radial else np.pi / 2)
        return np.concatenate([phases * np.sin(angle), phases * np.cos(angle)], axis=-1)

    def pick(self, coherency: Spectra, live: NDArray[np.bool_]) -> Floats:
        """Return the peak's wavenumber vector, toward the source. NaN for a Love peak with mostly radial motion."""
        loaded = coherency * np.outer(live, live) + LOADING * np.eye(len(live))
        whitener = (np.linalg.inv(np.linalg.cholesky(loaded)) * live).T

        def form(steering: NDArray[Any]) -> Floats:
            whitened = steering @ whitener.astype(steering.dtype)
            parts = whitened.view(whitened.real.dtype)
            return np.asarray(np.einsum("...i,...i->...", parts, parts))

        coarse = form(self._grid).reshape(self._nodes.shape[:2])
        is_peak = coarse == minimum_filter(coarse, 3, mode="nearest")
        peaks = self._nodes[is_peak][np.argsort(coarse[is_peak])[:_CANDIDATES]]
        for zoom in range(1, _ZOOMS + 1):
            trials = peaks[:, None] + _AROUND * self._step / 2**zoom
            values = form(self._steering(trials))
            peaks = trials[np.arange(len(peaks)), values.argmin(axis=1)]
        # A regular array gives a wave and its aliases one height, and the longest wave is the likeliest.
        least = values.min(axis=1)
        best = np.argmin(np.where(least <= 1.05 * least.min(), np.hypot(*peaks.T), np.inf))
        is_radial = self._is_love and form(self._steering(peaks[best], is_radial=True)) < least[best]
        return np.full(2, np.nan) if is_radial else np.asarray(peaks[best])

    def _ring(self, radius: float, like: float, is_radial: bool = False) -> Spectra:
        """Return the steering vectors of waves from all sides, three to a main lobe if the wavenumber were `like`."""
        angles = np.linspace(0, 2 * np.pi, max(int(np.pi * like / self._step), 48), endpoint=False)
        return self._steering(radius * np.column_stack([np.sin(angles), np.cos(angles)]), is_radial)

    def refine(self, start: float, mean: MeanMatrix, rayleigh: float = np.nan) -> float:
        """Return the wavenumber near `start` at which waves from any directions, and sensor noise, fit the matrix.

        Waves that arrive together pull each other's peaks, by up to a tenth in noise from all sides. This fit has
        no such bias. Where it says little, as on a few sensors, `start` prevails. Horizontals also record the
        Rayleigh waves, whose wavenumber they need. NaN if the fit would have it a quarter away or more.
        """
        if not start <= self._highest or (self._is_love and np.isnan(rayleigh)):
            return start
        count = int(mean.live.sum())
        whitener = np.linalg.inv(
            np.linalg.cholesky(mean.matrix[mean.live][:, mean.live] + _FIT_LOADING * np.eye(count))
        ).T
        others = [np.eye(len(mean.live)), *([self._ring(rayleigh, rayleigh, is_radial=True)] if self._is_love else [])]

        def misfit(shift: float) -> float:
            """Return the least |I - sum of p v v*|^2 over powers p >= 0, for the whitened waves v."""
            waves = np.vstack([self._ring(start * np.exp(shift), start), *others])[:, mean.live] @ whitener
            waves = waves[waves.any(axis=1)]
            waves /= np.linalg.norm(waves, axis=1, keepdims=True)
            factor = np.linalg.cholesky(np.abs(waves @ waves.conj().T) ** 2 + 1e-9 * np.eye(len(waves)))
            target = np.linalg.solve(factor, np.ones(len(waves)))
            return float(count - target @ target + nnls(factor.T, target, maxiter=100 * len(waves))[1] ** 2)

        misfits = np.array([misfit(shift) for shift in _SHIFTS])
        # A term's variance is that of sampling, or more if the ground is not as even as the model.
        level = 1 - _FIT_LOADING * np.square(np.abs(whitener)).sum() / count
        variance = max(level**2 / mean.freedom, 2 * misfits.min() / count**2)
        if not 0 < (best := int(np.argmin(misfits / variance + (_SHIFTS / _PRIOR_WIDTH) ** 2))) < len(_SHIFTS) - 1:
            return np.nan
        found = minimize_scalar(
            lambda shift: misfit(shift) / variance + (shift / _PRIOR_WIDTH) ** 2,
            bounds=(_SHIFTS[best - 1], _SHIFTS[best + 1]),
            method="bounded",
            options={"xatol": 1e-3},
        )
        return float(start * np.exp(found.x))


class Estimate(NamedTuple):
    """The wavenumber at one frequency, or NaN if there is none, and how well it is known."""

    wavenumber: float = np.nan
    scatter: float = np.nan
    """Single windows' standard deviation as a share of the wavenumber, from their median absolute deviation."""
    support: float = 0.0
    """From 0 to 1: the share of windows that agree, or of the coherencies' variance that is explained."""


def _scatter(wavenumbers: Floats, centre: float) -> float:
    return float(1.4826 * np.median(np.abs(centre / wavenumbers - 1)))


def densest_cluster(picks: Floats, limits: WavenumberLimits) -> Estimate:
    """Return the median of the densest cluster of the windows' wavenumbers, if chance would not gather as many."""
    if len(picks) < LEAST_WINDOWS or not len(found := picks[picks > 0]):
        return Estimate()

    def near(centre: Floats | float, clusters: int = 1) -> NDArray[np.bool_]:
        return np.asarray(np.abs(np.log(found / centre)) < clusters * _CLUSTER_WIDTH)

    centre = float(found[near(found[:, None]).sum(axis=1).argmax()])
    for _ in range(3):
        centre = float(np.median(found[near(centre, 2)]))
    agreeing = int(near(centre).sum())
    # Picks in unrelated noise fall evenly over the square that is searched.
    chance = min(np.pi * _CLUSTER_WIDTH * (centre / _OVERSHOOT / limits.highest) ** 2, 1)
    if agreeing < max(0.2 * len(picks), 4) or bdtrc(agreeing - 1, len(picks), chance) > 1e-4:
        return Estimate()
    return Estimate(centre, _scatter(found[near(centre, 3)], centre), agreeing / len(picks))


class Autocorrelation:
    """Aki's spatial autocorrelation (SPAC), on every pair of sensors.

    In noise from all sides, the real coherency at the distance r is c J0(2 pi k r).
    c, at most 1, is the share of the noise that the waves have.
    """

    def __init__(self, positions: Floats, limits: WavenumberLimits) -> None:
        self.pairs = first, second = np.triu_indices(len(positions), 1)
        self._wavenumbers = np.geomspace(limits.lowest / 4, _OVERSHOOT * limits.highest, 2000)
        distances = np.hypot(*(positions[first] - positions[second]).T)
        self._curves = j0(2 * np.pi * np.outer(distances, self._wavenumbers))

    def _misfits(self, coherencies: Floats) -> Floats:
        """Return misfits as shares of the sum of squares, (rows, wavenumbers), from (rows, pairs) with NaN for none."""
        known, values = np.isfinite(coherencies), np.nan_to_num(coherencies)
        cross, own = values @ self._curves, np.maximum(known @ self._curves**2, 1e-12)
        share = np.clip(cross / own, 0, 1)
        return np.asarray(1 - share * (2 * cross - share * own) / np.square(values).sum(axis=1, keepdims=True))

    def fit(self, coherencies: Floats) -> Estimate:
        """Return the wavenumber that best fits the windows' real coherencies, (windows, pairs)."""
        if len(coherencies) < LEAST_WINDOWS:
            return Estimate()
        counts = np.isfinite(coherencies).sum(axis=0)
        misfits = self._misfits((np.nansum(coherencies, axis=0) / np.where(counts, counts, np.nan))[None])[0]
        best = float(self._wavenumbers[misfits.argmin()])
        scatter = _scatter(self._wavenumbers[self._misfits(coherencies).argmin(axis=1)], best)
        return Estimate(best, scatter, 1 - misfits.min()) if misfits.min() < 0.5 and scatter < 0.25 else Estimate()


def on_one_curve(frequencies: Floats, wavenumbers: Floats, limits: WavenumberLimits) -> NDArray[np.bool_]:
    """Return which estimates to keep: runs within the limits, along which the wavenumber grows as a mode's can.

    A run that starts well below a wavenumber that was reached before it is an alias, or another mode.
    """
    runs: list[list[int]] = []
    for row in np.flatnonzero(wavenumbers >= limits.lowest).tolist():
        for run in reversed(runs):
            rise, step = (np.log(each[row] / each[run[-1]]) for each in (wavenumbers, frequencies))
            # The slope is the phase velocity over the group velocity.
            if row - run[-1] <= _MOST_SKIPPED + 1 and 0.5 * step - 0.06 < rise < 4 * step + 0.06:
                run.append(row)
                break
        else:
            runs.append([row])
    kept, reached = np.zeros(len(frequencies), bool), 0.0
    for run in runs:
        if len(run) >= _LEAST_RUN and wavenumbers[run[0]] > 0.8 * reached:
            kept[run], reached = True, wavenumbers[run].max()
    kept &= limits.holds(wavenumbers)
    return kept if kept.sum() >= _LEAST_RUN else np.zeros_like(kept)
