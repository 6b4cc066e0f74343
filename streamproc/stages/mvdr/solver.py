"""The interface between the `mvdr` stage and the solver that finds its weights."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Spectra


class SolverDefaults(NamedTuple):
    """A solver's default frame length, memory and look-ahead."""

    time_bandwidth: int
    memory_frames: int
    foresight_frames: int
    fast_frames: bool = True
    """Whether the default frame is rounded up to a length that suits the FFT."""


class Layout(NamedTuple):
    """The sizes and the forgetting factor that a solver is built for."""

    bins: int
    sensors: int
    ahead: int
    """Hops from the frame that is filtered to the latest that is learnt."""
    retention: float
    """Of the memory, at each frame that is learnt."""
    subarrays: int

    @property
    def subarray_size(self) -> int:
        """The sensors in the largest sub-array."""
        return -(-self.sensors // self.subarrays)


class Batch(NamedTuple):
    """Frames a hop apart: the solver's `behind`, then those to filter, then `ahead` + 1 more."""

    spectra: Spectra
    """(frames, bins, sensors), aligned, and zero where not live."""
    live: NDArray[np.bool_]
    hops: NDArray[np.int64]
    """For each frame to filter, its start on the grid in hops."""
    learning: NDArray[np.bool_]
    """For each frame to filter, whether to learn the one `ahead` of it first."""
    allowed: NDArray[np.bool_]
    """For each frame to filter, whether `adapt` and `train` let its filter differ from the memory's."""


class Solver(ABC):
    """Keeps the running spectral matrix, and solves it for the minimum-variance weights."""

    defaults: ClassVar[SolverDefaults]
    behind: ClassVar[int]
    bytes_an_entry: ClassVar[int]
    """For each pair of sensors in each bin."""
    learnt: ClassVar[tuple[str, ...]]
    """The arrays of the state that a file of weights carries."""

    @abstractmethod
    def corrections(self, batch: Batch) -> Spectra:
        """Return what each frame adds to the plain beam, (frames, bins).

        A wave from the look direction adds nothing.
        """

    @abstractmethod
    def cholesky_factors(self) -> list[Spectra]:
        """Return each sub-array's lower triangles C, (bins, sensors in use, the same). C C* is its loaded matrix."""
