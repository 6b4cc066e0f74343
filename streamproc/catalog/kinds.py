"""The kinds of table. A table declares its kind, and whatever reads it goes by that."""

from typing import Literal, TypeAlias

TableKind: TypeAlias = Literal[
    "picks",  # A bulletin: one row for each detection, at its onset.
    "events",  # One row for each located event, at its origin time.
    "associations",  # The event and the phase of each pick.
    "event_picks",  # The picks of each event, at its origin time. They come just before it, and go only to its QuakeML.
    "revisions",  # Each estimate of an event, at the time when it was made.
    "origins",  # Sources that were found without picks, as by back-projection.
    "windows",  # The direction of the wave in each sliding window.
    "spectra",  # Values against `frequency`.
    "health",  # The state of each `channel`.
    "other",
]

DIRECTION = ("backazimuth", "slowness", "velocity", "semblance", "fstat", "channels")
"""The columns that describe a plane wave. A table of picks may leave out any of them."""

REQUIRED_COLUMNS: dict[TableKind, tuple[str, ...]] = {
    "events": (
        *("event", "latitude", "longitude", "depth", "depth_min", "depth_max", "default_depth", "error_km"),
        *("distance", "backazimuth", "magnitude", "magnitude_type", "phases", "snr"),
    ),
    "associations": ("event", "phase"),
    "event_picks": ("id", "event", "phase", "onset"),
    "windows": DIRECTION,
    "spectra": ("frequency",),
    "health": ("channel", "good"),
}
