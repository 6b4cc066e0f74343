"""The `activity` table of an adaptive stage: its output power, white-noise gain and share of time adapting."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Channels, Rows, Table, zero_to_one
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.limits import check_memory
from streamproc_kernels.arrays import fields

ACTIVITY = "activity"
"""The key of the table, and the prefix of its state."""

_SUMS = fields(np.float64, "samples", "output", "plain", "learning")


class Filtered(NamedTuple):
    """An adaptive filter's result for one window. The arrays are shaped as the output's samples, or as one row."""

    output: Block
    plain: NDArray[np.float32]
    """What the output would be with no filter: the plain beam, or a target as recorded."""
    learning: NDArray[np.bool_]


class Activity:
    """Accumulates the `activity` table's sums over spans of `step` samples on the grid."""

    table = Table(
        dict.fromkeys(("relative_power", "white_noise_gain", "learning"), float),
        ranges=zero_to_one("learning"),
        kind="other",
    )

    def __init__(self, seconds: float, source: Channels, state: State) -> None:
        self.step, self._grid, self._state = source.grid.samples(seconds), source.grid, state
        check_memory(16 * self.step * source.count, "a row this long", "Report more often.", "report_every")
        state[f"{ACTIVITY}/sums"], state[f"{ACTIVITY}/live"] = np.zeros(1, _SUMS), np.zeros(source.count, bool)

    @property
    def live(self) -> NDArray[np.bool_]:
        """The sensors that have had data in this span."""
        return self._state[f"{ACTIVITY}/live"]

    def parts(self, window: Window) -> Iterator[Window]:
        """Yield the window in parts that end where spans do, so that the weights can be read there."""
        margin = window.samples.shape[1] - window.length
        for first, stop in pairwise(sorted({0, *(window.instants(self.step) - window.start).tolist(), window.length})):
            samples, valid = (each[:, first : stop + margin].copy() for each in (window.samples, window.valid))
            yield replace(window, start=window.start + first, length=stop - first, samples=samples, valid=valid)

    def is_due(self, index: int) -> bool:
        return index % self.step == 0 and self._state[f"{ACTIVITY}/sums"]["samples"][0] > 0

    def add(self, window: Window, filtered: Filtered) -> None:
        sums, valid = self._state[f"{ACTIVITY}/sums"], filtered.output.valid
        if valid.any():
            self.live[:] |= window.valid[:, window.new][:, valid.any(axis=0)].any(axis=1)
        sums["samples"] += valid.sum()
        sums["learning"] += (filtered.learning & valid).sum()
        for name, samples in (("output", filtered.output.samples), ("plain", filtered.plain)):
            sums[name] += np.square(np.atleast_2d(samples)[valid], dtype=float).sum()

    def close_span(self, index: int, noise_gain: float) -> Rows:
        """Return the row of the span that ends at this grid index."""
        sums = self._state[f"{ACTIVITY}/sums"]
        (span,) = sums.copy()
        sums[:], self.live[:] = 0, False
        return self.table.rows(
            np.array([self._grid.time(index)]),
            relative_power=10 * np.log10(span["output"] / span["plain"]) if span["output"] * span["plain"] else np.nan,
            white_noise_gain=-10 * np.log10(noise_gain) if noise_gain > 0 else np.nan,
            learning=span["learning"] / span["samples"],
        )
