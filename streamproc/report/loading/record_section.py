"""An event's record section: which sites it has, the time that it spans, and each site's trace, picks and phases."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.arrivals import CODA, is_acoustic
from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.model import Association, Event, Origin, Pick
from streamproc.location.earth import Earth
from streamproc.report.loading.network_sites import NetworkSite
from streamproc.report.loading.predictions import Predicted, RayPath, ray_paths
from streamproc.report.loading.section import Direction
from streamproc.report.loading.site_traces import SiteTrace, SiteTraces
from streamproc.runners.network.search.tuning import TUNING
from streamproc.times import SECOND

MOST_TRACES = 24
"""In one section. More would not fit a screen or a sheet of paper."""

_REGIONAL_DEGREES = 20  # Within this a section reaches past S. Beyond it, S is minutes late and seldom seen.
_LEAST_SECONDS, _TELESEISM_SECONDS, _SOUND_SECONDS = 1, 60, 20
_TAIL, _LEAD = 1.35, 0.2  # As multiples of the delay of the last thing that must show.
_MOST_MOVEOUT = 5  # Where first arrivals spread over more such delays, true time would squeeze each signal to a spike.
_SOUND_SLOWNESSES = (2.0, 3.6)  # s/km across an array, within which a measured one is believed.
_PICK_PERIODS = 40
_DEGREES_FROM = 10  # Distances are in km up to this many degrees, and for sound.


class SectionPick(NamedTuple):
    """A pick on a trace. `time` is in seconds after the origin, and `residual` is in seconds."""

    id: str
    time: float
    phase: str
    residual: float
    is_searched: bool
    is_set_aside: bool


@dataclass(frozen=True)
class SectionRow:
    """One site of a section. `search` is what came of a second search there that gave no pick."""

    site: NetworkSite
    path: RayPath
    picks: list[SectionPick]
    direction: Direction
    """In which its beam is steered."""
    search: str = ""
    trace: SiteTrace = SiteTrace()  # noqa: RUF009  A tuple cannot change.

    @property
    def first(self) -> float:
        """Seconds from the origin to the first predicted arrival, or if the tables have none, to the first pick."""
        return self.path.phases[0].time if self.path.phases else min((pick.time for pick in self.picks), default=0)


@dataclass(frozen=True)
class RecordSection:
    """Some of an event's sites, in order of distance.

    `span` is in seconds after the origin, or if it `is_aligned`, after each site's first predicted arrival.
    """

    event: Event
    rows: list[SectionRow]
    span: tuple[float, float]
    is_aligned: bool
    count: int
    """Of the sites that could be in it."""
    other_kind: int = 0
    """Of the microphones of a seismic event, or the seismometers of an acoustic one. They are not among the rows."""
    page: int = 0

    @classmethod
    def of(
        cls,
        event: Event,
        sites: Sequence[NetworkSite],
        earth: Earth,
        searches: Mapping[str, str] | None = None,
        page: int | str = 0,
        is_aligned: bool | None = None,
    ) -> "RecordSection":
        """Return a section with no traces yet. Its first page has the nearest sites with picks, and then without.

        `page` is its number from 0, or the id of a pick that must be on it.
        """
        placed = [each for each in sites if each.is_placed] if math.isfinite(event.origin.latitude) else []
        alike = [each for each in placed if each.site.is_acoustic == is_acoustic(event)]
        members = defaultdict(list)
        for association in event.associations:
            if site := event.picks[association.pick_id].site:
                members[site.code].append(_pick(event, association))
        rows = []
        for each, path in zip(alike, ray_paths(event, [s.site for s in alike], earth) if alike else (), strict=True):
            picks, search = members[each.code], (searches or {}).get(each.code, "")
            rows.append(SectionRow(each, _as_located(path, picks), picks, _direction(event, path, picks), search))
        rows.sort(key=lambda row: (not row.picks, row.path.distance))
        if isinstance(page, str):
            page = next((at for at, row in enumerate(rows) if page in [p.id for p in row.picks]), 0) // MOST_TRACES
        rows = sorted(rows[page * MOST_TRACES :][:MOST_TRACES], key=lambda row: row.path.distance)
        before, after = _reach(rows, is_acoustic(event))
        firsts = [row.first for row in rows] or [0]
        if is_aligned is None:
            is_aligned = max(firsts) - min(firsts) > _MOST_MOVEOUT * after
        start, end = -before, after
        if not is_aligned:
            own = [row.first + _reach([row], is_acoustic(event))[1] for row in rows if row.picks]
            start, end = min(firsts) - before, max([max(firsts) + after / 3, *own])
        return cls(event, rows, (start, end), is_aligned, len(alike), len(placed) - len(alike), page)

    @classmethod
    def of_pick(cls, pick: Pick, site: NetworkSite) -> "RecordSection":
        """Return the one trace of a pick that is in no event, steered as it was measured, with its onset for origin."""
        usual = _SOUND_SECONDS if site.site.is_acoustic else _TELESEISM_SECONDS / 2
        after = _PICK_PERIODS * pick.period if pick.period > 0 else usual
        mark = SectionPick(pick.id, 0, pick.grade or "pick", math.nan, False, False)
        direction = Direction(pick.backazimuth, pick.slowness)
        direction = direction if math.isfinite(sum(direction)) else Direction(0, 0)
        row = SectionRow(site, RayPath(math.nan, math.nan, math.nan, []), [mark], direction)
        return cls(Event("", Origin(pick.time), None, (), {pick.id: pick}), [row], (-after / 2, after), False, 1)

    @property
    def pages(self) -> int:
        return -(-self.count // MOST_TRACES)

    @property
    def zero_in_words(self) -> str:
        return "the predicted first arrival" if self.is_aligned else "the origin" if self.event.id else "the onset"

    def zero(self, row: SectionRow) -> float:
        """Return the seconds after the origin from which a row's time is counted."""
        return row.first if self.is_aligned else 0.0

    def widened(self, factor: float) -> "RecordSection":
        """Return a section that spans this many times as long, with most of what is added at its end."""
        added = (factor - 1) * (self.span[1] - self.span[0])
        return replace(self, span=(self.span[0] - _LEAD * added, self.span[1] + (1 - _LEAD) * added))

    def with_traces(self, traces: SiteTraces) -> "RecordSection":
        rows = []
        for row in self.rows:
            start, end = (self.event.origin.time + round((self.zero(row) + each) * SECOND) for each in self.span)
            rows.append(replace(row, trace=traces.trace(row.site, (start, end), row.direction)))
        return replace(self, rows=rows)

    def distance_of(self, row: SectionRow) -> str:
        """Return a row's distance, in the unit that suits the whole section."""
        if self.rows[-1].path.distance > _DEGREES_FROM and not is_acoustic(self.event):
            return f"{row.path.distance:.{1 if row.path.distance >= 1 else 2}f}°"
        km = row.path.distance * KM_A_DEGREE
        return f"{km:,.0f} km" if km >= 100 else f"{km:.3g} km"


def _pick(event: Event, association: Association) -> SectionPick:
    pick = event.picks[association.pick_id]
    return SectionPick(
        id=pick.id,
        time=(pick.time - event.origin.time) / SECOND,
        phase=association.phase,
        residual=association.time_residual,
        is_searched=pick.grade == SEARCHED,
        is_set_aside=pick.grade != SEARCHED and association.time_weight < 0.5,
    )


def _direction(event: Event, path: RayPath, picks: Sequence[SectionPick]) -> Direction:
    """Return the direction in which the event's first wave should come to a site."""
    if not is_acoustic(event):
        return Direction(path.backazimuth, path.phases[0].slowness if path.phases else 0)
    measured = (event.picks[each.id].slowness for each in picks if each.phase != CODA)
    low, high = _SOUND_SLOWNESSES
    return Direction(path.backazimuth, next((each for each in measured if low < each < high), TUNING.sound_slowness))


def _as_located(path: RayPath, picks: Sequence[SectionPick]) -> RayPath:
    """Return a path whose picked phases have the locator's own times, which allow for height and ellipticity."""
    phases = {each.phase: each for each in path.phases}
    for pick in picks:
        if math.isfinite(time := pick.time - pick.residual) and path.phases:
            phases[pick.phase] = phases.get(pick.phase, path.phases[0])._replace(phase=pick.phase, time=time)
    return path._replace(phases=sorted(phases.values(), key=lambda each: each.time))


def _reach(rows: Sequence[SectionRow], is_sound: bool) -> tuple[float, float]:
    """Return the seconds that must show before and after the first predicted arrivals."""
    heard = [row for row in rows if row.picks] or rows
    delays = [pick.time - row.first for row in heard for pick in row.picks]
    errors = [2 * row.path.phases[0].error for row in heard if row.path.phases]
    usual = [_SOUND_SECONDS if is_sound else _usual_length(row.path.distance, row.path.phases) for row in heard]
    after = _TAIL * max([_LEAST_SECONDS, *usual, *delays, *errors])
    return max([_LEAD * after, *errors, *(-_TAIL * each for each in delays)]), after


def _usual_length(distance: float, phases: Sequence[Predicted]) -> float:
    shear = next((each for each in phases if each.phase in ("S", "Sn", "Sg")), None)
    return shear.time - phases[0].time if shear and distance < _REGIONAL_DEGREES else _TELESEISM_SECONDS
