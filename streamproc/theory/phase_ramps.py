"""Delays as factors of a spectrum, with two sines for each delay and not for each frequency."""

import numpy as np

from streamproc.theory.spectra import Floats, Spectra
from streamproc_kernels.phase_ramps import fill_ramps


def phase_ramps(omegas: Floats, delays: Floats) -> Spectra:
    """Return exp(i omega delay) as (omegas, *delays.shape). The angular frequencies must be evenly spaced."""
    ramps = np.empty((count := len(omegas), delays.size), complex)
    if count:
        first = omegas.item(0)
        spacing = (omegas.item(-1) - first) / max(count - 1, 1)
        fill_ramps(first, spacing, delays.astype(float).ravel(), np.empty(delays.size, complex), ramps)
    return ramps.reshape(count, *delays.shape)
