"""A single station's trigger: STA/LTA in a bank of octaves, as a likelihood ratio that allows for a short lead."""

import math
from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_2D,
    Float32_2D,
    Float64_1D,
    Float64_2D,
    Float64_3D,
    Float64_4D,
    Int_1D,
    Int_2D,
    Records,
    fields,
)
from streamproc_kernels.compiler import helper, kernel

CHANNEL_GAPS = fields(np.int64, "missed", "unsettled")
"""The masked samples since a channel's last valid one, and the valid ones that it must still pass over."""

_FLOOR = 1e-150  # Keeps a dead channel's memory out of the subnormal numbers, which are a hundred times slower.


class Settling(NamedTuple):
    """How long a filter's transient lasts after a gap: `ratio` times the gap, up to `longest` samples."""

    ratio: int
    longest: int


class Cells(NamedTuple):
    """The energy in consecutive cells of time."""

    energy: Float64_3D
    """(cells, channels, bands): the sum of squares."""
    counts: Int_2D
    """(cells, channels): the samples in that sum."""


class TriggerDesign(NamedTuple):
    """The tests that each cell ends. Lengths are in cells."""

    windows: Int_2D
    """(tests, 2): the short-term and the longest long-term window."""
    groups: Int_1D
    """The group of each channel, from 0. Each group is tested apart."""
    freedom: Float64_1D
    """Each band's degrees of freedom in one sample."""
    cell: int
    """Samples."""
    least_noise: float
    least_ratio: float
    threshold: float
    """In standard deviations."""


@kernel
def sum_cells(
    samples: Float32_2D,
    valid: Bool_2D,
    first: int,
    stop: int,
    phase: int,
    cell: int,
    sections: Float64_3D,
    memory: Float64_4D,
    gaps: Records,
    settling: Settling,
    cells: Cells,
) -> None:
    """Filter the columns from `first` to `stop` into each band, and add their squares to the cells.

    The first column is `phase` samples into the first cell. `sections` is (bands, biquads, 6), and `memory`
    (channels, bands, biquads, 2). A masked sample is filtered as zero, and is not counted.
    """
    for channel in range(len(samples)):
        gap = gaps[channel]
        position, into = 0, phase
        for t in range(first, stop):
            is_counted = False
            if valid[channel, t]:
                if gap["missed"]:
                    gap["unsettled"] = max(gap["unsettled"], min(settling.ratio * gap["missed"], settling.longest))
                    gap["missed"] = 0
                is_counted = gap["unsettled"] == 0 and samples[channel, t] != 0  # Silence is no noise level.
                gap["unsettled"] = max(gap["unsettled"] - 1, 0)
            else:
                gap["missed"] = min(gap["missed"] + 1, settling.longest)
            keep = 0.0 if gap["missed"] == settling.longest else 1.0
            for band in range(len(sections)):
                x = np.float64(samples[channel, t])
                for k in range(sections.shape[1]):
                    y = sections[band, k, 0] * x + memory[channel, band, k, 0]
                    memory[channel, band, k, 0] = keep * (memory[channel, band, k, 1] - sections[band, k, 4] * y)
                    memory[channel, band, k, 1] = keep * (sections[band, k, 2] * x - sections[band, k, 5] * y + _FLOOR)
                    x = y
                if is_counted:
                    cells.energy[position, channel, band] += x * x
            if is_counted:
                cells.counts[position, channel] += 1
            into += 1
            if into == cell:
                position, into = position + 1, 0


@helper
def deviations(ratio: float, short: float, long: float) -> float:
    """Return the root of twice the log likelihood ratio of two variances against one, with these degrees of freedom."""
    if ratio <= 1:
        return 0.0
    pooled = (short * ratio + long) / (short + long)
    return math.sqrt(max((short + long) * math.log(pooled) - short * math.log(ratio), 0.0))


@helper
def _typical(values: Float64_1D, count: int) -> float:
    """Return the mean of one or two values, or the lower median of more, which it sorts."""
    if count < 3:
        return float((values[0] + values[count - 1]) / 2)
    for k in range(1, count):
        while k and values[k - 1] > values[k]:
            values[k - 1], values[k] = values[k], values[k - 1]
            k -= 1
    return float(values[(count - 1) // 2])


@helper
def _score(cells: Cells, design: TriggerDesign, group: int, bounds: tuple[int, int, int], ratios: Float64_2D) -> float:
    """Return the best score of a group's bands, and of all together. `bounds` are those of the two windows."""
    first, middle, stop = bounds
    bands, live, short, long = len(design.freedom), 0, 0.0, 0.0
    for channel in range(len(design.groups)):
        if design.groups[channel] != group:
            continue
        before = during = 0
        for k in range(first, middle):
            before += cells.counts[k, channel]
        for k in range(middle, stop):
            during += cells.counts[k, channel]
        if before < design.least_noise * design.cell or 2 * during < (stop - middle) * design.cell:
            continue
        for band in range(bands):
            noise = signal = 0.0
            for k in range(first, middle):
                noise += cells.energy[k, channel, band]
            for k in range(middle, stop):
                signal += cells.energy[k, channel, band]
            ratios[band, live] = signal * before / (noise * during) if noise > 0 else 0.0
        live, short, long = live + 1, short + during, long + before
    if not live:
        return 0.0
    short, long = short / live, long / live  # Channels may share their noise, so they count as one.
    best = together = freedom = 0.0
    for band in range(bands):
        ratio, own = _typical(ratios[band], live), design.freedom[band]
        together, freedom = together + own * ratio, freedom + own
        if ratio > design.least_ratio:
            best = max(best, deviations(ratio, own * short + 1, own * long + 1))
    if together > design.least_ratio * freedom:
        best = max(best, deviations(together / freedom, freedom * short + 1, freedom * long + 1))
    return best


@kernel
def next_trigger(cells: Cells, design: TriggerDesign, first: int, stop: int, barrier: int) -> tuple[int, int]:
    """Return the first cell from `first` to `stop` that ends a rise, or else `stop`; and the length of its window.

    No window reaches back before the cell `barrier`.
    """
    ratios, groups = np.empty((len(design.freedom), len(design.groups))), 0
    for channel in range(len(design.groups)):
        groups = max(groups, design.groups[channel] + 1)
    for last in range(first, stop):
        counted = 0
        for channel in range(len(design.groups)):
            counted += cells.counts[last, channel]
        for test in range(len(design.windows) if counted else 0):
            middle = last + 1 - design.windows[test, 0]
            bounds = (max(middle - design.windows[test, 1], barrier), middle, last + 1)
            for group in range(groups):
                if middle > barrier and _score(cells, design, group, bounds, ratios) > design.threshold:
                    return last, int(design.windows[test, 0])
    return stop, 0
