"""The guard of the MVDR beam: a detector of signal in the look direction, which stops adaptation."""

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Bool_2D, Complex_3D, Records, fields
from streamproc_kernels.compiler import helper, kernel

_GUARD_FRAMES = 750.0  # Over which the look direction's usual share is averaged.

GUARD = fields(np.float64, "usual", "averaged", "holding")
"""The statistic's usual value, the frames in it, and the frames for which the guard stays shut."""


@helper
def squared_magnitude(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel
def guard_frames(spectra: Complex_3D, live: Bool_2D, ratio: float, memory: Records, frozen: Bool_1D) -> None:
    """Set frozen[i] to whether the look direction stands out in frame i or the two before it.

    It does when the power over that which the beam leaves, 1 / (1 - semblance), is `ratio` times its usual value.
    spectra is (frames, bins, sensors), zero where not live. memory is one GUARD.
    """
    guard = memory[0]
    for frame in range(len(spectra)):
        sensors, power, beam = live[frame].sum(), 0.0, 0.0
        for row in spectra[frame]:
            beam += squared_magnitude(row.sum())
            for value in row:
                power += squared_magnitude(value)
        if sensors > 1 and power > 0:
            statistic = power / (power * (1 + 1e-9) - beam / sensors) * (sensors - 1) / sensors
            limit = ratio * max(guard["usual"], 1.0)
            guard["holding"] = 3.0 if statistic > limit else max(guard["holding"] - 1, 0.0)
            guard["averaged"] = min(guard["averaged"] + 1, _GUARD_FRAMES)
            guard["usual"] += (min(statistic, limit) - guard["usual"]) / guard["averaged"]
        frozen[frame] = guard["holding"] > 0
