"""What stands in for the declarations that tables, and their records in `run.json`, were first released without."""

from collections.abc import Collection, Mapping
from typing import Any

from streamproc.catalog.kinds import DIRECTION, REQUIRED_COLUMNS, TableKind


def undeclared_kind(columns: Collection[str], formats: Collection[str]) -> TableKind:
    """Return the kind of a table that declares none, by the columns that it has always been known by."""

    def has(*names: str) -> bool:
        return set(names) <= set(columns)

    if has(*REQUIRED_COLUMNS["events"]):
        return "revisions" if has("status") else "events"
    if "quakeml" in formats or has("backazimuth", "slowness", "duration"):
        return "picks"
    if has("event", "phase", "time_residual"):
        return "associations"
    if has("strength", "semblance", "depth", "duration"):
        return "origins"
    if "csv" not in formats:
        return "other"
    if has(*DIRECTION):
        return "windows"
    if has("frequency"):
        return "spectra"
    return "health" if has("channel", "status", "good") else "other"


def declared(described: Mapping[str, Any], stage: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table's entry in `run.json` with today's keys. `stage` has the options of its stage."""
    if "table_kind" in described:
        return dict(described)
    kind = undeclared_kind(described["columns"], described["formats"])
    bulletin = {"picks": stage.get("detections")} if kind in ("events", "associations") else {}
    return {**described, "table_kind": kind, **bulletin}
