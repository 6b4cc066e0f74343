"""The options and the checks of the stages that adapt by normalised least mean squares (NLMS)."""

import math
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AliasChoices, Field, field_validator, model_validator

from streamproc.engine.data import Channels
from streamproc.errors import UserError, log
from streamproc.options import Seconds
from streamproc.stages.learning.false_gain import false_gain
from streamproc.stages.learning.training import LearningOptions, LearningStage
from streamproc.theory.spectra import Floats, Spectra
from streamproc_kernels.arrays import fields

_FALSE_GAIN_DB = 4
_OVERSAMPLING_SAMPLES = 2000
_DIFFERENCE_SUMS = fields(np.float64, "pairs", "squares", "squared_steps")


class LmsOptions(LearningOptions):
    """The length, step size and leakage of a normalised LMS filter."""

    taps: int = Field(31, ge=1, le=2047)
    """The filter's length on each channel, an odd number of samples."""
    rate: float | None = Field(None, validation_alias=AliasChoices("rate", "step_size"))
    """The normalised LMS step size, from 0 to 1: 2 mu times the sum of squares of the data vector."""
    time_constant: Seconds | None = None
    """In place of `step_size`: seconds in which the weights' error falls by e, in noise that fills the input's band."""
    leakage: float | None = Field(None, ge=0, le=1)
    """The share by which each update draws the filter back to where it began. Default: `step_size` / 500, or
    more for `frost` and `wiener` at their default step size."""

    @field_validator("taps")
    @classmethod
    def _odd(cls, taps: int) -> int:
        if taps % 2 == 0:
            raise ValueError(f"the filter needs a centre tap, so use an odd number such as {taps + 1}")
        return taps

    @field_validator("rate")
    @classmethod
    def _stable(cls, rate: float | None) -> float | None:
        if rate is not None and not 0 <= rate <= 1:
            raise ValueError(f"{rate:g} is unstable. Use a rate from 0 to 1")
        return rate

    @model_validator(mode="after")
    def _step_or_time_constant(self) -> Self:
        if self.rate is not None and self.time_constant is not None:
            raise ValueError("give either rate or time_constant")
        return self


class StepDefaults(NamedTuple):
    """A stage's step size and leakage when neither `step_size` nor `time_constant` is given."""

    step_size: float
    step_over_leakage: float = 500
    least_time_bandwidth: float = 0
    """The step is lowered until the time constant is this long. A quicker filter follows a signal's cycles."""


Options = TypeVar("Options", bound=LmsOptions)


class LmsStage(LearningStage[Options]):
    """A stage with a leaky normalised LMS filter."""

    def __init__(self, options: Options, source: Channels, channels: int, default_step: StepDefaults) -> None:
        """Choose the step size and the leakage for a filter that spans this many `channels`."""
        super().__init__(options, source)
        fs, band = source.grid.rate, source.band
        oversampling = fs / 2 / (band[1] - band[0]) if band else 1
        # The step is shared among the modes that the data excite.
        modes = channels * max(options.taps / oversampling, 1)
        if options.rate is not None or options.time_constant:
            default_step = StepDefaults(float(options.rate or 0))
        self.step_size = default_step.step_size
        if default_step.least_time_bandwidth:
            self.step_size = min(default_step.step_size, modes / (default_step.least_time_bandwidth * 2 * oversampling))
        if options.time_constant:
            self.step_size = modes / (options.time_constant * fs)
            if self.step_size > 1:
                raise UserError(f"this would be unstable. Use {modes / fs:.3g} s or more.", "time_constant")
        leakage = self.step_size / default_step.step_over_leakage if options.leakage is None else options.leakage
        self.retention = 1.0 - leakage
        self.time_constant = modes / self.step_size if self.step_size else math.inf
        """In samples."""
        self.state["restarts"] = np.zeros(1, np.int64)
        self.state["roughness"] = np.zeros(1, _DIFFERENCE_SUMS)
        self._warn_of_false_gain(oversampling)

    def describe_step(self) -> str:
        seconds = self.time_constant / self.source.grid.rate
        return f"{self.options.taps} taps, step size {self.step_size:.3g} ({seconds:.3g} s)"

    def band_response(self, filters: Floats) -> tuple[Floats, Spectra]:
        """Return frequencies across the band, in cycles a sample, and the filters' response at them.

        The filters are centred and (channels, taps), and the response is (frequencies, channels).
        """
        fs, taps = self.source.grid.rate, self.options.taps
        low, high = self.source.band or (0, fs / 2)
        cycles = (low + (high - low) * (np.arange(64 + taps) + 0.5) / (64 + taps)) / fs
        advances: Spectra = np.exp(2j * np.pi * np.outer(cycles, np.arange(taps) - taps // 2))
        return cycles, np.asarray(advances @ filters.T, complex)

    def estimate_oversampling(self, trace: NDArray[np.float32], valid: NDArray[np.bool_]) -> None:
        """Estimate the oversampling from the first data where no band is declared, and warn of a false gain."""
        sums = self.state["roughness"][0]
        if self.source.band or sums["pairs"] >= _OVERSAMPLING_SAMPLES:
            return
        pairs = np.flatnonzero(valid[1:] & valid[:-1])[:_OVERSAMPLING_SAMPLES]
        earlier, later = trace[pairs].astype(float), trace[pairs + 1].astype(float)
        sums["pairs"] += len(pairs)
        sums["squares"] += np.square(later).sum()
        sums["squared_steps"] += np.square(later - earlier).sum()
        if sums["pairs"] >= _OVERSAMPLING_SAMPLES and sums["squares"] > 0 and sums["squared_steps"] > 0:
            # A flat spectrum up to w radians a sample has a mean squared difference of w^2 / 3.
            self._warn_of_false_gain(max(np.pi / np.sqrt(3 * sums["squared_steps"] / sums["squares"]), 1))

    def _warn_of_false_gain(self, oversampling: float) -> None:
        if self.options.adapt and (decibels := false_gain(self.step_size, oversampling)) > _FALSE_GAIN_DB:
            log.warning(
                f"{self.options.name}: the data are oversampled about {oversampling:.0f} times, so at a step size of "
                f"{self.step_size:.2g} up to {decibels:.0f} dB of any gain is false. Decimate first, or lower "
                "`step_size` (`rate`)."
            )

    def note_restarts(self, count: int) -> None:
        if not count:
            return
        before = int(self.state["restarts"][0])
        self.state["restarts"] += count
        if (before + count).bit_length() > before.bit_length():  # The 1st, 2nd, 4th, ... time.
            log.warning(
                f"{self.options.name}: the filter diverged and was started afresh (time {before + count}). "
                "Lower `step_size` (`rate`) or raise the leakage."
            )
