"""What `run.json` says of a folder that `locate` wrote, which has many sites and no waveforms."""

from collections.abc import Mapping
from typing import Any

from streamproc.catalog.model import Site
from streamproc.errors import UserError

LOCATED = "located"
"""The key of that part of the record."""
FORMAT_VERSION = 1
NETWORK = "network"
"""The key of the further part that a network's record has, as does its checkpoint."""
EVENTS, ASSOCIATIONS = "events", "events.arrivals"


def is_located(record: Mapping[str, Any]) -> bool:
    """Return whether this is the record of such a folder."""
    if LOCATED in record and record[LOCATED]["format_version"] > FORMAT_VERSION:
        raise UserError("this folder was written by a later `streamproc locate`. Upgrade, or locate its picks again.")
    return LOCATED in record


def sites_of(record: Mapping[str, Any]) -> list[Site]:
    """Return the sites that have a place."""
    names = ("code", "latitude", "longitude", "elevation_m", "network", "is_acoustic")
    return [Site(**{name: each[name] for name in names}) for each in record[LOCATED]["sites"]]
