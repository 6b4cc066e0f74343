"""Rules with a `count`: so many detections or events within so many seconds of the data's time."""

from typing import NamedTuple

from streamproc.config.alert_options import RuleOptions
from streamproc.runners.live.alerts import wording
from streamproc.times import DAY, SECOND

_MOST_HITS = 10_000


class Hit(NamedTuple):
    """A row that has met the rule, and has not yet been part of an alert."""

    time: int
    target: str
    """Each target is counted by itself. Empty if the rule names none."""


def count(rule: RuleOptions, hits: list[Hit], new: Hit, is_in_order: bool) -> list[Hit]:
    """Add a hit. If it completes the rule's count, take those hits out and return them, so none alerts twice."""
    assert rule.count
    assert rule.within
    span = round(rule.within * SECOND)
    memory = span if is_in_order else span + DAY  # A late site makes late events.
    hits[:] = [*(each for each in hits[-_MOST_HITS:] if each.time >= new.time - memory), new]
    own = sorted(each for each in hits if each.target == new.target)
    for first in range(len(own) - rule.count + 1):
        if (group := own[first : first + rule.count])[-1].time - group[0].time <= span and new in group:
            for each in group:
                hits.remove(each)
            return group
    return []


def describe_count(group: list[Hit], noun: str, site: str | None) -> str:
    first, last = group[0], group[-1]
    opening = wording.sentences(
        wording.counted(len(group), noun),
        f"at {site}" if site else "",
        wording.near("near" if noun == "event" else "towards", first.target),
        f"in {wording.duration((last.time - first.time) / SECOND)}",
    )
    return wording.clauses(opening, f"between {wording.period(first.time, last.time)}")
