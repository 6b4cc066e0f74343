"""The two ends of the transform of every sensor's frames: tapering them, and ordering their spectra by frequency."""

from streamproc_kernels.arrays import Bool_2D, Complex_3D, Float32_2D, Float64_1D, Float64_3D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.fir import next_run
from streamproc_kernels.vectors import item


@kernel
def taper_frames(
    samples: Float32_2D, valid: Bool_2D, first: int, hop: int, taper: Float64_1D, frames: Float64_3D, live: Bool_2D
) -> None:
    """frames[n, m] = taper times samples[m] from the column first + n hop.

    live[n, m] is whether that has no masked sample and is not all zero. A frame that is not live is zero.
    """
    for sensor in range(len(samples)):
        begin, end = next_run(valid[sensor], first)
        for frame in range(len(frames)):
            start, is_heard = first + frame * hop, False
            while begin < end < start + len(taper):
                begin, end = next_run(valid[sensor], end)
            is_whole = begin <= start and begin < end
            for t in range(len(taper)):
                sample = item(samples, (sensor, start + t)) if is_whole else 0
                frames[frame, sensor, t] = sample * item(taper, t)
                is_heard |= sample != 0
            live[frame, sensor] = is_heard


@kernel
def order_by_bin(by_sensor: Complex_3D, by_bin: Complex_3D) -> None:
    """Copy the first bins of (frames, sensors, bins) into (frames, bins, sensors)."""
    for frame in range(len(by_bin)):
        for index in range(by_bin.shape[1]):
            for sensor in range(by_bin.shape[2]):
                by_bin[frame, index, sensor] = item(by_sensor, (frame, sensor, index))
