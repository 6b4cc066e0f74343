"""The `frost` stage: the maximum-likelihood adaptive beam (Barnard 1975, II.A)."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from streamproc.array.steering import Steer
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.stages.parts.alignment import Aligner
from streamproc.stages.parts.gate import Gate, GateOptions, GateSwitch
from streamproc_kernels.fir import correlate
from streamproc_kernels.lms import LANES, adapt_beam, remove_beam, step_sizes


class FrostOptions(StageOptions):
    """An adaptive beam: it passes the steered wave unchanged and learns to cancel the rest."""

    steer: Steer
    """The wave to pass."""
    taps: int = Field(31, ge=1, le=2047)
    """The filter's length on each sensor, an odd number of samples."""
    rate: float = Field(0.2, ge=0, le=1)
    """The step, without units: 2 mu times the sum of squares of the data vector."""
    leakage: float | None = Field(None, ge=0, le=1)
    """The share by which each update draws the filter back to the plain beam. Default: `rate` / 500."""
    gate: GateSwitch = GateOptions()
    """`false` adapts at all times; a strong signal that is steered slightly wrong then cancels itself."""

    @field_validator("taps")
    @classmethod
    def _odd(cls, taps: int) -> int:
        if taps % 2 == 0:
            raise ValueError(f"the filter needs a centre tap, so use an odd number such as {taps + 1}")
        return taps


class Frost(Stage[FrostOptions]):
    options_model = FrostOptions
    one_component = True
    examples = [
        {"steer": {"backazimuth": 40, "slowness": 0.08}},
        {"steer": {"backazimuth": 200, "velocity": 6}, "taps": 41, "rate": 0.05, "gate": False},
    ]

    def __init__(self, options: FrostOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._aligner = Aligner(options.steer, source, "steer")
        self._half = options.taps // 2
        # One more sample of history serves the update that is still pending from the last window.
        self.history = self._aligner.history + self._half + 1
        self.lookahead = self._aligner.lookahead + self._half
        self._retention = 1.0 - (options.rate / 500 if options.leakage is None else options.leakage)
        self._gate = Gate(options.gate, source, self.state) if options.gate else None
        self.state["weights"] = np.zeros((source.count, -(-options.taps // LANES) * LANES), np.float32)
        self.state["pending"] = np.array([1, 0], np.float32)
        self.outputs[MAIN] = source.trace()

    def describe(self) -> str:
        return f"{self._aligner}, {self.options.taps} taps, " + ("gated" if self._gate else "no gate")

    def filters(self, live: NDArray[np.bool_] | None = None) -> NDArray[np.float64]:
        """The report's filter A as (sensors, taps), earliest sample first, while these sensors are live."""
        live = np.ones(self.source.count, bool) if live is None else live
        weights = self.state["weights"][:, : self.options.taps].astype(np.float64)
        filters: NDArray[np.float64] = weights - weights[live].mean(axis=0)
        filters[:, self._half] += 1 / live.sum()
        return filters * live[:, None]

    def process(self, window: Window) -> dict[str, Block]:
        taps, weights = self.options.taps, self.state["weights"]
        length = window.length + taps
        padded = -(-(window.length + weights.shape[1]) // LANES) * LANES
        aligned = self._aligner.align(window, self._half + 1, self._half, spare=padded - length)
        live, beam, spread = np.empty(padded, np.float32), np.empty(padded, np.float32), np.empty(padded)
        remove_beam(aligned.samples, aligned.valid, live, beam, spread)

        centre = slice(self._half + 1, self._half + 1 + window.length)
        valid = self._aligner.enough(window, live[centre])
        beam_power = np.square(beam, dtype=np.float64) * live
        adapting = valid
        if self._gate:  # It watches the newest tap, so it closes before a signal reaches the centre.
            newest = slice(taps, length)
            adapting = valid & ~self._gate.closed(beam_power[newest], spread[newest], live[newest])
        vector_power = np.empty(window.length)
        correlate((beam_power + spread)[1:], np.ones(taps), vector_power)
        steps = np.empty(window.length)
        step_sizes(vector_power, adapting, float(self.options.rate), steps)

        output = np.empty(window.length, np.float32)
        adapt_beam(
            aligned.samples, beam[centre], steps, self._retention, taps, window.start,
            weights, self.state["pending"], output,
        )  # fmt: skip
        return {MAIN: window.block(output, valid)}
