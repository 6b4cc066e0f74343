"""A louder wave from elsewhere, so soon after an onset that one detection holds both, as a near S and its P."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamproc.stages.detect.bent_fibre import are_two_waves, fit_arrival
from streamproc.stages.detect.retained import Retained
from streamproc.stages.detect.tracker import Detection
from streamproc.stages.detect.tuning import TUNING
from streamproc.theory.picking import aic_split
from streamproc.theory.spectra import Floats

_DEPTH, _FIBRE_DEPTH = 2, 8  # Rounds of division. A bent fibre's legs begin apart, which takes up some.


def _steps(energy: Floats, window: int, depth: int) -> list[int]:
    """Return, in order, the places at which the AIC divides a power and it rises by `second_rise` within a window."""
    if not depth or len(energy) < window:
        return []
    place = aic_split(energy)
    is_step = energy[place : place + window].mean() > TUNING.second_rise * energy[max(place - window, 0) : place].mean()
    later = [place + each for each in _steps(energy[place:], window, depth - 1)]
    return [*_steps(energy[:place], window, depth - 1), *[place] * bool(is_step), *later]


def _energy(data: Retained, beam: int, first: int, stop: int) -> Floats:
    """Return the median sensor's squares between two grid indices, aligned on a beam."""
    sensors = data.steer(data.band.slowness[beam], first, stop).sensors.samples
    squares = np.square(sensors[sensors.any(axis=1)], dtype=float)
    if data.band.patterns is not None and len(squares):  # Most of a bent fibre may be deaf to the wave.
        return np.quantile(squares, TUNING.step_quantile, axis=0, method="lower")
    return np.partition(squares, len(squares) // 2, axis=0)[len(squares) // 2] if len(squares) else np.zeros(0)


class Division(NamedTuple):
    """A detection as two. The data of the `earlier` end where the `louder` begins."""

    earlier: Detection
    data: Retained
    louder: Detection


def divisions(detection: Detection, data: Retained) -> Iterator[Division]:
    """Yield each step of power in a detection at which the best beam of a plain F changes."""
    band, trigger = data.band, detection.trigger
    window, first = band.length, max(trigger.began - band.length, data.first + band.length)
    stop = min(max(trigger.rising_until, trigger.strong_until) + window, data.stop)
    aligned_on, depth = trigger.beam, _DEPTH
    if band.patterns is not None and stop > first:  # The trigger's beam may align only one leg.
        aligned_on, depth = int(band.plain_fisher(data.channels, first, [stop - first]).argmax()), _FIBRE_DEPTH
    steps = [first + place for place in _steps(_energy(data, aligned_on, first, stop), window, depth)]
    for begins, step in pairwise([first, *steps]):
        if step - begins < window // 2 or step <= trigger.began:
            continue
        louder = int(band.plain_fisher(data.channels, step, [min(window, data.stop - step)]).argmax())
        around = max(step - band.max_delay - window // 2, begins), min(step + band.max_delay + window, data.stop)
        step = around[0] + aic_split(_energy(data, louder, *around))
        before = data.until(step - band.samples_in(TUNING.cut_windows), band.slowness[louder])
        (fisher,) = band.plain_fisher(before.channels, begins, [step - begins])
        beam = int(fisher.argmax())
        is_apart = bool(band.apart(band.slowness[beam], band.slowness[louder]) > TUNING.second_apart)
        if data.plane and band.patterns is not None and step - begins >= window // 2:
            is_apart = are_two_waves(  # Its legs' ridges are no round lobe, so the fits must tell.
                fit_arrival(before, data.plane, (begins, step), band.slowness[beam]),
                fit_arrival(data, data.plane, (step, min(step + window, data.stop)), band.slowness[louder]),
            )
        if step - begins >= window // 2 and fisher[beam] >= TUNING.least_loud_fstat and is_apart:
            start = min(max(trigger.began, begins + window // 2), step)
            one = replace(trigger, beam=beam, start=start, rising_until=step, strong_until=step, excess=1.0)
            other = replace(trigger, beam=louder, start=min(step + window // 2, data.stop), may_continue=False)
            end = max(detection.end, min(step + TUNING.rise_time_windows * window, data.stop))
            earlier = replace(detection, trigger=one, end=step, ongoing=False)
            yield Division(earlier, before, replace(detection, trigger=other, end=end))
