"""The `mvdr` stage: the minimum-variance distortionless response (Capon) beamformer, in the frequency domain."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import MAIN, Window
from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.limits import check_memory
from streamproc.stages.fourier.frames import HOPS, OverlapAdd
from streamproc.stages.learning.activity import Filtered
from streamproc.stages.learning.training import LearningStage
from streamproc.stages.mvdr.held_out import HeldOutSolver
from streamproc.stages.mvdr.legacy import ShortFrameSolver
from streamproc.stages.mvdr.options import MvdrOptions
from streamproc.stages.mvdr.solver import Batch, Layout
from streamproc.stages.steering.alignment import Aligner, count_live, plain_beam
from streamproc.theory.spectra import band_bins, fast_length, tukey
from streamproc_kernels.excess_noise import NoiseMemory
from streamproc_kernels.guard import GUARD, guard_frames
from streamproc_kernels.sensor_frames import order_by_bin, taper_frames

_SKIRT = 1.35  # Where a 4-corner band-pass is 10 dB down.
_SAMPLES_A_CYCLE = 8  # With no band, its width is taken as the rate over this.
_BYTES_A_FRAME_SAMPLE = 24  # In `_batch`: a tapered frame, and its spectrum in two orders.
_STEER = {"backazimuth": 40, "slowness": 0.08}


class Mvdr(LearningStage[MvdrOptions]):
    """Cuts the aligned sensors into frames, decides which to learn from, and overlap-adds the solver's output."""

    options_model = MvdrOptions
    one_component = True
    examples = [
        {"steer": _STEER, "report_every": 20},
        {"steer": _STEER, "window": 1.5, "foresight": 0, "loading": 0.2, "guard": False, "post_filter": 0.5},
        {"steer": _STEER, "window": 2, "post_filter": 1, "defaults": 1, "report_every": 7},
        {"steer": _STEER, "window": 2, "foresight": 3, "subarray": 4, "report_every": 13},
    ]
    shaped_by = "`subarray`, window, band or `defaults`"

    def __init__(self, options: MvdrOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._aligner, fs, band = Aligner(options.steer, source, "steer"), source.grid.rate, source.band
        solver = ShortFrameSolver if options.defaults == 1 else HeldOutSolver
        seconds = solver.defaults.time_bandwidth / (band[1] - band[0] if band else fs / _SAMPLES_A_CYCLE)
        self._hop = source.grid.samples((options.window or seconds) / HOPS)
        if not options.window and solver.defaults.fast_frames:
            self._hop = fast_length(self._hop)
        self._length = HOPS * self._hop
        self._bins = min(int(_SKIRT * band[1] / fs * self._length) if band else self._length, self._length // 2) + 1
        subarrays = -(-source.count // (options.subarray or source.count))
        together = -(-source.count // subarrays)
        size = solver.bytes_an_entry * self._bins * source.count * together
        check_memory(size, "its matrices", "Use a shorter window, fewer channels or a smaller `subarray`.")
        frames = max(solver.defaults.memory_frames, together)
        memory = options.time_constant * fs if options.time_constant else frames * self._length
        if memory < self._length:
            raise UserError(f"it must be at least one frame, {self._length / fs:g} s.", "time_constant")
        foresight, usual_ahead = options.foresight, HOPS * solver.defaults.foresight_frames
        self._ahead = usual_ahead if foresight is None else round(foresight * fs / self._hop)
        size = _BYTES_A_FRAME_SAMPLE * self._ahead * source.count * self._length
        check_memory(size, "the frames that it learns ahead", "Shorten it.", "foresight" if foresight else "window")
        layout = Layout(self._bins, source.count, self._ahead, float(np.exp(-self._hop / memory)), subarrays)
        self._solver, self.learnt = solver(options, layout, self.state), solver.learnt
        self._taper = np.sqrt(tukey(self._length, 1))
        # The guard sees one frame further, so that it shuts before an onset.
        self._before, self._after = solver.behind * self._hop, (self._ahead + 1) * self._hop + self._length
        self.history, self.lookahead = self._aligner.history + self._before, self._aligner.lookahead + self._after
        self.settle, self.longest_block = self._length, max((1 << 19) // source.count, 4 * self._after)
        self._sums = OverlapAdd(self.state, 1, self._length)
        self.state["guard"] = np.zeros(1, GUARD)
        if options.report_every:
            self.state["activity/frames"] = np.zeros(self._ahead + HOPS // 2 + 1, bool)
        self.outputs[MAIN] = source.trace()
        self.begin(memory)

    def migrate(self, saved: State) -> State:
        """Migrate a saved state. One that lacks the post-filter's memory or the solved frames begins them afresh."""
        added = (*NoiseMemory._fields, "solved", "is_solved")
        fresh = {name: array for name, array in self.state.items() if name in added}
        return super().migrate(fresh | saved)

    def describe(self) -> str:
        return f"{self._aligner}, {self._bins} bands, frames of {self._length / self.source.grid.rate:g} s"

    def filter(self, window: Window) -> Filtered:
        starts, learning, corrections = window.instants(self._hop), np.empty(0, bool), np.empty((0, 1, self._length))
        aligned = self._aligner.align(window, *((self._before, self._after) if len(starts) else ()))
        if len(starts):
            batch = self._batch(aligned, starts)
            taper = self._taper * 2 / HOPS
            corrections = np.fft.irfft(self._solver.corrections(batch), self._length)[:, None] * taper
            learning = batch.learning
        new = slice(window.start - aligned.start, window.start - aligned.start + window.length)
        beam = plain_beam(aligned)[new]
        output = beam + self._sums.add(window, starts, corrections)[0]
        valid = self._aligner.enough(window, count_live(aligned.valid[:, new]))
        return Filtered(window.block(output.astype(np.float32), valid), beam, self._learnt_at(window, learning))

    def _batch(self, aligned: Block, starts: NDArray[np.int64]) -> Batch:
        behind, hop, count = self._solver.behind, self._hop, len(starts)
        shape = (behind + count + self._ahead + 1, self.source.count)
        frames, live = np.empty((*shape, self._length)), np.empty(shape, bool)
        first = int(starts[0]) - behind * hop - aligned.start
        taper_frames(aligned.samples, aligned.valid, first, hop, self._taper, frames, live)
        spectra = np.empty((len(frames), self._bins, self.source.count), complex)
        order_by_bin(np.fft.rfft(frames), spectra)
        frozen, centre = np.zeros(count, bool), int(starts[0]) + self._length // 2
        if self.options.guard:
            guard_frames(spectra[-count:], live[-count:], float(self.options.guard), self.state["guard"], frozen)
        usable = live.sum(axis=1) >= max(self._aligner.array.min_channels, 2)
        learning = self.may_adapt(centre + self._ahead * hop, usable[-count - 1 : -1], hop) & ~frozen
        return Batch(spectra, live, starts // hop, learning, self.may_adapt(centre, usable[behind:][:count], hop))

    def _learnt_at(self, window: Window, learning: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return whether the last frame centred before each new column was learnt. That was decided some hops ago."""
        if (earlier := self.state.get("activity/frames")) is None:
            return np.zeros(window.length, bool)
        flags = np.concatenate([earlier, learning])
        earlier[:] = flags[len(learning) :]
        return flags[(window.start + np.arange(window.length)) // self._hop - (window.start - 1) // self._hop]

    def noise_gain(self, live: NDArray[np.bool_]) -> float:
        band, parts = self.source.band, []
        bins = band_bins(band, self._length, self.source.grid.rate) if band else range(0)
        for factors in self._solver.cholesky_factors():
            chosen = factors[bins.start : bins.stop] if bins and bins.start < self._bins else factors
            solved = np.linalg.solve(chosen, np.ones((*chosen.shape[:2], 1)))
            parts.append(np.linalg.solve(chosen.conj().swapaxes(1, 2), solved))
        if not (weights := np.concatenate(parts, axis=1)).size:
            return np.nan
        return float(np.square(np.abs(weights / weights.sum(axis=1, keepdims=True))).sum(axis=1).mean())
