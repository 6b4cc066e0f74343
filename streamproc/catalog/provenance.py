"""What an export says of the manual parts of a bulletin: who made each and when, and what the automatic one was."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from streamproc.catalog.amended import AmendedBulletin
from streamproc.catalog.amendments import AmendedPick, Amendment
from streamproc.catalog.arrivals import from_sea_level
from streamproc.catalog.model import Event
from streamproc.times import format_time


@dataclass(frozen=True)
class Provenance:
    """All by the id of a pick or an event. An empty one is that of a wholly automatic bulletin."""

    picks: Mapping[str, AmendedPick] = field(default_factory=dict)
    last_edits: Mapping[str, Amendment] = field(default_factory=dict)
    automatic: Mapping[str, Sequence[Event]] = field(default_factory=dict)
    """The events that each manual one has replaced: none if it is new, and several if they were merged."""

    @classmethod
    def of(cls, amended: AmendedBulletin) -> Self:
        standing = list(filter(amended.history.stands, amended.history.lines))
        last_edits = {name: each for each in standing for name in (*each.subjects, *each.events)}
        return cls(amended.picks, last_edits, {name: amended.automatic_events(name) for name in amended.events})

    def is_named(self, pick: str) -> bool:
        return pick in self.picks and bool(self.picks[pick].name)

    def remarks(self, name: str) -> list[str]:
        """Return lines of comment on a pick or an event."""
        signature = f", last edited {self.last_edits[name].signature}" if name in self.last_edits else ""
        if name in self.automatic:
            return [f"manual origin{signature}", *map(_automatic_origin, self.automatic[name])]
        if not (
            (own := self.picks.get(name)) and (parts := ["onset"] * own.pick.is_manual + ["name"] * bool(own.name))
        ):
            return []
        was = [f"automatic onset: {format_time(own.detected.time)}"] if own.detected and own.pick.is_manual else []
        return [f"manual {' and '.join(parts)}{signature}", *was]


def _automatic_origin(event: Event) -> str:
    origin = from_sea_level(event.origin)
    place = f" {origin.latitude:.4f} {origin.longitude:.4f}" if math.isfinite(origin.latitude) else ""
    return f"automatic origin: {format_time(origin.time)[:23]}{place} {origin.depth:.1f} km"
