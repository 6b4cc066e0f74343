"""The solver of `mvdr` with `defaults: 1`: short frames and a short memory, which holds the frame that is filtered."""

from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.stages.fourier.frames import HOPS
from streamproc.stages.mvdr.solver import Batch, Layout, Solver, SolverDefaults
from streamproc.theory.spectra import Spectra
from streamproc_kernels.legacy_mvdr import Frames, Memory, Settings, mvdr_frames

if TYPE_CHECKING:
    from streamproc.stages.mvdr.options import MvdrOptions

_LOADING = 0.2


def first_identity(identity: dict[str, Any]) -> dict[str, Any]:
    """Return the identity as the first edition has it: a loading named at its default is left out like any other."""
    return {key: value for key, value in identity.items() if (key, value) != ("loading", _LOADING)}


class ShortFrameSolver(Solver):
    """Finds MVDR weights with fixed diagonal loading, from a Cholesky factor that is made anew once a frame."""

    defaults = SolverDefaults(time_bandwidth=8, memory_frames=20, foresight_frames=2, fast_frames=False)
    behind = 1
    bytes_an_entry = 32
    learnt = ("matrices",)

    def __init__(self, options: "MvdrOptions", layout: Layout, state: State) -> None:
        for key in ("lone_wave", "subarray"):
            if getattr(options, key):
                raise UserError("it needs `defaults: 2`, and so do any weights that are loaded.", key)
        self._state, self._ahead = state, layout.ahead
        self._settings = Settings(
            retention=layout.retention,
            loading=float(options.loading or _LOADING),
            guarded=bool(options.guard),
            post_filter=float(options.post_filter or 0),
        )
        for name in ("matrices", "factors"):
            state[name] = np.zeros((layout.bins, layout.sensors, layout.sensors), complex)
        state["factored"], state["shares"] = np.zeros(layout.sensors, bool), np.zeros(layout.ahead + 2)

    def corrections(self, batch: Batch) -> Spectra:
        later = slice(self._ahead + 1, -1)
        frames = Frames(
            batch.spectra,
            batch.live[1:],
            refresh=batch.hops % HOPS == 0,
            later=batch.spectra[later],
            later_live=batch.live[later],
            learning=batch.learning,
        )
        corrections = np.empty((len(batch.hops), batch.spectra.shape[1]), complex)
        mvdr_frames(frames, self._settings, Memory(**{name: self._state[name] for name in Memory._fields}), corrections)
        return corrections

    def cholesky_factors(self) -> list[Spectra]:
        used = np.arange(self._state["factored"].sum())
        factors = np.tril(self._state["factors"][:, : len(used), : len(used)])
        factors[:, used, used] = 1 / factors[:, used, used]
        return [factors]
