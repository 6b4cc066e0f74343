"""What a live network says: of an event, from its first picks until it is final, and of each site."""

from dataclasses import dataclass, field

from streamproc.catalog.model import Pick
from streamproc.catalog.provisional import EventNotice, EventStatus

__all__ = ["EventNotice", "EventStatus", "SiteWait", "Update"]


@dataclass
class Update:
    """What is new since the last step. After a kill some of it may come again."""

    notices: list[EventNotice] = field(default_factory=list)
    picks: list[Pick] = field(default_factory=list)
    """Those newly read, with their sites."""


@dataclass(frozen=True)
class SiteWait:
    """Where a site stands among the others."""

    until: int | None
    """The time before which all its picks are checkpointed. None if it has given nothing yet."""
    behind: float
    """Seconds behind the network."""
    is_awaited: bool
    """Whether final events still wait for it."""
    still_for: float = 0.0
    """Seconds of the host's time for which `until` has not moved, or since the network's start."""
    is_in_future: bool = False
