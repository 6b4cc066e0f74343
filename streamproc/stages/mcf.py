"""The `mcf` stage: a fixed multichannel filter (TI 1968, III.B and V)."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.engine.data import Block, Channels, Rows, Table, mask_changes
from streamproc.engine.stage import MAIN, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, log
from streamproc.limits import check_memory
from streamproc.stages.fourier.averages import SpanSum
from streamproc.stages.learning.channel_filters import add_up, filter_each
from streamproc.stages.learning.fixed_filters import DESIGN, FixedFilterOptions, FixedFilterStage, OddTaps
from streamproc.stages.steering.alignment import Aligner, count_live
from streamproc.theory import multichannel
from streamproc.theory.design_statistics import alpha_quantile, needed_freedom
from streamproc.theory.models import WaveModel
from streamproc.theory.multichannel import Design, Signal, beam_weights, gain_db
from streamproc.theory.noise import NoiseModel, Sensors
from streamproc.theory.spectra import Floats, Spectra, degrees_of_freedom, is_singular, weights_of

_FINER = 4  # A design is scored on segments up to this many times its length.
_MOST_CACHED = 32  # Sets of live sensors whose taps are kept.


class McfOptions(FixedFilterOptions):
    """The fixed filter that best passes the steered wave, for the noise of a span or of a model."""

    noise: NoiseModel | None = None
    """A model to design on, in place of `train`."""
    method: Literal["maximum_likelihood", "wiener"] = "maximum_likelihood"
    """`maximum_likelihood` passes the steered wave unchanged; `wiener` gives the least mean-square error."""
    taps: OddTaps = 63
    """The filter's length on each sensor, an odd number of samples."""
    signal: WaveModel | None = None
    """How the signal is spread about `steer`. Default: not at all."""
    gain_slop: float = Field(0.05, ge=0, le=10)
    """The standard deviation of the sensors' gains that the design allows for: 0.1 is 10 %."""
    snr: float = Field(16, ge=1e-6, le=1e6)
    """The signal's assumed power over the noise's, at one sensor and every frequency."""

    origins = ("train", "noise", "load")


class Mcf(FixedFilterStage[McfOptions]):
    """Designs a maximum-likelihood or Wiener multichannel filter on noise, and applies it to the aligned sensors."""

    options_model = McfOptions
    design_options = ("steer", "method", "taps", "signal", "gain_slop", "snr")
    examples = [
        {
            "steer": {"backazimuth": 40, "slowness": 0.08},
            "noise": {"waves": [{"type": "ring", "velocity": 3}], "white": 0.05},
            "taps": 15,
        }
    ]

    def __init__(self, options: McfOptions, source: Channels) -> None:
        super().__init__(options, source)
        options = self.options
        assert options.steer
        self.aligner = Aligner(options.steer, source, "steer")
        length = options.taps + 1
        self._half = length // 2
        self.history, self.lookahead = self.aligner.history + self._half, self.aligner.lookahead + self._half
        what = f"{options.taps} taps on {source.count} sensors"
        check_memory(800 * self._half * source.count**2, what, "Use fewer taps.", "taps")
        self.frequencies: Floats = np.linspace(0, source.grid.rate / 2, self._half + 1)
        self._cache: dict[bytes, Floats] = {}
        self._cached_design: object = None
        self.outputs[MAIN] = source.trace()

        all_sensors = np.ones(source.count, bool)
        if options.noise:
            self.start_with(_arrays(self.optimum(self.model_noise(self.frequencies), self.frequencies), all_sensors))
            return
        white = np.tile(np.eye(source.count, dtype=complex), (self._half + 1, 1, 1))
        self.start_with(_arrays(Design(white, white.sum(axis=1), 0), all_sensors))  # The plain beam.
        if self.train is not None:
            if len(self.train) < 8 * length:
                least = 8 * length / source.grid.rate
                raise UserError(f"the span is too short: {options.taps} taps need {least:g} s at the least.", "train")
            split = self.train.stop - len(self.train) // 4
            self._early = SpanSum(self.state, "early", source, length, self.train.start, split)
            self._late = SpanSum(self.state, "late", source, length, split, self.train.stop)
            # Segments as short as the filter would blur its nulls, and understate its gain by several dB.
            fine = length * min(len(self.train) // (6 * length), _FINER)
            self._fine_early = SpanSum(self.state, "fine_early", source, fine, self.train.start, split)
            self._fine_late = SpanSum(self.state, "fine_late", source, fine, split, self.train.stop)
            self.history += fine - length
            columns = dict.fromkeys(("frequency", "beam_gain", "design_gain", "held_out_gain", "freedom"), float)
            self.outputs[DESIGN] = self._report = Table(columns, kind="spectra")

    def describe(self) -> str:
        origin = next(key for key in self.options.origins if getattr(self.options, key))
        return f"{self.aligner}, {self.options.method}, {self.options.taps} taps, from `{origin}`"

    @property
    def freedom_a_second(self) -> float:
        """The degrees of freedom that each second of a long span adds: the design's effective resolution in Hz."""
        return degrees_of_freedom(2 * self._half, 1e6) / 1e6 * self.source.grid.rate / self._half

    def signal(self, frequencies: Floats) -> Signal:
        look = self.aligner.backazimuth, self.aligner.slowness
        return Signal.of(self.options.signal, look, self.array.positions[:, :2], frequencies)

    def model_noise(self, frequencies: Floats) -> Spectra:
        """Return the noise model's crosspowers at the aligned sensors."""
        assert self.options.noise
        noise = self.options.noise.crosspower(Sensors.of(self.array), frequencies)
        return multichannel.aligned(noise, self.aligner.delays, frequencies)

    def optimum(self, noise: Spectra, frequencies: Floats, live: NDArray[np.bool_] | None = None) -> Design:
        options = self.options
        wiener = options.method == "wiener"
        found = multichannel.design(noise, self.signal(frequencies), wiener, options.snr, options.gain_slop)
        rows = np.arange(self.source.count) if live is None else np.flatnonzero(live)
        if (singular := is_singular(found.unwanted[:, rows[:, None], rows])).any():
            cause = "The model needs a white part" if options.noise else "Sensors repeat, or the span is too short"
            raise UserError(
                f"the noise matrix of '{options.name}' is singular at {frequencies[singular][0]:.3g} Hz. "
                f"{cause}. Mend that, or raise gain_slop."
            )
        return found

    def taps(self, live: NDArray[np.bool_] | None = None) -> Floats:
        """Return the optimum filters for the live, aligned sensors: (sensors, taps), earliest sample first."""
        arrays = self.filter
        live = arrays["used"] if live is None else live
        if self._cached_design is not arrays["unwanted"] or len(self._cache) >= _MOST_CACHED:
            self._cache, self._cached_design = {}, arrays["unwanted"]
        if (key := live.tobytes()) not in self._cache:
            self._cache[key] = Design(arrays["unwanted"], arrays["wanted"], float(arrays["offset"][0])).taps(live)
        return self._cache[key]

    def collect(self, window: Window) -> None:
        before = self.history - self.aligner.history
        aligned = self.aligner.align(window, before, self._half)
        samples = aligned.samples.astype(np.float64)
        for sums in (self._early, self._late, self._fine_early, self._fine_late):
            late = sums.snapshots.history - self._half  # Long segments are taken late, so as to add no latency.
            start, history = window.start - late, before - late
            sums.add(replace(window, start=start, history=history, samples=samples, valid=aligned.valid))

    def design(self) -> tuple[State, Rows] | None:
        noise, used, freedom = self._early.mean(self._late)
        if used.sum() < max(self.array.min_channels, 2):
            return None
        found = self.optimum(noise, self.frequencies, used)
        self._warn_if_short(int(used.sum()), freedom)
        return _arrays(found, used), self._score(found.taps(used), freedom)

    def _score(self, taps: Floats, freedom: float) -> Rows:
        """Return the design's gain on the whole span, and on its last quarter that of a filter designed on the rest."""
        cycles = np.linspace(0, 0.5, self._fine_late.snapshots.length // 2 + 1)
        frequencies = cycles * self.source.grid.rate
        signal = self.signal(frequencies)
        (early, early_live, early_freedom), (late, late_live, _) = self._early.mean(), self._fine_late.mean()
        held_out = beam = np.full(len(cycles), np.nan)
        if (both := early_live & late_live).any():
            beam = gain_db(beam_weights(len(cycles), both), late, signal)
            if self.options.gain_slop or early_freedom > both.sum():
                trial = self.optimum(early, self.frequencies, both).taps(both)
                held_out = gain_db(weights_of(trial, cycles), late, signal)
        own = gain_db(weights_of(taps, cycles), self._fine_early.mean(self._fine_late)[0], signal)
        return self._report.rows(
            self.report_times(len(cycles)), frequency=frequencies,
            beam_gain=beam, design_gain=own, held_out_gain=held_out, freedom=freedom,
        )[1:-1]  # fmt: skip

    def _warn_if_short(self, sensors: int, freedom: float) -> None:
        if freedom >= (needed := needed_freedom(sensors)):
            return
        loss = 10 * np.log10(alpha_quantile(0.9, sensors, freedom))
        log.warning(
            f"{self.options.name}: too little noise for the design: {freedom:.0f} degrees of freedom for {sensors} "
            f"sensors. It may be {f'{loss:.1f} dB' if np.isfinite(loss) else 'far'} short of the optimum. "
            f"For 1 dB at 90 % confidence, train on {needed / self.freedom_a_second:.0f} s or use fewer taps."
        )

    def apply(self, window: Window, first: int, stop: int) -> Block:
        length, half, least = stop - first, self._half, self.array.min_channels
        aligned = self.aligner.apply(window.whole, first - half, length + 2 * half, complete=window.complete)
        live = aligned.valid[:, half:-half] & self.filter["used"][:, None]
        if not window.complete:  # A sensor joins when all its taps have data, unless too few would be left.
            masked = np.cumsum(~aligned.valid, axis=1)
            whole = live & (masked[:, 2 * half - 1 : -1] == masked[:, :length])
            live = np.where(count_live(whole) >= least, whole, live)
        valid = (count_live(live) >= least) & (count_live(window.whole.between(first, stop).valid) >= least)
        output = np.zeros(length, np.float32)
        for begin, end in pairwise([0, *(np.flatnonzero(mask_changes(live)) + 1).tolist(), length]):
            if live[:, begin].sum() >= least:
                output[begin:end] = add_up(filter_each(aligned, self.taps(live[:, begin]), first + begin, first + end))
        return Block(first, output[None], valid[None])


def _arrays(design: Design, used: NDArray[np.bool_]) -> State:
    offset = np.array([design.offset], float)
    return {"unwanted": design.unwanted, "wanted": np.array(design.wanted), "offset": offset, "used": used}
