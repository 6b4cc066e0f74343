"""From a trigger to an onset: its time and error, the band in which it is clearest, and its size."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.engine.data import Block, true_runs
from streamproc.stages.detect.onset import pick_onset
from streamproc.stages.pick.bank import FilterBank
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.picking import running_mean

Mask = NDArray[np.bool_]


def settled(valid: Mask, bank: FilterBank) -> Mask:
    """Return a (channels, time) mask without the filter's transient after each gap."""
    usable = valid.copy()
    for row, own in zip(usable, valid, strict=True):
        for first, stop in true_runs(~own):
            row[stop : stop + min(bank.settling.ratio * (stop - first), bank.settling.longest)] = False
    return usable


def mean_where(values: Floats, usable: Mask) -> Floats:
    """Return the mean along the last axis of the usable values, or 0 if there are none."""
    means: Floats = (values * usable).sum(axis=-1) / np.maximum(usable.sum(axis=-1), 1)
    return means


@dataclass(frozen=True, eq=False)
class Onset:
    """An onset in a piece of the input. Places and lengths are in its columns."""

    place: int
    """Where the rise shows in the filtered trace."""
    delay: float
    """The samples by which the filters have made that late."""
    error: float
    is_hidden: bool
    """Whether it fell in a gap."""
    snr: float
    score: float
    """The rise in standard deviations."""
    band: tuple[float, float]
    """In cycles a sample."""
    traces: Floats
    """(channels, time), in that band."""
    usable: Mask
    rows: NDArray[np.intp]
    """The channels on which it was picked."""
    noise: slice
    signal: slice

    def power(self, part: slice) -> Floats:
        """Return each channel's mean square in a part of the piece."""
        return mean_where(np.square(self.traces[:, part]), self.usable[:, part])


class OnsetFinder:
    """Searches one piece for the onset of the rise in its columns `rise`. Its noise begins at the column `first`."""

    def __init__(self, piece: Block, bank: FilterBank, groups: NDArray[np.int64], first: int, rise: slice) -> None:
        self._bank, self._groups, self._first, self._rise = bank, groups, first, rise
        self._valid = piece.valid & (piece.samples != 0)
        self._usable = settled(piece.valid, bank) & self._valid
        self._bands = [bank.band, *bank.octaves]
        self._freedom = np.append(bank.freedom.sum() / 2, bank.freedom)  # Real noise fills about half of a wide band.
        self._traces = bank.split(piece.samples.astype(float))
        self._squares = np.square(self._traces)

    def find(self) -> Onset | None:
        """Return the onset, or None if the piece has none that can be measured."""
        cell, rise = self._bank.cell, self._rise
        if (chosen := self._choose(slice(self._first, rise.start), rise)) is None:
            return None
        band, rows, energy = chosen
        first = max(self._first, rise.start - (TUNING.lookback + TUNING.signal) * cell)
        stop = rise.stop + TUNING.signal * cell
        usable = self._usable[rows].any(axis=0)
        if (found := self._time(energy, usable, band, first, stop)) is None:
            return None
        place, error = found
        is_hidden = False
        if not usable[max(place - cell // 2, 0) : place].all():
            place, error, is_hidden = self._beside_a_gap(band, rows, place, error, first, stop)
        noise, signal = slice(self._first, place), slice(place, place + TUNING.signal * cell)
        before, after = energy[noise][usable[noise]], energy[signal][usable[signal]]
        if len(before) < TUNING.least_separation * cell or len(after) < TUNING.short * cell:
            return None
        # An earlier wave or a filter's start may have filled the noise window, and have passed.
        level = min(before.mean(), 2 * before[-TUNING.lookback * cell :].mean())
        ratio = float(running_mean(after, TUNING.short * cell).max() / level)
        short, long = (self._freedom[band] * count + 1 for count in (len(after), len(before)))
        sustained = max(after.mean() / level, 1)
        score = (short + long) * math.log((short * sustained + long) / (short + long)) - short * math.log(sustained)
        delay = 0.0 if is_hidden else self._delay(band, math.sqrt(ratio))
        return Onset(
            place, delay, error, is_hidden, math.sqrt(ratio), math.sqrt(max(score, 0)), self._bands[band],
            self._traces[band], self._usable, rows, noise, signal,
        )  # fmt: skip

    def _choose(self, noise: slice, rise: slice) -> tuple[int, NDArray[np.intp], Floats] | None:
        """Return the band and the channels in which the rise is clearest, and their power over that of their noise."""
        during = slice(rise.start, rise.stop + TUNING.short * self._bank.cell)
        before, after = (mean_where(self._squares[..., part], self._usable[:, part]) for part in (noise, during))
        is_live = (before > 0).all(axis=0) & (after > 0).all(axis=0)
        ratios = np.divide(after, before, out=np.zeros(after.shape), where=before > 0)
        candidates = []
        for group in np.unique(self._groups[is_live]):
            rows = np.flatnonzero(is_live & (self._groups == group))
            if len(rows) > 2:
                rows = rows[ratios[0, rows] <= TUNING.outlier_power * np.median(ratios[0, rows])]
            candidates.append((np.sqrt(ratios[:, rows].mean(axis=1)), rows))
        if not candidates:
            return None
        snrs, rows = max(candidates, key=lambda each: each[0].max())
        is_wide = snrs[0] >= min(TUNING.wide_band_snr, TUNING.wide_band_share * snrs.max()) or len(snrs) == 2
        band = 0 if is_wide else int(snrs.argmax())
        self._scaled = self._squares[band, rows] / before[band, rows, None]
        return band, rows, mean_where(self._scaled.T, self._usable[rows].T)

    def _time(self, energy: Floats, usable: Mask, band: int, first: int, stop: int) -> tuple[int, float] | None:
        """Return the AIC pick among the usable columns from `first` to `stop`, and its error."""
        columns = first + np.flatnonzero(usable[first:stop])
        if len(columns) < 2 * TUNING.least_separation * self._bank.cell:
            return None
        found = pick_onset(np.sqrt(energy[columns]), 0, TUNING.short * self._bank.cell, 1 / self._bands[band][1])
        return int(columns[found.place]), found.error

    def _beside_a_gap(
        self, band: int, rows: NDArray[np.intp], place: int, error: float, first: int, stop: int
    ) -> tuple[int, float, bool]:
        """Return the place and error of an onset that shows just after a gap's transient, and whether it is hidden."""
        valid, cell = self._valid[rows].any(axis=0), self._bank.cell
        gaps = true_runs(~valid[:place])
        if not gaps or gaps[-1][1] - gaps[-1][0] <= cell // 4:
            return place, math.hypot(error, cell / 2), False
        start, end = gaps[-1]
        again = self._time(mean_where(self._scaled.T, self._valid[rows].T), valid, band, first, stop)
        if again and end + cell <= again[0] <= place + cell:
            return *again, False
        return (start + end + cell // 2) // 2, math.hypot(error, (end + cell - start) / math.sqrt(12)), True

    def _delay(self, band: int, snr: float) -> float:
        """Return the samples in which a sharp onset leaves the noise behind the causal filters."""
        widths = [high - low for low, high in {self._bands[0], self._bands[band]}]
        return TUNING.delay * sum(1 / width for width in sorted(widths)) * min((4 / snr) ** 0.25, 1)
