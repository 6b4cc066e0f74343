"""Matching a bulletin's picks with predicted arrivals, one to one; and telling which of the rest are their coda."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.catalog.rows import Rows, columns_of, times_of
from streamproc.studies.compare.predictions import Prediction
from streamproc.times import SECOND

# A pick's slowness vector may miss by this share of the predicted one, or by this many s/km, and by twice its stated
# error besides. That is some 40 degrees: wide enough for a blunder to be counted as one. Both are judgements.
_GATE_SHARE, _LEAST_GATE = 0.7, 0.03
_CODA_TOLERANCES, _LONGEST_CODA_GAP = 6, 60.0  # A coda goes on through a silence of 6 tolerances, up to a minute.
# An event has many later phases, and its coda gives each a chance. So one must fit within this share of the tolerance
# and the gate, taken together. A judgement.
_LATER_SHARE = 0.7
_CONTROL_SHIFTS = 10


class Picks:
    """A bulletin's columns as arrays, in time order. What its detector does not measure is NaN."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.times = times_of(rows)
        self.ids: list[str] = rows["id"].tolist() if len(rows) else []
        self.backazimuth, self.slowness, self.snr = map(self.column, ("backazimuth", "slowness", "snr"))
        self.has_onset = np.isfinite(self.snr) | ("snr" not in columns_of(rows))
        self.ends = self.times + (np.nan_to_num(self.column("duration")) * SECOND).astype(np.int64)
        self.strength = np.nan_to_num(self.column("fstat" if "fstat" in columns_of(rows) else "snr"))
        across = np.radians(self.column("backazimuth_error")) * self.slowness
        self.error = np.nan_to_num(np.fmax(self.column("slowness_error"), across))

    def __len__(self) -> int:
        return len(self.times)

    def column(self, name: str) -> Floats:
        is_there = name in columns_of(self._rows) and self._rows.dtype[name].kind in "fi"
        return self._rows[name].astype(float) if is_there else np.full(len(self._rows), np.nan)

    def between(self, first: int, last: int) -> NDArray[np.intp]:
        return np.arange(np.searchsorted(self.times, first), np.searchsorted(self.times, last, "right"))

    def miss(self, chosen: NDArray[np.intp], arrival: Prediction) -> Floats:
        """Return how far their slowness vectors are from an arrival's, in s/km. Either may lack a part, or both."""
        own = self.slowness[chosen]
        size = own if np.isnan(arrival.slowness) else arrival.slowness
        turn = np.radians(np.nan_to_num(self.backazimuth[chosen] - arrival.backazimuth))
        return np.asarray(np.abs(own * np.exp(1j * turn) - size))

    def misfit(self, chosen: NDArray[np.intp], arrival: Prediction) -> Floats:
        """Return `miss` as a share of what is allowed. With no direction to compare, it is 0."""
        size = self.slowness[chosen] if np.isnan(arrival.slowness) else arrival.slowness
        gate = np.fmax(_GATE_SHARE * size, _LEAST_GATE) + 2 * self.error[chosen]
        return np.asarray(np.nan_to_num(self.miss(chosen, arrival) / gate))


@dataclass(frozen=True)
class Matches:
    """For picks by their place in the bulletin, the arrival that each is, or in whose coda it lies."""

    phases: dict[int, Prediction]
    coda: dict[int, Prediction]


def match(picks: Picks, arrivals: Sequence[Prediction]) -> Matches:
    phases = _pair(picks, arrivals)
    coda: dict[int, Prediction] = {}
    for place, arrival in sorted(phases.items()):
        for each in _coda(picks, place, arrival):
            if each not in phases:
                coda[each] = arrival
    return Matches(phases, coda)


def _pair(picks: Picks, arrivals: Sequence[Prediction]) -> dict[int, Prediction]:
    """Pair first arrivals before later phases, and within each the best fit first. Sound takes its strongest pick."""
    candidates = []
    for number, arrival in enumerate(arrivals):
        reach = round(arrival.tolerance * SECOND)
        near = picks.between(arrival.time - reach, arrival.time + reach)
        misfit = picks.misfit(near, arrival)
        costs = misfit**2 + ((picks.times[near] - arrival.time) / reach) ** 2
        costs = costs if arrival.is_timed else -picks.strength[near]
        fits = (misfit <= 1 if arrival.is_first else costs <= _LATER_SHARE**2) & (
            picks.has_onset[near] | (not arrival.is_timed)
        )
        candidates += [
            (not arrival.is_first, *each, number) for each in zip(costs[fits], near[fits].tolist(), strict=True)
        ]
    paired: dict[int, Prediction] = {}
    taken = set()
    for _, _, place, number in sorted(candidates):
        if place not in paired and number not in taken:
            paired[place] = arrivals[number]
            taken.add(number)
    return paired


def _coda(picks: Picks, place: int, arrival: Prediction) -> list[int]:
    """Return the picks from an arrival's direction that follow it, or one another, with no long silence between."""
    if np.isnan(arrival.backazimuth):  # The reference gives only a time.
        arrival = replace(arrival, backazimuth=picks.backazimuth[place], slowness=picks.slowness[place])
    gap = round(min(_CODA_TOLERANCES * arrival.tolerance, _LONGEST_CODA_GAP) * SECOND)
    since, until = int(picks.times[place]), max(int(picks.ends[place]), arrival.time + round(arrival.duration * SECOND))
    if not arrival.is_timed:  # Sound comes by several paths, and the strongest need not be the first.
        since, until = (arrival.time + sign * round(arrival.tolerance * SECOND) for sign in (-1, 1))
    found: list[int] = []
    while len(near := picks.between(since, until + gap)):
        near, since = near[picks.misfit(near, arrival) <= 1], until + gap + 1
        found += near.tolist()
        until = max([until, *picks.ends[near].tolist()])
    return found


def found_by_chance(picks: Picks, arrivals: Sequence[Prediction], span: tuple[int, int]) -> float:
    """Return how many first arrivals find a pick, on average, when all are moved to other times within the span."""
    firsts, length = [each for each in arrivals if each.is_first], max(span[1] - span[0], 1)
    shifts = (length * step // (_CONTROL_SHIFTS + 1) for step in range(1, _CONTROL_SHIFTS + 1))
    moved = (
        [replace(each, time=span[0] + (each.time - span[0] + shift) % length) for each in firsts] for shift in shifts
    )
    return float(np.mean([len(_pair(picks, each)) for each in moved]))
