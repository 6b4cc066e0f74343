"""The `predict` stage: adaptive noise cancellation from reference channels (TI 1968, III.D and IV)."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Channels
from streamproc.engine.stage import MAIN, Window
from streamproc.engine.subset import rows_of
from streamproc.errors import UserError, within
from streamproc.options import Patterns, RatioOrOff
from streamproc.stages.learning.activity import Filtered
from streamproc.stages.learning.lms import LmsOptions, LmsStage, StepDefaults
from streamproc_kernels.fir import correlate
from streamproc_kernels.polyphase import LANES
from streamproc_kernels.predict import ERRORS, Predictor, Settings, prediction_errors

_DEFAULT_STEP = 0.02


class PredictOptions(LmsOptions):
    """Takes from a channel whatever other channels can predict of it. Default `step_size`: 0.02."""

    target: Patterns
    """The channels to clean. One gives a trace; several give sensor channels."""
    references: Patterns | None = None
    """The channels that hear the noise and not the signal. Default: all the others."""
    same_station: bool = False
    """Give each target only the references of its own station."""
    freeze: RatioOrOff = 4.0
    """An error of this many times its usual rms stops adaptation for `taps` samples. `false` never stops."""


def _references(options: PredictOptions, array: SensorArray, targets: list[int]) -> list[list[int]]:
    with within("references"):
        rows = array.matching(options.references) if options.references else range(len(array))
    stations = [channel.split(".")[:2] for channel in array.ids]
    chosen = []
    for target in targets:
        own = [row for row in rows if not options.same_station or stations[row] == stations[target]]
        chosen.append([row for row in own if row not in targets])
        if not chosen[-1]:
            raise UserError(f"{array.ids[target]} has no reference that is not a target itself.", "references")
    return chosen


class Predict(LmsStage[PredictOptions]):
    """Subtracts from each target its LMS prediction from the references."""

    options_model = PredictOptions
    examples = [
        {"target": "S000"},
        {"target": ["S000", "S001"], "references": "S00[3-6]", "taps": 5, "freeze": False, "report_every": 13},
    ]
    mixes_units = True
    learnt = ("weights", "levels", "taps")
    shaped_by = "taps, target or references"

    def __init__(self, options: PredictOptions, source: Channels) -> None:
        if source.array is None:
            raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
        with within("target"):
            self._targets = source.array.matching(options.target)
            cleaned = rows_of(source, self._targets)
        self._references = _references(options, source.array, self._targets)
        most = max(map(len, self._references))
        super().__init__(options, source, most, StepDefaults(_DEFAULT_STEP))
        self.history = self.lookahead = options.taps // 2
        self.state["weights"] = np.zeros((len(self._targets), most, -(-options.taps // LANES) * LANES), np.float32)
        self.state["taps"] = np.arange(-self.history, self.history + 1)
        self.state["levels"] = np.zeros((len(self._targets), most))
        self.state["errors"] = np.zeros(len(self._targets), ERRORS)
        self._settings = Settings(
            step_size=self.step_size,
            retention=self.retention,
            freeze=float(options.freeze or 1e100),
            long=min(max(self.time_constant, 2000.0), 1e9),
            taps=options.taps,
        )
        self.outputs[MAIN] = cleaned if len(self._targets) > 1 else cleaned.trace()
        self.begin(self.time_constant)

    def describe(self) -> str:
        return f"{len(self._targets)} from {self.state['levels'].shape[1]} references, {self.describe_step()}"

    def noise_gain(self, live: NDArray[np.bool_]) -> float:
        gains = [
            1 + np.square(np.abs(self.band_response(weights[: len(rows), : self.options.taps][live[rows]])[1])).sum(1)
            for weights, rows in zip(self.state["weights"], self._references, strict=True)
        ]
        return float(np.mean(gains))

    def filter(self, window: Window) -> Filtered:
        taps, state, valid = self.options.taps, self.state, window.valid[self._targets, window.new]
        adapting, errors = self.may_adapt(window.start, valid).copy(), np.empty(valid.shape, np.float32)
        self.estimate_oversampling(window.samples[self._references[0][0], window.new], valid[0])
        for position, (target, rows) in enumerate(zip(self._targets, self._references, strict=True)):
            references = np.pad(window.samples[rows], ((0, 0), (0, LANES)))
            powers = np.empty((len(rows), window.length))
            for reference, power in zip(references, powers, strict=True):
                correlate(np.square(reference, dtype=np.float64), np.ones(taps), power)
            predictor = Predictor(
                weights=state["weights"][position, : len(rows)],
                levels=state["levels"][position],
                errors=state["errors"][position : position + 1],
            )
            recorded, allowed = window.samples[target, window.new], adapting[position]
            restarts = prediction_errors(
                recorded, references, powers, allowed, window.start, self._settings, predictor, errors[position]
            )
            self.note_restarts(restarts)
        return Filtered(window.block(errors, valid), window.samples[self._targets, window.new], adapting)
