"""The `mvdr` stage: an adaptive beam in each frequency band."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.array.steering import Steer
from streamproc.engine.data import Block, Channels
from streamproc.engine.node import MAX_BUFFER_BYTES
from streamproc.engine.stage import MAIN, Window
from streamproc.errors import UserError
from streamproc.options import RatioOrOff, Seconds
from streamproc.stages.fourier.frames import OverlapAdd, cut_frames
from streamproc.stages.learning.training import LearningOptions, LearningStage
from streamproc.stages.steering.alignment import Aligner, count_live, plain_beam
from streamproc.theory.spectra import Spectra, tukey
from streamproc_kernels.mvdr import GUARD, Frames, Memory, Settings, guard_frames, mvdr_frames

_HOPS = 4  # In a frame.
_TIME_BANDWIDTH = 8
_SKIRT = 1.35  # Where a 4-corner band-pass is 10 dB down.


class MvdrOptions(LearningOptions):
    """An adaptive beam that solves for the best weights at each frequency. It learns within seconds."""

    steer: Steer
    """The wave to pass."""
    window: Seconds | None = None
    """A frame's length in seconds. Default: 8 / the input's bandwidth, or else 64 samples."""
    time_constant: Seconds | None = None
    """Seconds for which it remembers. Default: 20 frames, or one for each sensor if that is more."""
    foresight: float | None = Field(None, ge=0, le=1e5)
    """Seconds by which it learns ahead of its output. They add to the latency. Default: two frames."""
    loading: float = Field(0.2, ge=1e-6, le=1e4)
    """White noise added to the spectral matrix, as a share of its power. Less gives deeper nulls."""
    guard: RatioOrOff = 1.5
    """It does not learn while 1 / (1 - semblance) is this many times its usual value. `false` removes the guard."""
    post_filter: float = Field(0, ge=0, le=2)
    """Turns down each time and frequency by this much of its estimated share of noise. 1 suits weak signals."""


class Mvdr(LearningStage[MvdrOptions]):
    options_model = MvdrOptions
    one_component = True
    examples = [
        {"steer": {"backazimuth": 40, "slowness": 0.08}},
        {
            "steer": {"backazimuth": 40, "slowness": 0.08},
            "window": 1.5,
            "foresight": 0,
            "guard": False,
            "post_filter": 0.5,
        },
        {"steer": {"backazimuth": 40, "slowness": 0.08}, "window": 2, "post_filter": 1},
    ]
    learnt = ("matrices",)
    shaped_by = "window or band"

    def __init__(self, options: MvdrOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._aligner, fs, band = Aligner(options.steer, source, "steer"), source.grid.rate, source.band
        seconds = options.window or (_TIME_BANDWIDTH / (band[1] - band[0]) if band else 64 / fs)
        self._hop = source.grid.samples(seconds / _HOPS)
        self._length = _HOPS * self._hop
        self._bins = min(int(_SKIRT * band[1] / fs * self._length) if band else self._length, self._length // 2) + 1
        if (size := 32 * self._bins * source.count**2) > MAX_BUFFER_BYTES:
            raise UserError(f"its matrices would take {size / 2**30:.1f} GiB. Use a shorter window or fewer channels.")
        memory = options.time_constant * fs if options.time_constant else max(20, source.count) * self._length
        if memory < self._length:
            raise UserError(f"it must be at least one frame, {self._length / fs:g} s.", "time_constant")
        self._settings = Settings(
            retention=float(np.exp(-self._hop / memory)),
            loading=float(options.loading),
            guarded=bool(options.guard),
            post_filter=float(options.post_filter),
        )
        self._ahead = self._hop * (
            2 * _HOPS if options.foresight is None else round(options.foresight * fs / self._hop)
        )
        self._taper = np.sqrt(tukey(self._length, 1))
        # The guard sees one frame further, so that it shuts before an onset.
        self._reach = self._ahead + self._hop + self._length
        self.history, self.lookahead = self._aligner.history + self._hop, self._aligner.lookahead + self._reach
        self.settle, self.longest_block = self._length, max((1 << 19) // source.count, 4 * self._reach)
        self._sums = OverlapAdd(self.state, 1, self._length)
        for name in ("matrices", "factors"):
            self.state[name] = np.zeros((self._bins, source.count, source.count), complex)
        self.state["factored"], self.state["guard"] = np.zeros(source.count, bool), np.zeros(1, GUARD)
        self.state["shares"] = np.zeros(self._ahead // self._hop + 2)
        self.outputs[MAIN] = source.trace()
        self.begin(memory)

    def describe(self) -> str:
        return f"{self._aligner}, {self._bins} bands, frames of {self._length / self.source.grid.rate:g} s"

    def process(self, window: Window) -> dict[str, Block]:
        aligned, starts = self._aligner.align(window, self._hop, self._reach), window.instants(self._hop)
        changes = self._changes(aligned, starts) if len(starts) else np.empty((0, 1, self._length))
        new = slice(self._hop, self._hop + window.length)
        output = plain_beam(aligned)[new] + self._sums.add(window, starts, changes)[0]
        valid = self._aligner.enough(window, count_live(aligned.valid[:, new]))
        return {MAIN: window.block(output.astype(np.float32), valid)}

    def _changes(self, aligned: Block, starts: NDArray[np.int64]) -> NDArray[np.float64]:
        """What each frame adds to the plain beam. A wave from the look direction adds nothing."""
        options, state, count, ahead = self.options, self.state, len(starts), self._ahead // self._hop
        frames, live = cut_frames(aligned, starts[0] + self._hop * np.arange(-1, count + ahead + 1), self._length)
        live = np.ascontiguousarray(live & frames.any(axis=2))
        spectra: Spectra = np.fft.rfft(frames * self._taper)[..., : self._bins] * live[..., None]
        spectra = np.ascontiguousarray(spectra.transpose(0, 2, 1))
        later, loud = slice(ahead + 1, ahead + 1 + count), np.zeros(count, bool)
        if options.guard:
            guard_frames(spectra[ahead + 2 :], live[ahead + 2 :], float(options.guard), state["guard"], loud)
        usable = live[later].sum(axis=1) >= max(self._aligner.array.min_channels, 2)
        learning = self.may_adapt(int(starts[0]) + self._ahead + self._length // 2, usable, self._hop) & ~loud
        changes = np.empty((count, self._bins), complex)
        refresh = starts % self._length == 0
        given = Frames(spectra, live[1:], refresh, later=spectra[later], later_live=live[later], learning=learning)
        mvdr_frames(given, self._settings, Memory(**{name: state[name] for name in Memory._fields}), changes)
        return np.asarray(np.fft.irfft(changes, self._length)[:, None] * (self._taper * 2 / _HOPS))
