"""Statistics of each cell of samples, by which flat, clipped, spiking, loud and dead sensors are detected."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Bool_2D, Float64_2D, Int_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.vectors import greatest, if_above, interleaved, item, load, maximum, splat, store

LANES = 4
"""Sensors described side by side. One alone waits on its own sums."""

LEAD = 3
"""Samples before a cell that may form a plateau."""


@kernel
def mark_flat(samples: Float64_2D, length: int, usable: Bool_2D) -> bool:
    """Clear `usable` over every run of `length` or more equal, usable samples. Return whether there is any."""
    columns, found = samples.shape[1], False
    for sensor in range(len(samples)):
        probe = length - 1
        while probe < columns:  # So long a run holds one of the probes, and few others reach far from one.
            value, first, stop = samples[sensor, probe], probe, probe + 1
            if usable[sensor, probe]:
                while first > 0 and samples[sensor, first - 1] == value and usable[sensor, first - 1]:
                    first -= 1
                while stop < columns and samples[sensor, stop] == value and usable[sensor, stop]:
                    stop += 1
            if stop - first >= length:
                found = True
                for t in range(first, stop):
                    usable[sensor, t] = False
            probe = stop + length - 1
    return found


class Cells(NamedTuple):
    """Statistics of the sizes of the steps to each sample. Each is (cells, sensors), and NaN where a cell has none."""

    largest: Float64_2D
    usual_square: Float64_2D
    """Their mean square, without those over twice their mean."""
    square: Float64_2D
    """Their mean square, if half the cell has steps."""
    smallest: Float64_2D
    """The least that is not zero."""
    plateau: Float64_2D
    """The largest step off three or more equal samples at the cell's top or bottom."""
    height: Float64_2D
    """The largest |sample|."""
    largest_of_means: Float64_2D
    """The largest step between means of samples. This and the next are NaN unless all those samples are usable."""
    square_of_means: Float64_2D


@kernel
def describe_cells(
    samples: Float64_2D,
    usable: Bool_2D,
    is_whole: Bool_1D,
    first: int,
    cell: int,
    edges: Int_1D,
    tile: Float64_2D,
    steps: Float64_2D,
    cells: Cells,
) -> None:
    """Fill in `cells`, which have LANES columns at least, for cells of `cell` samples from the column `first`.

    `is_whole` says which sensors have only usable samples there. Means lie between `edges`, which count from a cell's
    start and begin with the mean before it; there may be none.

    tile and steps are room for (a lead + cell + LANES, LANES). The lead is LEAD samples or that mean's, and `samples`
    must reach as far on both sides. There a sample that is not usable is NaN, as are its steps.
    """
    stop, last = len(tile) - LANES, len(samples) - 1
    lead, last_group = stop - cell, cells.largest.shape[1] - LANES
    zero, one, below_zero, tiny = splat(0.0, LANES), splat(1.0, LANES), splat(-1.0, LANES), splat(1e-300, LANES)
    nan, infinite, under_half = splat(np.nan, LANES), splat(np.inf, LANES), splat(cell // 2 - 0.5, LANES)
    for group in range(0, len(samples), LANES):
        sensor = group if group < last_group else last_group
        second, third, fourth = sensor + (last > 0), sensor + 2 * (last > 1), sensor + 3 * (last > 2)
        for index in range(len(cells.largest)):
            start = first - lead + index * cell
            for t in range(0, stop, LANES):
                even = interleaved(load(samples, (sensor, start + t), LANES), load(samples, (third, start + t), LANES))
                odd = interleaved(load(samples, (second, start + t), LANES), load(samples, (fourth, start + t), LANES))
                store(tile, (t, 0), interleaved(even, odd))
            for lane in range(LANES):
                if sensor + lane <= last and not item(is_whole, sensor + lane):
                    for t in range(stop):
                        if not item(usable, (sensor + lane, start + t)):
                            tile[t, lane] = np.nan

            oldest, older = load(tile, (lead - 3, 0), LANES), load(tile, (lead - 2, 0), LANES)
            before = load(tile, (lead - 1, 0), LANES)
            older_step, last_step = maximum(older - oldest, oldest - older), maximum(before - older, older - before)
            count = sums = squares = most = zero
            least, top, bottom = (
                infinite,
                maximum(before, zero - infinite),
                if_above(infinite, before, before, infinite),
            )
            flattest, previous = maximum(zero - older_step - last_step, below_zero), last_step
            for t in range(lead, stop):
                change = load(tile, (t, 0), LANES) - load(tile, (t - 1, 0), LANES)
                now, step = load(tile, (t, 0), LANES), maximum(change, zero - change)
                size = maximum(step, zero)
                count = count + if_above(step, below_zero, one, zero)
                sums, squares, most = sums + size, squares + size * size, maximum(size, most)
                nonzero = if_above(step, zero, step, infinite)
                least = if_above(least, nonzero, nonzero, least)
                top, bottom = maximum(now, top), if_above(bottom, now, now, bottom)
                flattest, previous = maximum(zero - step - previous, flattest), step
                store(steps, (t, 0), step)

            kept = kept_squares = edge = zero
            for t in range(lead, stop):
                step = load(steps, (t, 0), LANES)
                is_kept = if_above(step * count, sums + sums, zero, if_above(step, below_zero, one, zero))
                kept, kept_squares = kept + is_kept, kept_squares + is_kept * maximum(step * step, zero)
            for t in range(lead, stop if greatest(flattest) > -1e-300 else 0):  # Three equal samples are rare.
                step, before = load(steps, (t, 0), LANES), load(tile, (t - 1, 0), LANES)
                # Each term is zero just when its samples are equal, or the last is the top or the bottom.
                inside = if_above(top, before, before - bottom, zero)
                edge = maximum(if_above(tiny, older_step + last_step + inside, step, zero), edge)
                older_step, last_step = last_step, step

            at = index, sensor
            store(cells.largest, at, if_above(count, zero, most, nan))
            store(cells.usual_square, at, kept_squares / kept)
            store(cells.square, at, if_above(count, under_half, squares / count, nan))
            store(cells.smallest, at, if_above(infinite, least, least, nan))
            store(cells.plateau, at, edge)
            store(cells.height, at, if_above(count, zero, maximum(top, zero - bottom), nan))

            squares = most = before = zero
            for mean in range(len(edges) - 1):
                low, high, now = item(edges, mean), item(edges, mean + 1), zero
                for t in range(lead + low, lead + high):
                    now = now + load(tile, (t, 0), LANES)
                now = now / splat(np.float64(high - low), LANES)
                step = maximum(now - before, before - now) if mean else zero
                most, squares, before = maximum(step, most), squares + step * step, now
            store(cells.largest_of_means, at, if_above(squares, below_zero, most, nan))
            store(cells.square_of_means, at, squares / splat(np.float64(len(edges) - 2), LANES))
