"""Plane waves that overlap: how they leak into each other's beams, and the filters that part them (Blandford 1973)."""

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Floats, Spectra


def leakage(differential_delays: Floats, frequencies: Floats) -> Floats:
    """Return the share of one wave's power in another's beam (A-10).

    rho(f) = |mean over sensors of exp(2 pi i f (T1 - T2))|^2.
    """
    phasors = np.exp(2j * np.pi * np.outer(frequencies, differential_delays))
    rho: Floats = np.abs(phasors.mean(axis=1)) ** 2
    return rho


def arrival_phases(delays: Floats, frequencies: NDArray[np.floating]) -> Spectra:
    """Return the steering vectors X, (frequencies, sensors, signals), from delays (signals, sensors)."""
    return np.asarray(np.exp(-2j * np.pi * frequencies[:, None, None] * delays.T))


def mixing(phases: Spectra) -> Spectra:
    """Return the mixing matrices X* X / N. Entry [f, j, k] is the gain of signal k in the beam at signal j."""
    return np.asarray(phases.conj().transpose(0, 2, 1) @ phases / phases.shape[1])


def exact_unmixing(mixed: Spectra, loading: Floats | float) -> Spectra:
    """Return the matrices that take the beams to the signals: equation 3, with diagonal loading.

    A lone signal keeps a gain of 1.
    """
    load = np.reshape(loading, (-1, 1, 1))
    return np.asarray((1 + load) * np.linalg.inv(mixed + load * np.eye(mixed.shape[1])))


def stripping_order(signals: int, target: int, iterations: int, middle: bool = False) -> list[int]:
    """Return the signal to estimate at each step.

    It begins with the wanted one, unless that is read in mid-iteration.
    """
    others = [signal for signal in range(signals) if signal != target]
    return [target] * (not middle) + [*others, target] * iterations


def iterative_unmixing(mixed: Spectra, iterations: int, middle: bool = False) -> Spectra:
    """Return the unmixing matrices of iterative stripping. In mid-iteration they still have their bias."""
    identity, rows = np.eye(mixed.shape[1]), []
    for target in range(len(identity)):
        estimates = np.zeros_like(mixed)
        for signal in stripping_order(len(identity), target, iterations, middle):
            estimates[:, signal] = 0
            estimates[:, signal] = identity[signal] - np.einsum("fk,fkj->fj", mixed[:, signal], estimates)
        rows.append(estimates[:, target])
    return np.stack(rows, axis=1)


def mid_iteration_gains(delays: Floats, iterations: int) -> Floats:
    """Return the zero-lag gain of each signal in its own mid-iteration estimate, for delays in samples.

    For two signals it is 1 less the zero-lag term of rho^iterations. Appendix II's formula holds only up to two.
    """
    count = int(max(np.ptp(delays[:, None] - delays, axis=2).max() * iterations * len(delays), 512))
    mixed = mixing(arrival_phases(delays, (np.arange(count) + 0.5) / (2 * count)))
    return np.asarray(np.einsum("fjk,fkj->j", iterative_unmixing(mixed, iterations, middle=True), mixed).real / count)


def noise_gain(unmixing: Spectra, mixed: Spectra) -> Floats:
    """Return the power of uncorrelated noise in each estimate over that in a beam, as (frequencies, signals)."""
    return np.asarray(np.einsum("fjk,fkl,fjl->fj", unmixing, mixed, unmixing.conj()).real)
