"""Shrinkage of an adaptive beam towards the plain one, while its weights do not lower the output's power."""

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Complex_2D, Complex_3D, Records, fields
from streamproc_kernels.compiler import kernel

_RETENTION = 0.82  # About a frame and a half.
_SHARE_BIAS = 1.5  # Multiplies the share of least power, so that chance alone seldom lowers it from 1.

SHRINKAGE_SUMS = fields(np.float64, "cancelled", "changed")
"""Running sums of -Re(beam* change) and of |change|^2."""


@kernel
def shrink_to_beam(
    spectra: Complex_3D, allowed: Bool_1D, beam: Complex_2D, memory: Records, output: Complex_2D
) -> None:
    """output = beam + share (output - beam), with a share from 0 to 1 that follows the one of least power.

    Weights that have not seen a frame are tested fairly by it. It is one number for all bins, and is kept at 1 unless
    the evidence is clear, so that it has next to no freedom to cancel a signal. Bins count as 1 / |x|.
    spectra is (frames, bins, sensors), and memory is one SHRINKAGE_SUMS.
    """
    sums = memory[0]
    cancelled, changed = sums["cancelled"], sums["changed"]
    for frame in np.flatnonzero(allowed):
        cancelled, changed = _RETENTION * cancelled, _RETENTION * changed
        for index in range(spectra.shape[1]):
            power, change = 0.0, output[frame, index] - beam[frame, index]
            for value in spectra[frame, index]:
                power += value.real**2 + value.imag**2
            if power > 0:
                cancelled -= (beam[frame, index].conjugate() * change).real / np.sqrt(power)
                changed += (change.real**2 + change.imag**2) / np.sqrt(power)
        share = min(max(_SHARE_BIAS * cancelled / changed, 0.0), 1.0) if changed > 0 else 1.0
        for index in range(spectra.shape[1]):
            output[frame, index] = beam[frame, index] + share * (output[frame, index] - beam[frame, index])
    sums["cancelled"], sums["changed"] = cancelled, changed
