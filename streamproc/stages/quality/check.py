"""The interface between `quality` and a check of its sensors' polarity and timing."""

import statistics
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Stage, Window
from streamproc.stages.quality.beam_correlation import BeamCorrelation
from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Floats

FLAG_NAMES = ("ok", "reversed", "timing", "incoherent")
"""The first three are the CUSUM's decisions, in their order."""
INCOHERENT = FLAG_NAMES.index("incoherent")

Update = tuple[int, Callable[[], None]]
"""The grid index from which a coherent window counts, and the call that adds it to the state."""


class ChannelFlags(NamedTuple):
    """Each channel's place in FLAG_NAMES, from two sources."""

    averaged: NDArray[np.int64]
    """From its mean correlation with the beam. The stage warns of these."""
    decided: NDArray[np.uint8]
    """From the CUSUM. These take precedence, and the check has warned of them."""


class SensorCheck(ABC):
    """A polarity and timing check of the stage's channels `rows`. `tolerance` is the lag that is let pass, in s."""

    least_sensors: ClassVar[int]
    bytes_a_sample: ClassVar[int]
    """Of memory, for each sample of a window on each channel."""
    causes: ClassVar[tuple[str, ...]] = ()
    """What it may mask samples for. Each is a column of the health table."""

    def __init__(
        self, beam: BeamCorrelation, tolerance: float, rows: NDArray[np.intp], stage: Stage[QualityOptions]
    ) -> None:
        self._beam, self._tolerance, self._rows, self._stage = beam, tolerance, rows, stage

    @staticmethod
    def default_reach(max_slowness: float, radius: float, band: tuple[float, float]) -> float:
        """Return how far to search in slowness, s/km, when the user has not said."""
        return max_slowness

    @staticmethod
    def window_length(least: int, band: tuple[float, float], rate: float) -> int:
        """Return the samples in a window, given the least that the band and the array allow."""
        return least

    @property
    @abstractmethod
    def margins(self) -> tuple[int, int]:
        """The samples that it reads before and after each multiple of the window's length."""

    @abstractmethod
    def examine(self, window: Window) -> Iterator[Update]:
        """Yield an update for each coherent window that falls due among the new columns."""

    def correct(self, start: int, samples: Floats, good: NDArray[np.bool_], faults: NDArray[np.uint8]) -> None:
        """Mask or flip faulty sensors in place. The columns begin at `start`, and hold all the updates just made."""
        return

    @abstractmethod
    def flags(self, correlation: Floats, delay: Floats) -> ChannelFlags:
        """Return each channel's flag, given its mean correlation with the beam and its delay, or NaN."""


def median_correlation(correlation: Floats) -> float:
    """Return the median size of the correlations that are known, or 0."""
    sizes: list[float] = np.abs(correlation[np.isfinite(correlation)]).tolist()
    return statistics.median(sizes or [0.0])  # NumPy's takes far longer on a few values.


def weakly_correlated(correlation: Floats) -> NDArray[np.bool_]:
    """Return which sensors correlate with the beam far less than the median one does."""
    return np.asarray(np.abs(correlation) < TUNING.incoherent_share * median_correlation(correlation))
