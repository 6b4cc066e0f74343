"""Finding the pick or the event that an edit was about, in a folder that may have been replayed since."""

import cmath
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import suppress

from streamproc.catalog.edits import Target
from streamproc.catalog.ids import first_onset
from streamproc.catalog.model import Pick
from streamproc.times import SECOND, format_time

_SAME_ORIGIN = SECOND  # One array cannot tell apart two events this close, so a lone one within it is the same event.
_SAME_FIRST_ONSET = SECOND // 100  # Events whose first picks are simultaneous take successive milliseconds.
# A direction is the one that was reviewed within this share of its slowness, which is 17 degrees, and these s/km.
# Judgements: other settings move a wave by less, and another wave at the same onset differs by more.
_SAME_SHARE, _SAME_SLOWNESS = 0.3, 0.005


class Targets:
    """The picks, or the events, that one output has now."""

    def __init__(self, targets: Sequence[Target], are_events: bool) -> None:
        self._are_events, self._by_id = are_events, {each.id: each for each in targets}
        self._in_order = sorted(targets, key=_time)

    def find(self, then: Target) -> Target:
        """Return the one that was edited as `then`. If there is none, or doubt, it has an id that nothing has.

        Simultaneous picks are numbered in order, so after a replay with other settings an id may be a neighbour's. The
        direction then decides.
        """
        if not then.id:
            found = self._at_its_time(then)
        elif (own := self._by_id.get(then.id)) and are_alike(own, then):
            found = [own]
        else:
            found = [
                each for each in self._simultaneous(then) if then.backazimuth is not None and are_alike(each, then)
            ]
        return found[0] if len(found) == 1 else _unfound(then, then.id)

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
