"""A short-time Fourier transform and its inverse, as plain sums, since a frame has only a dozen bins or so.

Spectra are (frames, sensors, 2, bins): real and imaginary parts, padded with zeros to a multiple of LANES.
"""

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Float32_2D, Float32_3D, Float32_4D, Int_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.vectors import item, load, multiply_add, splat, store

LANES = 16
TILE = 32
"""Samples that are made at once on the way back."""


@kernel
def analyse(samples: Float32_2D, columns: Int_1D, waves: Float32_3D, spectra: Float32_4D) -> None:
    """Fill `spectra` with the transforms of the frames that begin at these columns.

    waves is (samples, 2, bins), of an even length.

    Odd and even samples have their own sums, which need not wait for each other.
    """
    for frame in range(len(columns)):
        first = item(columns, frame)
        for sensor in range(len(samples)):
            for lane in range(0, waves.shape[2], LANES):
                re = im = odd_re = odd_im = splat(np.float32(0), LANES)
                for t in range(0, len(waves), 2):
                    even = splat(item(samples, (sensor, first + t)), LANES)
                    odd = splat(item(samples, (sensor, first + t + 1)), LANES)
                    re = multiply_add(even, load(waves, (t, 0, lane), LANES), re)
                    im = multiply_add(even, load(waves, (t, 1, lane), LANES), im)
                    odd_re = multiply_add(odd, load(waves, (t + 1, 0, lane), LANES), odd_re)
                    odd_im = multiply_add(odd, load(waves, (t + 1, 1, lane), LANES), odd_im)
                store(spectra, (frame, sensor, 0, lane), re + odd_re)
                store(spectra, (frame, sensor, 1, lane), im + odd_im)


@kernel
def synthesise(
    spectra: Float32_4D, live: Bool_2D, gains: Float32_2D, waves: Float32_3D, columns: Int_1D, out: Float32_2D
) -> None:
    """Add each live sensor's frames, times gains[frame, bin], to `out` from these columns on.

    waves is (bins in use, 2, samples padded to TILE), and `out` has TILE columns to spare.
    """
    for frame in range(len(columns)):
        first = item(columns, frame)
        for sensor in range(len(out)):
            for t in range(0, waves.shape[2] if live[frame, sensor] else 0, TILE):
                cosines, sines = load(out, (sensor, first + t), TILE), splat(np.float32(0), TILE)
                for k in range(len(waves)):
                    gain = item(gains, (frame, k))
                    re, im = item(spectra, (frame, sensor, 0, k)) * gain, item(spectra, (frame, sensor, 1, k)) * gain
                    cosines = multiply_add(splat(re, TILE), load(waves, (k, 0, t), TILE), cosines)
                    sines = multiply_add(splat(im, TILE), load(waves, (k, 1, t), TILE), sines)
                store(out, (sensor, first + t), cosines + sines)
