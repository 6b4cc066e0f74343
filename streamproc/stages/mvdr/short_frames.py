"""The first edition of `mvdr`: short frames and a short memory, which holds the frame that is filtered."""

import numpy as np

from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.stages.fourier.frames import HOPS
from streamproc.stages.mvdr.options import FIRST_LOADING, MvdrOptions
from streamproc.stages.mvdr.solver import Batch, Layout, Solver, Usual
from streamproc.theory.spectra import Spectra
from streamproc_kernels.mvdr import Frames, Memory, Settings, mvdr_frames


class ShortFrames(Solver):
    usual = Usual(time_bandwidth=8, memory_frames=20, foresight_frames=2)
    behind = 1
    bytes_an_entry = 32
    learnt = ("matrices",)

    def __init__(self, options: MvdrOptions, layout: Layout, state: State) -> None:
        if options.lone_wave:
            raise UserError("it needs `defaults: 2`, and so do any weights that are loaded.", "lone_wave")
        self._state, self._ahead = state, layout.ahead
        self._settings = Settings(
            retention=layout.retention,
            loading=float(options.loading or FIRST_LOADING),
            guarded=bool(options.guard),
            post_filter=float(options.post_filter),
        )
        for name in ("matrices", "factors"):
            state[name] = np.zeros((layout.bins, layout.sensors, layout.sensors), complex)
        state["factored"], state["shares"] = np.zeros(layout.sensors, bool), np.zeros(layout.ahead + 2)

    def changes(self, batch: Batch) -> Spectra:
        later = slice(self._ahead + 1, -1)
        frames = Frames(
            batch.spectra,
            batch.live[1:],
            refresh=batch.hops % HOPS == 0,
            later=batch.spectra[later],
            later_live=batch.live[later],
            learning=batch.learning,
        )
        changes = np.empty((len(batch.hops), batch.spectra.shape[1]), complex)
        mvdr_frames(frames, self._settings, Memory(**{name: self._state[name] for name in Memory._fields}), changes)
        return changes

    def whiteners(self) -> Spectra:
        used = np.arange(self._state["factored"].sum())
        factors = np.tril(self._state["factors"][:, : len(used), : len(used)])
        factors[:, used, used] = 1 / factors[:, used, used]
        return factors
