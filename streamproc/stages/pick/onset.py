"""From a trigger to an onset: its time and error, the band in which it is clearest, and its size."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.engine.data import Block, true_runs
from streamproc.stages.pick.bank import FilterBank
from streamproc.stages.pick.first_break import Break, first_break
from streamproc.stages.pick.significance import Mask, mean_where, score
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.picking import running_mean


def settled(valid: Mask, bank: FilterBank) -> Mask:
    """Return a (channels, time) mask without the filter's transient after each gap."""
    usable = valid.copy()
    for row, own in zip(usable, valid, strict=True):
        for first, stop in true_runs(~own):
            row[stop : stop + min(bank.settling.ratio * (stop - first), bank.settling.longest)] = False
    return usable


@dataclass(frozen=True, eq=False)
class Onset:
    """An onset in a piece of the input. Places and lengths are in its columns."""

    place: int
    """Where the rise shows in the filtered trace."""
    delay: float
    """The samples by which that is late, for the filters and for the time that the wave took to leave the noise."""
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
        self._present = piece.valid
        self._valid = piece.valid & (piece.samples != 0)
        self._usable = settled(piece.valid, bank) & self._valid
        self._bands = [bank.band, *bank.octaves]
        self._traces = bank.split(piece.samples.astype(float))
        self._squares = np.square(self._traces)

    def find(self, threshold: float) -> Onset | None:
        """Return the onset, or None if the rise is under `threshold` standard deviations, or cannot be measured."""
        cell, lead = self._bank.cell, slice(self._first, self._rise.start)
        if (chosen := self._choose(lead, self._rise)) is None:
            return None
        band, rows, scaled = chosen
        if self._score(rows, lead, self._rise) < threshold or (found := self._time(scaled, self._usable[rows])) is None:
            return None
        energy, usable = mean_where(np.square(scaled).T, self._usable[rows].T), self._usable[rows].any(axis=0)
        is_hidden = False
        if (resumed := self._gap_beside(energy, usable, found.place)) is not None:
            found, is_hidden = self._about_a_gap(scaled, self._valid[rows], resumed)
        place = found.place
        noise, signal = slice(self._first, place), slice(place, place + TUNING.signal * cell)
        before, after = energy[noise][usable[noise]], energy[signal][usable[signal]]
        if len(before) < TUNING.least_separation * cell or len(after) < TUNING.short * cell:
            return None
        # An earlier wave or a filter's start may have filled the noise window, and have passed.
        level = min(before.mean(), TUNING.passed_power * before[-TUNING.lookback * cell :].mean())
        snr = math.sqrt(running_mean(after, TUNING.short * cell).max() / level)
        least = max(TUNING.coda_snr, TUNING.outlasting_share * snr) ** 2 * level
        if not self._outlasts_transient(energy, rows, place, least):
            return None
        delay, error = self._delay_and_error(band, snr, before / level, after / level)
        best = max(self._score(rows, noise, part) for part in (slice(place, place + TUNING.short * cell), signal))
        return Onset(
            place, 0.0 if is_hidden else delay, math.hypot(error, found.doubt), is_hidden, snr, best,
            self._bands[band], self._traces[band], self._usable, rows, noise, signal,
        )  # fmt: skip

    def _delay_and_error(self, band: int, snr: float, before: Floats, after: Floats) -> tuple[float, float]:
        """Return the samples in which a wave passed the filters and left the noise, and the error of that.

        `before` and `after` are the energy on each side of the break, over the noise's.
        """
        widths = [self._bands[each][1] - self._bands[each][0] for each in {0, band}]
        scale = max(self._bank.cell, round(TUNING.narrow / min(widths)))  # In which the envelope can change.
        early = max(math.sqrt(after[: TUNING.early * scale].mean()), 1)
        begun = TUNING.begun * scale * np.clip(math.sqrt(before[-scale // 2 :].mean()) - 1, 0, TUNING.sure_rise)
        filters = sum(TUNING.delay / each for each in widths) * min(TUNING.clear_snr / snr, 1) ** 0.25
        delay = filters + TUNING.hidden_rise * scale / early**TUNING.hidden_power + begun
        return float(delay), math.hypot(TUNING.error * scale / early**TUNING.error_power, begun)

    def _gap_beside(self, energy: Floats, usable: Mask, place: int) -> int | None:
        """Return the last column at which an onset near a gap may lie, or None if no gap bears on the break."""
        reach = TUNING.early * self._bank.cell
        for start, end in true_runs(~usable):
            if place < start < place + reach and energy[place:start].mean() < TUNING.earlier_rise**2:
                return end
            if place - reach < end <= place:
                return place
        return None

    def _gaps(self, rows: NDArray[np.intp], stop: int) -> list[tuple[int, int]]:
        """Return the gaps on any of these channels that end by `stop`, and are long enough to set a filter ringing."""
        runs = true_runs(np.asarray(~self._present[rows].all(axis=0)))
        return [(start, end) for start, end in runs if end <= stop and end - start > self._bank.cell // 4]

    def _outlasts_transient(self, energy: Floats, rows: NDArray[np.intp], place: int, least: float) -> bool:
        """Return whether a rise is away from any gap, or still has the power `least` when the filter is at rest."""
        gaps = self._gaps(rows, self._rise.stop)
        if not gaps or (rested := gaps[-1][1] + self._bank.ringing) <= place:
            return True
        later = slice(rested, rested + 2 * TUNING.short * self._bank.cell)
        return bool(mean_where(energy[later], self._usable[rows, later].any(axis=0)) > least)

    def _score(self, rows: NDArray[np.intp], noise: slice, signal: slice) -> float:
        return score(self._traces[:, rows], self._usable[rows], noise, signal, self._bank.cell)

    def _choose(self, noise: slice, rise: slice) -> tuple[int, NDArray[np.intp], Floats] | None:
        """Return the band and the channels in which the rise is clearest, and their traces over their noise's rms."""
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
        return band, rows, self._traces[band, rows] / np.sqrt(before[band, rows, None])

    def _time(self, scaled: Floats, usable: Mask) -> Break | None:
        """Return the first break in the usable samples of these traces, about the rise."""
        cell = self._bank.cell
        first = max(self._first, self._rise.start - (TUNING.lookback + TUNING.signal) * cell)
        columns = first + np.flatnonzero(usable[:, first : self._rise.stop + TUNING.signal * cell].any(axis=0))
        if len(columns) < 2 * TUNING.least_separation * cell:
            return None
        traces = scaled, np.diff(scaled, prepend=0)
        energy, roughness = (mean_where(np.square(each[:, columns]).T, usable[:, columns].T) for each in traces)
        place, doubt = first_break(energy, roughness, cell)
        return Break(int(columns[place]), doubt)

    def _about_a_gap(self, scaled: Floats, valid: Mask, place: int) -> tuple[Break, bool]:
        """Return the break of an onset that shows just after a gap's transient, and whether the gap hides it."""
        cell = self._bank.cell
        gaps = true_runs(np.asarray(~valid[:, :place].any(axis=0)))
        if not gaps or gaps[-1][1] - gaps[-1][0] <= cell // 4:
            return Break(place, cell / 4), False
        start, end = gaps[-1]
        again = self._time(scaled, valid)
        if again and end + cell <= again.place <= place + cell:
            return again, False
        # A transient cannot be told from the wave, so a loud start leaves all the time up to the break in doubt.
        return Break((start + place) // 2, (place - start) / math.sqrt(12)), True
