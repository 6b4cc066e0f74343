"""The solver of `mvdr`: long frames, each filtered by a spectral matrix that leaves it and its neighbours out."""

import numpy as np

from streamproc.engine.state import State
from streamproc.stages.mvdr.options import MvdrOptions
from streamproc.stages.mvdr.solver import Batch, Layout, Solver, SolverDefaults
from streamproc.theory.spectra import Spectra
from streamproc_kernels.complex_vectors import LINE, WIDTH, aligned_zeros
from streamproc_kernels.excess_noise import LEAST_GAIN, USUAL_NOISE, NoiseMemory, suppress_excess_noise
from streamproc_kernels.held_out import NEIGHBOURS, SOLVED, TOTALS, Estimates, Frames, Memory, Settings, held_out_frames
from streamproc_kernels.lone_wave import strip_lone_waves
from streamproc_kernels.shrinkage import SHRINKAGE_SUMS, shrink_to_beam

_HOPS_TO_REFRESH = 64


class HeldOutSolver(Solver):
    """Finds MVDR weights with adaptive diagonal loading, and shrinks the output towards the plain beam."""

    defaults = SolverDefaults(time_bandwidth=32, memory_frames=48, foresight_frames=1)
    behind = NEIGHBOURS
    bytes_an_entry = 16
    learnt = ("triangles", "totals")

    def __init__(self, options: MvdrOptions, layout: Layout, state: State) -> None:
        self._options, self._layout, self._state = options, layout, state
        self._settings = Settings(
            ahead=layout.ahead,
            retention=layout.retention,
            variable_forgetting=options.time_constant is None,
            loading=float(options.loading or 0),
            guarded=bool(options.guard),
        )
        tiles, sensors = -(-layout.bins // WIDTH), layout.sensors
        for name in ("triangles", "factors"):
            state[name] = np.zeros((tiles, sensors * (sensors + 1) // 2, 2 * WIDTH))
        state["loadings"], state["factored"] = np.zeros((tiles, WIDTH)), np.zeros(sensors, bool)
        state["solved"], state["is_solved"] = np.zeros((tiles, SOLVED, sensors, 2 * WIDTH)), np.zeros(tiles, bool)
        state["totals"], state["shares"] = np.zeros(1, TOTALS), np.zeros(NEIGHBOURS + 1 + layout.ahead)
        state["payoff"], state["usual_noise"] = np.zeros(1, SHRINKAGE_SUMS), np.zeros(1, USUAL_NOISE)
        state["recent_noise"] = np.zeros((NEIGHBOURS + 1, layout.bins))  # Back to the last that is not held out.

    def corrections(self, batch: Batch) -> Spectra:
        count, options = len(batch.hops), self._options
        self._align()
        frames = Frames(batch.spectra, batch.live, batch.learning, refresh=batch.hops % _HOPS_TO_REFRESH == 0)
        found = Estimates(*(np.zeros((count, self._layout.bins), kind) for kind in (complex, complex, float)))
        held_out_frames(frames, self._settings, Memory(**{name: self._state[name] for name in Memory._fields}), found)
        filtered = slice(NEIGHBOURS, NEIGHBOURS + count)
        if options.loading is None:
            shrink_to_beam(batch.spectra[filtered], batch.allowed, found.beam, self._state["payoff"], found.output)
        if options.lone_wave is not False:
            used = batch.live[filtered] & batch.allowed[:, None]
            strip_lone_waves(batch.spectra[filtered], used, found.noise, found.output)
        if options.post_filter is None:
            memory = NoiseMemory(**{name: self._state[name] for name in NoiseMemory._fields})
            suppress_excess_noise(found.noise, batch.allowed, self._layout.retention, memory, found.output)
        if not options.post_filter:
            return found.output - found.beam
        power = np.square(found.output.real) + np.square(found.output.imag)
        share = np.divide(found.noise, power, out=np.zeros_like(power), where=power > 0)
        return np.asarray(found.output * np.clip(1 - options.post_filter * share, LEAST_GAIN, 1) - found.beam)

    def _align(self) -> None:
        """Move the matrices onto a cache line, where NumPy's arrays, and so restored ones, seldom begin."""
        for name in ("triangles", "factors", "solved"):
            if (array := self._state[name]).ctypes.data % LINE:
                self._state[name] = aligned_zeros(len(array), array[0].size // (2 * WIDTH)).reshape(array.shape)
                self._state[name][:] = array

    def cholesky_factors(self) -> Spectra:
        used = np.arange(self._state["factored"].sum())
        rows, columns = np.tril_indices(len(used))
        packed = self._state["factors"][:, : len(rows)].swapaxes(1, 2)
        factors = np.zeros((len(packed), WIDTH, len(used), len(used)), complex)
        factors[..., rows, columns] = packed[:, :WIDTH] + 1j * packed[:, WIDTH:]
        factors = np.concatenate(factors)[: self._layout.bins]
        pivots = factors[:, used, used].real
        factors[:, used, used] = 1
        return np.asarray(factors * np.sqrt(pivots)[:, None])
