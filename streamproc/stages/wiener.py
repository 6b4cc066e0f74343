"""The `wiener` stage: adaptive beams with a distributed signal model (Barnard 1975, II.B and II.C)."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.errors import UserError
from streamproc.stages.learning import legacy
from streamproc.stages.learning.activity import Filtered
from streamproc.stages.learning.adaptive_beam import CONSTRAINED_STEP, AdaptiveBeam, AdaptiveBeamOptions, BeamSplit
from streamproc.stages.learning.lms import StepDefaults
from streamproc.theory.filters import HALF_WIDTH
from streamproc.theory.models import WaveModel
from streamproc.theory.spectra import Spectra, tukey
from streamproc_kernels.lms import INTERVAL
from streamproc_kernels.polyphase import LANES
from streamproc_kernels.wiener import Averages, Model, signal_terms

_UNCONSTRAINED_STEP = StepDefaults(0.01, step_over_leakage=10, least_time_bandwidth=600)
_UNCONSTRAINED_GAIN = 1.0  # In noise that is independent from sensor to sensor.
_CONSTRAINED_SHARE = 0.1
_MOST_LAGS = 1024
_BEAM_WIDTHS = 0.3


class WienerOptions(AdaptiveBeamOptions):
    """An adaptive beam that estimates a signal spread about `steer`.

    Default `step_size`: that of `frost`; unconstrained, 0.01, or less if the time constant would be under 600 / the
    input's bandwidth.
    """

    model: WaveModel | None = None
    """Where the signal may come from. Default: a disk about `steer`, 0.3 / (aperture x top frequency) in radius."""
    constrained: bool = True
    """Whether the steered wave itself must pass unchanged."""
    signal_share: float | None = Field(None, gt=0, le=1)
    """The share of the power taken to be signal; the report has 1. Default: 0.1; unconstrained, 1 / sensors."""
    amplitude_correction: bool = False
    """Expect the signal on each sensor in proportion to that sensor's rms."""


class Wiener(AdaptiveBeam[WienerOptions]):
    """An LMS beam that minimises the mean-square error for a model of the signal's spread in slowness."""

    options_model = WienerOptions
    examples = [
        {"steer": {"backazimuth": 40, "slowness": 0.08}},
        {
            "steer": {"backazimuth": 40, "slowness": 0.08},
            "model": {"type": "sector", "min_velocity": 10, "max_velocity": 16, "azimuths": [30, 50]},
            "constrained": False,
            "amplitude_correction": True,
            "report_every": 30,
        },
    ]

    def __init__(self, options: WienerOptions, source: Channels) -> None:
        constrained, unconstrained, gain = CONSTRAINED_STEP, _UNCONSTRAINED_STEP, _UNCONSTRAINED_GAIN
        if options.defaults == 1:
            constrained, unconstrained = legacy.CONSTRAINED_STEP, legacy.UNCONSTRAINED_STEP
            gain = legacy.UNCONSTRAINED_GAIN
        super().__init__(options, source, constrained if options.constrained else unconstrained)
        densities = self._lag_densities()
        lags = -(-(self.half + densities.shape[1] // 2 + 1) // LANES) * LANES
        self._extra = max(INTERVAL + lags - self.half - 1, 0)
        self.history += self._extra
        self.settle += 2 * INTERVAL
        share = options.signal_share or (_CONSTRAINED_SHARE if options.constrained else gain / source.count)
        self._model = Model(
            densities=densities,
            taps=options.taps,
            strength=self.step_size * share,
            memory=max(min(self.time_constant, 1e9) / INTERVAL, 8.0),
            zero_sum=options.constrained,
            correct=options.amplitude_correction,
        )
        self.state["autocorrelation"], self.state["powers"] = np.zeros(lags), np.ones(source.count)
        self.state["intervals"], self.state["pull"] = np.zeros(1), np.zeros_like(self.state["weights"])

    def _lag_densities(self) -> NDArray[np.float32]:
        """Return each sensor's band-limited p(tau), for the lags that are left after steering."""
        fs, aligner = self.source.grid.rate, self.aligner
        top = self.source.band[1] if self.source.band else fs / 4
        radius = _BEAM_WIDTHS / (top * max(aligner.array.aperture, 1e-3))
        model = (self.options.model or WaveModel(type="disk", radius=radius)).about(
            aligner.backazimuth, aligner.slowness
        )
        angle, positions = np.radians(aligner.backazimuth), aligner.array.positions[:, :2]
        look = aligner.slowness * np.array([np.sin(angle), np.cos(angle)])
        reach = int(np.ceil(np.abs((model.nodes(0)[0] - look) @ positions.T).max() * fs)) + HALF_WIDTH
        if reach > _MOST_LAGS:
            message = f"its waves lie up to {reach / fs:.3g} s off the steering, and the limit is {_MOST_LAGS / fs:g} s"
            raise UserError(f"{message}. Use a model nearer to `steer`.", "model")
        lags = np.arange(-reach, reach + 1) / fs
        densities = np.array([model.sampled_density(place, lags - look @ place, fs) for place in positions])
        # Cut off square, the sincs' tails would ripple across the band.
        return np.asarray(densities * tukey(len(lags), HALF_WIDTH / (reach + 0.5)), np.float32)

    def describe(self) -> str:
        return f"{super().describe()}, {'' if self.options.constrained else 'un'}constrained"

    def response(self, live: NDArray[np.bool_]) -> Spectra:
        return self.band_response(self.filters(live, zero_sum=self.options.constrained))[1]

    def filter(self, window: Window) -> Filtered:
        options, state = self.options, self.state
        extra = -(-self._extra // LANES) * LANES - self._extra
        aligned = self.aligner.align(window, self._extra + self.half + 1, self.half, self.spare(window) + extra)
        starts = window.instants(INTERVAL)
        terms = np.empty((len(starts) + 1, *state["pull"].shape), np.float32)
        terms[0] = state["pull"]
        averages = Averages(**{name: state[name] for name in Averages._fields})
        signal_terms(aligned.samples, aligned.valid, starts - aligned.start, self._model, averages, terms[1:])
        state["pull"][:] = terms[-1]
        near = aligned.between(aligned.start + self._extra, aligned.stop - extra)
        near = Block(near.start, np.ascontiguousarray(near.samples), np.ascontiguousarray(near.valid))
        whole = None if options.constrained else near.samples.copy()
        return self.adapt(window, BeamSplit.of(near), whole, terms)
