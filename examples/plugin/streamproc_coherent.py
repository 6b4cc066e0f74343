"""A detector from another package: `type: coherent`, which picks where a plane wave begins to cross the array."""

import numpy as np
from pydantic import Field

from streamproc import MAIN, Channels, SlownessSearch, Stage, StageOptions, Table, UserError, Window


class CoherentOptions(StageOptions):
    """Picks each window whose best beam has this semblance, if the window before it had not."""

    hertz: tuple[float, float]
    """The band."""
    slowest: float = Field(0.1, gt=0)
    """The greatest slowness, s/km."""
    seconds: float = Field(4, gt=0)
    """The windows' length. They overlap by half."""
    semblance: float = Field(0.6, gt=0, lt=1)
    """The threshold."""


class Coherent(Stage[CoherentOptions]):
    options_model = CoherentOptions
    one_component = True

    def __init__(self, options: CoherentOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._step = source.grid.samples(options.seconds / 2)
        frequencies = np.fft.rfftfreq(2 * self._step, 1 / source.grid.rate)
        self._bins = np.flatnonzero((frequencies >= options.hertz[0]) & (frequencies <= options.hertz[1]))
        if source.array is None or not len(self._bins):
            raise UserError("this stage needs sensor channels, and a band that a window resolves.")
        axis = np.linspace(-options.slowest, options.slowest, 61)
        self._east, self._north = (each.ravel() for each in np.meshgrid(axis, axis))
        leads = np.column_stack([self._east, self._north]) @ source.array.positions[:, :2].T
        self._steering = np.exp(-2j * np.pi * frequencies[self._bins, None, None] * leads).astype(np.complex64)
        # A pick is stamped with its window's centre, and the window before reaches one step further back.
        self.history, self.lookahead = 2 * self._step, self._step

        # These two declarations make it a detector to the report, the viewer, the warnings and `events`.
        columns = {"backazimuth": float, "slowness": float, "semblance": float}
        self.outputs[MAIN] = self._table = Table(columns, ("csv", "quakeml"), kind="picks")
        self.search = SlownessSearch([options.hertz], options.slowest)

    def process(self, window: Window) -> dict[str, np.ndarray]:
        centres = window.instants(self._step)
        nodes, semblances, rises = np.zeros(len(centres), int), np.zeros(len(centres)), np.zeros(len(centres), bool)
        for row, column in enumerate(window.column(centres)):
            # Only sensors with no gap in either window count, so that a gap's edge is never picked.
            live = window.valid[:, column - self.history : column + self.lookahead].all(axis=1)
            if live.sum() >= self.source.array.min_channels:
                nodes[row], semblances[row] = self._best_beam(window, column, live)
                if semblances[row] >= self.options.semblance:
                    rises[row] = self._best_beam(window, column - self._step, live)[1] < self.options.semblance
        east, north = self._east[nodes], self._north[nodes]
        direction = {"backazimuth": np.degrees(np.arctan2(east, north)) % 360, "slowness": np.hypot(east, north)}
        return {MAIN: self._table.rows(self.source.grid.times(centres), **direction, semblance=semblances)[rises]}

    def _best_beam(self, window: Window, centre: int, live: np.ndarray) -> tuple[int, float]:
        """Return the node with the strongest beam, and that beam's share of the sensors' power."""
        samples = window.samples[:, centre - self._step : centre + self._step] * live[:, None]
        tapered = (samples - samples.mean(axis=1, keepdims=True)) * np.hanning(2 * self._step)
        spectra = np.fft.rfft(tapered)[:, self._bins].T.astype(np.complex64)
        power = np.square(np.abs(self._steering @ spectra[:, :, None])).sum(axis=0).ravel()
        total = live.sum() * np.square(np.abs(spectra)).sum()
        return int(power.argmax()), float(power.max() / total) if total else 0.0
