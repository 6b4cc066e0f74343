"""Projecting strong waves out of the sensors, and finding a plane wave in what they leave.

A cover is a wave that hides another. Spectra are (bins, sensors) throughout, at evenly spaced
frequencies, and delays are in seconds.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from streamproc.theory.phase_ramps import phase_ramps
from streamproc.theory.spectra import Floats, Spectra, fast_length

_SPARE_SENSORS = 5  # Beyond the patterns' number. With fewer, the derivatives take too much of any other wave.
_LOADING = 0.02  # Share of a steering vector's power. Where less is left, a wave is too like a cover to be restored.
_CLIMB_STRIDES = (1, 1, 0.4, 0.15, 0.05)
_NEIGHBOURS = {axes: np.array(list(product((-1.0, 0, 1), repeat=axes)))[:, ::-1] for axes in (1, 2)}
_LEAST_KEPT = 1e-4  # In the same measure. Nearer to a cover, what is left of a steering vector is round-off.
_PAIR_STEPS = 10
_LONGEST_STRIDE, _SHORTEST_STRIDE = 0.3, 3e-3  # Radians of phase, rms over the sensors.

LEAST_TO_STRIP = 3
"""Sensors: one for each of two waves, and one to tell them apart by."""


def wave_patterns(positions: Floats, covers: int = 1) -> Floats:
    """Return what one cover may leave on sensors that are aligned on it, as orthonormal rows.

    The first is the wave itself. A real one is never quite plane, so given enough sensors its derivatives by slowness
    follow. `positions` is (sensors, axes).
    """
    design = np.column_stack([np.ones(len(positions)), positions - positions.mean(axis=0)])
    if len(positions) < covers * design.shape[1] + _SPARE_SENSORS:
        design = design[:, :1]
    return np.asarray(np.linalg.qr(design)[0].T)


class Projection:
    """The removal of covers with these `delays`, (covers, sensors), at the angular frequencies `omegas`."""

    def __init__(self, omegas: Floats, delays: Floats, patterns: Floats) -> None:
        self._omegas, self._sensors = omegas, delays.shape[1]
        basis = (
            (self._steering(delays)[:, :, None] * patterns)
            .reshape(len(omegas), len(delays) * len(patterns), self._sensors)
            .mT
        )
        self._basis = np.linalg.qr(basis)[0] if len(delays) > 1 else basis
        self.freedom = self._sensors - basis.shape[2]
        """The dimensions that are left."""

    @property
    def basis(self) -> Spectra:
        """What is removed, as orthonormal columns: (bins, sensors, dimensions)."""
        return np.asarray(self._basis)

    def _steering(self, delays: Floats) -> Spectra:
        """Return the steering vectors, (bins, waves, sensors)."""
        return phase_ramps(self._omegas, -delays)

    def _kept(self, steering: Spectra) -> Floats:
        return np.asarray(1 - np.square(np.abs(steering.conj() @ self._basis)).sum(axis=2) / self._sensors)

    def kept(self, delays: Floats) -> Floats:
        """Return the share of another wave's power that the projection leaves, in each bin."""
        return self._kept(self._steering(delays[None]))[:, 0]

    def rest(self, spectra: Spectra) -> Spectra:
        return np.asarray(spectra - (spectra[:, None] @ self._basis.conj() @ self._basis.mT)[:, 0])

    def semblances(self, spectra: Spectra) -> Callable[[Floats], Floats]:
        """Return `semblance` for these spectra, as a function of the delays that is quick to call often."""
        rest = self.rest(spectra)
        rest = rest / np.sqrt(self._sensors * np.square(np.abs(rest)).sum() + 1e-300)
        columns = np.concatenate([rest[..., None], self._basis], axis=2)
        shares = np.full(2 * self._basis.shape[2], 1 / self._sensors)

        def of(delays: Floats) -> Floats:
            parts = np.square((phase_ramps(self._omegas, delays) @ columns).view(float))
            kept = 1 - parts[..., 2:] @ shares
            explained: Floats = ((parts[..., 0] + parts[..., 1]) / np.maximum(kept, _LEAST_KEPT)).sum(axis=0)
            return np.minimum(explained, 1)

        return of

    def semblance(self, spectra: Spectra, delays: Floats) -> Floats:
        """Return the share of what the covers leave that each of these waves, (waves, sensors), explains."""
        return self.semblances(spectra)(delays)

    def fisher(self, semblance: float) -> float:
        """Return the F that goes with a semblance. It is about 1 in independent noise."""
        return float((self.freedom - 1) * semblance / max(1 - semblance, 1e-9))

    def uncover(self, spectra: Spectra, delays: Floats) -> Spectra:
        """Return the sensors without the covers, and with the part of one other wave that looked like them put back."""
        rest, steering = self.rest(spectra), self._steering(delays[None])[:, 0]
        kept = self._kept(steering[:, None])[:, 0]
        wave = np.vecdot(steering, rest) / self._sensors * kept / (kept**2 + _LOADING**2)
        return np.asarray(rest + (steering - self.rest(steering)) * wave[:, None])


def without_cover(spectra: Spectra, omegas: Floats, positions: Floats, cover: Floats, wave: Floats) -> Spectra:
    """Return the sensors without the wave that has the delays `cover`. That with the delays `wave` keeps its size.

    Each sensor's rms is taken for its gain, since a site that is louder than the rest would keep some of the cover.
    """
    gains = np.linalg.norm(spectra, axis=0) + 1e-300
    return np.asarray(Projection(omegas, cover[None], wave_patterns(positions)).uncover(spectra / gains, wave) * gains)


def climb(score: Callable[[Floats], Floats], start: Floats, axes: Floats) -> tuple[Floats, float]:
    """Return the slowness near `start` at which a score peaks, and that peak. `axes` holds the first strides, as rows.

    `score` takes slownesses as (places, 2).
    """
    offsets, best, last = _NEIGHBOURS[len(axes)] @ axes, 0, None
    for stride in _CLIMB_STRIDES:
        if stride != last or offsets[best].any():  # Otherwise it would try the same places again.
            scores = score(places := start + stride * offsets)
            start, last = places[best := int(scores.argmax())], stride
    return start, float(scores[best])


class Pair(NamedTuple):
    """Two waves' slownesses, (2, axes), the covariance of each, and the share of the power that they leave."""

    slowness: Floats
    covariance: Floats
    rest: float


def _unmixing(steering: Spectra) -> Spectra:
    """Return the weights that give each of two waves without the other. Both are (bins, 2, sensors)."""
    own, shared = steering.shape[2] + _LEAST_KEPT, np.vecdot(steering[:, ::-1], steering)[..., None]
    determinants = own**2 - np.square(np.abs(shared))
    return np.asarray(steering * (own / determinants) - steering[:, ::-1] * (shared / determinants))


def fit_pair(spectra: Spectra, omegas: Floats, positions: Floats, start: Floats) -> Pair:
    """Return the two plane waves that together leave least of the spectra.

    Within one lobe each wave pulls the other's peak, so both move at once, by Gauss-Newton steps from `start`. A wave
    with the slowness p has the delays -positions . p. The bins are taken to be independent.
    """
    axes, slowness = positions.shape[1], start.copy()
    lobe = np.square(omegas).mean() * positions.T @ positions / len(positions)
    for _ in range(_PAIR_STEPS):
        steering = phase_ramps(omegas, slowness @ positions.T)
        unmixing = _unmixing(steering)
        waves = np.vecdot(unmixing, spectra[:, None])[..., None]
        rest = (spectra - (steering * waves).sum(axis=1)).ravel()
        # Kaufman's Jacobian: the derivatives by slowness, less what a change of the waveforms can do.
        slopes = (steering * (1j * omegas[:, None, None] * waves))[:, :, None] * positions.T
        slopes = slopes.reshape(len(omegas), 2 * axes, -1)
        slopes = (slopes - slopes @ unmixing.conj().mT @ steering).swapaxes(0, 1).reshape(2 * axes, -1)
        parts = np.ascontiguousarray(slopes).view(float)
        values, vectors = np.linalg.eigh(parts @ parts.T)
        inverse = (vectors / np.where(values > 1e-15 * values[-1], values, np.inf)) @ vectors.T
        step = (inverse @ (parts @ rest.view(float))).reshape(2, axes)
        stride = np.sqrt(np.vecdot(step @ lobe, step).max())
        slowness += step / max(stride / _LONGEST_STRIDE, 1)
        if stride < _SHORTEST_STRIDE:
            break
    left = float(np.square(np.abs(rest)).sum())
    covariance = np.array([inverse[:axes, :axes], inverse[axes:, axes:]]) * left / (2 * (len(rest) - waves.size))
    return Pair(slowness, covariance, left / (np.square(np.abs(spectra)).sum() + 1e-300))


def likeness(piece: Floats, trace: Floats) -> tuple[float, float]:
    """Return a piece's highest correlation, in any phase, with a stretch of a longer trace; and the chance of it.

    Of unrelated noise with m complex values, one correlation tops r with the chance (1 - r^2)^(m - 1).
    """
    size, lags = fast_length(len(trace) + len(piece)), len(trace) - len(piece) + 1
    own, other = (np.fft.rfft(each.astype(float), size) for each in (piece, trace))
    envelope = np.square(np.abs(np.fft.ifft(2 * own, size)))
    powers = np.convolve(np.square(trace, dtype=float), np.ones(len(piece)), "valid") * (piece @ piece)
    best = min((np.abs(np.fft.ifft(2 * other * own.conj(), size)[:lags]) / np.sqrt(powers + 1e-300)).max(), 1)
    # Random values fill half of their span, by this measure.
    duration, width = (2 * each.sum() ** 2 / (each @ each + 1e-300) for each in (envelope, np.square(np.abs(own))))
    return float(best), float(max(lags * width / size, 1) * (1 - best**2) ** max(duration * width / size - 1, 0))
