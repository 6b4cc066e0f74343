"""What a live network says of an event, from its first picks until it is final."""

from dataclasses import dataclass
from typing import Literal

from streamproc.catalog.model import Event

EventStatus = Literal["provisional", "revised", "final", "withdrawn"]


@dataclass(frozen=True)
class EventNotice:
    """One version of an event. A withdrawn one is as it was last announced."""

    event: Event
    status: EventStatus
    key: str
    """The event's id when it was first announced. The id itself changes if an earlier pick joins."""
    revision: int = 0
    """How many notices of this key came before."""
