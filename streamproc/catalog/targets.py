"""Finding the pick or the event that an edit was about, in a folder that may have been replayed since."""

import cmath
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from streamproc.catalog.edits import Target
from streamproc.catalog.ids import first_onset
from streamproc.catalog.model import Pick
from streamproc.times import SECOND, format_time

_SAME_ORIGIN = SECOND  # One array cannot tell apart two events this close, so a lone one within it is the same event.
_SAME_FIRST_ONSET = SECOND // 100  # Events whose first picks are simultaneous take successive milliseconds.
# A direction is the one that was reviewed within this share of its slowness, which is 17 degrees, and these s/km.
# Judgements: other settings move a wave by less, and another wave at the same onset differs by more.
_SAME_SHARE, _SAME_SLOWNESS = 0.3, 0.005
# Judgement: other settings move an onset by less than three of its errors or periods, or with neither by a second.
_SAME_ERRORS, _SAME_SECONDS = 3, 1.0
_SAME_EVENT_SECONDS = 5.0  # Judgement: a distant origin's error is mostly its distance's, and says little of its onset.


class Targets:
    """The picks, or the events, that one output has now."""

    def __init__(self, targets: Sequence[Target], are_events: bool) -> None:
        self._are_events, self._by_id = are_events, {each.id: each for each in targets}
        self._in_order = sorted((each for each in targets if not each.is_made), key=_time)

    def find(self, then: Target) -> Target:
        """Return the one that was edited as `then`. If there is none, or doubt, it has an id that nothing has.

        Simultaneous picks are numbered in order, so after a replay with other settings an id may be a neighbour's. The
        direction then decides. An onset that has moved is sought within the `reach` that it was reviewed with.
        """
        if not then.id:
            found = self._at_its_time(then)
        elif (own := self._by_id.get(then.id)) and are_alike(own, then):
            found = [own]
        else:
            found = [
                each for each in self._simultaneous(then) if then.backazimuth is not None and are_alike(each, then)
            ] or [each for _, each in self._like(then, then.reach)]
        return found[0] if len(found) == 1 else _unfound(then, then.id)

    def with_reach(self, target: Target, row: np.void) -> Target:
        """Return one of these as its review must keep it.

        It reaches less than half way to any like neighbour, so that a verdict on a duplicate stays off the original.
        """
        if target.is_made:
            return target
        cells = [row[name] for name in ("time_error", "period", "origin_error") if name in (row.dtype.names or ())]
        reach = same_seconds(*(float(each) for each in cells if isinstance(each, np.floating)))
        reach = min(reach, _SAME_EVENT_SECONDS) if self._are_events else reach
        gaps = (gap for gap, each in self._like(target, 2 * reach) if each.id != target.id)
        return replace(target, reach=round(min(gaps, default=2 * reach) / 2, 6))

    def _like(self, then: Target, seconds: float) -> list[tuple[float, Target]]:
        """Return those at its site and from its direction whose onsets are less than so far from its, with how far."""
        if not (seconds > 0 and (onset := self._onset(then)) is not None):
            return []
        (onsets, targets), reach, site = self._by_onset, round(seconds * SECOND), then.id.rpartition("/")[0]
        near = range(bisect_right(onsets, onset - reach), bisect_left(onsets, onset + reach))
        return [
            (abs(onsets[place] - onset) / SECOND, each)
            for place in near
            if (each := targets[place]).id.rpartition("/")[0] == site and are_alike(each, then)
        ]

    def _onset(self, target: Target) -> int | None:
        with suppress(ValueError):  # The id may have been edited by hand.
            return first_onset(target.id) if self._are_events else target.time
        return None

    @cached_property
    def _by_onset(self) -> tuple[list[int], list[Target]]:
        if not self._are_events:
            return list(map(_time, self._in_order)), self._in_order
        onsets = {each: onset for each in self._in_order if (onset := self._onset(each)) is not None}
        return sorted(onsets.values()), sorted(onsets, key=onsets.__getitem__)

    def _at_its_time(self, then: Target) -> list[Target]:
        found = [each for each in self._within(then.time, 0) if each.place == then.place]
        return self._within(then.time, _SAME_ORIGIN) if self._are_events and not (found or then.place) else found

    def _simultaneous(self, then: Target) -> list[Target]:
        if self._are_events:
            with suppress(ValueError):  # The id may have been edited by hand.
                onset = first_onset(then.id)
                return [each for each in self._in_order if abs(first_onset(each.id) - onset) <= _SAME_FIRST_ONSET]
        return self._within(then.time, 0)

    def _within(self, time: int, reach: int) -> list[Target]:
        first = bisect_left(self._in_order, time - reach, key=_time)
        return self._in_order[first : bisect_right(self._in_order, time + reach, key=_time)]


def same_seconds(*spreads: float) -> float:
    """Return how far other settings may move an onset that has these errors and periods. Any may be NaN."""
    known = [float(each) for each in spreads if 0 < each < math.inf]
    return _SAME_ERRORS * max(known) if known else _SAME_SECONDS


def _unfound(then: Target, name: str) -> Target:
    return Target(then.output, f"{name or format_time(then.time)} {then.place}")


def before_pinning(then: Target) -> Target:
    """Return what `find` gives, once the row has moved, for the line with no id that this one repeats."""
    return _unfound(then, "")


def _time(target: Target) -> int:
    return target.time


def are_alike(one: Target | Pick, other: Target | Pick) -> bool:
    """Return whether their directions agree, as far as both have one. An event has no slowness."""
    if one.backazimuth is None or other.backazimuth is None or math.isnan(one.backazimuth + other.backazimuth):
        return True
    size, other_size = (one.slowness or math.nan), (other.slowness or math.nan)
    size, other_size = (1.0, 1.0) if math.isnan(size + other_size) else (size, other_size)
    miss = abs(cmath.rect(size, math.radians(one.backazimuth - other.backazimuth)) - other_size)
    return miss <= _SAME_SHARE * other_size + _SAME_SLOWNESS
