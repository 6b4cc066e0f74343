"""The shares of the noise's power that its components have (TI 1968, III.C).

The report reads them off the integrated k-line spectra by eye, allowing for slow waves that seem fast along an arm.
Here the components' own coherencies are fitted to the measured ones, which makes that allowance exactly.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import j0

from streamproc.theory.spectra import Floats, Spectra

PARTS = ("body", "directional", "isotropic", "incoherent")

_MOST_RINGS = 100


def part_shares(coherency: Spectra, positions: Floats, peaks: Floats, body: float, foldover: float) -> Floats:
    """Return the shares of PARTS, which add up to 1. Wavenumbers are in cycles/km.

    `peaks`, (waves, 2), are where the k-line spectra cross. Whatever lies within the wavenumber `body` is body waves.
    Beyond it a peak is directional, and rings out to `foldover` are isotropic.
    """
    first, second = np.triu_indices(len(positions), 1)
    offsets, measured = positions[first] - positions[second], coherency[first, second]
    distances = np.hypot(*offsets.T)
    step = max(0.1 / distances.max(), foldover / _MOST_RINGS)
    # No ring lies just beyond `body`, where it could stand in for those within.
    radii = np.concatenate([np.linspace(0, min(body, foldover), 5), np.arange(body + step, foldover, step)])
    rings = j0(2 * np.pi * np.outer(distances, radii))
    weight = np.sqrt(len(measured))  # Holds the sum of the shares at 1.
    target = np.concatenate([measured.real, measured.imag, [weight]])

    def fit(waves: Floats) -> tuple[Floats, float]:
        shapes = np.column_stack([np.exp(2j * np.pi * offsets @ waves.reshape(-1, 2).T), rings, 0 * distances])
        design = np.vstack([shapes.real, shapes.imag, np.full(shapes.shape[1], weight)])
        shares, misfit = nnls(design, target, maxiter=100 * shapes.shape[1])
        return shares, misfit

    def misfit_at(waves: Floats) -> float:
        return fit(waves)[1]

    if len(peaks):  # A peak that is a little out would leave much of its power to the rings.
        simplex = peaks.ravel() + np.vstack([np.zeros(peaks.size), step * np.eye(peaks.size)])
        settings: Any = {"initial_simplex": simplex, "xatol": step / 20, "fatol": np.inf}
        found = minimize(misfit_at, peaks.ravel(), method="Nelder-Mead", options=settings)
        peaks = found.x.reshape(-1, 2)
    kinds = [
        *("body" if size <= body else "directional" for size in np.hypot(*peaks.T)),
        *("body" if radius <= body else "isotropic" for radius in radii),
        "incoherent",
    ]
    shares = fit(peaks)[0]
    return np.array([shares[np.array(kinds) == part].sum() / shares.sum() for part in PARTS])
