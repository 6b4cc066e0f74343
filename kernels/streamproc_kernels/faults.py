"""Measures by which a faulty sensor is known."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Float32_3D, Float64_1D, Float64_2D, Int_1D
from streamproc_kernels.compiler import kernel


@kernel
def mark_flat(samples: Float64_2D, length: int, usable: Bool_2D) -> None:
    """Clear `usable` over every run of `length` or more equal, usable samples."""
    for sensor in range(len(samples)):
        row, flags, first = samples[sensor], usable[sensor], 0
        for t in range(1, len(row) + 1):
            if t == len(row) or row[t] != row[first] or not (flags[t] and flags[first]):
                if t - first >= length:
                    flags[first:t] = False
                first = t


class Cells(NamedTuple):
    """Each is (sensors, cells), from the sizes of the steps to each sample, and NaN where a cell has none."""

    largest: Float64_2D
    usual: Float64_2D
    """Their rms, without those over twice their mean."""
    rms: Float64_2D
    smallest: Float64_2D
    """The least that is not zero."""
    plateau: Float64_2D
    """The largest step off three or more equal samples at the cell's top or bottom."""
    height: Float64_2D
    """The largest |sample|."""


@kernel
def describe_cells(samples: Float64_2D, usable: Bool_2D, cell: int, cells: Cells) -> None:
    """Fill in `cells`, each of which is `cell` samples long."""
    for sensor in range(len(samples)):
        row, flags = samples[sensor], usable[sensor]
        for index in range(cells.largest.shape[1]):
            start, stop = max(index * cell, 3), (index + 1) * cell
            count, sums, squares, most, least = 0, 0.0, 0.0, 0.0, np.inf
            top, bottom, edge = -np.inf, np.inf, 0.0
            for t in range(start, stop):
                if flags[t] and flags[t - 1]:
                    step = abs(row[t] - row[t - 1])
                    count, sums, squares, most = count + 1, sums + step, squares + step * step, max(most, step)
                    least = min(least, step) if step > 0 else least
                    top, bottom = max(top, row[t], row[t - 1]), min(bottom, row[t], row[t - 1])
            kept, kept_squares = 0, 0.0
            for t in range(start, stop):
                if flags[t] and flags[t - 1]:
                    step, value = abs(row[t] - row[t - 1]), row[t - 1]
                    if step * count <= 2 * sums:
                        kept, kept_squares = kept + 1, kept_squares + step * step
                    if value == row[t - 2] and value == row[t - 3] and flags[t - 3] and value in (top, bottom):
                        edge = max(edge, step)
            cells.largest[sensor, index] = most if count else np.nan
            # Leaving out the largest steps of Gaussian noise lowers its rms to 0.77.
            cells.usual[sensor, index] = np.sqrt(kept_squares / kept) / 0.77 if count else np.nan
            cells.rms[sensor, index] = np.sqrt(squares / count) if count >= cell // 2 else np.nan
            cells.smallest[sensor, index] = least if least < np.inf else np.nan
            cells.plateau[sensor, index], cells.height[sensor, index] = (
                edge,
                max(abs(top), abs(bottom)) if count else np.nan,
            )


@kernel
def tapered_steps(
    samples: Float64_2D, usable: Bool_2D, rows: Int_1D, firsts: Int_1D, taper: Float64_1D, frames: Float32_3D
) -> None:
    """frames[w, m] = taper times the steps of samples[rows[m]] from the column firsts[w], if all are usable."""
    for window in range(len(firsts)):
        first, stop = firsts[window], firsts[window] + len(taper) + 1
        for sensor in range(len(rows)):
            row, flags, frame = (
                samples[rows[sensor], first:stop],
                usable[rows[sensor], first:stop],
                frames[window, sensor],
            )
            count = 0
            for t in range(len(flags)):
                count += flags[t]
            for t in range(len(taper) if count == len(flags) else 0):
                frame[t] = (row[t + 1] - row[t]) * taper[t]
