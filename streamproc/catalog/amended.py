"""One bulletin's amendments, laid over the automatic record as it is now, which a rerun may have changed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from streamproc.array.sphere import distances
from streamproc.catalog import located
from streamproc.catalog.amendments import AmendedPick, Amendment, History
from streamproc.catalog.arrivals import UNNAMED
from streamproc.catalog.cells import association_cells, cells_of, event_cells, fields_of, pick_cells, rows_of
from streamproc.catalog.grades import GRADE
from streamproc.catalog.ids import ID
from streamproc.catalog.kinds import TableKind
from streamproc.catalog.model import Association, Event, Pick, Site
from streamproc.catalog.rows import Rows, columns_of, in_time_order, joined, texts_of, times_of, with_columns
from streamproc.catalog.run import WHOLE, Run
from streamproc.catalog.target_names import TARGET
from streamproc.catalog.targets import are_alike, same_seconds
from streamproc.errors import UserError
from streamproc.times import DAY, SECOND

MODE, MANUAL, AUTOMATIC = "evaluation_mode", "manual", "automatic"
"""The column that amended tables gain, and its cell for an onset, a name or an origin that is the analyst's.

There the other cells are empty. Exports spell them out.
"""

_SAME_ARRAY_DEGREES = 1.0  # Judgement: leaving sensors out moves an array's centre by less.
_REACH = DAY // 2  # An event's origin and all its picks lie within this of each other, even for sound.
REPLACED, _LOOSE, _ADDED = (
    "the analyst has replaced its event",
    "the analyst put it in no event",
    "the analyst added it",
)


def same_within(pick: Pick) -> int:
    """Return the nanoseconds within which another onset at its site, from its direction, is taken for this pick."""
    return round(SECOND * same_seconds(pick.time_error, pick.period))


def may_be_one(pick: Pick, other: Pick) -> bool:
    is_there = not (pick.site and other.site) or pick.site.code == other.site.code
    return is_there and abs(pick.time - other.time) <= same_within(pick) and are_alike(pick, other)


class AmendedBulletin:
    """What holds of the `history` of a table of picks, and of the first table of events that was made from it.

    An amendment holds wherever the run still has its site and its time. A pick that the detector now has under another
    id keeps the one that it was edited under.
    """

    def __init__(self, run: Run, name: str, history: History) -> None:
        self._run, self.name, self.history = run, name, history
        self.table = next((each for each in run.tables("events") if run.bulletin_of(each) == name), "")
        self.association_tables = run.associations_of(self.table) if self.table else []
        times = [pick.time for each in history.picks.values() for pick in (each.pick, each.detected) if pick]
        self._days = sorted({(time + side) // DAY for time in times for side in (-_REACH, _REACH)})
        self._rows = self._read([name])
        self._places = self._matched()
        """The place among those rows of each amended pick that the detector has."""
        self._alias = {str(self._rows[ID][place]): own for own, place in self._places.items()}
        self.picks, self.events = self._holding()
        self._members = self._read(self.association_tables)
        self.replaced: dict[str, str] = {}
        """The automatic events that no longer count, each with the manual one that took most of its picks, if any."""
        self.outdated = set[str]()
        """The automatic events that count, though picks that they rest on have been edited."""
        self._judge_automatic_events()
        self._added: dict[tuple[TableKind, tuple[str, ...]], Rows] = {}

    def _read(self, tables: Iterable[str]) -> Rows:
        spans = [(day * DAY, (day + 1) * DAY - 1) for day in self._days]
        return in_time_order(
            joined(*(rows for name in tables for span in spans for rows in self._run.days(name, span)))
        )

    def _matched(self) -> dict[str, int]:
        if not len(rows := self._rows):
            return {}
        times, place_of = times_of(rows), {name: place for place, name in enumerate(rows[ID].tolist())}
        found, candidates = dict[str, int](), list[tuple[int, str, int]]()
        for name, each in self.history.picks.items():
            then = each.detected or each.pick
            if name in place_of and are_alike(then, Pick.from_row(rows[place_of[name]])):
                found[name] = place_of[name]
            elif not each.is_beside_another:
                near = range(*np.searchsorted(times, then.time + same_within(then) * np.array([-1, 1]) + [0, 1]))
                alike = (place for place in near if may_be_one(then, Pick.from_row(rows[place])))
                candidates += [(abs(int(times[place]) - then.time), name, place) for place in alike]
        taken = set(found.values())
        for _, name, place in sorted(candidates):
            if name not in found and place not in taken:
                found[name] = place
                taken.add(place)
        return found

    def _holding(self) -> tuple[dict[str, AmendedPick], dict[str, Event]]:
        """Return the picks and the events that hold. An event that holds keeps all its picks."""
        every, (start, end) = self.history.picks, self._span()
        has_site = {site: self._has(site) for site in {each.pick.site for each in every.values()}}
        held = {n for n, each in every.items() if has_site[each.pick.site] and start <= each.pick.time <= end}
        held |= self._places.keys()
        events = {}
        for name, each in self.history.events.items() if self.table else ():
            members = tuple(one for one in each.event.associations if one.pick_id in every) if each.event else ()
            if each.event and any(one.pick_id in held for one in members):
                picks = {one.pick_id: every[one.pick_id].pick for one in members}
                events[name] = replace(each.event, associations=members, picks=picks)
        held |= {name for event in events.values() for name in event.picks}
        return {name: each for name, each in every.items() if name in held}, events

    def _span(self) -> tuple[int, int]:
        """Return when the run listened. A daemon's record lags, and a located folder's spans only its own picks."""
        with suppress(UserError):
            (start, end), slack = self._run.span(), _REACH * located.is_located(self._run.record)
            return start - slack, end + slack if self._run.record["status"] == "complete" else WHOLE[1]
        return WHOLE

    def _has(self, site: Site | None) -> bool:
        record, site = self._run.record, site or Site("")
        if located.is_located(record):
            codes = {each.code for each in located.sites_of(record)}
            return site.code in codes or site.code in record.get(located.NETWORK, {}).get("sites", ())
        own = self._run.site(self.name)
        if math.isnan(own.latitude + site.latitude):
            return own.code == site.code
        places = np.array([[(each.latitude, each.longitude)] for each in (own, site)])
        return bool(distances(*places).item() < _SAME_ARRAY_DEGREES)

    def _judge_automatic_events(self) -> None:
        """An automatic event is replaced if it was edited, or if the analyst has placed half of its named picks."""
        owner = {name: event.id for event in self.events.values() for name in event.picks}
        named = defaultdict[str, list[str]](list)
        for pick, event, phase in zip(
            *(texts_of(self._members, c).tolist() for c in (ID, "event", "phase")), strict=True
        ):
            if event and phase not in UNNAMED:
                named[event].append(self._alias.get(pick, ""))
        self.replaced = {name: name for name in self.events}
        for event, names in named.items():
            edited = {name: self.picks[name] for name in names if name}
            placed = [name for name, each in edited.items() if each.is_placed]
            if event in self.events:
                continue
            if self._has_placed_most(names):
                heirs = Counter(owner[name] for name in placed if name in owner)
                self.replaced[event] = max(heirs, key=heirs.__getitem__, default="")
            elif edited:
                self.outdated.add(event)
        self.replaced |= {n: "" for n, each in self.history.events.items() if not each.event and n not in self.replaced}

    def _has_placed_most(self, picks: Sequence[str]) -> bool:
        return 2 * sum(name in self.picks and self.picks[name].is_placed for name in picks) >= max(len(picks), 1)

    def replaces(self, event: Event) -> bool:
        """Return whether an event that is not yet in the day files has been replaced already."""
        named = [
            self._alias.get(each.pick_id, each.pick_id) for each in event.associations if each.phase not in UNNAMED
        ]
        return event.id in self.replaced or self._has_placed_most(named)

    def automatic_events(self, manual: str) -> list[Event]:
        """Return the automatic events, with no picks, that this manual one has taken the place of."""
        rows, names = self._automatic_events, [name for name, heir in self.replaced.items() if heir == manual]
        return [Event.from_row(row, (), {}) for row in rows[np.isin(texts_of(rows, "event"), names)]]

    def left_over(self, manual: str) -> int:
        """Return how many named picks the automatic events that this one replaced have gained since it was made."""
        cells = zip(*(texts_of(self._members, column).tolist() for column in (ID, "event", "phase")), strict=True)
        return self.unplaced(
            pick for pick, event, phase in cells if self.replaced.get(event) == manual and phase not in UNNAMED
        )

    def unplaced(self, picks: Iterable[str]) -> int:
        """Return how many of these automatic picks no analyst has put in an event, or taken out of one."""
        records = (self.picks.get(self._alias.get(name, name)) for name in picks)
        return sum(not (each and each.is_placed) for each in records)

    @cached_property
    def _automatic_events(self) -> Rows:
        return self._read([self.table])

    def holds(self, amendment: Amendment) -> bool:
        """Return whether the run still has any of what an amendment changed."""
        events = (self.history.events.get(name) for name in amendment.events)
        picks = [*amendment.picks, *(one.pick_id for e in events if e and e.event for one in e.event.associations)]
        return any(name in self.picks for name in picks)

    @property
    def manual(self) -> set[str]:
        """The ids of the manual onsets and origins."""
        return {name for name, each in self.picks.items() if each.pick.is_manual} | self.events.keys()

    @cached_property
    def made(self) -> set[str]:
        """The ids of the picks that an analyst added, and of the manual events that the automatic record lacks."""
        events = self.events.keys() - set(texts_of(self._automatic_events, "event").tolist()) if self.events else set()
        return {name for name, each in self.picks.items() if not each.detected} | events

    def superseded(self, kind: TableKind) -> list[str]:
        """Return the ids of the automatic events, or picks, whose rows give way to the analyst's."""
        return list(self.replaced) if kind == "events" else [*self._alias, *self.picks]

    def applied(self, kind: TableKind, rows: Rows, columns: Iterable[str], span: tuple[int, int] = WHOLE) -> Rows:
        """Return a span's automatic picks, associations or events as the analyst left them."""
        if not (self.picks or self.replaced):
            return rows
        rows = rows[~np.isin(texts_of(rows, "event" if kind == "events" else ID), self.superseded(kind))]
        if kind == "associations":
            rows = released(rows, self.replaced, REPLACED)
        added = self.added(kind, columns)
        return in_time_order(joined(rows, added[(times_of(added) >= span[0]) & (times_of(added) <= span[1])]))

    def added(self, kind: TableKind, columns: Iterable[str]) -> Rows:
        """Return the analyst's own rows of a table with these columns."""
        if (key := (kind, tuple(columns))) not in self._added:
            if kind == "events":
                cells, more = list(map(self._event, self.events.values())), ["event"]
            elif kind == "picks":
                cells, more = list(map(self._pick, self.picks.values())), [ID, GRADE, "given_phase"]
            else:
                cells, more = self._associations(), [ID, "event", "phase"]
            self._added[key] = rows_of(cells, [*key[1], *more, MODE])
        return self._added[key]

    def _event(self, event: Event) -> dict[str, Any]:
        return event_cells(event) | {TARGET: event.target, MODE: MANUAL}

    def _pick(self, each: AmendedPick) -> dict[str, Any]:
        pick, place = each.pick, self._places.get(each.pick.id)
        others = each.cells or ({} if place is None else cells_of(self._rows[place]))
        own = pick_cells(pick, pick.site or Site("")) | fields_of(pick, TARGET, "noise_chance")
        return {**others, **own, MODE: MANUAL * pick.is_manual}

    def _associations(self) -> list[dict[str, Any]]:
        manual = {one.pick_id: one for event in self.events.values() for one in event.associations}
        ids = texts_of(self._members, ID).tolist()
        automatic = {self._alias[name]: place for place, name in enumerate(ids) if name in self._alias}
        found = []
        for name, each in self.picks.items():
            association, reason = Association(name, "", each.name), _LOOSE if each.is_placed else _ADDED
            if name in manual:
                association, reason = manual[name], ""
            elif name in automatic and not each.is_placed:
                row = self._members[automatic[name]]
                if (theirs := Association.from_row(row)).event_id in self.replaced:
                    reason = REPLACED
                else:
                    association = replace(theirs, pick_id=name, phase=theirs.phase or each.name)
                    reason = str(texts_of(np.array([row]), "reason")[0])
            elif each.detected and not each.is_placed:
                reason = ""
            is_by_hand = bool(each.name) and association.phase == each.name
            found.append(association_cells(each.pick, association, reason) | {MODE: MANUAL * is_by_hand})
        return found


def released(associations: Rows, events: Iterable[str], reason: str) -> Rows:
    """Return associations in which the picks of these events are in none."""
    if not (is_freed := np.isin(texts_of(associations, "event"), list(events))).any():
        return associations
    fitted = [
        n for n in columns_of(associations) if n.endswith(("_residual", "_weight")) or n in ("distance", "azimuth")
    ]
    texts = {"event": "", "phase": "", "reason": reason}
    return with_columns(
        associations,
        **{name: np.where(is_freed, np.nan, associations[name]) for name in fitted},
        **{name: np.where(is_freed, text, texts_of(associations, name)) for name, text in texts.items()},
    )
