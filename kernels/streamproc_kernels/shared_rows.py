"""The ring buffers' kernels for many channels that share their times. Each row gets the bits that it would alone."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Float64_2D, Int_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.delay import interpolate
from streamproc_kernels.fills import FillRules, mark_fills


class Contexts(NamedTuple):
    """The last samples of each row that were judged, none of them a fill."""

    samples: Float64_2D
    """(rows, rules.context), from the left."""
    lengths: Int_1D


@kernel
def interpolate_rows(samples: Float64_2D, positions: Int_1D, table: Float64_2D, out: Float64_2D) -> None:
    """`interpolate` each row at the same positions."""
    for row in range(samples.shape[0]):
        interpolate(samples[row], positions, table, out[row])


@kernel
def screen_rows(
    new: Float64_2D, columns: Int_1D, contexts: Contexts, is_ended: bool, rules: FillRules, has_fill: Bool_1D
) -> None:
    """Judge each row of an unbroken stretch from its entry in `columns`, which is moved to where `mark_fills` stops.

    A row that has a fill is flagged in `has_fill`, and is otherwise left as it was.
    """
    length = new.shape[1]
    samples, marks = np.empty(rules.context + length), np.zeros(rules.context + length, np.uint8)
    for row in range(new.shape[0]):
        context, held = contexts.samples[row], contexts.lengths[row]
        fresh = new[row, columns[row] :]
        if has_fill[row] or not len(fresh):
            continue
        after, end = samples[held:], held + len(fresh)
        for t in range(held):
            samples[t] = context[t]
        for t in range(len(fresh)):
            after[t] = fresh[t]
        done, marked = mark_fills(samples[:end], marks[:end], held, is_ended, rules), 0
        for t in range(end):
            marked |= marks[t]
        if marked:
            has_fill[row] = True
            for t in range(end):
                marks[t] = 0
            continue
        kept = samples[done if is_ended else max(done - rules.context, 0) : done]
        for t in range(len(kept)):
            context[t] = kept[t]
        contexts.lengths[row] = len(kept)
        columns[row] += done - held
