"""Delays as factors of a spectrum, with two sines for each delay and not for each frequency."""

import numpy as np

from streamproc.theory.spectra import Floats, Spectra
from streamproc_kernels.phase_ramps import fill_ramps


def phase_ramps(omegas: Floats, delays: Floats) -> Spectra:
    """Return exp(i omega delay) as (omegas, *delays.shape). The angular frequencies must be evenly spaced."""
    ramps = np.empty((count := len(omegas), 2 * delays.size))
    if count:
        first = omegas.item(0)
        spacing = (omegas.item(-1) - first) / max(count - 1, 1)
        fill_ramps(first, spacing, delays.astype(float).ravel(), np.empty(2 * delays.size), ramps)
    return ramps.view(complex).reshape(count, *delays.shape)
