"""The `frost` stage: Frost's linearly constrained LMS beamformer.

It is the maximum-likelihood adaptive beam of Barnard (1975, II.A) and TI (1968, IV).
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.array.steering import Steer
from streamproc.engine.data import Channels
from streamproc.engine.stage import Window
from streamproc.errors import UserError
from streamproc.stages.learning import legacy
from streamproc.stages.learning.activity import Filtered
from streamproc.stages.learning.adaptive_beam import CONSTRAINED_STEP, AdaptiveBeam, AdaptiveBeamOptions, BeamSplit
from streamproc.stages.steering.alignment import Aligner, plain_beam
from streamproc.stages.steering.exact import LOADING, ExactSeparator
from streamproc.stages.steering.mixture import MAX_SIGNALS, Mixture, Stripper
from streamproc.theory.mixing import arrival_phases, exact_unmixing, mixing
from streamproc.theory.spectra import Spectra


class FrostOptions(AdaptiveBeamOptions):
    """An adaptive beam: it passes the steered wave unchanged and learns to cancel the rest.

    Default `step_size`: 0.08, or less if the time constant would be under 60 / the input's bandwidth.
    """

    passes: list[Steer] = Field([], max_length=MAX_SIGNALS)
    """Further waves to pass unchanged."""
    nulls: list[Steer] = Field([], max_length=MAX_SIGNALS)
    """Waves to shut out from the start, whatever the filter learns."""


class Frost(AdaptiveBeam[FrostOptions]):
    """An LMS beam with unit gain in the look direction, and optional further passes and nulls."""

    options_model = FrostOptions
    examples = [
        {"steer": {"backazimuth": 40, "slowness": 0.08}, "report_every": 11},
        {"steer": {"backazimuth": 200, "velocity": 6}, "taps": 41, "time_constant": 300, "gate": False},
        {"steer": {"backazimuth": 40, "slowness": 0.08}, "nulls": [{"backazimuth": 150, "slowness": 0.08}], "taps": 9},
    ]

    def __init__(self, options: FrostOptions, source: Channels) -> None:
        super().__init__(options, source, legacy.CONSTRAINED_STEP if options.defaults == 1 else CONSTRAINED_STEP)
        self._exact: ExactSeparator | None = None
        if options.passes or options.nulls:
            self._constrain()

    def _constrain(self) -> None:
        """Set up the constraints of `passes` and `nulls`.

        The fixed part is the exact estimate of the passed waves. The weights see sensors stripped of all of them.
        """
        others = {
            f"{key}[{position}]": Aligner(steer, self.source, key, position)
            for key, steers in (("passes", self.options.passes), ("nulls", self.options.nulls))
            for position, steer in enumerate(steers)
        }
        key = "nulls" if self.options.nulls else "passes"
        if len(others) + 1 >= self.source.count:
            most = self.source.count - 2
            raise UserError(f"with {self.source.count} sensors, passes and nulls may number 0 to {most} in all.", key)
        mixture = Mixture({"steer": self.aligner, **others}, self.source, key)
        self._delays = mixture.delays - mixture.delays[0]
        self._exact, self._stripper = ExactSeparator(mixture), Stripper(mixture, mixture.names)
        self._passed = mixture.names[: 1 + len(self.options.passes)]
        self._before, self._after = self.history + self._stripper.reach, self.lookahead + self._stripper.reach
        self.history, self.lookahead = self._before + self._exact.history, self._after + self._exact.lookahead

    def filter(self, window: Window) -> Filtered:
        if self._exact is None:
            return self.adapt(window, self.split(window))
        estimates = self._exact.estimates(window, self._before, self._after)
        first, length = window.start - self.half - 1, window.length + self.options.taps
        stripped = self._stripper.strip(window, estimates)
        split = BeamSplit.of(self.aligner.apply(stripped, first, length, self.spare(window), window.complete))
        passed = np.zeros_like(split.powers.beam)
        for name in self._passed:
            passed[:length] += estimates[name].between(first, first + length).samples[0]
        filtered = self.adapt(window, split._replace(powers=split.powers._replace(beam=passed)))
        if self.options.report_every:
            return filtered._replace(plain=plain_beam(self.aligner.align(window)))
        return filtered

    def response(self, live: NDArray[np.bool_]) -> Spectra:
        cycles, response = self.band_response(self.filters(live)[live])
        if self._exact is None:
            return response
        phases = arrival_phases(self._delays[:, live], cycles)
        estimates = exact_unmixing(mixing(phases), LOADING) @ phases.conj().swapaxes(1, 2) / live.sum()
        learnt = response[:, None] - 1 / live.sum()
        return np.asarray((learnt - learnt @ phases @ estimates)[:, 0] + estimates[:, : len(self._passed)].sum(axis=1))
