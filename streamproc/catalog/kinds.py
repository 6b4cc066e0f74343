"""The kinds of table. A table declares its kind, and whatever reads it goes by that."""

from collections.abc import Collection
from typing import Literal, TypeAlias, cast, get_args

import numpy as np

from streamproc.catalog.ids import ID
from streamproc.errors import UserError, listing, suggestion

TableKind: TypeAlias = Literal[
    "picks",  # A bulletin: one row for each detection, at its onset.
    "events",  # One row for each located event, at its origin time.
    "associations",  # The event and the phase of each pick.
    "event_picks",  # The picks of each event, at its origin time. They come just before it, and go only to its QuakeML.
    "amplitudes",  # The standard amplitudes of each pick, at its onset.
    "revisions",  # Each estimate of an event, at the time when it was made.
    "origins",  # Sources that were found without picks, as by back-projection.
    "windows",  # The direction of the wave in each sliding window.
    "spectra",  # Values against `frequency`.
    "health",  # The state of each `channel`.
    "other",
]

DIRECTION = ("backazimuth", "slowness", "velocity", "semblance", "fstat", "channels")
"""The columns that describe a plane wave. A table of picks may leave out any of them."""

AMPLITUDE_COLUMNS = ("amplitude_nm", "amplitude_period", "amplitude_type")
LOCAL_AMPLITUDE_COLUMNS = tuple(f"local_{name}" for name in AMPLITUDE_COLUMNS)

REQUIRED_COLUMNS: dict[TableKind, tuple[str, ...]] = {
    "events": (
        *("event", "latitude", "longitude", "depth", "depth_min", "depth_max", "default_depth", "error_km"),
        *("distance", "backazimuth", "magnitude", "magnitude_type", "phases", "snr"),
    ),
    "associations": ("event", "phase"),
    "event_picks": ("id", "event", "phase", "onset"),
    "amplitudes": ("id", *AMPLITUDE_COLUMNS, *LOCAL_AMPLITUDE_COLUMNS),
    "windows": DIRECTION,
    "spectra": ("frequency",),
    "health": ("channel", "good"),
}

_PICK_NUMBERS = (
    *DIRECTION,
    *("backazimuth_error", "slowness_error", "snr", "duration", "amplitude", "period", "band_low", "band_high"),
)
_FORMATS = ("csv", "quakeml", "npy")


def check_declaration(kind: str, row: np.dtype[np.void], formats: Collection[str]) -> None:
    """Raise UserError unless a table with this type of row, and these formats, can be of this kind."""
    columns = row.names or ()
    if kind not in (kinds := get_args(TableKind)):
        raise UserError(f"no kind of table is called '{kind}'. {suggestion(str(kind), kinds)}")
    if missing := [name for name in REQUIRED_COLUMNS.get(cast(TableKind, kind), ()) if name not in columns]:
        raise UserError(f"a table of the kind '{kind}' needs the columns {', '.join(missing)}.")
    if unknown := [each for each in formats if each not in _FORMATS]:
        raise UserError(f"a table has no format called '{unknown[0]}'. Its formats are a tuple of {listing(_FORMATS)}.")
    if "quakeml" in formats and kind not in ("picks", "events"):
        raise UserError("only picks and events can be written as QuakeML.")
    if kind in ("picks", "events") and "csv" not in formats:
        raise UserError(f"a table of {kind} is read back from its CSV, so its formats must have 'csv'.")
    if kind == "picks" and ID in columns:
        raise UserError(f"a table of picks gets its column '{ID}' from streamproc. Give this one another name.")
    if kind == "picks" and (text := [n for n in _PICK_NUMBERS if n in columns and row[n].kind not in "fiu"]):
        raise UserError(f"in a table of picks, '{text[0]}' is a number. Give this column another name.")
