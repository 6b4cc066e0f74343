"""The kinds of table. A table declares its kind, and whatever reads it goes by that."""

from typing import Literal, TypeAlias

TableKind: TypeAlias = Literal[
    "picks",  # A bulletin: one row for each detection, at its onset.
    "events",  # One row for each located event, at its origin time.
    "associations",  # The event and the phase of each pick.
    "revisions",  # Each estimate of an event, at the time when it was made.
    "origins",  # Sources that were found without picks, as by back-projection.
    "windows",  # The direction of the wave in each sliding window.
    "spectra",  # Values against `frequency`.
    "health",  # The state of each `channel`.
    "other",
]
