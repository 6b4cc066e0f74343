"""The `equalize` stage: a filter for each sensor, designed from a reference event (TI 1968, II.B and V)."""

import numpy as np
from pydantic import Field

from streamproc.engine.data import Block, Channels, Rows, Table
from streamproc.engine.stage import MAIN, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, listing, log, within
from streamproc.limits import check_memory
from streamproc.stages.equalize.design import Method, correlation_with_others, equalizers
from streamproc.stages.learning.channel_filters import filter_each
from streamproc.stages.learning.fixed_filters import DESIGN, FixedFilterOptions, FixedFilterStage, OddTaps
from streamproc.stages.steering.alignment import Aligner
from streamproc.theory.spectra import central_frequency, weights_of


class EqualizeOptions(FixedFilterOptions):
    """Corrects each sensor's gain and phase, so that all record the event in `train` alike."""

    method: Method = "levinson"
    """`gain` and polarity alone; `levinson`, least squares; or `minimum_phase`, causal and from amplitudes alone."""
    taps: OddTaps = 21
    """The filter's length, an odd number of samples. `minimum_phase` uses the earlier half."""
    reference: str | None = None
    """The sensor that the others should match. Default: their beam."""
    damping: float = Field(0.1, ge=1e-9, le=1e3)
    """Where the event has less than this share of its mean power, the filter tends to a plain gain."""


class Equalize(FixedFilterStage[EqualizeOptions]):
    """Records the reference event, designs an equalization filter for each sensor, and applies it."""

    options_model = EqualizeOptions
    design_options = ("steer", "method", "taps", "reference", "damping")
    examples = [
        {"steer": {"backazimuth": 40, "slowness": 0.08}, "train": ["2012-08-14T03:07:48", "2012-08-14T03:08:08"]}
    ]

    def __init__(self, options: EqualizeOptions, source: Channels) -> None:
        super().__init__(options, source)
        options = self.options
        self.history = self.lookahead = self._half = options.taps // 2
        self.outputs[MAIN] = source
        self.start_with({"taps": np.outer(np.ones(source.count), np.arange(options.taps) == self._half)})
        if self.train is None:
            return
        if len(self.train) < 3 * options.taps:
            least = 3 * options.taps / source.grid.rate
            raise UserError(f"the span is too short: {options.taps} taps need {least:g} s at the least.", "train")
        check_memory(100 * source.count * len(self.train), "this span", "Shorten it to the event.", "train")
        assert options.steer
        self._aligner = Aligner(options.steer, source, "steer")
        self.history += self._aligner.history
        self.lookahead += self._aligner.lookahead
        with within("reference"):
            self._reference = self.array.row_of(options.reference) if options.reference else None
        self.state["event"] = np.zeros((source.count, len(self.train)), np.float32)
        self.state["recorded"] = np.zeros(self.state["event"].shape, bool)
        measures = dict.fromkeys(("frequency", "gain", "delay", "correlation_before", "correlation_after"), float)
        self.outputs[DESIGN] = self._report = Table(
            {"sensor": f"U{max(map(len, self.array.ids))}", **measures},
            choices={"sensor": self.array.ids},
            ranges=dict.fromkeys(("correlation_before", "correlation_after"), (-1, 1)),
            kind="spectra",
        )

    def describe(self) -> str:
        return f"{self.options.method}, {self.options.taps} taps, from `{'load' if self.options.load else 'train'}`"

    @property
    def event(self) -> Block:
        """The aligned sensors during `train`."""
        assert self.train is not None
        return Block(self.train.start, self.state["event"], self.state["recorded"])

    def collect(self, window: Window) -> None:
        self.event.paste(self._aligner.align(window).between(self.event.start, self.event.stop))

    def design(self) -> tuple[State, Rows] | None:
        event, options = self.event, self.options
        used = event.valid.all(axis=1) & (np.ptp(event.samples, axis=1) > 0)
        if used.sum() < 2 or (self._reference is not None and not used[self._reference]):
            return None
        ids = np.array(self.array.ids)
        if not used.all():
            log.warning(f"{options.name}: {listing(ids[~used])} did not record the whole event, and will pass as is.")
        samples, taps = event.samples[used].astype(np.float64), self.filter["taps"].copy()
        reference = None if self._reference is None else int(used[: self._reference].sum())
        taps[used] = equalizers(samples, options.method, options.taps, options.damping, reference)
        first, stop = event.start + self._half, event.stop - self._half
        cycles = central_frequency(samples)
        response = weights_of(taps[used], np.array([cycles]))[0]
        polarity = np.where(response.real < 0, -1, 1)
        frequency = cycles * self.source.grid.rate
        rows = self._report.rows(
            self.report_times(len(samples)),
            sensor=ids[used],
            frequency=frequency,
            gain=polarity * np.abs(response),
            delay=np.angle(polarity * response) / (2 * np.pi * frequency),
            correlation_before=correlation_with_others(samples[:, self._half : -self._half]),
            correlation_after=correlation_with_others(filter_each(event, taps, first, stop)[used].astype(float)),
        )
        return {"taps": taps}, rows

    def apply(self, window: Window, first: int, stop: int) -> Block:
        filtered = filter_each(window.whole, self.filter["taps"], first, stop)
        return Block(first, filtered, window.whole.between(first, stop).valid)
