"""Frequency-wavenumber estimators, each reduced to one quadratic form a frequency.

Snapshots are (windows, frequencies, snapshots, sensors), zero for sensors that are not live, and scaled so
that the spectral matrix S is the sum of their outer products. `live` is (windows, sensors).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Floats, Spectra
from streamproc_kernels.fk import Terms
from streamproc_kernels.spectra import beam_powers

Live = NDArray[np.bool_]

_TINY = 1e-12


@dataclass(frozen=True)
class QuadraticForms:
    """An f-k spectrum, as one quadratic form in the steering vector at each frequency.

    With the steering vector a, q = bases + sign * sum over k of |a* vectors[k]|^2 at each frequency.

    The spectrum is the sum of 1 / max(q, floors) if `reciprocal`, and else of q; then times `scale`.
    Values are kept near 1, for single precision.
    """

    vectors: Spectra
    bases: Floats
    floors: Floats
    sign: float
    reciprocal: bool
    scale: Floats
    inverted: bool = False
    """Whether the spectrum is finally turned into 1 / (1 - spectrum)."""

    @property
    def terms(self) -> Terms:
        return Terms(np.ascontiguousarray(self.vectors), self.bases, self.floors, self.sign, self.reciprocal)

    def finish(self, sums: NDArray[np.floating]) -> Floats:
        """Return the spectrum, from sums whose first axis is the window."""
        scaled: Floats = sums * self.scale.reshape(-1, *[1] * (sums.ndim - 1))
        return 1 / np.maximum(1 - scaled, 1e-6) if self.inverted else scaled

    def advanced(self, omegas: Floats, delays: Floats) -> "QuadraticForms":
        """Return the forms with fixed delays, (windows, sensors), taken out."""
        return replace(self, vectors=self.vectors * np.exp(1j * omegas[:, None, None] * delays[:, None, None, :]))

    def by_frequency(self, steering: Spectra) -> Floats:
        """Return the spectrum at each frequency apart, (windows, frequencies, nodes), for steering (sensors, nodes)."""
        power = np.square(np.abs(self.vectors @ steering.conj())).sum(axis=2)
        if self.reciprocal:
            power = 1 / np.maximum(self.bases[..., None] + self.sign * power, self.floors[..., None])
        return self.finish(power)


def _power(values: Spectra, axis: int | tuple[int, ...]) -> Floats:
    power: Floats = (np.square(values.real) + np.square(values.imag)).sum(axis=axis)
    return power


def _linear(vectors: Spectra, scale: Floats, inverted: bool = False) -> QuadraticForms:
    unused = np.zeros(vectors.shape[:2])
    return QuadraticForms(vectors, unused, unused, 1.0, False, scale, inverted)


def _eigen(snapshots: Spectra) -> tuple[Floats, Spectra]:
    """Return the nonzero eigenvalues of S, largest first, and its eigenvectors as rows."""
    _, singular, vectors = np.linalg.svd(snapshots, full_matrices=False)
    return np.square(singular), np.asarray(vectors, np.complex128)


def coherence_snapshots(snapshots: Spectra) -> Spectra:
    """Return snapshots of the coherency S_ij / sqrt(S_ii S_jj). McCowan and Lintz's equation 20 leaves out the root."""
    return snapshots / np.sqrt(np.maximum(_power(snapshots, 2), 1e-300))[:, :, None]


def bartlett(snapshots: Spectra, live: Live) -> QuadraticForms:
    """Return the Bartlett (conventional) spectrum a* S a / N^2: the beam's mean square."""
    parts = np.ascontiguousarray(snapshots).reshape(len(snapshots), math.prod(snapshots.shape[1:])).view(np.float64)
    total = np.vecdot(parts, parts)
    return _linear(snapshots * (1 / np.sqrt(total))[:, None, None, None], total / live.sum(axis=1) ** 2)


def capon(snapshots: Spectra, live: Live, loading: float) -> QuadraticForms:
    """Return the Capon (minimum-variance) spectrum 1 / (a* (S + e I)^-1 a).

    The diagonal loading e is `loading` times the sensors' mean power at that frequency.
    """
    count, total = live.sum(axis=1)[:, None], _power(snapshots, (1, 2, 3))
    values, vectors = _eigen(snapshots / np.sqrt(total)[:, None, None, None])
    load = loading * np.maximum(values.sum(axis=2), _TINY) / count
    # (S + e I)^-1 = (I - sum of u u* value / (value + e)) / e
    weights = values / (values + load[..., None]) / load[..., None]
    return QuadraticForms(
        vectors * np.sqrt(weights)[..., None], count / load, count / (values[..., 0] + load), -1.0, True, total
    )


def music(snapshots: Spectra, live: Live, sources: int) -> QuadraticForms:
    """Return the MUSIC spectrum: 1 / the share of a outside the signal subspace, averaged over frequency by power."""
    values, vectors = _eigen(snapshots)
    shares = values.sum(axis=2) / values.sum(axis=(1, 2))[:, None]
    weights = shares[..., None] * (values[..., :sources] > _TINY * values[..., :1])
    return _linear(vectors[:, :, :sources] * np.sqrt(weights)[..., None], 1 / live.sum(axis=1), inverted=True)


def high_resolution(snapshots: Spectra, live: Live, c: float) -> QuadraticForms:
    """Return the high-resolution spectrum of McCowan and Lintz (7 and 10).

    It is 1 / (a* (S + c I)^-2 a) on the coherence matrix, averaged over frequency.
    """
    values, vectors = _eigen(coherence_snapshots(snapshots))
    count = np.repeat(live.sum(axis=1)[:, None], snapshots.shape[1], axis=1)
    weights = 1 / c**2 - 1 / (values + c) ** 2
    mean = np.full(len(live), 1 / snapshots.shape[1])
    return QuadraticForms(
        vectors * np.sqrt(weights)[..., None], count / c**2, count / (values[..., 0] + c) ** 2, -1.0, True, mean
    )


def single_reference(snapshots: Spectra, references: NDArray[np.intp], c: float) -> QuadraticForms:
    """Return the high-resolution spectrum of one filter, which solves (S + c I) f = the reference's unit vector.

    This is equation 5 of McCowan and Lintz.
    """
    values, vectors = _eigen(coherence_snapshots(snapshots))
    unit = np.eye(snapshots.shape[3])[references][:, None, None]
    shares = (vectors.conj() * unit).sum(axis=3) * values / (values + c)
    return of_filters((unit - (vectors * shares[..., None]).sum(axis=2, keepdims=True)) / c, c)


def of_filters(filters: Spectra, c: float) -> QuadraticForms:
    """Return the spectrum 1 / sum over the whitening filters f of |a* f|^2, averaged over frequency."""
    windows, frequencies, _, sensors = filters.shape
    # One filter may have a true null. No plane wave gives more than (N + c)^2.
    floors = np.full((windows, frequencies), 1 / (sensors + c) ** 2)
    return QuadraticForms(filters, np.zeros_like(floors), floors, 1.0, True, np.full(windows, 1 / frequencies))


def update_filters(filters: Spectra, snapshot: Spectra, targets: Floats, c: float, step: float) -> Spectra:
    """Take one gradient step toward (S + c I) f = target, with S replaced by one snapshot's x x* (TI 1968, IV.C).

    filters is (frequencies, k, sensors), snapshot (frequencies, sensors) and targets (k, sensors). The gradient
    is taken at the new filter, f' = f + step (target - (x x* + c I) f'), which is stable for any step.
    """
    x, keep = snapshot[:, None], 1 + step * c
    moved = filters + step * targets
    share = step * (x.conj() * moved).sum(axis=2, keepdims=True) / (keep + step * _power(x, 2)[..., None])
    updated: Spectra = (moved - share * x) / keep
    return updated


@dataclass(frozen=True)
class PlaneWaveFit:
    """How well one plane wave explains each window."""

    semblance: Floats
    fstat: Floats
    covariance: Floats
    """Of the slowness vector, (windows, 2, 2). NaN where the live sensors cannot fix it, or there is no wave."""


def fisher(semblance: Floats, sensors: NDArray[np.int64] | Floats) -> Floats:
    """Return the F statistic (N - 1) semblance / (1 - semblance), which is 1 for incoherent noise."""
    statistic: Floats = semblance / np.maximum(1 - semblance, 1e-6) * (sensors - 1)
    return statistic


def fit_plane_wave(
    snapshots: Spectra, live: Live, omegas: Floats, delays: Floats, positions: Floats, redundancy: float
) -> PlaneWaveFit:
    """Return the semblance, the F statistic and the slowness covariance of the plane wave with these delays.

    delays is (windows, sensors). What the beam leaves is taken as noise, independent between sensors.

    With the beam's power B and the noise power n at each frequency, and G = sum of r r' about the live
    sensors' mean, the covariance is G^-1 sum(omega^2 n B) / (2 (sum(omega^2 (B - n / N)))^2).
    """
    count, powers = live.sum(axis=1)[:, None], np.empty((2, *snapshots.shape[:2]))
    phases = np.empty((len(positions), 4))
    beam_powers(np.ascontiguousarray(snapshots), omegas, np.ascontiguousarray(delays), phases, powers)
    beam, total = powers
    beam /= count**2
    norm = total.sum(axis=1, keepdims=True)
    beam, noise = beam / norm, np.maximum(total - count * beam, 0) / (count - 1) / norm
    semblance = np.minimum(count[:, 0] * beam.sum(axis=1), 1)
    signal = (omegas**2 * (beam - noise / count)).sum(axis=1)
    signal[signal <= 0] = np.nan
    variance = redundancy / snapshots.shape[2] * (omegas**2 * noise * beam).sum(axis=1) / (2 * signal**2)

    x, y = (live * (axis - (live * axis).sum(axis=1, keepdims=True) / count) for axis in positions.T)
    xx, xy, yy = np.vecdot(x, x), np.vecdot(x, y), np.vecdot(y, y)
    yy = yy if positions[:, 1].any() else xx  # A line has no second axis.
    determinant = np.where(xx * yy - xy**2 > 1e-9 * (xx + yy) ** 2, xx * yy - xy**2, np.nan)
    covariance = np.moveaxis(np.array([[yy, -xy], [-xy, xx]]) * variance / determinant, 2, 0)
    return PlaneWaveFit(semblance, fisher(semblance, count[:, 0]), covariance)
