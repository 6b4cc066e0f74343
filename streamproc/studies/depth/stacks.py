"""Depth-phase stacking: pP and sP in the coda of P, and the coda's complexity (TI 1968, II.B.1 and II.B.3)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import correlate, find_peaks, hilbert

from streamproc.theory.picking import running_mean

Floats = NDArray[np.float64]

COMPLEXITY_SECONDS = (5.0, 35.0)
"""Seconds after the onset: the end of P, and the end of its coda."""

_BACKGROUND_WAVELETS = 8
_FADED = 0.1  # In power.
_LEAST_PHASE_SHARE = 0.25  # Of a candidate's score, for a phase to be listed.
_LEAST_PROMINENCE = 0.25  # Of its height. A lesser peak is the shoulder of another.


@dataclass(frozen=True)
class CodaTraces:
    """The coda of P as each technique sees it, (sensors, lags after P), in amplitudes relative to P.

    `energy` is the rms over the wavelet's length. `correlation` is the analytic signal of the coda's correlation
    with the wavelet. They are `known` where no sample is missing.
    """

    energy: Floats
    correlation: NDArray[np.complex128]
    known: NDArray[np.bool_]
    length: int

    @classmethod
    def of(cls, traces: Floats, valid: NDArray[np.bool_], length: int) -> "CodaTraces":
        """Return the coda traces of recordings that begin at P, whose wavelet is their first `length` samples."""
        wavelets = traces[:, :length]
        own = np.square(wavelets).sum(axis=1, keepdims=True)
        sums = np.cumsum(np.pad(np.square(traces), ((0, 0), (1, 0))), axis=1)
        # Zeros before P give the correlation its negative lags, without which its envelope would ring.
        padded = np.pad(traces, ((0, 0), (length, 0)))
        matched = np.array([correlate(*pair, "valid") for pair in zip(padded, wavelets, strict=True)]) / own
        energy = np.sqrt(np.maximum(sums[:, length:] - sums[:, :-length], 0) / own)
        missing = np.cumsum(np.pad(~valid, ((0, 0), (1, 0))), axis=1)
        return cls(
            energy, np.asarray(hilbert(matched))[:, length:], missing[:, length:] == missing[:, :-length], length
        )

    def stacks(self, lags: Floats, weights: Floats) -> dict[str, Floats]:
        """Return how far each technique's stack along `lags`, (depths, sensors) in samples, stands above the coda.

        The correlations are stacked with their signs, and squared and integrated, since a depth phase's sign may
        differ across a wide network.
        """
        squared = uniform_filter1d(np.abs(self.correlation) ** 2, max(self.length // 2, 1), axis=1)
        # The same stack a little earlier and later gives the coda's level.
        half = _BACKGROUND_WAVELETS * self.length // 2
        around = np.linspace(-half, half, 41)[:, None, None] + lags

        def excess(levels: Floats) -> Floats:
            own = levels[len(levels) // 2]
            return np.asarray(np.nan_to_num(own - np.nanmedian(np.where(np.isnan(own), 0, levels), axis=0)))

        return {
            "energy": excess(np.sqrt(_stack(np.square(self.energy), self.known, around, weights))),
            "correlation": excess(np.abs(_stack(self.correlation, self.known, around, weights))),
            "correlation_energy": excess(np.sqrt(np.abs(_stack(squared, self.known, around, weights)))),
        }


def _stack(traces: NDArray[np.inexact], known: NDArray[np.bool_], lags: Floats, weights: Floats) -> Floats:
    """Return the weighted mean over sensors of traces[m, lags[..., m]], where those are `known`. NaN if none is."""
    total, norm, columns = np.zeros(lags.shape[:-1], traces.dtype), np.zeros(lags.shape[:-1]), np.arange(known.shape[1])
    for row, weight in enumerate(weights):
        counted = weight * (np.interp(lags[..., row], columns, known[row], right=0) == 1)
        total += counted * np.nan_to_num(np.interp(lags[..., row], columns, traces[row]))
        norm += counted
    return np.asarray(total * (1 / np.where(norm > 0, norm, np.nan)))


@dataclass(frozen=True)
class Candidate:
    """A peak of the score, at the trial depth `row`. `phases` give it, the strongest first."""

    row: int
    score: float
    phases: list[str]
    shares: list[float]
    """The share of the score that each of `phases` gives."""


def phase_score(stacks: Mapping[str, Floats]) -> Floats:
    """Return one phase's score at each depth. The report's two techniques count alike."""
    matched = (stacks["correlation"] + stacks["correlation_energy"]) / 2
    return np.maximum((stacks["energy"] + matched) / 2, 0)


def rank_depths(by_phase: Mapping[str, Floats], separation: int) -> list[Candidate]:
    """Return the peaks of the phases' summed score, `separation` or more trial depths apart, the highest first."""
    total = np.sum(list(by_phase.values()), axis=0)
    candidates = []
    rows, shapes = find_peaks(total, distance=max(separation, 1), prominence=0)
    for row in rows[shapes["prominences"] >= _LEAST_PROMINENCE * total[rows]].tolist():
        shares = sorted(((values[row] / total[row], phase) for phase, values in by_phase.items()), reverse=True)
        kept = {phase: float(share) for share, phase in shares if share >= _LEAST_PHASE_SHARE}
        candidates.append(Candidate(row, float(total[row]), list(kept), list(kept.values())))
    return sorted(candidates, key=lambda candidate: -candidate.score)


def source_length(power: Floats, length: int) -> int:
    """Return the samples that P lasts, from the power since its onset: `length`, or more if it is still growing.

    A depth phase may be louder than P too, but the power falls before it.
    """
    level = running_mean(power, max(length // 2, 1))
    faded = np.flatnonzero(level < _FADED * np.maximum.accumulate(level))
    return int(faded[0]) + length // 2 if len(faded) and level[: faded[0]].argmax() > length else length


def complexity(trace: Floats, noise_power: float, rate: float) -> float:
    """Return the energy of the coda over that of P, both less the noise's. `trace` begins at the onset."""
    split, stop = (round(seconds * rate) for seconds in COMPLEXITY_SECONDS)
    direct, coda = (float((np.square(part) - noise_power).sum()) for part in (trace[:split], trace[split:stop]))
    return max(coda, 0) / direct if direct > 0 and len(trace) >= stop else np.nan
