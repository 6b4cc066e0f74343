"""Rules on a network's events: which versions of an event are news, given what has been said of it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, distances
from streamproc.catalog.provisional import EventNotice, EventStatus
from streamproc.catalog.target_names import names_in
from streamproc.config.alert_options import RuleOptions
from streamproc.runners.live.alerts import wording
from streamproc.times import SECOND

_STEP = 0.3  # Of magnitude. Judgement: the scatter among sites, and twice the amplitude.
_ERROR_FACTOR = 3.0  # By which an error shrinks. Judgement: each of the first few sites may halve it.
_ORIGIN_ERRORS = 3.0  # Standard errors within which a seismic and an acoustic origin time are one source's.
_REMEMBERED_EVENTS = 500
_REMEMBERED_PICKS = 8


@dataclass
class KnownEvent:
    """An event that has met the rule, as it was when it last counted as news."""

    key: str
    status: EventStatus
    revision: int
    place: tuple[float, float] | None
    error_km: float | None
    magnitude: float | None
    target: str
    picks: list[str] = field(default_factory=list)
    """The ids of its first picks. After a kill it may return under another key."""
    was_sent: bool = False
    is_acoustic: bool = False
    origin_times: tuple[int, int] | None = None
    """The earliest and the latest that fit."""


class News(NamedTuple):
    """What to call an event in its alert, and a sentence on why it has another."""

    status: EventStatus
    remark: str = ""
    is_first: bool = False
    """Whether its source has not met the rule before, as this event or as its twin in the ground or the air."""


def news_of(rule: RuleOptions, known: list[KnownEvent], notice: EventNotice, is_met: bool) -> News | None:
    """Take a notice, whose event may have met the rule, and return the news in it if the rule wants that kind."""
    now = _known(notice)
    before = _earlier(known, now)
    if not (news := _news(before, now, is_met)):
        if before and before.status != "final" and notice.revision > before.revision:
            before.key, before.revision, before.picks = now.key, now.revision, now.picks
        return None
    if news.is_first and any(_are_twins(each, now) for each in known):
        news = news._replace(is_first=False)
    was_sent = bool(before and before.was_sent and before.status != "withdrawn")
    is_wanted = news.status in rule.statuses and (was_sent or news.status != "withdrawn")
    now.was_sent = was_sent or is_wanted
    if news.status == "withdrawn" and now.status != "final":
        now.status = "withdrawn"
    known[:] = [*(each for each in known[1 - _REMEMBERED_EVENTS :] if each is not before), now]
    return news if is_wanted else None


def _news(before: KnownEvent | None, now: KnownEvent, is_met: bool) -> News | None:
    is_live = now.status in ("provisional", "revised")
    if before and before.status == now.status == "final" and is_met and (changes := _changes(before, now)):
        return News("final", wording.clauses(*changes))  # --end had cut it short, and a later start made it whole.
    if before and (before.status == "final" or (is_live and before.key == now.key and now.revision <= before.revision)):
        return None  # A restart makes it again.
    if not before or before.status == "withdrawn":
        is_new = is_met and now.status != "withdrawn"
        return News("provisional" if is_live else "final", is_first=not before) if is_new else None
    if now.status == "withdrawn":
        return News("withdrawn", "Later picks do not bear it out.")
    if not is_met:
        # A provisional event near a limit may cross it to and fro. Only its last word takes the alert back.
        return None if is_live else News("withdrawn", "The event is final, and no longer meets this rule.")
    changes = _changes(before, now)
    remark = wording.clauses(*changes) if before.was_sent else ""
    return News("final", remark) if not is_live else News("revised", remark) if changes else None


def _kilometres(one: tuple[float, float], other: tuple[float, float]) -> float:
    return float(distances(np.array([one]), np.array([other]))[0, 0] * KM_A_DEGREE)


def _are_twins(one: KnownEvent, other: KnownEvent) -> bool:
    """Return whether they are one explosion, placed once by its seismic waves and once by its sound."""
    if one.is_acoustic == other.is_acoustic or not (one.origin_times and other.origin_times):
        return False
    if one.origin_times[0] > other.origin_times[1] or other.origin_times[0] > one.origin_times[1]:
        return False
    reach = (one.error_km or 0) + (other.error_km or 0)
    return bool(one.place and other.place and _kilometres(one.place, other.place) <= reach)


def _changes(before: KnownEvent, now: KnownEvent) -> list[str]:
    """Return the changes that matter, in words."""
    found = []
    if before.place and now.place and before.error_km and now.error_km:
        if (km := _kilometres(before.place, now.place)) > before.error_km:
            found.append(wording.quantity("it has moved {} km", km, 2))
        if before.error_km > _ERROR_FACTOR * now.error_km:
            found.append(wording.quantity("its error was {} km", before.error_km, 2))
    if now.magnitude is not None and before.magnitude is None:
        found.append("the last alert had no magnitude")
    elif now.magnitude is not None and before.magnitude is not None and abs(now.magnitude - before.magnitude) >= _STEP:
        found.append(f"its magnitude was {before.magnitude:.1f}")
    if set(names_in(now.target)) != set(names_in(before.target)):
        found.append(f"it was {wording.near('near', before.target) or 'near no target'}")
    return found


def _earlier(known: list[KnownEvent], now: KnownEvent) -> KnownEvent | None:
    if same := next((each for each in known if each.key == now.key), None):
        return same
    if now.status == "withdrawn":
        return None
    standing = (each for each in reversed(known) if each.status != "withdrawn")
    return next((each for each in standing if 2 * len({*each.picks} & {*now.picks}) > len(each.picks)), None)


def _known(notice: EventNotice) -> KnownEvent:
    event, origin = notice.event, notice.event.origin
    slack = round(_ORIGIN_ERRORS * origin.origin_error * SECOND) if math.isfinite(origin.origin_error) else None
    return KnownEvent(
        notice.key,
        notice.status,
        notice.revision,
        (origin.latitude, origin.longitude) if math.isfinite(origin.latitude) else None,
        origin.error_km if math.isfinite(origin.error_km) else None,
        event.magnitude.value if event.magnitude else None,
        event.target,
        [each.pick_id for each in event.associations[:_REMEMBERED_PICKS]],
        is_acoustic=any(pick.site and pick.site.is_acoustic for pick in event.picks.values()),
        origin_times=None if slack is None else (origin.time - slack, origin.time + slack),
    )
