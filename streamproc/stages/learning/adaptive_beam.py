"""The time-domain LMS beamformer that `frost` and `wiener` share, in the form of a generalised sidelobe canceller."""

from abc import abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.array.steering import Steer
from streamproc.engine.data import Block, Channels
from streamproc.engine.legacy import as_records
from streamproc.engine.stage import MAIN, Window
from streamproc.engine.state import State
from streamproc.stages.learning.activity import Filtered
from streamproc.stages.learning.gate import Gate, GateOptions, GateSwitch
from streamproc.stages.learning.lms import LmsOptions, LmsStage, StepDefaults
from streamproc.stages.learning.training import VersionedLearningOptions
from streamproc.stages.steering.alignment import Aligner
from streamproc.theory.spectra import Spectra
from streamproc_kernels.arrays import fields
from streamproc_kernels.lms import Filter, FilterMemory, adapt_beam
from streamproc_kernels.lms_steps import Powers, remove_beam, shift_and_remove_beam, step_sizes
from streamproc_kernels.polyphase import BLOCK, LANES

CONSTRAINED_STEP = StepDefaults(0.08, step_over_leakage=200, least_time_bandwidth=60)

_PENDING = fields(np.float32, "retention", "step", "pulls")  # In states from before the update by blocks.


class AdaptiveBeamOptions(LmsOptions, VersionedLearningOptions):
    """The options that `frost` and `wiener` share."""

    steer: Steer
    """The wave to pass."""
    gate: GateSwitch = GateOptions()
    """`false` adapts at all times; a strong signal that is steered slightly wrong then cancels itself."""


class BeamSplit(NamedTuple):
    """Aligned sensors as their deviations from their mean, and that mean with the powers."""

    deviation: NDArray[np.float32]
    powers: Powers

    @classmethod
    def of(cls, aligned: Block) -> "BeamSplit":
        """Split aligned sensors, taking over the block's samples. Its length is a multiple of LANES."""
        powers = _empty_powers(aligned.length)
        remove_beam(aligned.samples, aligned.valid.view(np.uint8), 0, aligned.length, powers)
        return cls(aligned.samples, powers)


def _empty_powers(length: int) -> Powers:
    return Powers(np.empty(length, np.float32), np.empty(length, np.float32), np.empty(length))


Options = TypeVar("Options", bound=AdaptiveBeamOptions)


class AdaptiveBeam(LmsStage[Options]):
    """The plain beam plus an LMS filter on each sensor's deviation from it."""

    one_component = True
    learnt = ("weights", "taps")

    def __init__(self, options: Options, source: Channels, default_step: StepDefaults) -> None:
        self.aligner = Aligner(options.steer, source, "steer")
        super().__init__(options, source, source.count, default_step)
        self._only_shifts = bool((self.aligner.signs == 1).all())
        self.half = options.taps // 2
        # One more sample of history serves the update that is still pending from the last window.
        self.history = self.aligner.history + self.half + 1
        self.lookahead = self.aligner.lookahead + self.half
        self._gate = Gate(options.gate, source, self.state) if options.gate else None
        self.state["weights"] = np.zeros((source.count, -(-options.taps // LANES) * LANES), np.float32)
        self.state["taps"] = np.arange(-self.half, self.half + 1)
        self.state["scale"] = np.ones(1)
        self.state["recent_steps"], self.state["recent_learning"] = np.zeros(BLOCK), np.zeros(BLOCK, bool)
        self.state["recent_data"] = np.zeros((source.count, BLOCK - 1), np.float32)
        self.settle = BLOCK
        self.outputs[MAIN] = source.trace()
        self.begin(self.time_constant)

    def migrate(self, saved: State) -> State:
        """Migrate a saved state. In one that has the last sample's update `pending`, no earlier one is."""
        saved = dict(saved)
        if (pending := saved.pop("pending", None)) is not None:
            (update,) = as_records(pending, _PENDING)
            saved |= {name: np.zeros_like(self.state[name]) for name in FilterMemory._fields if name != "weights"}
            saved["scale"][:] = 1
            saved["recent_steps"][-1], saved["recent_learning"][-1] = update["step"], update["pulls"]
        return super().migrate(saved)

    def learnt_arrays(self) -> State:
        return super().learnt_arrays() | {"weights": (self.state["weights"] * self.state["scale"]).astype(np.float32)}

    def describe(self) -> str:
        return f"{self.aligner}, {self.describe_step()}, " + ("gated" if self._gate else "no gate")

    def filters(self, live: NDArray[np.bool_] | None = None, zero_sum: bool = True) -> NDArray[np.float64]:
        """Return the report's filter A as (sensors, taps), earliest sample first, while these sensors are live."""
        live = np.ones(self.source.count, bool) if live is None else live
        weights = self.state["weights"][:, : self.options.taps] * self.state["scale"]
        filters: NDArray[np.float64] = weights - zero_sum * weights[live].mean(axis=0)
        filters[:, self.half] += 1 / live.sum()
        return filters * live[:, None]

    def noise_gain(self, live: NDArray[np.bool_]) -> float:
        return float(np.square(np.abs(self.response(live))).sum(axis=1).mean())

    @abstractmethod
    def response(self, live: NDArray[np.bool_]) -> Spectra:
        """Return the output's response to each aligned sensor across the band, as (frequencies, sensors)."""

    def spare(self, window: Window) -> int:
        """Return the columns of zeros that the kernels need after those of the filter's reach."""
        padded: int = -(-(window.length + self.state["weights"].shape[1]) // LANES) * LANES
        return padded - window.length - self.options.taps

    def split(self, window: Window) -> BeamSplit:
        """Align the sensors over the filter's reach, and split them. It takes one pass if they need only shifts."""
        aligner, spare = self.aligner, self.spare(window)
        if not (window.complete and self._only_shifts):
            return BeamSplit.of(aligner.align(window, self.half + 1, self.half, spare))
        length, first = window.length + self.options.taps, aligner.first_taps(window.history - self.half - 1)
        split = BeamSplit(np.empty((self.source.count, length + spare), np.float32), _empty_powers(length + spare))
        shift_and_remove_beam(window.samples, first, aligner.taps, length, *split)
        return split

    def adapt(
        self,
        window: Window,
        split: BeamSplit,
        whole: NDArray[np.float32] | None = None,
        terms: NDArray[np.float32] | None = None,
    ) -> Filtered:
        """Filter the window, and update the weights at each sample.

        `split` begins half + 1 before the window. Weights on the `whole` aligned sensors are unconstrained.
        """
        taps, powers = self.options.taps, split.powers
        centre = slice(self.half + 1, self.half + 1 + window.length)
        valid = self.aligner.enough(window, powers.live[centre])
        self.estimate_oversampling(powers.beam[centre], valid)
        adapting, gains = self.may_adapt(window.start, valid).copy(), np.empty(window.length)
        if self._gate:  # It watches the newest tap, so it closes before a signal reaches the centre.
            self._gate.close(powers, taps, adapting)
        step_sizes(powers, taps, adapting, self.step_size, gains)

        output = np.empty(window.length, np.float32)
        settings = Filter(taps, self.retention, zero_sum=whole is None)
        memory = FilterMemory(**{name: self.state[name] for name in FilterMemory._fields})
        data = split.deviation if whole is None else whole
        restarts = adapt_beam(data, powers.beam[centre], gains, terms, window.start, settings, memory, output)
        self.note_restarts(restarts)
        return Filtered(window.block(output, valid), powers.beam[centre], adapting)
