"""The `decimate` stage: an anti-alias filter and resampling to a lower rate."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamproc.engine.data import Block, Channels
from streamproc.engine.grid import Grid
from streamproc.engine.resampling_ring import FASTEST, tick_positions
from streamproc.engine.ring import interpolator_table
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.errors import UserError
from streamproc.options import Positive
from streamproc.theory.filters import HALF_WIDTH
from streamproc_kernels.delay import decimate_rows, decimation_taps, resample


class DecimateOptions(StageOptions):
    """Lowers the sample rate, after a zero-phase filter that keeps 0.8 of the new Nyquist frequency."""

    factor: int | None = Field(None, ge=2, le=FASTEST)
    """Keep one sample in this many."""
    rate: Positive | None = None
    """The new rate in Hz, in place of `factor`."""

    @model_validator(mode="after")
    def _factor_or_rate(self) -> Self:
        if (self.factor is None) == (self.rate is None):
            raise ValueError("give either factor or rate")
        return self


class Decimate(Stage[DecimateOptions]):
    """Resamples every channel by a windowed sinc, within each run of valid samples."""

    options_model = DecimateOptions
    needs_geometry = False
    mixes_units = True
    examples = [{"factor": 2}, {"rate": 8}]
    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: DecimateOptions, source: Channels) -> None:
        super().__init__(options, source)
        grid = Grid.at(options.rate) if options.rate else Grid(source.grid.exact_rate / (options.factor or 1))
        if not source.grid.rate / FASTEST <= grid.rate < source.grid.rate:
            raise UserError(
                f"the rate must be below the input's {source.grid.rate:g} Hz, by at most {FASTEST} times.", "rate"
            )
        self._ratio = Fraction(source.grid.exact_rate / grid.exact_rate)
        self.history = self.lookahead = math.ceil(HALF_WIDTH * self._ratio) + 1
        band = source.band and (source.band[0], min(source.band[1], 0.4 * grid.rate))
        if band and band[0] >= band[1]:
            raise UserError(f"nothing of the input's band is left at {grid.rate:g} Hz. Decimate less.")
        self.outputs[MAIN] = replace(source, grid=grid, band=band)

    def describe(self) -> str:
        return f"to {float(self.source.grid.exact_rate / self._ratio):g} Hz"

    def process(self, window: Window) -> dict[str, Block]:
        start, stop = (math.ceil(index / self._ratio) for index in (window.start, window.start + window.length))
        block = Block.masked(start, self.source.count, stop - start, np.float64)
        ticks = tick_positions(start, stop - start, self._ratio, window.start - window.history)
        is_unbroken = np.full(self.source.count, True) if window.complete else window.valid.all(axis=1)
        self._filter_unbroken(window, np.flatnonzero(is_unbroken), ticks, block)
        for row in () if window.complete else np.flatnonzero(~is_unbroken & window.valid.any(axis=1)):
            resample(
                window.samples[row],
                window.valid[row],
                ticks,
                float(self._ratio),
                interpolator_table(),
                block.samples[row],
                block.valid[row],
            )
        return {MAIN: block}

    def _filter_unbroken(self, window: Window, rows: NDArray[np.intp], ticks: NDArray[np.int64], block: Block) -> None:
        """Fill these rows of the block with the bits that `resample` would give. They share their taps."""
        table, reach = interpolator_table(), int(HALF_WIDTH * float(self._ratio)) + 1
        before, phases = np.divmod(ticks, len(table))
        phases, choices = np.unique(phases, return_inverse=True)
        bank = np.empty((len(phases), 2 * reach + 1))
        decimation_taps(table, float(self._ratio), phases, bank)
        decimate_rows(window.samples, rows, before - reach, bank, choices, block.samples)
        block.valid[rows] = True
