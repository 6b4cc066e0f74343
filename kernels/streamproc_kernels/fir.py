"""Finite impulse response filters."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from streamproc_kernels.arrays import Bool_1D, Bool_2D, Float32_2D, Float64_1D, Float64_2D, Float_1D
from streamproc_kernels.compiler import Typing, helper, kernel, operation
from streamproc_kernels.vectors import item, load, multiply_add, splat, store, total

TILE = 64

# Taps are taken three at a time, 8 apart. That is one register, so the three share most of their loads.
_APART = 8
_GROUP = 3 * _APART


@kernel
def correlate(samples: Float_1D, taps: Float_1D, out: Float_1D) -> None:
    """out[t] = sum over k of taps[k] * samples[t + k].

    All three have one element type. samples has at least len(taps) - 1 more elements than out,
    and shares no memory with it.
    """
    length, grouped = len(out), len(taps) // _GROUP * _GROUP
    zero = out.dtype.type(0)
    if length < TILE:  # The same sums in the same order.
        for t in range(length):
            value = zero
            for group in range(0, grouped, _GROUP):
                for first in range(group, group + _APART):
                    for k in range(first, first + _GROUP, _APART):
                        value = multiply_add(taps[k], samples[t + k], value)
            for k in range(grouped, len(taps)):
                value = multiply_add(taps[k], samples[t + k], value)
            out[t] = value
        return
    for tile in range(0, length, TILE):
        t = min(tile, length - TILE)  # The last tile overlaps the one before it.
        values = splat(zero, TILE)
        for group in range(0, grouped, _GROUP):
            for first in range(group, group + _APART):
                for k in (first, first + _APART, first + 2 * _APART):
                    values = multiply_add(splat(item(taps, k), TILE), load(samples, t + k, TILE), values)
        for k in range(grouped, len(taps)):
            values = multiply_add(splat(item(taps, k), TILE), load(samples, t + k, TILE), values)
        store(out, t, values)


@helper
def dot(taps: Float64_1D, samples: Float64_1D) -> float:
    """Return the sum over k of taps[k] * samples[k]."""
    sums, whole = splat(0.0, 8), len(taps) // 8 * 8
    for k in range(0, whole, 8):
        sums = multiply_add(load(taps, k, 8), load(samples, k, 8), sums)
    value: float = total(sums)
    for k in range(whole, len(taps)):
        value += taps[k] * samples[k]
    return value


@operation
def _all_valid(_: Any, valid: Any, start: Any) -> Typing:
    """Return whether TILE flags from `start` on are all true, each being the byte 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, wide = context.make_array(valid)(context, builder, arguments[0]).data, ir.IntType(8 * TILE)
        flags = builder.load(builder.bitcast(builder.gep(data, arguments[1:]), wide.as_pointer()), typ=wide, align=1)
        return builder.icmp_unsigned("==", flags, wide(int.from_bytes(b"\1" * TILE)))

    return (types.boolean(valid, types.intp), generate) if valid.layout == "C" else None


@helper
def next_run(valid: Bool_1D, start: int) -> tuple[int, int]:
    """Return the first run of valid samples at or after `start`, as (first, stop). Empty when there is none."""
    first = start
    while first < len(valid) and not valid[first]:
        first += 1
    stop = first
    while stop + TILE <= len(valid) and _all_valid(valid, stop):
        stop += TILE
    while stop < len(valid) and valid[stop]:
        stop += 1
    return first, stop


@kernel
def filter_runs(samples: Float64_2D, valid: Bool_2D, taps: Float64_1D, before: int, out: Float32_2D) -> None:
    """Filter each run of valid samples, as if the run's end values went on for ever.

    out[m, t] = sum over k of taps[k] * samples[m, t + k], and is valid if column t + before is.
    samples and valid are (channels, time), with len(taps) - 1 more columns than out. Masked outputs are zero.
    """
    after = len(taps) - 1 - before
    held, filtered = np.empty(samples.shape[1]), np.empty(samples.shape[1])
    out[:] = 0
    for channel in range(samples.shape[0]):
        first, stop = next_run(valid[channel], 0)
        while first < stop:
            begin, end = max(first, before), min(stop, before + out.shape[1])
            if begin < end:
                for t in range(begin - before, end + after):
                    held[t] = samples[channel, min(max(t, first), stop - 1)]
                correlate(held[begin - before :], taps, filtered[begin:end])
                for t in range(begin, end):
                    out[channel, t - before] = filtered[t]
            first, stop = next_run(valid[channel], stop)
