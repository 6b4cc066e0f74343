"""A plane wave's slowness on a bent fibre, whatever its polarisation.

Aligned on the wave, the channels are a sum of the fibre's few patterns, each with a waveform of its own, and noise.
With the noise scaled to 1, let the real covariance of those waveforms have the eigenvalues 1 + a. The log likelihood of
one independent value is then the sum of a - ln(1 + a) over these modes. A P has one mode, so the lag between two legs
counts. An S whose SV and SH differ has two, and then only the moveout along each leg does.

A straight leg alone gives a ridge in the slowness plane, at right angles to itself. The fit therefore scans the ridge
of the leg that hears best, for the place where the rest of the fibre has the same waveform.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.fibre_response import turns
from streamproc.array.plane import SlownessPlane
from streamproc.theory.fibre_common import CommonFit, WaveAndCommon
from streamproc.theory.fibre_ridge import Ridge, best_node, ridge_axis
from streamproc.theory.spectra import Floats, Spectra, phasors

# Each of these is a judgement. `make bench ONLY=fibre_directions` measures them together.
_LEAST_NOISE = 0.003  # Of a channel's power. It bounds the weight of one that happens to fit.
_CHANNELS_A_VALUE = 4  # Independent channels that each pattern is granted, however alike the neighbours' noise is.
_MOST_STEPS = 12
_LONGEST_STRIDE, _SHORTEST_STRIDE = 0.4, 1e-3  # Radians of phase, rms over the channels.
_COMMON_FISHER = 5  # From which a common signal is fitted too. Noise gives 1.
_LONG_RADIANS = 3  # Rms phase under which a wave is much like that signal. It is 1.6 cycles along a line.
_LEAST_KEPT = 0.05  # Of a common signal's power, that must be unlike the wave.
_TEMPER = 2  # Divides the log odds of rival directions, since the noise is itself estimated.
_LEAST_ODDS = 0.02  # Of a direction that the data allow.
_RIDGE_VARIANCE = 4  # Times the peak's own, from which the rivals make it a ridge.


class FibreWave(NamedTuple):
    """A plane wave's slowness, and its covariance, (2, 2), which counts the other directions that fit."""

    slowness: Floats
    covariance: Floats


class _Modes(NamedTuple):
    """The patterns' principal sums at one slowness, the strongest first."""

    slowness: Floats
    aligned: NDArray[np.complex64]
    """(frequencies, snapshots, channels), over their noise."""
    shapes: Floats
    """(modes, channels), orthonormal."""
    waves: Spectra
    """(frequencies, snapshots, modes)."""
    excess: Floats
    """Each one's power beyond the noise's."""


def orthonormal(patterns: Floats) -> Floats:
    """Return orthonormal rows that span these. With a leg's channels lost, there are fewer."""
    _, sizes, rows = np.linalg.svd(patterns, full_matrices=False)
    return np.asarray(rows[sizes > 1e-4 * sizes[0]])


def pattern_fisher(semblance: float, channels: int, patterns: int) -> float:
    """Return the F statistic of the share of the power that so many patterns explain. It is 1 for incoherent noise."""
    return semblance / max(1 - semblance, 1e-6) * (channels - patterns) / patterns


def _likelihoods(excess: Floats) -> Floats:
    return np.asarray(excess - np.log1p(excess))


def _power(values: NDArray[np.complexfloating], axis: int | tuple[int, ...]) -> Floats:
    return np.asarray((np.square(values.real) + np.square(values.imag)).mean(axis=axis), float)


class FibreFit:
    """The fit of one wave to `spectra`, (frequencies, snapshots, channels), of which only the `live` count.

    No component of its slowness tops `reach`. So many bins as the `redundancy` hold one independent value.
    """

    def __init__(
        self,
        spectra: Spectra,
        live: NDArray[np.bool_],
        omegas: Floats,
        plane: SlownessPlane,
        reach: float,
        redundancy: float,
    ) -> None:
        assert plane.patterns is not None
        self._plane, self._live, self._omegas, self._reach = plane, live, omegas, reach
        self._patterns = orthonormal(plane.patterns[:, live])
        self._positions = plane.positions[live] - plane.positions[live].mean(axis=0)
        self._recorded, self._turns = spectra[..., live], turns(plane.tangents)[live]
        self._equalise(self._recorded)
        self.values = spectra.shape[0] * spectra.shape[1] / redundancy
        """The independent complex values of one channel."""
        self.rank = len(self._patterns)

    def semblance(self, slowness: Floats) -> float:
        """Return the share of the equalised channels' power that the patterns explain."""
        waves = (self._spectra * self._steering(slowness)) @ self._patterns.T
        return min(float(_power(waves, (0, 1)).sum() / len(self._positions)), 1.0)

    def signs(self, slowness: Floats) -> Floats:
        """Return the sign of the strongest mode on every channel, or 1 on those that are not live."""
        signs = np.ones(len(self._live))
        signs[self._live] = np.where(self._modes(slowness).shapes[0] < 0, -1, 1)
        return signs

    def wave(self, start: Floats) -> FibreWave:
        """Return the wave whose peak, or whose ridge, lies near `start`.

        A signal that is common to all channels is fitted beside it. `common_mode` leaves one, made of the loud legs'
        wave, which on a faint leg would pass for a wave from broadside.
        """
        wave = self._lone_wave(start)
        fisher = pattern_fisher(self.semblance(wave.slowness), len(self._positions), self.rank)
        is_long = bool(wave.slowness @ self._lobe @ wave.slowness < _LONG_RADIANS**2) and fisher > _COMMON_FISHER
        # A long wave's fit may take in the common signal at a wrong slowness, and leave no sign of it.
        if not (is_long and self._plane.lacks_common_mode) and self._common_fisher(wave.slowness) < _COMMON_FISHER:
            return wave
        # What the lone wave leaves is no measure of the noise, so at first only loud channels count for less.
        powers = _power(self._recorded - self._recorded.mean(axis=2, keepdims=True), (0, 1)) + 1e-300
        joint = self._with_common(np.maximum(powers, np.median(powers)) ** -0.5).near(wave.slowness, searches=is_long)
        wave = self._wave_without(joint)
        # Once more, now that the channels' noise is known, and the place on a ridge.
        scales = self._scales / np.sqrt(_power(self._recorded - joint.common, (0, 1)) + 1e-300)
        wave = self._wave_without(joint := self._with_common(scales).near(wave.slowness, searches=False))
        excess, axes = np.linalg.eigh(joint.covariance - wave.covariance)
        return FibreWave(wave.slowness, wave.covariance + axes * np.maximum(excess, 0) @ axes.T)

    def _equalise(self, spectra: Spectra) -> None:
        """Take these spectra at equal powers, which let a faint leg count and keep a loud channel from deciding."""
        self._spectra = spectra / np.sqrt(_power(spectra, (0, 1)) + 1e-300)
        self._weighted, self._basis = self._spectra.astype(np.complex64), self._patterns
        self._scales = np.ones(len(self._positions))

    def _common_fisher(self, slowness: Floats) -> float:
        """Return the F statistic of what all channels share beside a wave."""
        steering, count = self._steering(slowness).astype(complex), len(self._positions)
        rest, common = (
            each - each @ self._patterns.T @ self._patterns for each in (self._recorded * steering, steering)
        )
        kept = _power(common, 2)[..., None]
        # Where the wave is so long that little of a common signal is unlike it, none is taken.
        signal = np.vecdot(common, rest)[..., None] / count * kept / (kept**2 + _LEAST_KEPT**2)
        left = _power(rest - signal * common, (0, 1, 2)) + 1e-300
        return float((count - self.rank - 1) * (_power(rest, (0, 1, 2)) - left) / left)

    def _with_common(self, scales: Floats) -> CommonFit:
        basis = orthonormal(self._patterns * scales)
        return CommonFit(self._recorded, scales, basis, self._omegas, self._delays, self._lobe, self._reach)

    def _wave_without(self, joint: WaveAndCommon) -> FibreWave:
        self._equalise(self._recorded - joint.common)
        return self._lone_wave(joint.slowness)

    def _lone_wave(self, start: Floats) -> FibreWave:
        modes = self._reweighted(self._peak(start))
        if self._plane.dimensions == 2:
            ridge = self._ridge(modes)
            best = ridge.nodes[best_node(ridge.scan(modes.aligned, self._omegas, self._basis))]
            modes = self._reweighted(self._peak(best))
        modes = self._climb(modes.slowness, self.rank)
        values = self.values / self._noise_under_wave(modes)
        wave = FibreWave(modes.slowness, np.linalg.inv(values * self._information(modes) + self._prior))
        if self._plane.dimensions == 2:
            wave = self._with_ridge(wave, modes, values / _TEMPER)
        if np.abs(modes.slowness).max() >= self._reach:  # The peak lies beyond, by as much as its lobe is wide.
            wave = wave._replace(covariance=wave.covariance + np.linalg.inv(self._lobe + self._prior))
        return self._with_noise(wave, values / _TEMPER * float(_likelihoods(modes.excess).sum()))

    @cached_property
    def _prior(self) -> Floats:
        """The information that the search's bounds alone give."""
        return np.eye(2) * 3 / self._reach**2

    @cached_property
    def _lobe(self) -> Floats:
        """The matrix M for which a change p of slowness turns the channels' phases by the mean square p' M p."""
        squared = np.average(self._omegas**2, weights=_power(self._spectra, (1, 2)) + 1e-300)
        return np.asarray(squared * self._positions.T @ self._positions / len(self._positions))

    def _delays(self, slowness: Floats) -> Floats:
        return self._plane.delays(slowness)[..., self._live]

    def _steering(self, slowness: Floats) -> NDArray[np.complex64]:
        return phasors(self._omegas[:, None, None] * self._delays(slowness))

    def _modes(self, slowness: Floats, count: int | None = None) -> _Modes:
        aligned = self._weighted * self._steering(slowness)
        sums = aligned.reshape(-1, aligned.shape[2]) @ self._basis.T.astype(np.complex64)
        sums = sums.astype(complex)
        powers, vectors = np.linalg.eigh((sums.conj().T @ sums).real / len(sums))
        powers, vectors = powers[::-1][:count], vectors[:, ::-1][:, :count]
        waves = (sums @ vectors).reshape(*aligned.shape[:2], -1)
        return _Modes(slowness, aligned, vectors.T @ self._basis, waves, np.maximum(powers - 1, 0))

    def _gradient(self, modes: _Modes) -> Floats:
        """Return the derivative of one value's log likelihood by the slowness."""
        waves = modes.waves.conj() * self._omegas[:, None, None] * modes.excess / (modes.excess + 1)
        waves = waves.reshape(-1, len(modes.shapes)).astype(np.complex64)
        pulls = (waves.T @ modes.aligned.reshape(len(waves), -1)).imag * modes.shapes
        return np.asarray(2 * pulls.sum(axis=0) @ self._positions / len(waves))

    def _information(self, modes: _Modes) -> Floats:
        """Return one value's Fisher information about the slowness. A delay that a mode can absorb gives none."""
        excess, gains = modes.excess, modes.excess / (modes.excess + 1)
        moved = modes.shapes[:, :, None] * self._positions
        absorbed = modes.shapes @ moved
        moment = np.einsum("k,kij->ij", excess * gains, moved.mT @ moved)
        moment -= np.einsum("k,l,kli,klj->ij", excess, gains, absorbed, absorbed)
        return np.asarray(2 * np.average(self._omegas**2, weights=_power(modes.waves[..., 0], 1) + 1e-300) * moment)

    def _climb(self, start: Floats, count: int) -> _Modes:
        """Return the strongest `count` modes at their likelihood's nearest peak, by Fisher's scoring."""
        modes, longest = self._modes(start, count), _LONGEST_STRIDE
        for _ in range(_MOST_STEPS):
            step = np.linalg.solve(self._information(modes) + self._prior / self.values, self._gradient(modes))
            if (stride := min(length := float(np.sqrt(abs(step @ self._lobe @ step))), longest)) < _SHORTEST_STRIDE:
                break
            moved = self._modes(np.clip(modes.slowness + step * stride / length, -self._reach, self._reach), count)
            if _likelihoods(moved.excess).sum() > _likelihoods(modes.excess).sum():
                modes = moved
            else:
                longest = stride / 3
        return modes

    def _peak(self, start: Floats) -> _Modes:
        """One mode goes first, since on a gentle curve a second can absorb a wrong slowness."""
        return self._climb(self._climb(start, 1).slowness, self.rank)

    def _rest(self, modes: _Modes) -> tuple[Spectra, Spectra]:
        """Return what the modes leave of each channel: its noise, and what is only another gain for the first mode."""
        rest, first = modes.aligned - modes.waves @ modes.shapes, modes.waves[..., :1]
        gains = (rest * first.conj()).real.mean(axis=(0, 1)) / (_power(first, (0, 1)) + 1e-300)
        return (rest - gains * first) / np.sqrt(1 - 0.5 / max(self.values, 1)), gains * first

    def _reweighted(self, modes: _Modes) -> _Modes:
        """Scale each channel by the noise that these modes leave, and return them anew."""
        rest, misfit = (each / self._scales for each in self._rest(modes))
        # A small error of gain moves no peak. A corner that lends one leg's wave to a deaf one would.
        powers = _power(rest, (0, 1)) + np.square(_power(misfit, (0, 1))) + np.square(self._turns)
        leverage = np.square(self._basis).sum(axis=0)
        noise = (powers + _LEAST_NOISE) / (np.maximum(1 - leverage, 0) + _LEAST_NOISE)
        # Channels closer than a gauge length share their noise, which a sum of them then holds more of.
        rest /= np.sqrt(noise)
        alike = max(float((rest[..., 1:] * rest[..., :-1].conj()).real.mean()), 0.0)
        shared = min((1 + alike) / max(1 - alike, 1e-9), max(len(noise) / (_CHANNELS_A_VALUE * self.rank), 1))
        self._scales = (noise * shared) ** -0.5
        self._weighted = (self._spectra * self._scales).astype(np.complex64)
        self._basis = orthonormal(self._patterns * self._scales)
        return self._modes(modes.slowness)

    def _noise_under_wave(self, modes: _Modes) -> float:
        """Return the noise at the wave's own frequencies over the band's mean, or 1 if it is less."""
        noise, weights = _power(self._rest(modes)[0], (1, 2)), self._omegas**2 * _power(modes.waves[..., 0], 1)
        return max(float(np.average(noise, weights=weights + 1e-300) / (noise.mean() + 1e-300)), 1.0)

    def _ridge(self, modes: _Modes) -> Ridge:
        axis = ridge_axis(self._positions, self._plane.tangents[self._live], modes.shapes[0])
        return Ridge(self._positions, axis, modes.slowness, self._lobe, self._reach)

    def _with_ridge(self, wave: FibreWave, modes: _Modes, values: float) -> FibreWave:
        """Return a wave with the rest of its ridge, by their odds, in its covariance.

        If the data cannot choose, it is put where the other legs lie broadside, which is why they are most often deaf.
        """
        ridge = self._ridge(modes)
        gains = _likelihoods(ridge.scan(modes.aligned, self._omegas, self._basis))
        gains -= gains[own := np.abs(ridge.offsets).argmin()].copy()
        # A rival must fit as one waveform, which two waves' crossing does not, and also as several.
        logs = values * np.minimum(gains[:, 0], gains.sum(axis=1))
        odds, variance = np.exp(logs - logs.max()), float(ridge.axis @ wave.covariance @ ridge.axis)
        masses = odds.copy()
        masses[own] *= min(np.sqrt(2 * np.pi * variance) / ridge.step, 1)
        tangents = self._plane.tangents[self._live, :2]
        across = tangents @ ridge.axis
        broadside = -float(tangents @ wave.slowness @ across / (across @ across + 1e-9))
        is_ridge = np.average(ridge.offsets**2, weights=masses) > _RIDGE_VARIANCE * variance or variance > ridge.step**2
        is_allowed = np.interp(broadside, ridge.offsets, odds, left=0, right=0) > _LEAST_ODDS
        shift = broadside if is_ridge and is_allowed else 0.0
        scatter = np.average(np.square(ridge.offsets - shift), weights=masses) * np.outer(ridge.axis, ridge.axis)
        return FibreWave(wave.slowness + shift * ridge.axis, wave.covariance + scatter)

    def _with_noise(self, wave: FibreWave, evidence: float) -> FibreWave:
        """Return a wave with the chance in its covariance that it is the highest peak of noise, and lies anywhere."""
        axes = self._plane.dimensions
        peak = np.sqrt(abs(np.linalg.det(2 * np.pi * wave.covariance[:axes, :axes])))
        odds = (2 * self._reach) ** axes / peak * np.exp(-min(evidence, 700))
        anywhere = np.linalg.inv(self._prior) + np.outer(wave.slowness, wave.slowness)
        return FibreWave(wave.slowness, (wave.covariance + odds * anywhere) / (1 + odds))
