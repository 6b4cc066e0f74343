"""Picks and events as plain JSON values, and back without loss. An undefined number is left out."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from streamproc.catalog.model import Association, Event, Magnitude, Origin, Pick, Site

Thing = TypeVar("Thing", Site, Pick, Association, Origin, Magnitude)


def plain(thing: Site | Pick | Association | Origin | Magnitude) -> dict[str, Any]:
    """Return the fields that are defined. Times stay in nanoseconds."""
    values = {each.name: getattr(thing, each.name) for each in fields(thing)}
    return {
        name: plain(value) if isinstance(value, Site) else value.item() if hasattr(value, "item") else value
        for name, value in values.items()
        if not (value is None or (isinstance(value, float) and math.isnan(value)))
    }


def from_plain(kind: type[Thing], values: Mapping[str, Any]) -> Thing:
    """Return what `plain` was given. Fields that a later release has added are passed over."""
    known = {each.name: values[each.name] for each in fields(kind) if each.name in values}
    if isinstance(known.get("site"), Mapping):
        known["site"] = from_plain(Site, known["site"])
    return kind(**known)


def plain_event(event: Event) -> dict[str, Any]:
    return {
        "id": event.id,
        "target": event.target,
        "origin": plain(event.origin),
        "magnitude": event.magnitude and plain(event.magnitude),
        "associations": [plain(each) for each in event.associations],
        "picks": [plain(each) for each in event.picks.values()],
    }


def event_from_plain(values: Mapping[str, Any]) -> Event:
    return Event(
        values["id"],
        from_plain(Origin, values["origin"]),
        values["magnitude"] and from_plain(Magnitude, values["magnitude"]),
        tuple(from_plain(Association, each) for each in values["associations"]),
        {each["id"]: from_plain(Pick, each) for each in values["picks"]},
        values.get("target", ""),
    )
