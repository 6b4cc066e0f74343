"""An onset by the AIC picker, with its error."""

from typing import NamedTuple

import numpy as np

from streamproc.engine.data import Block
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.alignment import count_live
from streamproc.theory import picking
from streamproc.theory.spectra import Floats


class Onset(NamedTuple):
    """A place in a trace and its standard error, both in samples."""

    place: int
    error: float
    contrast: float = np.nan


def despiked_beam(aligned: Block, piece: int) -> Floats:
    """Return the beam without each sensor's bursts: its pieces, of so many samples, that far outdo the others' rise."""
    count, length = aligned.samples.shape
    powers = np.add.reduceat(np.square(aligned.samples, dtype=float), np.arange(0, length, piece), axis=1)
    usual = np.partition(powers, middle := powers.shape[1] // 2, axis=1)[:, middle, None]
    rises = np.divide(powers, usual, out=np.zeros(powers.shape), where=usual > 0)
    typical = np.sort(rises, axis=0)[
        count - 1 - (np.maximum((rises > 0).sum(axis=0), 1) - 1) // 2, np.arange(rises.shape[1])
    ]
    is_burst = rises > TUNING.burst_power * np.maximum(typical, 1)
    samples, kept = aligned.samples, aligned.valid
    if is_burst.any():
        kept = kept & ~np.repeat(is_burst, piece, axis=1)[:, :length]
        samples = samples * kept
    return np.asarray(samples.sum(axis=0, dtype=float) / np.maximum(count_live(kept), 1))


def _first_break(energy: Floats, window: int) -> int:
    """Return the AIC pick, or an earlier one if the greatest step is a louder phase soon after the first."""
    place = picking.aic_split(energy)
    while place > window:
        earlier = picking.aic_split(energy[:place])
        if earlier < window // 2 or energy[earlier:place].mean() < TUNING.earlier_rise * energy[:earlier].mean():
            break
        place = earlier
    return place


def _is_sudden(energy: Floats, place: int, span: int) -> bool:
    return bool(energy[place : place + span].mean() > TUNING.sudden_rise * energy[max(place - span, 0) : place].mean())


def contrast(energy: Floats, place: int, window: int) -> float:
    """Return the mean square of the loudest window soon after a place, over that just before it; or NaN."""
    before = energy[max(place - TUNING.onset_windows_before * window, 0) : place]
    after = energy[place : place + TUNING.rise_time_windows * window]
    if len(before) < window // 2 or not (before.any() and after.any()):  # A filter that starts also rises.
        return np.nan
    return float(picking.running_mean(after, min(window, len(after))).max() / before.mean())


def _error(energy: Floats, place: int, window: int, period: float, step: float) -> float:
    """Return a pick's error: a part of a period, and the time in which a wave that rises so fast leaves the noise.

    A small step of power has instead the error of a change point, which falls with the square of its logarithm.
    """
    if not step > 1:
        return window
    after = energy[place : place + TUNING.rise_time_windows * window]
    rise_time = int(np.argmax(after >= after.max() / 4)) + 1  # To half of the peak's amplitude.
    noise_share = (energy[:place].mean() / after.max()) ** 0.25
    by_rise = TUNING.onset_error_periods * period + TUNING.onset_error_rises * rise_time * noise_share
    return float(max(by_rise, min(TUNING.step_error_periods * period / np.log(step) ** 2, window)))


def pick_onset(samples: Floats, lead: int, window: int, period: float) -> Onset:
    """Return the onset in a trace, after its first `lead` samples. `period` is the band's shortest, in samples.

    A recorder's acausal filter rings faintly before a loud, sharp onset. So where a gradual start is followed by a
    sudden one that dwarfs it, the second is taken, and the error reaches back to the first.
    """
    energy, half = np.square(samples), window // 2
    searched = energy[lead:]
    first = _first_break(searched, window)
    main = _first_break(searched + TUNING.ringing_share**2 * searched.max(), window)
    is_ringing = main - first > half and _is_sudden(searched, main, half) and not _is_sudden(searched, first, half)
    place = main if is_ringing else first
    step = contrast(energy, lead + place, window)
    error = _error(searched, place, window, period, step)
    return Onset(lead + place, max(error, TUNING.ringing_error_share * (place - first)), step)
