"""How well one window is explained by a plane wave and at most one sick sensor.

A sick sensor spoils the beam that would show it up, and on a small array it bends the beam to fit itself. So waves
are found by pairs of sensors, whatever their signs and lags, and each sensor is tried on a beam steered without it.
"""

from functools import lru_cache, partial
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.stages.quality.agreement import Agreement
from streamproc.theory import wavenumber
from streamproc.theory.spectra import Floats, Spectra, smooth_length
from streamproc_kernels.correlation import balance, pair_spectra

Flags = NDArray[np.bool_]

LEAST_SENSORS = 4
"""Any three fit some plane wave."""

_FEW = 8  # Up to this many sensors, one of them can bend the beam.
_PAIRS = comb(_FEW, 2)
_COMPARED_DIRECTLY = 300  # Sensors. Up to here, importing a k-d tree takes longer than comparing every pair.
_LAGS_A_PERIOD = 8  # Of the highest frequency.
# Correlations that mark a wave, in windows of this many frequencies. Chance falls with the root of their number.
_MARKING_BINS = 25
_LEAST_PAIR_PEAK = 0.5
_LEAST_CORRELATION = 0.4  # Between the other sensors on the beam, on average.
_LEAST_LIKENESS = 0.75  # A mended sensor's correlation with the others, as a share of theirs.
_LINED_UP = 0.8  # A pair's correlation on the beam, of either sign, as a share of its peak.
_SHORTFALL = 0.1  # Of a pair's correlation on the beam, from its peak.
_USUAL_BINS = 12  # A window counts by the frequencies that share its wave, over this; but at most double.
_MISFIT_FLOOR = 0.02  # No real wave is more nearly plane than this share of its power.


class Findings(NamedTuple):
    """Each is (windows, sensors). Evidence is the gain in `_score` over the best account that has the sensor sound."""

    live: Flags
    reversed: Floats
    mistimed: Floats
    lag: Floats
    """Seconds by which the sensor is late, if it is mistimed."""
    unsound: Floats
    """The gain over the best account in which all are sound. It stays high when the culprit could be any."""
    follows: Flags
    """Whether the sensor, as it is, is as like the others as they are like each other."""
    cross_spectra: Spectra
    """(windows, sensors, frequencies), with the beam of the others."""


class _Trial(NamedTuple):
    """The array's scores with one sensor taken as it is, reversed, or shifted by `lag`."""

    sound: Floats
    reversed: Floats
    mistimed: Floats
    mended: Floats
    """With whatever fits best, however unlikely. That is good enough to clear another sensor."""
    lag: Floats
    others: Floats
    """The mean correlation between the other sensors."""


def _power(spectra: Spectra) -> Floats:
    power: Floats = (np.square(spectra.real) + np.square(spectra.imag)).sum(axis=-1)
    return power


def _score(power: Floats, count: Floats) -> Floats:
    """-(N - 1) ln(1 - semblance), from the power of the sum: the log-likelihood for one degree of freedom a sensor."""
    return -(count - 1) * np.log(np.maximum(1 - power / count**2, 0) + _MISFIT_FLOOR)


def _nearest(positions: Floats, count: int) -> NDArray[np.intp]:
    """(sensors, count), each sensor itself among them."""
    if len(positions) <= _COMPARED_DIRECTLY:
        return np.argsort(np.hypot(*(positions[:, None] - positions).T), axis=1, kind="stable")[:, :count]
    from scipy.spatial import KDTree

    return np.asarray(KDTree(positions).query(positions, k=count)[1])


def _closest_pairs(positions: Floats, live: bytes) -> NDArray[np.intp]:
    """(2, _PAIRS): all the pairs of a few live sensors, or as many of more. Any left over pair a sensor with itself."""
    rows, found = np.flatnonzero(np.frombuffer(live, bool)), np.zeros((2, _PAIRS), np.intp)
    near = _nearest(positions[rows], min(_FEW, len(rows)))
    pairs = np.unique(np.sort([rows.repeat(near.shape[1]), rows[near.ravel()]], axis=0), axis=1)
    pairs = pairs[:, pairs[0] != pairs[1]]
    closest = np.argsort(np.hypot(*(positions[pairs[0]] - positions[pairs[1]]).T), kind="stable")[:_PAIRS]
    found[:, : len(closest)] = pairs[:, closest]
    return found


def _on_beam(aligned: Spectra, pairs: NDArray[np.intp]) -> Floats:
    """The correlations of pairs (windows, 2, pairs) with no lag."""
    windows, parts = np.arange(len(aligned))[:, None], aligned.view(float)
    return np.asarray((parts[windows, pairs[:, 0]] * parts[windows, pairs[:, 1]]).sum(axis=2))


def _most(flags: Flags, pairs: NDArray[np.intp]) -> Flags:
    """Whether half of each window's pairs are flagged."""
    is_pair = pairs[:, 0] != pairs[:, 1]
    return np.asarray(2 * (is_pair & flags).sum(axis=1) >= is_pair.sum(axis=1))


class Explainer:
    """Spectra are (windows, sensors, frequencies), of unit power, and zero where a sensor is not live."""

    def __init__(self, agreement: Agreement, tolerance: float) -> None:
        plane, bins, omegas = agreement.plane, agreement.bins, agreement.omegas
        self._agreement, self._tolerance = agreement, tolerance
        self._pairs = lru_cache(maxsize=32)(partial(_closest_pairs, plane.positions))
        seconds, size = 2 * np.pi * bins.start / omegas[0], smooth_length(_LAGS_A_PERIOD * bins.stop)
        self._lags = np.fft.fftfreq(size, 1 / seconds)
        chance = max(np.sqrt(_MARKING_BINS / len(omegas)), 0.7)
        self._least_peak, self._least_correlation = _LEAST_PAIR_PEAK * chance, _LEAST_CORRELATION * min(chance, 1)
        self._coarse = smooth_length(size // 2)  # Lags enough to find a pair's peak.
        self._is_searched = np.abs(self._lags) <= seconds / 3
        self._design = np.column_stack([np.ones(len(plane.positions)), plane.positions / plane.radius])

    def explain(self, spectra: Spectra, live: Flags) -> tuple[NDArray[np.intp], Findings | None]:
        """The windows that hold a wave, and what they show."""
        if not len(chosen := np.flatnonzero(live.sum(axis=1) >= LEAST_SENSORS)):
            return chosen, None
        spectra, live = spectra[chosen], live[chosen]
        balance(spectra, np.empty(spectra.shape[2]))
        pairs = self._pairs_among(live)
        peaks = self._pair_peaks(spectra, pairs)
        # Half the pairs of four sensors hold the sick one, which may have nothing in common with the others.
        if not (alike := _most(peaks > self._least_peak, pairs)).any():
            return chosen[alike], None
        chosen, spectra, live, pairs, peaks = chosen[alike], spectra[alike], live[alike], pairs[alike], peaks[alike]
        aligned, is_inside = self._align(spectra, spectra, live)
        on_beam = _on_beam(aligned, pairs)
        # Only a few sensors are steered again. For more, the last test below can be made now, and fails most noise.
        if not (hopeful := (live.sum(axis=1) <= _FEW) | _most(np.abs(on_beam) > _LINED_UP * peaks, pairs)).any():
            return chosen[hopeful], None
        chosen, spectra, live, pairs = chosen[hopeful], spectra[hopeful], live[hopeful], pairs[hopeful]
        peaks, aligned, is_inside, on_beam = peaks[hopeful], aligned[hopeful], is_inside[hopeful], on_beam[hopeful]
        count, allowed = live.sum(axis=1, keepdims=True).astype(float), self._allowed_lags(live)
        trial = self._try(aligned, aligned.sum(axis=1, keepdims=True) - aligned, count, allowed, is_inside[:, None])
        alibi, others = trial.sound.copy(), trial.others.max(axis=1, where=live, initial=0)
        all_sound = trial.sound.max(axis=1, where=live, initial=0)
        is_off = (peaks - on_beam > _SHORTFALL).any(axis=1) | (np.fmax(trial.reversed, trial.mistimed) > alibi).any(1)
        for size in range(LEAST_SENSORS, _FEW + 1):
            if len(rows := np.flatnonzero(is_off & (count[:, 0] == size))):
                at = rows[:, None], np.nonzero(live[rows])[1].reshape(-1, size)
                own, alibi[at], aligned[at] = self._steer_without_each(spectra[rows], at[1], allowed[at], alibi[at])
                for mine, theirs in zip(trial, own, strict=True):
                    mine[at] = theirs
                others[rows] = own.others.max(axis=1)
                all_sound[rows] = np.maximum(all_sound[rows], own.sound.max(axis=1))
        beams = aligned.sum(axis=1, keepdims=True) - aligned
        cross_spectra = aligned * beams.conj() / np.sqrt(np.maximum(_power(beams), 1e-300))[..., None]
        shares = np.abs(cross_spectra).sum(axis=1)
        bins = np.square(shares.sum(axis=1)) / np.square(shares).sum(axis=1)
        weight = np.minimum(bins / _USUAL_BINS, 2)[:, None]
        found = Findings(
            live=live,
            reversed=weight * (trial.reversed - alibi),
            mistimed=weight * (trial.mistimed - alibi),
            lag=trial.lag,
            unsound=weight * (np.fmax(trial.reversed, trial.mistimed) - all_sound[:, None]),
            follows=cross_spectra.real.sum(axis=2) > _LEAST_LIKENESS * np.sqrt(np.abs(others))[:, None],
            cross_spectra=cross_spectra,
        )
        # Two faults can pass for one, on a false slowness that lines the pairs up poorly.
        kept = _most(np.abs(_on_beam(aligned, pairs)) > _LINED_UP * peaks, pairs) & (others > self._least_correlation)
        return chosen[kept], Findings(*(values[kept] for values in found))

    def _pairs_among(self, live: Flags) -> NDArray[np.intp]:
        """(windows, 2, pairs). They are looked up only where the live sensors change."""
        is_new = np.append(True, (live[1:] != live[:-1]).any(axis=1))
        found = np.array([self._pairs(flags.tobytes()) for flags in live[is_new]])
        return np.ascontiguousarray(found[is_new.cumsum() - 1, :, : comb(live.shape[1], 2)])

    def _pair_peaks(self, spectra: Spectra, pairs: NDArray[np.intp]) -> Floats:
        """Each pair's strongest correlation, at any lag and of either sign."""
        crossed = np.zeros((len(spectra), pairs.shape[2], self._coarse // 2 + 1), np.complex64)
        pair_spectra(spectra, pairs, self._agreement.bins.start, crossed)
        correlations = np.fft.irfft(crossed, self._coarse)
        return np.asarray(np.abs(correlations, out=correlations).max(axis=2) * (self._coarse / 2))

    def _correlations(self, cross_spectra: NDArray[np.complexfloating], size: int) -> NDArray[np.float32]:
        """At `size` lags, evenly spread over the window."""
        padded = np.zeros((*cross_spectra.shape[:-1], size // 2 + 1), np.complex64)
        padded[..., self._agreement.bins] = cross_spectra * (size / 2)
        return np.asarray(np.fft.irfft(padded, size))

    def _allowed_lags(self, live: Flags) -> Floats:
        """The others' plane foretells a sensor's time the worse, the greater its leverage h: by 1 / sqrt(1 - h)."""
        design = self._design * live[..., None]
        inverse = np.linalg.inv((design[..., None] * design[..., None, :]).sum(axis=1) + 1e-9 * np.eye(3))
        leverage = (design[..., None] * inverse[:, None] * design[..., None, :]).sum(axis=3).sum(axis=2)
        return np.asarray(self._tolerance / np.sqrt(np.maximum(1 - leverage, 1e-6)))

    def _align(self, spectra: Spectra, guides: Spectra, live: Flags) -> tuple[Spectra, Flags]:
        """On the strongest wave in `guides`; and whether that lies within the grid, and not on its border."""
        agreement = self._agreement
        snapshots = np.ascontiguousarray(guides.transpose(0, 2, 1))[:, :, None]
        forms = wavenumber.bartlett(snapshots, live)
        # A few sensors have many peaks of nearly one height, and a search of part of the grid may take another.
        found = agreement.grid.peaks(forms, 1)[0] if live.shape[1] > _FEW else agreement.grid.search(forms, 1)[1]
        slowness = np.nan_to_num(found[:, 0])
        delays, omegas = agreement.plane.delays(slowness), agreement.omegas
        # Each frequency's phase is the last one's, turned on: products cost far less than exponentials.
        phases = np.exp(1j * delays * omegas[0] / agreement.bins.start)[..., None].repeat(len(omegas), axis=2)
        phases[..., 0] = np.exp(1j * delays * omegas[0])
        return spectra * phases.cumprod(axis=2), np.asarray(np.abs(slowness).max(axis=1) < 0.999 * agreement.reach)

    def _try(self, own: Spectra, beam: Spectra, count: Floats, allowed: Floats, is_inside: Flags) -> _Trial:
        """`beam` is the sum of the other sensors.

        A fault that leaves a sensor unlike them explains nothing. Nor does a shift, if the wave may be too slow for
        the grid: the sensors then all seem to be early or late.
        """
        rest, sizes = _power(beam), np.abs(self._lags)
        correlations = self._correlations(own * beam.conj(), len(sizes))
        best = np.where(self._is_searched, correlations, -np.inf).argmax(axis=-1)
        peak, is_late = np.take_along_axis(correlations, best[..., None], -1)[..., 0], sizes[best] > allowed
        near = sizes <= self._tolerance / 2
        sound, opposite = np.where(is_late, correlations[..., near].max(-1), peak), -correlations[..., near].min(-1)
        others = (rest - (count - 1)) / ((count - 1) * (count - 2))
        least = _LEAST_LIKENESS * (count - 1) * np.maximum(others, self._least_correlation)

        def score(correlation: Floats) -> Floats:
            return _score(rest + 1 + 2 * correlation, count)

        return _Trial(
            sound=score(sound),
            reversed=score(np.where(opposite > least, opposite, np.minimum(opposite, sound))),
            mistimed=score(np.where(is_late, np.where((peak > least) & is_inside, peak, sound), np.minimum(sound, 0))),
            mended=score(np.maximum(correlations.max(axis=-1), opposite)),
            lag=self._lags[best],
            others=others,
        )

    def _steer_without_each(
        self, spectra: Spectra, sensors: NDArray[np.intp], allowed: Floats, sound: Floats
    ) -> tuple[_Trial, Floats, Spectra]:
        """Each of the live `sensors` is left out of the steering, and turned over in it.

        Gives each one's best trial and alibi, and all of them aligned as in the best account. A sensor's alibi is
        the best score of an account, perhaps blaming another, in which it follows the beam.
        """
        (windows, count), each = sensors.shape, np.arange(sensors.shape[1])
        rows = np.arange(windows)[:, None]
        signs = np.ones((windows, 2, count, spectra.shape[1]))
        signs[rows, 0, each, sensors], signs[rows, 1, each, sensors] = 0, -1
        guides = (spectra[:, None, None] * signs[..., None]).reshape(-1, *spectra.shape[1:])
        aligned, is_inside = self._align(spectra.repeat(2 * count, axis=0), guides, np.asarray(guides.any(axis=2)))
        # (windows, steering, suspect, sensors, frequencies)
        aligned = np.take_along_axis(aligned.reshape(*signs.shape, -1), sensors[:, None, None, :, None], axis=3)
        own = aligned[:, :, each, each]
        beams = aligned.sum(axis=3) - own
        trial = self._try(own, beams, np.array(float(count)), allowed[:, None], is_inside.reshape(own.shape[:3]))
        follows = (aligned * (beams[:, :, :, None] - aligned).conj()).real.sum(axis=4) / (count - 2)
        is_cleared = (follows > trial.others[..., None] / 2) & (each[:, None] != each)
        alibi = np.where(is_cleared, trial.mended[..., None], 0).max(axis=(1, 2))
        alibi = np.maximum(alibi, np.maximum(sound, trial.sound.max(axis=1)))
        lag = np.take_along_axis(trial.lag, trial.mistimed.argmax(axis=1)[:, None], axis=1)[:, 0]
        best = trial.mended.reshape(windows, -1).argmax(axis=1)
        winner = aligned.reshape(windows, 2 * count, count, -1)[rows[:, 0], best]
        return _Trial(*(values.max(axis=1) for values in trial))._replace(lag=lag), alibi, winner
