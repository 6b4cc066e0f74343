"""Group coherence and the minimum-power processor (Burg and Alam 1968, II and Appendix A)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import eval_jacobi

from streamproc.theory.spectra import Floats, Spectra, powers

CONFIDENCE = 0.95

_DRAWS = 400


class GroupFilters(NamedTuple):
    """The filters G and H of group coherence, and their eigenvalues.

    Column i of G makes a trace of unit power from the first group, and column i of H predicts it from the second.

    There are as many columns as the smaller group has sensors; any further eigenvalues are zero.
    """

    eigenvalues: Floats
    """lambda^2, (..., columns), largest first. The largest is the group coherence."""
    reference: Spectra
    """G, (..., first group, columns)."""
    prediction: Spectra
    """H, (..., second group, columns)."""

    @property
    def minimum_power(self) -> Spectra:
        """The weights (g, -h), whose output has the power 1 - lambda^2. The report's II.E swaps g and h."""
        return np.concatenate([self.reference[..., 0], -self.prediction[..., 0]], axis=-1)


def _adjoint(matrices: Spectra) -> Spectra:
    return matrices.conj().swapaxes(-1, -2)


def _whitener(matrices: Spectra) -> Spectra:
    """Return the matrices W such that W S W* = I."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrices)), complex)


def group_filters(matrices: Spectra, first_size: int) -> GroupFilters:
    """Solve G* Sxx G = I and G* Sxy Syy^-1 Syx G = lambda^2, for spectral matrices with the first group first.

    The lambdas are the singular values of the cross-matrix between the whitened groups.
    """
    x, y = slice(first_size), slice(first_size, None)
    whiten_x, whiten_y = _whitener(matrices[..., x, x]), _whitener(matrices[..., y, y])
    left, values, right = np.linalg.svd(whiten_x @ matrices[..., x, y] @ _adjoint(whiten_y), full_matrices=False)
    reference = _adjoint(whiten_x) @ left
    prediction = _adjoint(right @ whiten_y) * values[..., None, :]
    # An eigenvector's phase is free. In phase with the first sensor, neighbouring frequencies add up to a waveform.
    phase = np.exp(-1j * np.angle(matrices[..., :1, x] @ reference))
    return GroupFilters(np.minimum(values**2, 1), reference * phase, prediction * phase)


def at_sensor_level(filters: GroupFilters, matrices: Spectra) -> GroupFilters:
    """Rescale the filters so that the reference has the first group's mean power, and they have no units."""
    level = np.sqrt(powers(matrices)[..., : filters.reference.shape[-2]].mean(axis=-1))[..., None, None]
    return GroupFilters(filters.eigenvalues, filters.reference * level, filters.prediction * level)


def wavenumber_response(weights: Spectra, positions: Floats, wavenumbers: Floats) -> Floats:
    """Return the filter's power response |w* a|^2 to unit plane waves.

    `wavenumbers` is (..., 2): cycles/km east and north, towards the source.
    """
    return np.asarray(np.abs(np.exp(2j * np.pi * wavenumbers @ positions.T) @ weights.conj()) ** 2)


def measured_range(eigenvalues: Floats, first_size: int, second_size: int, freedom: float) -> Floats:
    """Return the 95 % interval of a measured group coherence, (2, frequencies), given the true eigenvalues.

    Its distribution depends on nothing else, so a seeded Monte Carlo draws Wishart matrices, by Bartlett's
    factors, of groups that are white and correlated in pairs. A short sample raises the largest eigenvalue.
    """
    size, pairs, generator = first_size + second_size, np.arange(min(first_size, second_size)), np.random.default_rng(0)
    factors = np.tril(generator.standard_normal((_DRAWS, size, size, 2)) @ [1, 1j] / np.sqrt(2), -1)
    factors += np.sqrt(generator.gamma(freedom - np.arange(size), size=(_DRAWS, size)))[..., None] * np.eye(size)
    limits = []
    for squares in np.minimum(eigenvalues[:, pairs], 1 - 1e-9):
        mixing = np.eye(size)
        mixing[first_size + pairs, pairs] = np.sqrt(squares)
        mixing[first_size + pairs, first_size + pairs] = np.sqrt(1 - squares)
        mixed = mixing @ factors
        drawn = group_filters(mixed @ _adjoint(mixed), first_size).eigenvalues[:, 0]
        limits.append(np.quantile(drawn, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]))
    return np.transpose(limits)


@lru_cache(maxsize=256)
def chance_coherence(freedom: float, first_size: int = 1, second_size: int = 1) -> float:
    """Return the group coherence that unrelated Gaussian groups stay under 95 % of the time.

    The eigenvalues are a Jacobi ensemble, so P(largest < x) is the determinant of the Gram matrix over [0, x] of
    the polynomials that are orthonormal over [0, 1] for the weight t^(q - p) (1 - t)^(n - p - q).
    """
    small, large = sorted((first_size, second_size))
    spare = freedom - small - large
    if spare <= 0:
        return 1.0
    if large == 1:
        return float(1 - (1 - CONFIDENCE) ** (1 / (freedom - 1)))
    cells = 4000
    width = min(1, 6 * (small + large + 6) / freedom) / cells  # The weight is nothing beyond these cells.
    t = (np.arange(cells) + 0.5) * width
    log_weight = (large - small) * np.log(t) + spare * np.log1p(-t)
    basis = eval_jacobi(np.arange(small), spare, large - small, 2 * t[:, None] - 1)
    basis *= np.exp((log_weight - log_weight.max()) / 2)[:, None]
    basis /= np.linalg.norm(basis, axis=0)
    low, high = 0, cells
    while high - low > 1:
        middle = (low + high) // 2
        is_below = np.linalg.det(basis[:middle].T @ basis[:middle]) < CONFIDENCE
        low, high = (middle, high) if is_below else (low, middle)
    return high * width
