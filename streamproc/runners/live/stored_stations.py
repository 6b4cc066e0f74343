"""What recordings say of their sensors, as JSON's types, so that a restart needs none of those recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cache
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from streamproc.metadata.station import Station

_FIELDS = [each for each in fields(Station) if each.name not in ("response", "assumed")]
"""Only a station list has responses, and what was assumed has been said."""


@cache
def _adapter(name: str) -> TypeAdapter[list[Any]]:
    return TypeAdapter(list[get_type_hints(Station)[name]])  # type: ignore[arg-type,misc]


def as_columns(stations: Sequence[Station]) -> dict[str, list[Any]]:
    """Return each field that any entry has set, with its value in every entry."""
    columns = {each.name: [getattr(station, each.name) for station in stations] for each in _FIELDS}
    used = [each.name for each in _FIELDS if any(value != each.default for value in columns[each.name])]
    return {name: _adapter(name).dump_python(columns[name], mode="json") for name in used}


def from_columns(columns: Mapping[str, list[Any]]) -> list[Station]:
    values = [_adapter(name).validate_python(column) for name, column in columns.items()]
    return [Station(**dict(zip(columns, row, strict=True))) for row in zip(*values, strict=True)]
