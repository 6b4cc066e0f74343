"""Listening to a sample in every band that its array could use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from streamproc.config.sample import Sample
from streamproc.theory.band_survey import Hearing, octaves

_FRAGILE_ARRAYS = range(4, 9)  # One reversed sensor hides the waves from so few. With three, none is the odd one.
_EVERY = 3  # Bands, in the search for it.
_LEAST_GAIN, _LEAST_EVIDENCE = 2, 30


def listen(sample: Sample, size: float) -> list[Hearing]:
    """`size` is the array's, in km."""
    longest = max((each.samples.shape[1] for each in sample.stretches), default=1) / sample.rate
    bands = octaves(sample.rate, longest, size)
    with threadpool_limits(1):
        if len(sample.positions) in _FRAGILE_ARRAYS:
            sample = _upright(sample, bands[-2::-_EVERY])
        return list(filter(None, map(sample.hear, bands)))


def _upright(sample: Sample, bands: Sequence[tuple[float, float]]) -> Sample:
    """With one sensor turned over, if the waves are then far clearer. In a run, `quality` deals with that sensor."""

    def evidence(trial: Sample) -> float:
        return sum(float(np.maximum(each.significance, 0).sum()) for each in filter(None, map(trial.hear, bands)))

    best, least = sample, _LEAST_GAIN * evidence(sample) + _LEAST_EVIDENCE
    for signs in (1 - 2 * np.eye(len(sample.positions), dtype=np.float32))[..., None]:
        turned = replace(sample, stretches=[each._replace(samples=signs * each.samples) for each in sample.stretches])
        if (found := evidence(turned)) > least:
            best, least = turned, found
    return best
