"""The data that are retained about one detection, and their alignment on a direction."""

from copy import copy
from statistics import median_low
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block
from streamproc.engine.stage import Window
from streamproc.stages.detect.band import DetectorBand
from streamproc.stages.detect.tracker import Detection
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.alignment import Shifts, count_live
from streamproc.theory.spectra import Floats


class Steered(NamedTuple):
    """The sensors aligned on a slowness, their beam, and how many of them it has at each sample."""

    slowness: Floats
    sensors: Block
    beam: Floats
    live: NDArray[np.int32]


class Retained:
    """A band's `channels` about a detection. They can be aligned between the grid indices `first` and `stop`."""

    def __init__(
        self, detection: Detection, band: DetectorBand, plane: SlownessPlane | None, rate: float, window: Window
    ) -> None:
        self.band, self.plane, self.rate = band, plane, rate
        start = detection.trigger.start
        self.first, self.stop = start - TUNING.lookback_windows * band.length, detection.now
        span = self.first - band.margin, self.stop + band.margin
        self.channels = band.channels(window, *span)
        search = start - TUNING.onset_windows_before * band.length
        lead, near = (self.channels.between(*each).valid for each in ((self.first, search), (search, start)))
        if not (lead.any() and near.any(axis=0).all()):
            # A filter that still rings is better than no lead, or a hole where the onset may be.
            self.channels = band.channels(window, *span, is_settled=False)
        self._is_complete = bool(self.channels.valid.all())

    def delays(self, slowness: Floats) -> Floats:
        """Return each sensor's delay in samples, clipped to what has been retained."""
        delays = self.plane.delays(slowness) * self.rate if self.plane else np.zeros(1)
        return np.maximum(np.minimum(delays, self.band.max_delay), -self.band.max_delay)

    def steer(self, slowness: Floats, first: int | None = None, stop: int | None = None) -> Steered:
        first, stop = self.first if first is None else first, self.stop if stop is None else stop
        aligned = Shifts(self.delays(slowness)).apply(self.channels, first, stop - first, complete=self._is_complete)
        live = count_live(aligned.valid)
        beam = aligned.samples.sum(axis=0) / np.maximum(live, 1).astype(np.float32)
        return Steered(slowness, aligned, beam.astype(float), live)

    def with_channels(self, samples: NDArray[np.floating], valid: NDArray[np.bool_]) -> Self:
        """Return a copy that has these in place of the channels' own."""
        other = copy(self)
        other._is_complete = bool(valid.all())
        masked = samples if other._is_complete else np.where(valid, samples, 0)
        other.channels = Block(self.channels.start, np.ascontiguousarray(masked, np.float32), valid)
        return other

    def until(self, onset: int, slowness: Floats) -> Self:
        """Return a copy in which each sensor ends where a wave with this onset and slowness reaches it."""
        is_before = np.arange(self.channels.start, self.channels.stop) < onset + self.delays(slowness)[:, None]
        return self.with_channels(self.channels.samples, self.channels.valid & is_before)

    def median_rise(self, steered: Steered, first: int, stop: int) -> float:
        """Return the median sensor's power between two grid indices over its power before them, or 0 with no lead."""
        lead = first - TUNING.noise_windows_before * self.band.length
        before, during = (_median_power(steered.sensors.between(*span)) for span in ((lead, first), (first, stop)))
        return during / before if before else 0.0


def _median_power(block: Block) -> float:
    """Return the lower median of the mean squares of the sensors that have any, or 0."""
    samples = block.samples.astype(float)
    energies = zip(np.vecdot(samples, samples).tolist(), block.valid.sum(axis=1).tolist(), strict=True)
    return float(median_low([energy / max(count, 1) for energy, count in energies if energy > 0] or [0]))
