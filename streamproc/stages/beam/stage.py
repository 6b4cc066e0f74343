"""The `beam` stage: delay-and-sum beamforming, with linear, Nth-root and phase-weighted stacks."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.array.fibre_response import DEAF
from streamproc.array.steering import Steer
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.options import Seconds
from streamproc.stages.beam.weights import NoiseWeights, Weights, fibre_gains, fixed_weights, snr_weights
from streamproc.stages.steering.alignment import Aligner, count_live
from streamproc.theory.filters import hilbert_taps
from streamproc_kernels.delay import shift_and_sum, shift_channels
from streamproc_kernels.stack import signed_power, unit_phasors, weighted_mean

_MAX_HILBERT_HALF_LENGTH = 4096


class BeamOptions(StageOptions):
    """Shift-and-sum with fractional delays."""

    steer: Steer
    """The wave to pass."""
    stack: Literal["linear", "nth_root", "phase_weighted"] = "linear"
    """The last two suppress incoherent noise harder, and distort the waveform."""
    root: float = Field(4, ge=1, le=32)
    """N of the `nth_root` stack."""
    power: float = Field(2, ge=0, le=32)
    """The power of the phase coherence that multiplies the `phase_weighted` stack."""
    weights: Weights = "equal"
    """`equal`, `inverse_noise`, `snr` (from the file `steer.corrections`), or weights by sensor (others weigh 1)."""
    noise_window: Seconds = 60
    """Seconds over which `inverse_noise` averages each sensor's variance."""


class Beam(Stage[BeamOptions]):
    """Aligns the sensors on one plane wave and stacks them."""

    options_model = BeamOptions
    one_component = True
    examples = [
        {"steer": {"backazimuth": 40, "slowness": 0.08}, **options}
        for options in (
            {},
            {"stack": "nth_root", "root": 3},
            {"stack": "phase_weighted"},
            {"weights": "inverse_noise", "noise_window": 10},
        )
    ]

    def __init__(self, options: BeamOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._aligner = Aligner(options.steer, source, "steer")
        self._reach = 0
        if options.stack == "phase_weighted":
            # The Hilbert transform must hold an octave below the band, where the filter's skirt still counts.
            lowest = source.band[0] / 2 / source.grid.rate if source.band else 0.005
            self._reach = min(int(np.ceil(0.8 / lowest)), _MAX_HILBERT_HALF_LENGTH)
            self._hilbert = np.tile(hilbert_taps(self._reach).astype(np.float32), (source.count, 1))
        self.history = self._aligner.history + self._reach
        self.lookahead = self._aligner.lookahead + self._reach
        given = options.weights if isinstance(options.weights, dict) else {}
        self._weights = fixed_weights(given, self._aligner.array)[None]
        if options.weights == "snr":
            self._weights = snr_weights(options.steer.corrections, self._aligner.array)[None]
        self._gains = fibre_gains(options.steer, self._aligner.array, options.name)
        self._noise = None
        if options.weights == "inverse_noise":
            self._noise = NoiseWeights(source.grid.samples(options.noise_window), source.count, self.state)
            self.history = max(self.history, self._noise.step)
            self.warm_up = source.grid.samples(15 * options.noise_window)
        self.outputs[MAIN] = source.trace()

    def describe(self) -> str:
        return f"{self._aligner}, {self.options.stack}"

    def process(self, window: Window) -> dict[str, Block]:
        is_plain = window.complete and self.options.stack == "linear" and not self._noise and self._gains is None
        return {MAIN: self._plain(window) if is_plain else self._stack(window)}

    def _plain(self, window: Window) -> Block:
        """Return the linear beam with the same bits as `_stack`, without a copy of the aligned sensors."""
        aligner, beam = self._aligner, np.empty(window.length, np.float32)
        weights = self._weights[0] * aligner.signs.astype(np.float32)
        shift_and_sum(window.samples, aligner.first_taps(window.history), aligner.taps, weights, beam)
        return window.block(beam, aligner.enough(window, np.full(window.length, np.count_nonzero(weights))))

    def _stack(self, window: Window) -> Block:
        wide = self._aligner.align(window, self._reach, self._reach)
        edges, weights = self._noise.spans(window) if self._noise else (np.array([0, window.length]), self._weights)
        if self._gains is not None:
            # The least-squares estimate, sum(g x) / sum(g^2), as a mean of x / g. So a gap does not change its size.
            wide.samples[:] /= np.maximum(self._gains, DEAF)[:, None]
            weights = weights * np.square(self._gains)
        new = wide.between(window.start, window.start + window.length)
        aligned, valid = np.ascontiguousarray(new.samples), np.ascontiguousarray(new.valid)

        def mean(channels: NDArray[np.floating[Any]]) -> NDArray[np.float32]:
            result = np.empty(window.length, np.float32)
            weighted_mean(channels, valid, edges, weights, result)
            return result

        if self.options.stack == "nth_root":
            signed_power(aligned.ravel(), 1 / self.options.root)
            beam = mean(aligned)
            signed_power(beam, float(self.options.root))
        else:
            beam = mean(aligned)
        if self.options.stack == "phase_weighted":
            # Schimmel and Paulssen's weight: |mean of exp(i phase)|^power.
            quadrature = np.empty_like(aligned)
            shift_channels(wide.samples, np.zeros(len(aligned), np.int64), self._hilbert, window.length, quadrature)
            quadrature *= valid
            unit_phasors(aligned.ravel(), quadrature.ravel())
            coherence = np.square(mean(aligned)) + np.square(mean(quadrature))
            signed_power(coherence, self.options.power / 2)
            beam *= coherence
        counted = valid if weights.all() else valid & np.repeat(weights.T > 0, np.diff(edges), axis=1)
        return window.block(beam, self._aligner.enough(window, count_live(counted)))
