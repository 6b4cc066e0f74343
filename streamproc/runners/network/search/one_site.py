"""The search of one site's channels for one predicted arrival."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamproc.engine.data import Block
from streamproc.io.written_channels import WrittenChannels
from streamproc.runners.network.search.beams import Steering, useful_rows
from streamproc.runners.network.search.chance import noise_chance
from streamproc.runners.network.search.history import Sought
from streamproc.runners.network.search.onset import weak_onset
from streamproc.runners.network.search.outcomes import NotSearchedError
from streamproc.runners.network.search.prediction import Expected
from streamproc.runners.network.search.statistic import Flags, Trial, trials_of
from streamproc.runners.network.search.tuning import TUNING
from streamproc.runners.network.search.whitening import Band, BandPowers, Whitened, without_bursts
from streamproc.times import DAY, SECOND, format_time

_AVERAGES_AFTER = 3  # Longest ones that are read after the window: the signal's own, and the fade and delays after it.
_LEAST_CELLS = 2  # In an average. A band that has fewer cannot time an onset.
_HIGHEST_SHARE = 0.45  # Of the rate: above it a digitiser's filter leaves nothing.


class Detected(NamedTuple):
    """A pick that the site has already: its onset, and the seconds that it lasted."""

    time: int
    duration: float


@dataclass(frozen=True)
class Listener:
    """A site's channels, and the bands and greatest slowness in which its detector listened."""

    channels: WrittenChannels
    bands: tuple[Band, ...]
    max_slowness: float = 0.0


@dataclass(frozen=True)
class Finding:
    """The best that a window holds, which may well be noise."""

    noise_chance: float
    noise_seconds: float
    time: int
    time_error: float
    snr: float
    band: Band


class Window:
    """The times that the search for an arrival takes in. Making one raises `NotSearchedError` if it is too wide."""

    def __init__(self, expected: Expected, false_rate: float) -> None:
        self.expected, self.false_rate, self.width = expected, false_rate, 2 * expected.half_window
        if self.width > expected.medium.widest_window:
            raise self.too_wide()
        self.start, self.end = (expected.time + round(side * expected.half_window * SECOND) for side in (-1, 1))
        self.average = float(np.clip(self.width / 4, *expected.medium.longest_averages))
        """The seconds in the longest average."""
        self.least_noise = max(self.width / false_rate / TUNING.extrapolation, TUNING.least_noise_seconds)
        least, most = TUNING.noise_seconds
        wanted = min(max(TUNING.noise_windows * self.width / false_rate, least), max(most, 2 * self.least_noise))
        self.reads_from = self.start - round(wanted * SECOND)
        self.reads_until = self.end + round(_AVERAGES_AFTER * self.average * SECOND)

    def too_wide(self) -> NotSearchedError:
        return NotSearchedError(f"a window of {self.width:,.0f} s is too wide to gain on the site's own detector")

    def check_noise(self, seconds: float) -> None:
        if seconds < self.least_noise:
            raise NotSearchedError(
                f"it has {seconds:,.0f} s of noise before the window, and the false rate takes {self.least_noise:,.0f}"
            )

    def covered_by(self, pick: Detected) -> tuple[int, int]:
        """Return the span that a pick and its coda take up, with the time before it in which its signal may rise."""
        after = TUNING.coda_durations * max(self.average, pick.duration if math.isfinite(pick.duration) else 0)
        return pick.time - round(self.average / 2 * SECOND), pick.time + round(after * SECOND)


def search_site(
    listener: Listener, window: Window, picks: Sequence[Detected], earlier: Sequence[Sought] = ()
) -> Finding:
    """Return the best that the window holds, or raise `NotSearchedError`.

    `picks` are the detector's up to `reads_until`, and `earlier` the windows of other events.
    """
    picks = [*picks, *(Detected(each.onset, 0) for each in earlier if each.onset is not None)]
    _check_clear(window, picks)
    stretch = _Stretch(listener, window, picks)
    trials = stretch.trials()
    step = min(trial.powers.step for trial, _ in trials)
    times = np.arange(0, stretch.seconds(window.reads_until), step)
    cells = [np.minimum(times / trial.powers.step, len(trial.scores) - 1).astype(int) for trial, _ in trials]
    scores = np.stack([trial.scores[own] for (trial, _), own in zip(trials, cells, strict=True)])
    levels = np.max([trial.levels[own] for (trial, _), own in zip(trials, cells, strict=True)], axis=0)
    first, stop = np.searchsorted(times, [stretch.seconds(window.start), stretch.seconds(window.end) + step]).tolist()
    if levels[first] > TUNING.raised_level:
        raise NotSearchedError(f"a coda or a disturbance has raised the noise's power {levels[first]:.0f}-fold")
    # The window is scored only in ways that the noise is, so any trial that is missing from it can only be cautious.
    is_counted = np.isfinite(scores).all(axis=0) & (levels <= TUNING.raised_level)
    scores = np.where(np.isfinite(scores) & (levels <= TUNING.raised_level), scores, -np.inf)
    cluster = math.ceil(max(trial.length * trial.powers.step for trial, _ in trials) / step)
    is_counted[max(first - cluster, 0) :] = False
    for each in earlier:  # Whatever was seen there, since leaving out only the loud ones would flatter the noise.
        low, high = np.searchsorted(times, [stretch.seconds(each.start), stretch.seconds(each.end)]).tolist()
        is_counted[max(low - cluster, 0) : high + cluster] = False
    noise = scores.max(axis=0)[is_counted]
    window.check_noise(len(noise) * step)
    best, place = np.unravel_index(scores[:, first:stop].argmax(), (len(trials), stop - first))
    if not math.isfinite(score := scores[best, first + place]):
        raise NotSearchedError("the window follows too closely on a gap or another pick")
    (trial, band), cell = trials[best], int(cells[best][first + place])
    beam = int(trial.ratios[:, cell].argmax())
    powers = np.where(stretch.used(trial), trial.powers.beams[beam] / trial.backgrounds[beam, cell], 1.0)
    onset, error = weak_onset(powers, cell, trial.length)
    return Finding(
        noise_chance=noise_chance(float(score), noise, stop - first, cluster),
        noise_seconds=len(noise) * step,
        time=stretch.start + round(onset * trial.powers.step * 1000) * (SECOND // 1000),
        time_error=error * trial.powers.step,
        snr=math.sqrt(powers[cell : cell + trial.length].mean()),
        band=band,
    )


def is_pick(finding: Finding, window: Window) -> bool:
    """Return whether a finding is too rare for noise, and began within its own error of the window."""
    slack = finding.time_error * SECOND
    return finding.noise_chance <= window.false_rate and window.start - slack <= finding.time <= window.end + slack


def _check_clear(window: Window, picks: Sequence[Detected]) -> None:
    last = window.end + round(window.average * SECOND)
    for pick in reversed(picks):
        if (span := window.covered_by(pick))[0] <= last and span[1] >= window.start:
            if pick.time < window.start:
                raise NotSearchedError(f"the window lies in the coda of the pick at {format_time(pick.time)}")
            raise NotSearchedError(f"it has a pick already in or just after the window, at {format_time(pick.time)}")


def bands_to_try(bands: Sequence[Band], rate: float) -> list[Band]:
    """Return a detector's bands and, if it has only one that is wide, the octaves of that too."""
    found = [(low, min(high, _HIGHEST_SHARE * rate)) for low, high in bands if 1.2 * low < _HIGHEST_SHARE * rate]
    if len(found) == 1 and (octaves := round(math.log2(found[0][1] / found[0][0]))) > 1:
        found += pairwise(np.geomspace(*found[0], min(octaves, 4) + 1).tolist())
    return found


class _Stretch:
    """The window and the noise before it, on the sensors that are live in both."""

    def __init__(self, listener: Listener, window: Window, picks: Sequence[Detected]) -> None:
        channels, self._window = listener.channels, window
        self._grid, self._bands = channels.grid, bands_to_try(listener.bands, channels.grid.rate)
        if not self._bands:
            raise NotSearchedError("its detector's band lies above what its channels hold")
        self._whole = min(low for low, _ in self._bands), max(high for _, high in self._bands)
        rows = useful_rows(channels.sensors, window.expected.is_acoustic)
        longest = round(TUNING.most_values / len(rows) / self._grid.rate * SECOND)
        if window.reads_until - longest > window.start - window.least_noise * SECOND:
            raise NotSearchedError("its window and the noise that it needs are more samples than are read at once")
        block = channels.read(max(window.reads_from, window.reads_until - longest), window.reads_until, rows)
        kept, block = self._live_part(block)
        self.start, self._samples = self._grid.time(block.start), block.samples.astype(np.float32, copy=False)
        self._steering = Steering(channels, [rows[each] for each in kept], window.expected)
        share = self._steering.share_of(listener.max_slowness, math.sqrt(math.prod(self._whole)))
        if TUNING.least_gain * share * window.width * SECOND / DAY > window.false_rate:
            raise window.too_wide()
        self._is_used = block.valid.sum(axis=0) >= TUNING.live_share * len(kept)
        for pick in picks:
            first, stop = (max(self._grid.index(each) - block.start, 0) for each in window.covered_by(pick))
            self._is_used[first:stop] = False
        self._valid = block.valid & self._is_used
        self._noise = np.count_nonzero(self._is_used[: self._grid.index(window.start) - block.start]) / self._grid.rate
        window.check_noise(self._noise)
        piece = min(TUNING.piece_periods / self._whole[0], window.average / 2)
        self._piece = self._grid.samples(piece)
        # Next to a mask the channels fade, and the beam reads samples that are some delay away.
        self._margin = piece + float(np.abs(self._steering.delays).max())
        self._masked = np.r_[0, np.cumsum(~self._is_used)]

    def _live_part(self, block: Block) -> tuple[list[int], Block]:
        """Return the rows that have all of the window and nearly all of the noise, and their part of the block."""
        window = block.between(*map(self._grid.index, (self._window.start, self._window.end)))
        is_live = window.valid.all(axis=1) & (np.ptp(window.samples, axis=1) > 0)
        if not is_live.any():
            raise NotSearchedError("its data have a gap in the window" if window.valid.any() else "it has no data then")
        counts = np.count_nonzero(block.valid, axis=1)
        kept = np.flatnonzero(is_live & (counts >= TUNING.live_share * np.median(counts[is_live])))
        first = int(block.valid[kept].any(axis=0).argmax())
        return kept.tolist(), Block(block.start + first, block.samples[kept, first:], block.valid[kept, first:])

    def seconds(self, time: int) -> float:
        return (time - self.start) / SECOND

    def used(self, trial: Trial) -> Flags:
        return self._used(trial.powers)

    def _used(self, powers: BandPowers) -> Flags:
        """Return whether each of a band's cells is clear of every mask, and of the stretch's ends."""
        starts, step = np.arange(len(powers.total)) * powers.step, powers.step
        first, stop = (
            np.rint((starts + by) * self._grid.rate).astype(int) for by in (-self._margin, step + self._margin)
        )
        is_clear = self._masked.take(first, mode="clip") == self._masked.take(stop, mode="clip")
        return np.asarray(is_clear & (first >= 0) & (stop < len(self._masked)))

    def trials(self) -> list[tuple[Trial, Band]]:
        steering, medium = self._steering, self._window.expected.medium
        beams = [steering.beams(math.sqrt(low * high)) for low, high in self._bands]
        samples = without_bursts(self._samples, self._valid, self._piece, steering.is_array)
        whitened = Whitened(
            samples, self._grid.rate, self._whole, steering.delays, beams[0].gains[0], float(self._is_used.mean())
        )
        longest, found = min(self._window.average, self._noise / TUNING.least_noise_averages), []
        for band, own in zip(self._bands, beams, strict=True):
            if (cells := longest * (band[1] - band[0])) < _LEAST_CELLS:
                continue
            powers = whitened.powers(band, own)
            lengths = sorted({round(min(each, cells)) for each in medium.time_bandwidths})
            is_used = self._used(powers)
            sensors = len(samples) if steering.is_array else 1
            found += [(trial, band) for trial in trials_of(powers, lengths, is_used, sensors)]
        if not found:
            raise NotSearchedError("its unbroken noise is too short for so narrow a band")
        return found
