"""A stage from another package: `type: rms`, the amplitude against time, as volcano observatories watch it."""

import numpy as np
from pydantic import Field

from streamproc import MAIN, Channels, Stage, StageOptions, Table, Window


class RmsOptions(StageOptions):
    """The median over the channels of their rms in each window."""

    window: float = Field(10, gt=0)
    """Seconds."""


class Rms(Stage[RmsOptions]):
    options_model = RmsOptions

    def __init__(self, options: RmsOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._length = source.grid.samples(options.window)
        # A row is stamped with its window's centre.
        self.history = self._length // 2
        self.lookahead = self._length - self.history
        self.outputs[MAIN] = self._table = Table({"rms": float, "channels": int})

    def process(self, window: Window) -> dict[str, np.ndarray]:
        centres = window.instants(self._length)
        levels, counts = np.zeros(len(centres)), np.zeros(len(centres), int)
        for row, column in enumerate(window.column(centres)):
            columns = slice(column - self.history, column + self.lookahead)
            whole = window.samples[window.valid[:, columns].all(axis=1), columns]
            if len(whole):
                levels[row], counts[row] = np.median(np.sqrt(np.square(whole, dtype=float).mean(axis=1))), len(whole)
        return {MAIN: self._table.rows(self.source.grid.times(centres), rms=levels, channels=counts)[counts > 0]}
