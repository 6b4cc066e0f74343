"""Recursive (IIR) filters, as cascades of second-order sections."""

from streamproc_kernels.arrays import Bool_1D, Bool_2D, Float32_2D, Float64_1D, Float64_2D, Float64_3D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import item, load, multiply_add, splat, store

GROUP = 8
"""Channels filtered side by side. One channel alone waits on its own recursion."""

TILE = 256

# Added to the input, far below any float32. A dead channel's memory then settles here, and not in
# subnormal numbers, which are a hundred times slower.
_FLOOR = 1e-150


@helper
def _run_section(section: Float64_1D, memory: Float64_2D, tile: Float64_2D, length: int) -> None:
    """Run one biquad in transposed direct form II, in place on tile[:length].

    y = b0 x + z0;  z0 = b1 x - a1 y + z1;  z1 = b2 x - a2 y
    """
    b0, b1, b2 = splat(section[0], GROUP), splat(section[1], GROUP), splat(section[2], GROUP)
    minus_a1, minus_a2 = splat(-section[4], GROUP), splat(-section[5], GROUP)
    floor = splat(_FLOOR, GROUP)
    z0, z1 = load(memory, (0, 0), GROUP), load(memory, (1, 0), GROUP)
    for t in range(length):
        x = load(tile, (t, 0), GROUP)
        y = multiply_add(b0, x, z0)
        z0 = multiply_add(minus_a1, y, multiply_add(b1, x, z1))
        z1 = multiply_add(minus_a2, y, multiply_add(b2, x, floor))
        store(tile, (t, 0), y)
    store(memory, (0, 0), z0)
    store(memory, (1, 0), z1)


@kernel
def filter_sections(
    samples: Float64_2D,
    valid: Bool_2D,
    edges: Bool_1D,
    sections: Float64_2D,
    offsets: Float64_1D,
    memory: Float64_3D,
    tile: Float64_2D,
    out: Float32_2D,
) -> None:
    """Run a cascade of biquads with no gain at 0 Hz over every channel.

    Each run of valid samples starts from rest, less its first value, so an offset causes no transient.
    samples and valid are (channels, 1 + time): column 0 is the sample before the block. edges[t] says
    whether any channel's mask changes at column t of out. sections is (sections, 6) as in SciPy.
    The state is offsets (channels) and memory (groups of GROUP channels * sections, 2, GROUP).
    Masked columns of out have no meaning. tile is scratch, (TILE, GROUP).
    """
    channels, length = out.shape
    start = 0
    while start < length:
        stop = start + 1
        while stop < min(length, start + TILE) and not edges[stop]:
            stop += 1
        for first in range(0, channels, GROUP):
            rows = first // GROUP * len(sections)
            lanes = min(GROUP, channels - first)
            for t in range(stop - start if lanes < GROUP else 0):
                store(tile, (t, 0), splat(0.0, GROUP))
            for lane in range(lanes):
                channel = first + lane
                if not (valid[channel, start] and valid[channel, 1 + start]):
                    offsets[channel] = samples[channel, 1 + start]
                    for row in range(rows, rows + len(sections)):
                        memory[row, 0, lane] = memory[row, 1, lane] = 0
                offset = offsets[channel]
                for t in range(stop - start):
                    tile[t, lane] = item(samples, (channel, 1 + start + t)) - offset
            for section in range(len(sections)):
                _run_section(sections[section], memory[rows + section], tile, stop - start)
            for lane in range(lanes):
                target = out[first + lane, start:stop]
                for t in range(len(target)):
                    target[t] = tile[t, lane]
        start = stop
