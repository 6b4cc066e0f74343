"""A likelihood-ratio hypothesis test of one window: a plane wave, with at most one reversed or mistimed sensor.

A faulty sensor spoils the beam that would show it up, and where few sensors fix the slowness it bends the beam to fit
itself. So waves are found by pairs of sensors, whatever their signs and lags, and each sensor is tested on a beam
steered without it.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.stages.quality import band_transforms
from streamproc.stages.quality.beam_correlation import BeamCorrelation
from streamproc.stages.quality.screen import Candidates, Flags, chance_scale
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory import wavenumber
from streamproc.theory.spectra import Floats, Spectra, smooth_length


class Evidence(NamedTuple):
    """The log-likelihood ratios for each sensor being reversed or mistimed, and what goes with them.

    Each is (windows, sensors). A ratio is the gain over the best hypothesis in which that sensor is healthy.
    """

    live: Flags
    reversed: Floats
    mistimed: Floats
    lag: Floats
    """Seconds by which the sensor is late, if it is mistimed."""
    any_fault: Floats
    """The gain over the best hypothesis with no fault. It stays high when the faulty sensor could be any."""
    follows: Flags
    """Whether the sensor, as it is, correlates with the others about as well as they do with each other."""
    cross_spectra: Spectra
    """(windows, sensors, frequencies), with the beam of the others."""


class _Scores(NamedTuple):
    """The array's log-likelihoods with one sensor taken as it is, reversed, or shifted by `lag`."""

    healthy: Floats
    reversed: Floats
    mistimed: Floats
    corrected: Floats
    """With whatever fits best, however unlikely. That is good enough to clear another sensor."""
    lag: Floats
    others: Floats
    """The mean correlation between the other sensors."""


def _power(spectra: Spectra) -> Floats:
    parts = np.ascontiguousarray(spectra).view(float)
    return np.asarray(np.einsum("...f,...f->...", parts, parts))


def _log_likelihood(power: Floats, count: Floats) -> Floats:
    """Return -(N - 1) ln(1 - semblance), from the power of the sum.

    That is the log-likelihood for one degree of freedom a sensor.
    """
    return -(count - 1) * np.log(np.maximum(1 - power / count**2, 0) + TUNING.misfit_floor)


def _leverages(design: Floats, live: bytes) -> Floats:
    """Return each sensor's leverage, and what that becomes without the sensor that has the most, which gets 1.

    Leverage is the share of a shift in a sensor's time that the fitted plane follows. It is 0 unless live.
    """

    def among(used: Flags) -> Floats:
        rows = design * used[:, None]
        inverse = np.linalg.inv((rows[..., None] * rows[:, None]).sum(axis=0) + 1e-9 * np.eye(3))
        return np.asarray((rows[..., None] * inverse * rows[:, None]).sum(axis=2).sum(axis=1))

    leverage = among(is_live := np.frombuffer(live, bool))
    is_first = np.arange(len(design)) == leverage.argmax()
    return np.array([leverage, np.where(is_first, 1, among(is_live & ~is_first))])


def _on_beam(aligned: Spectra, pairs: NDArray[np.intp]) -> Floats:
    """Return the correlations of pairs (windows, 2, pairs) with no lag."""
    windows, parts = np.arange(len(aligned))[:, None], aligned.view(float)
    return np.asarray(np.einsum("wpf,wpf->wp", parts[windows, pairs[:, 0]], parts[windows, pairs[:, 1]]))


def _half_or_more(flags: Flags, pairs: NDArray[np.intp]) -> Flags:
    """Return whether half of each window's pairs are flagged."""
    is_pair = pairs[:, 0] != pairs[:, 1]
    return np.asarray(2 * (is_pair & flags).sum(axis=1) >= is_pair.sum(axis=1))


class HypothesisTest:
    """Tests each sensor as healthy, reversed and shifted, against the beam of the others.

    Spectra are (windows, sensors, frequencies), of unit power, and zero where a sensor is not live.
    """

    def __init__(self, reference: BeamCorrelation, tolerance: float) -> None:
        plane, bins, omegas = reference.plane, reference.bins, reference.omegas
        self._reference, self._tolerance = reference, tolerance
        seconds, size = reference.seconds, smooth_length(TUNING.lags_a_period * bins.stop)
        self._lags = np.fft.fftfreq(size, 1 / seconds)
        self._least_correlation = TUNING.least_mean_correlation * min(chance_scale(len(omegas)), 1)
        self._searched = np.flatnonzero(np.abs(self._lags) <= seconds / TUNING.window_over_lag)
        self._on_time = np.flatnonzero(np.abs(self._lags) <= TUNING.on_time_share * tolerance)
        design = np.column_stack([np.ones(len(plane.positions)), plane.positions / plane.radius])
        self._leverages = lru_cache(maxsize=32)(partial(_leverages, design))

    def evaluate(self, candidates: Candidates) -> tuple[NDArray[np.intp], Evidence | None]:
        """Return the windows that hold a coherent wave, and their evidence."""
        chosen, spectra, live, pairs, peaks = candidates
        aligned, is_inside = self._align(spectra, spectra, live)
        on_beam = _on_beam(aligned, pairs)
        # One fault may spoil most pairs of a few sensors. For more, the last test is made now, and fails most noise.
        is_small = live.sum(axis=1) <= TUNING.small_array
        if not (candidate := is_small | _half_or_more(np.abs(on_beam) > TUNING.aligned_share * peaks, pairs)).any():
            return chosen[candidate], None
        chosen, spectra, live, pairs, peaks = Candidates._make(values[candidate] for values in candidates)
        aligned, is_inside, on_beam = aligned[candidate], is_inside[candidate], on_beam[candidate]
        count = live.sum(axis=1, keepdims=True).astype(float)
        leverage, next_leverage = np.array([self._leverages(flags.tobytes()) for flags in live]).swapaxes(0, 1)
        # The others' plane foretells a sensor's time the worse, the greater its leverage h: by 1 / sqrt(1 - h).
        allowed = self._tolerance / np.sqrt(np.maximum(1 - leverage, 1e-6))
        scores = self._test_each(
            aligned, aligned.sum(axis=1, keepdims=True) - aligned, count, allowed, is_inside[:, None]
        )
        null, others = scores.healthy.copy(), scores.others.max(axis=1, where=live, initial=0)
        all_healthy = scores.healthy.max(axis=1, where=live, initial=0)
        is_off = (peaks - on_beam > TUNING.resteer_shortfall).any(axis=1)
        is_off |= (np.fmax(scores.reversed, scores.mistimed) > null).any(1)
        is_off &= (count[:, 0] <= TUNING.small_array) | (leverage.max(axis=1) > TUNING.bending_leverage)
        for size in set(map(int, count[is_off, 0])):
            rows = np.flatnonzero(is_off & (count[:, 0] == size))
            at = rows[:, None], np.nonzero(live[rows])[1].reshape(-1, size)
            # A sensor of little leverage may still bend the beam that leaves out the one with the most.
            places = np.sort(np.argsort(-next_leverage[at], axis=1, kind="stable")[:, : TUNING.small_array], axis=1)
            suspects = rows[:, None], np.take_along_axis(at[1], places, axis=1)
            own, cleared, aligned[at] = self._steer_without_each(spectra[rows], at[1], places, allowed[suspects])
            for mine, theirs in zip(scores, own, strict=True):
                mine[suspects] = theirs
            null[at] = np.maximum(np.maximum(null[at], scores.healthy[at]), cleared)
            others[rows] = own.others.max(axis=1)
            all_healthy[rows] = np.maximum(all_healthy[rows], own.healthy.max(axis=1))
        beams = aligned.sum(axis=1, keepdims=True) - aligned
        cross_spectra = aligned * beams.conj() * (1 / np.sqrt(np.maximum(_power(beams), 1e-300)))[..., None]
        shares = np.abs(cross_spectra).sum(axis=1)
        bins = np.square(shares.sum(axis=1)) / np.square(shares).sum(axis=1)
        weight = np.minimum(bins / TUNING.unit_weight_bins, TUNING.most_weight)[:, None]
        found = Evidence(
            live=live,
            reversed=weight * (scores.reversed - null),
            mistimed=weight * (scores.mistimed - null),
            lag=scores.lag,
            any_fault=weight * (np.fmax(scores.reversed, scores.mistimed) - all_healthy[:, None]),
            follows=cross_spectra.real.sum(axis=2)
            > TUNING.least_relative_correlation * np.sqrt(np.abs(others))[:, None],
            cross_spectra=cross_spectra,
        )
        # Two faults can pass for one, on a false slowness that lines the pairs up poorly.
        on_beam = _on_beam(aligned, pairs) if is_off.any() else on_beam
        kept = _half_or_more(np.abs(on_beam) > TUNING.aligned_share * peaks, pairs)
        kept &= others > self._least_correlation
        return (chosen, found) if kept.all() else (chosen[kept], Evidence._make(values[kept] for values in found))

    def _align(self, spectra: Spectra, guides: Spectra, live: Flags) -> tuple[Spectra, Flags]:
        """Return the spectra aligned on the strongest wave in `guides`, and whether that is off the grid's border."""
        reference = self._reference
        snapshots = np.ascontiguousarray(guides.transpose(0, 2, 1))[:, :, None]
        forms = wavenumber.bartlett(snapshots, live)
        # A few sensors have many peaks of nearly one height, and a search of part of the grid may take another.
        is_small = live.shape[1] <= TUNING.small_array
        found = reference.grid.search(forms, 1)[1] if is_small else reference.grid.peaks(forms, 1)[0]
        slowness = np.where(np.isnan(found[:, 0]), 0, found[:, 0])
        delays, omegas = reference.plane.delays(slowness), reference.omegas
        # Each frequency's phase is the last one's, turned on: products cost far less than exponentials.
        phases = np.exp(1j * delays * omegas[0] / reference.bins.start)[..., None].repeat(len(omegas), axis=2)
        phases[..., 0] = np.exp(1j * delays * omegas[0])
        is_inside = np.abs(slowness).max(axis=1) < TUNING.grid_interior * reference.reach
        return spectra * phases.cumprod(axis=2), np.asarray(is_inside)

    def _test_each(self, own: Spectra, beam: Spectra, count: Floats, allowed: Floats, is_inside: Flags) -> _Scores:
        """Score each sensor's hypotheses against `beam`, the sum of the other sensors.

        A fault that leaves a sensor unlike them explains nothing. Nor does a shift, if the wave may be too slow for
        the grid: the sensors then all seem to be early or late.
        """
        rest, lags = _power(beam), self._lags[self._searched]
        correlations = band_transforms.correlations(own * beam.conj(), self._reference.bins, len(self._lags))
        searched, on_time = correlations.take(self._searched, -1), correlations.take(self._on_time, -1)
        lag, peak = lags[searched.argmax(axis=-1)], searched.max(axis=-1)
        is_late = np.abs(lag) > allowed
        healthy, opposite = np.where(is_late, on_time.max(axis=-1), peak), -on_time.min(axis=-1)
        others = (rest - (count - 1)) / ((count - 1) * (count - 2))
        least = TUNING.least_relative_correlation * (count - 1) * np.maximum(others, self._least_correlation)
        as_reversed = np.where(opposite > least, opposite, np.minimum(opposite, healthy))
        as_late = np.where(is_late, np.where((peak > least) & is_inside, peak, healthy), np.minimum(healthy, 0))
        fits = np.array([healthy, as_reversed, as_late, np.maximum(correlations.max(axis=-1), opposite)])
        return _Scores._make((*_log_likelihood(rest + 1 + 2 * fits, count), lag, others))

    def _steer_without_each(
        self, spectra: Spectra, sensors: NDArray[np.intp], places: NDArray[np.intp], allowed: Floats
    ) -> tuple[_Scores, Floats, Spectra]:
        """Test the suspects, at `places` among the live `sensors`, on beams steered with each left out or turned over.

        Returns the suspects' best scores, each sensor's clearing score, and all aligned as in the best hypothesis. The
        clearing score is that of the best hypothesis with another at fault, in which this one follows the beam.
        """
        (windows, count), suspects = sensors.shape, places.shape[1]
        rows, each = np.arange(windows)[:, None], np.arange(suspects)
        signs = np.ones((windows, 2, suspects, spectra.shape[1]))
        signs[rows, 0, each, sensors[rows, places]], signs[rows, 1, each, sensors[rows, places]] = 0, -1
        guides = (spectra[:, None, None] * signs[..., None]).reshape(-1, *spectra.shape[1:])
        aligned, is_inside = self._align(spectra.repeat(2 * suspects, axis=0), guides, np.asarray(guides.any(axis=2)))
        # (windows, steering, suspect, sensors, frequencies)
        aligned = np.take_along_axis(aligned.reshape(*signs.shape, -1), sensors[:, None, None, :, None], axis=3)
        own = np.take_along_axis(aligned, places[:, None, :, None, None], axis=3)[:, :, :, 0]
        beams = aligned.sum(axis=3) - own
        scores = self._test_each(own, beams, np.array(float(count)), allowed[:, None], is_inside.reshape(own.shape[:3]))
        follows = (aligned * (beams[:, :, :, None] - aligned).conj()).real.sum(axis=4) / (count - 2)
        is_other = places[:, None, :, None] != np.arange(count)
        is_cleared = (follows > TUNING.clearing_share * scores.others[..., None]) & is_other
        cleared = np.where(is_cleared, scores.corrected[..., None], 0).max(axis=(1, 2))
        lag = np.take_along_axis(scores.lag, scores.mistimed.argmax(axis=1)[:, None], axis=1)[:, 0]
        best = scores.corrected.reshape(windows, -1).argmax(axis=1)
        winner = aligned.reshape(windows, 2 * suspects, count, -1)[rows[:, 0], best]
        return _Scores(*(values.max(axis=1) for values in scores))._replace(lag=lag), cleared, winner
