"""The solver of `mvdr`: long frames, each filtered by a spectral matrix that leaves it and its neighbours out."""

import numpy as np

from streamproc.engine.state import State
from streamproc.stages.mvdr.options import MvdrOptions
from streamproc.stages.mvdr.solver import Batch, Layout, Solver, SolverDefaults
from streamproc.theory.spectra import Spectra
from streamproc_kernels.cache_lines import LINE
from streamproc_kernels.complex_vectors import WIDTH, aligned_zeros
from streamproc_kernels.excess_noise import LEAST_GAIN, USUAL_NOISE, NoiseMemory, suppress_excess_noise
from streamproc_kernels.held_out import (
    NEIGHBOURS,
    SOLVED,
    TOTALS,
    Estimates,
    Frames,
    Memory,
    Products,
    Settings,
    estimate,
    held_out_frames,
)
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
        # The sub-arrays follow one another on each array's first axis.
        groups, sensors = layout.subarrays, layout.subarray_size
        tiles = groups * -(-layout.bins // WIDTH)
        for name in ("triangles", "factors"):
            state[name] = np.zeros((tiles, sensors * (sensors + 1) // 2, 2 * WIDTH))
        state["loadings"], state["factored"] = np.zeros((tiles, WIDTH)), np.zeros(groups * sensors, bool)
        state["solved"], state["is_solved"] = np.zeros((tiles, SOLVED, sensors, 2 * WIDTH)), np.zeros(tiles, bool)
        state["totals"], state["shares"] = np.zeros(groups, TOTALS), np.zeros(groups * (NEIGHBOURS + 1 + layout.ahead))
        state["payoff"], state["usual_noise"] = np.zeros(1, SHRINKAGE_SUMS), np.zeros(1, USUAL_NOISE)
        state["recent_noise"] = np.zeros((NEIGHBOURS + 1, layout.bins))  # Back to the last that is not held out.

    def corrections(self, batch: Batch) -> Spectra:
        count, options = len(batch.hops), self._options
        shape, filtered = (count, self._layout.bins), slice(NEIGHBOURS, NEIGHBOURS + count)
        self._align()
        sums = Products(np.zeros(shape), np.zeros(shape, complex), np.zeros(shape), np.zeros(count, np.int64))
        for group, memory in enumerate(self._memories()):
            held_out_frames(self._frames_of(group, batch), self._settings, memory, sums)
        found = Estimates(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(shape))
        estimate(batch.spectra[filtered], batch.live[filtered], sums, found)
        if options.loading is None:
            shrink_to_beam(batch.spectra[filtered], batch.allowed, found.beam, self._state["payoff"], found.output)
        if options.lone_wave is not False:
            used = batch.live[filtered] & batch.allowed[:, None]
            strip_lone_waves(batch.spectra[filtered], used, found.noise, found.output)
        if options.post_filter is None:
            noise = NoiseMemory(**{name: self._state[name] for name in NoiseMemory._fields})
            suppress_excess_noise(found.noise, batch.allowed, self._layout.retention, noise, found.output)
        if not options.post_filter:
            return found.output - found.beam
        power = np.square(found.output.real) + np.square(found.output.imag)
        share = np.divide(found.noise, power, out=np.zeros_like(power), where=power > 0)
        return np.asarray(found.output * np.clip(1 - options.post_filter * share, LEAST_GAIN, 1) - found.beam)

    def _memories(self) -> list[Memory]:
        """Return each sub-array's part of the state."""
        parts = (np.split(self._state[name], self._layout.subarrays) for name in Memory._fields)
        return [Memory(*arrays) for arrays in zip(*parts, strict=True)]

    def _frames_of(self, group: int, batch: Batch) -> Frames:
        """Return a sub-array's frames. It has every nth sensor, so as to span the array. A dead one may pad it."""
        layout, refresh = self._layout, batch.hops % _HOPS_TO_REFRESH == 0
        if layout.subarrays == 1:
            return Frames(batch.spectra, batch.live, batch.learning, refresh)
        spectra = np.zeros((len(batch.spectra), layout.bins, layout.subarray_size), complex)
        live = np.zeros((len(batch.live), layout.subarray_size), bool)
        members, count = slice(group, None, layout.subarrays), len(range(group, layout.sensors, layout.subarrays))
        spectra[..., :count], live[:, :count] = batch.spectra[..., members], batch.live[:, members]
        has_pairs = live[NEIGHBOURS + layout.ahead :][: len(refresh)].sum(axis=1) > 1
        return Frames(spectra, live, batch.learning & has_pairs, refresh)

    def _align(self) -> None:
        """Move the matrices onto a cache line, where NumPy's arrays, and so restored ones, seldom begin."""
        for name in ("triangles", "factors", "solved"):
            if (array := self._state[name]).ctypes.data % LINE:
                self._state[name] = aligned_zeros(len(array), array[0].size // (2 * WIDTH)).reshape(array.shape)
                self._state[name][:] = array

    def cholesky_factors(self) -> list[Spectra]:
        return [self._cholesky_factors(memory) for memory in self._memories()]

    def _cholesky_factors(self, memory: Memory) -> Spectra:
        used = np.arange(memory.factored.sum())
        rows, columns = np.tril_indices(len(used))
        packed = memory.factors[:, : len(rows)].swapaxes(1, 2)
        factors = np.zeros((len(packed), WIDTH, len(used), len(used)), complex)
        factors[..., rows, columns] = packed[:, :WIDTH] + 1j * packed[:, WIDTH:]
        factors = np.concatenate(factors)[: self._layout.bins]
        pivots = factors[:, used, used].real
        factors[:, used, used] = 1
        return np.asarray(factors * np.sqrt(pivots)[:, None])
