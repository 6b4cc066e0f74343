"""The survey of a sample in every octave that its array could use: the arrivals there, and the coherent noise."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from streamproc.config.sample import Sample
from streamproc.starter.tuning import TUNING
from streamproc.theory.band_survey import SLOWEST, WINDOW_PERIODS, BandSurvey

_HALF_OCTAVES = 40  # They reach down to a millionth of the highest band.


@dataclass(frozen=True, eq=False)
class Octave(BandSurvey):
    """One octave's survey, with its coherent windows divided into transients and steady noise."""

    may_count: NDArray[np.bool_]
    """Whether each window's wave may count as an arrival. At first, those that have a direction do."""

    @cached_property
    def is_loud(self) -> NDArray[np.bool_]:
        """Whether each window is well above the band's usual beam, and above the swells of any coherent noise."""
        quiet, usual = np.quantile(self.beam_power[self.is_regular], (TUNING.quiet_quantile, TUNING.usual_quantile))
        least = max(TUNING.rise_over_quiet * quiet, TUNING.rise_over_usual * usual)
        coherent_share = np.mean(self.significance[self.is_regular & (self.beam_power <= least)] > 0)
        swell = np.where(self.sta_lta > TUNING.sharp_onset, 1, TUNING.swell_of_coherent_noise**coherent_share)
        return np.asarray(self.beam_power > swell * least)

    @property
    def is_transient(self) -> NDArray[np.bool_]:
        """Whether each window is part of an arrival."""
        return self.may_count & (self.significance > 0) & self.is_loud

    @property
    def is_steady(self) -> NDArray[np.bool_]:
        """Whether each window is coherent noise: one of those evenly spread, and not loud."""
        return self.is_regular & (self.significance > 0) & ~self.is_loud

    @property
    def steady_share(self) -> float:
        return float(self.is_steady.sum() / self.is_regular.sum())

    def arrivals(self) -> list[NDArray[np.intp]]:
        """Return the transient windows, in groups that follow one another."""
        found = np.flatnonzero(self.is_transient)
        breaks = np.flatnonzero(np.diff(self.times[found]) > TUNING.arrival_gap_windows * self.seconds) + 1
        return np.split(found, breaks) if len(found) else []

    def peaks(self) -> NDArray[np.intp]:
        """Return each arrival's most significant window."""
        return np.array([windows[self.significance[windows].argmax()] for windows in self.arrivals()], np.intp)

    def counting(self, windows: NDArray[np.bool_]) -> "Octave":
        """Return the survey in which only these windows may be arrivals."""
        return replace(self, may_count=windows)


def survey_octaves(sample: Sample, size: float, tries_polarity: bool = True) -> list[Octave]:
    """Return the survey of each octave, from the lowest up, for an array of `size` km."""
    longest = max((each.samples.shape[1] for each in sample.segments), default=1) / sample.rate
    bands = _octave_bands(sample.rate, longest, size)
    with threadpool_limits(1):
        if tries_polarity and len(sample.positions) in TUNING.polarity_sensors:
            sample = _with_polarity_corrected(sample, bands[-2 :: -TUNING.polarity_stride])
        surveys = list(filter(None, map(sample.survey, bands)))
    return list(map(as_octave, surveys))


def as_octave(survey: BandSurvey) -> Octave:
    values = {field.name: getattr(survey, field.name) for field in fields(survey)}
    return Octave(**values, may_count=survey.has_direction)


def _octave_bands(rate: float, seconds: float, size: float) -> list[tuple[float, float]]:
    """Return the octaves, half an octave apart, that fit the rate and the length and that the array could resolve."""
    fitting = TUNING.least_survey_windows * WINDOW_PERIODS / seconds
    lowest = max(fitting, TUNING.least_survey_cycles / (size * SLOWEST), TUNING.lowest_hz)
    lows = TUNING.highest_share_of_rate / 2 * rate / 2 ** (np.arange(_HALF_OCTAVES) / 2)
    return [(float(low), float(2 * low)) for low in lows[::-1] if low >= lowest]


def _with_polarity_corrected(sample: Sample, bands: Sequence[tuple[float, float]]) -> Sample:
    """Return the sample with one sensor's polarity reversed, if the waves are then far clearer.

    In a run, `quality` deals with that sensor.
    """

    def significance(trial: Sample) -> float:
        return sum(float(np.maximum(each.significance, 0).sum()) for each in filter(None, map(trial.survey, bands)))

    best, least = sample, TUNING.polarity_gain * significance(sample) + TUNING.polarity_margin
    for signs in (1 - 2 * np.eye(len(sample.positions), dtype=np.float32))[..., None]:
        trial = replace(sample, segments=[each._replace(samples=signs * each.samples) for each in sample.segments])
        if (found := significance(trial)) > least:
            best, least = trial, found
    return best
