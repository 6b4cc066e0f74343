"""An analyst's changes to picks and events, as the log keeps them, and the state that they add up to.

An amendment holds its results and not only its request, so a signed origin stays what the analyst saw, whatever a
later locator would make of its picks.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self
from uuid import uuid4

from streamproc.catalog.model import Event, Pick
from streamproc.catalog.plain import event_from_plain, from_plain, plain, plain_event
from streamproc.times import format_time, parse_time

FORMAT_VERSION = 2
"""Of these lines. A release that knows only reviews refuses them, and so never signs a bulletin without them."""


@dataclass(frozen=True)
class AmendedPick:
    """A pick as the analyst left it. `detected` is what the detector gave, or None if the analyst added it."""

    pick: Pick
    detected: Pick | None = None
    name: str = ""
    """The phase that the analyst gave it, which the locator holds."""
    is_placed: bool = False
    """Whether its event, or its being in none, is the analyst's word and not the associator's."""
    cells: Mapping[str, float] = field(default_factory=dict)
    """Its other columns, if it was measured at the desk."""
    is_beside_another: bool = False
    """Whether it was added so near a detector's pick that a rerun could not tell which of the two it has found."""

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"pick": plain(self.pick), "detected": self.detected and plain(self.detected)}

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Self:
        return cls(
            pick=from_plain(Pick, values["pick"]),
            detected=values["detected"] and from_plain(Pick, values["detected"]),
            name=str(values["name"]),
            is_placed=bool(values["is_placed"]),
            cells={name: float(value) for name, value in values["cells"].items()},
            is_beside_another=bool(values["is_beside_another"]),
        )


@dataclass(frozen=True)
class AmendedEvent:
    """An event as it was last located at the desk, or None for one that was merged away or lost its picks."""

    event: Event | None
    fixed_depth: float | None = None
    followers: tuple[str, ...] = ()
    """The picks, such as its coda, that belong to it and are not offered to the locator."""

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"event": self.event and plain_event(replace(self.event, picks={}))}

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Self:
        depth = values["fixed_depth"]
        event = values["event"] and event_from_plain(values["event"])
        return cls(event, None if depth is None else float(depth), tuple(map(str, values["followers"])))


@dataclass(frozen=True)
class Amendment:
    """One line of the log: all that one action changed in the bulletin `output`, so that a kill keeps all or none."""

    output: str
    words: str
    """What was done, as a sentence."""
    subjects: tuple[str, ...] = ()
    """The ids of the picks and events that it was about. Others changed only in consequence."""
    picks: Mapping[str, AmendedPick] = field(default_factory=dict)
    events: Mapping[str, AmendedEvent] = field(default_factory=dict)
    undoes: str = ""
    """The key of an earlier one, as are the next two. With any of them, it has no changes of its own."""
    redoes: str = ""
    lost_to: str = ""
    """Someone else had just changed the same thing, so this one was refused."""
    analyst: str = ""
    time: int = 0
    key: str = field(default_factory=lambda: uuid4().hex[:12])

    @property
    def changed(self) -> list[str]:
        return [*self.picks, *self.events]

    @property
    def signature(self) -> str:
        return f"by {self.analyst} " * bool(self.analyst) + f"at {format_time(self.time)[:19].replace('T', ' ')}"

    def plain(self) -> dict[str, Any]:
        links = {name: key for name in ("undoes", "redoes", "lost_to") if (key := getattr(self, name))}
        return {
            "format_version": FORMAT_VERSION,
            "edit": self.words,
            "reviewed": format_time(self.time),
            **{name: getattr(self, name) for name in ("analyst", "key", "output", "subjects")},
            **links,
            "picks": {name: each.plain() for name, each in self.picks.items()},
            "events": {name: each.plain() for name, each in self.events.items()},
        }

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Self:
        return cls(
            words=str(values["edit"]),
            time=parse_time(values["reviewed"]),
            subjects=tuple(map(str, values["subjects"])),
            picks={name: AmendedPick.from_plain(each) for name, each in values["picks"].items()},
            events={name: AmendedEvent.from_plain(each) for name, each in values["events"].items()},
            **{name: str(values[name]) for name in ("analyst", "key", "output")},
            **{name: str(values.get(name, "")) for name in ("undoes", "redoes", "lost_to")},
        )


class History:
    """One bulletin's amendments in the order in which they were made. The last that stands on an id holds."""

    def __init__(self, amendments: Iterable[Amendment]) -> None:
        self.lines = list(amendments)
        self.by_key = {each.key: each for each in self.lines}
        self._undone = set[str]()
        self._on = defaultdict[str, list[Amendment]](list)
        self._built_on: dict[str, list[Amendment | None]] = {}
        for each in self.lines:
            self._undone = (
                (self._undone | {each.undoes}) - {each.redoes} if each.undoes or each.redoes else self._undone
            )
            self._built_on[each.key] = [self.last_on(name) for name in each.changed]
            for name in each.changed:
                self._on[name].append(each)
        holding = {name: last for name in self._on if (last := self.last_on(name))}
        self.picks = {name: last.picks[name] for name, last in holding.items() if name in last.picks}
        self.events = {name: last.events[name] for name, last in holding.items() if name in last.events}

    def stands(self, amendment: Amendment) -> bool:
        return bool(amendment.changed) and amendment.key not in self._undone

    def last_on(self, name: str) -> Amendment | None:
        """Return the amendment that holds for a pick or an event, if any does."""
        return next((each for each in reversed(self._on.get(name, ())) if each.key not in self._undone), None)

    def in_the_way_of(self, amendment: Amendment) -> Amendment | None:
        """Return what must be undone or redone first, before this one is undone, or if it has been, redone."""
        wanted = [amendment] * len(amendment.changed) if self.stands(amendment) else self._built_on[amendment.key]
        pairs = zip(map(self.last_on, amendment.changed), wanted, strict=True)
        return next((due if due and not self.stands(due) else last for last, due in pairs if last is not due), None)

    def concerns(self, amendment: Amendment) -> set[str]:
        """Return the ids that a line was about: for an undo or a redo, those of the amendment that it names."""
        named = self.by_key.get(amendment.undoes or amendment.redoes, amendment)
        return set() if amendment.lost_to else set(named.subjects)
