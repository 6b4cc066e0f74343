"""What `mvdr` asks of the two editions' ways to find weights."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Spectra


class Usual(NamedTuple):
    """An edition's defaults."""

    time_bandwidth: int
    memory_frames: int
    foresight_frames: int


class Layout(NamedTuple):
    bins: int
    sensors: int
    ahead: int
    """Hops from the frame that is filtered to the latest that is learnt."""
    retention: float
    """Of the memory, at each frame that is learnt."""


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
    usual: ClassVar[Usual]
    behind: ClassVar[int]
    bytes_an_entry: ClassVar[int]
    """For each pair of sensors in each bin."""
    learnt: ClassVar[tuple[str, ...]]
    """The arrays of the state that a file of weights carries."""

    @abstractmethod
    def changes(self, batch: Batch) -> Spectra:
        """(frames, bins): what each frame adds to the plain beam. A wave from the look direction adds nothing."""

    @abstractmethod
    def whiteners(self) -> Spectra:
        """(bins, sensors in use, the same): lower triangles C, where C C* is the loaded matrix as it stands."""
