"""The `events` stage: from a bulletin of arrivals to located events."""

from streamproc.stages.events.options import EventsOptions
from streamproc.stages.events.stage import Events

__all__ = ["Events", "EventsOptions"]
