"""Rules with `agree`: picks at several sites that point to a target, at times that fit one origin time there."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from streamproc.catalog.grades import WEAK
from streamproc.catalog.model import Pick
from streamproc.config.alert_options import RuleOptions
from streamproc.location.targets import Sighting
from streamproc.runners.live.alerts import wording
from streamproc.times import SECOND

_MOST_OF_A_SITE = 500
_REMEMBERED_SOURCES = 200


class HeldPick(NamedTuple):
    """A pick that points to a target, and waits for other sites' picks."""

    site: str
    time: int
    target: str
    origins: tuple[tuple[int, int], ...]
    is_weak: bool
    words: str

    def fits(self, origin: int) -> bool:
        return any(first <= origin <= last for first, last in self.origins)


class AgreedSource(NamedTuple):
    """A source that has had its alert, with the limits of its origin time."""

    target: str
    first: int
    last: int

    def explains(self, pick: HeldPick, quiet: float) -> bool:
        """Return whether a pick may be one of its phases, or of their codas."""
        until = self.last + round(quiet * SECOND)
        return pick.target == self.target and any(first <= until and last >= self.first for first, last in pick.origins)


@dataclass
class Agreement:
    """What a rule remembers. Picks may come in any order."""

    held: list[HeldPick] = field(default_factory=list)
    sources: list[AgreedSource] = field(default_factory=list)

    def add(self, rule: RuleOptions, pick: Pick, sighting: Sighting, memory: float) -> str | None:
        """Take a pick, and return the alert that it completes. A site's picks wait `memory` seconds of its time."""
        assert pick.site
        new = HeldPick(pick.site.code, pick.time, sighting.target, sighting.origins, pick.grade == WEAK, _words(pick))
        if new in self.held or any(each.explains(new, rule.quiet) for each in self.sources):
            return None
        own = [each for each in self.held if each.site == new.site and each.time >= new.time - memory * SECOND]
        others = [each for each in self.held if each.site != new.site]
        self.held = [*others, *own[1 - _MOST_OF_A_SITE :], new]
        group = _largest_group(new, [each for each in others if each.target == new.target])
        if len(group) < (rule.agree or 0):
            return None
        source = AgreedSource(new.target, *_common_origins(group))
        self.sources = [*self.sources[1 - _REMEMBERED_SOURCES :], source]
        self.held = [each for each in self.held if not source.explains(each, rule.quiet)]
        opening = f"{len(group)} sites agree on a source at {source.target}"
        return wording.sentences(
            wording.clauses(opening, f"with an origin time between {wording.period(source.first, source.last)}"),
            *(each.words for each in sorted(group, key=lambda each: (each.time, each.site))),
        )


def _largest_group(new: HeldPick, others: list[HeldPick]) -> list[HeldPick]:
    """Return the new pick and one of each of the most other sites that fit one origin time. They are not all weak."""
    earliest, latest = min(first for first, _ in new.origins), max(last for _, last in new.origins)
    near = [each for each in others if any(first <= latest and last >= earliest for first, last in each.origins)]
    near.sort(key=lambda each: (each.is_weak, each.time), reverse=True)  # So a site's best is the last to be kept.
    # Where intervals overlap, the overlap begins where one of them does.
    times = sorted({first for each in (new, *near) for first, _ in each.origins if new.fits(first)})
    groups = ([new, *{each.site: each for each in near if each.fits(time)}.values()] for time in times)
    sure = (group for group in groups if not all(each.is_weak for each in group))
    return max(sure, key=lambda group: (len(group), -sum(each.is_weak for each in group)), default=[])


def _common_origins(group: list[HeldPick]) -> tuple[int, int]:
    """Return the earliest and latest origin time that fits every pick, as any of the phases that it may be."""
    edges = [time for each in group for span in each.origins for time in span if all(p.fits(time) for p in group)]
    return min(edges), max(edges)


def _words(pick: Pick) -> str:
    assert pick.site
    opening = f"{pick.site.code} has a {'weak ' * (pick.grade == WEAK)}detection at {wording.clock(pick.time)}"
    direction = wording.direction(pick.backazimuth, math.nan, pick.slowness)
    return ", ".join(filter(None, (opening, direction, wording.quantity("SNR {}", pick.snr)))) + "."
