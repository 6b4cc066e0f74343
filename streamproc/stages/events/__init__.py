"""The `events` stage: from a bulletin of picks to located events. Its tuned constants are in location/tuning.py."""

from streamproc.stages.events.options import EventsOptions
from streamproc.stages.events.stage import Events

__all__ = ["Events", "EventsOptions"]
