"""The screen that spares most windows the hypothesis test: whether the closest pairs of sensors share a wave."""

from functools import lru_cache
from itertools import product
from math import ceil, comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Window
from streamproc.stages.quality.band_transforms import BandTransforms, as_complex
from streamproc.stages.quality.beam_correlation import BeamCorrelation
from streamproc.stages.quality.neighbours import nearest
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Floats, Spectra
from streamproc_kernels.correlation import Pairs, prewhiten

Flags = NDArray[np.bool_]

LEAST_SENSORS = 4
"""Any three fit some plane wave."""


class Candidates(NamedTuple):
    """The windows that may hold a coherent wave. Each field has them along its first axis."""

    numbers: NDArray[np.intp]
    """Their places among all the windows."""
    spectra: Spectra
    """(windows, sensors, frequencies): prewhitened, of unit power, and zero where a sensor is not live."""
    live: Flags
    pairs: NDArray[np.intp]
    """(windows, 2, pairs): the closest pairs of live sensors. Any left over pair a sensor with itself."""
    peaks: Floats
    """Each pair's strongest correlation, at any lag and of either sign."""


def chance_scale(frequencies: int) -> float:
    """Return the factor on thresholds of correlation, in windows with this many frequencies."""
    return max(float(np.sqrt(TUNING.reference_bins / frequencies)), TUNING.least_threshold_scale)


class PairScreen:
    """Passes the windows in which half of the closest pairs among the channels `rows` correlate.

    Half, since that many pairs of four sensors hold the faulty one, which may have nothing in common with the others.
    Noise peaks at any lag. So on a larger array, half as many as one bad clock leaves must peak where a wave on the
    grid could put them.
    """

    def __init__(self, beam: BeamCorrelation, rows: NDArray[np.intp]) -> None:
        self._rows, self._step = rows, beam.step
        self._positions, self._frequencies = beam.plane.positions, len(beam.omegas)
        self._transforms = BandTransforms(beam.step, beam.bins)
        self._least_peak = TUNING.least_pair_peak * chance_scale(self._frequencies)
        self._count = comb(min(TUNING.small_array, len(self._positions)), 2)
        outline = beam.reach * np.array(list(product((-1.0, 0.0, 1.0), repeat=2)))
        self._delays = beam.plane.delays(outline).T / beam.seconds * self._transforms.lags
        """(sensors, waves at the grid's centre and around its border), in steps of lag."""
        self._pairs = lru_cache(maxsize=32)(self._closest_pairs)

    def __call__(self, window: Window, starts: NDArray[np.int64]) -> Candidates | None:
        """Return the candidates among the windows that begin at these grid indices, or None if there is none."""
        planes = self._spectra(window, window.column(starts))
        prewhiten(planes, np.empty(planes.shape[3], np.float32), live := np.empty(planes.shape[:2], bool))
        pairs = self._pairs_among(live)
        peaks = self._transforms.pair_peaks(planes, pairs, self._least_peak)
        numbers = np.flatnonzero(peaks[:, 1, 0] > 0)
        ends, peaks = pairs.ends[numbers], peaks[numbers]
        is_counted = (peaks > self._least_peak) & (peaks >= peaks[:, 1:]) & (ends[:, :1] != ends[:, 1:])
        if not (passes := (is_counted.sum(axis=2) >= pairs.needed[numbers]).all(axis=1)).any():
            return None
        numbers = numbers[passes]
        spectra = as_complex(planes[numbers], self._frequencies)
        return Candidates(numbers, spectra, live[numbers], ends[passes], peaks[passes, 1].astype(float))

    def _spectra(self, window: Window, firsts: NDArray[np.int64]) -> NDArray[np.float32]:
        """Return the planes of the windows that begin at these columns."""
        planes, (early, late) = self._transforms.spectra(window, self._rows, firsts)
        # An onset at a window's end has reached only some sensors, and looks like a fault. That window is moved on.
        if (is_cut := (late > early).sum(axis=1) > TUNING.late_onset_share * (early > 0).sum(axis=1)).any():
            planes[is_cut] = self._transforms.spectra(window, self._rows, firsts[is_cut] + self._step // 2)[0]
        return planes

    def _pairs_among(self, live: Flags) -> Pairs:
        """Return each window's closest pairs. They are looked up only where live sensors change."""
        if live.all():
            return Pairs._make(values.repeat(len(live), axis=0) for values in self._pairs(live[0].tobytes()))
        is_new = np.append(True, (live[1:] != live[:-1]).any(axis=1))
        found, places = (self._pairs(flags.tobytes()) for flags in live[is_new]), is_new.cumsum() - 1
        return Pairs(*(np.concatenate(values)[places] for values in zip(*found, strict=True)))

    def _closest_pairs(self, live: bytes) -> Pairs:
        """Return the closest pairs of live sensors, for one window. A small array has all its pairs there."""
        rows, found = np.flatnonzero(np.frombuffer(live, bool)), np.zeros((2, self._count), np.intp)
        needed = 0, self._count + 1  # Too few sensors cannot pass.
        if len(rows) >= LEAST_SENSORS:
            positions = self._positions
            near = nearest(positions[rows], min(TUNING.small_array, len(rows)))
            ends = np.sort([rows.repeat(near.shape[1]), rows[near.ravel()]], axis=0)
            pairs = np.array(np.divmod(np.unique(ends[0] * len(positions) + ends[1]), len(positions)))
            pairs = pairs[:, pairs[0] != pairs[1]]
            closest = np.argsort(np.hypot(*(positions[pairs[0]] - positions[pairs[1]]).T), kind="stable")[: self._count]
            found[:, : len(closest)] = pairs[:, closest]
            sound = len(closest) - int(np.bincount(pairs[:, closest].ravel()).max())  # Whichever clock is off.
            needed = ceil(sound / 2) * (len(rows) > TUNING.small_array), ceil(len(closest) / 2)
        furthest = np.abs(self._delays[found[0]] - self._delays[found[1]]).max(axis=1) + 1  # The peak's nearest step.
        return Pairs(found[None], furthest[None].astype(np.float32), np.array([needed]))
