"""A pick as the one-array associator holds it, with its associations."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.covers import COVER_BACKAZIMUTH, COVER_SLOWNESS
from streamproc.catalog.grades import GRADE, GRADE_TYPE, UNGRADED, WEAK
from streamproc.location.pick_statistics import PICK_FIELDS, Picks
from streamproc.location.tuning import TUNING

NO_EVENT = -(2**63)

RESIDUALS = ("time_residual", "backazimuth_residual", "slowness_residual")
WEIGHTS = ("time_weight", "backazimuth_weight", "slowness_weight")
FIT_FIELDS = (*RESIDUALS, *WEIGHTS)
"""What the locator says of each pick."""

_ASSOCIATION = [
    ("event", np.int64),  # The `key` of the event's first pick.
    ("phase", "U6"),
    *((name, float) for name in FIT_FIELDS),
    ("coda_until", np.int64),
    ("event_amplitude", float),  # The largest of the event's phases.
    ("distance", float),
    ("depth", float),
]
UNASSOCIATED = np.array((NO_EVENT, "", *[np.nan] * len(FIT_FIELDS), NO_EVENT, np.nan, np.nan, np.nan), _ASSOCIATION)

DETECTOR_FIELDS = ("semblance", "fstat", "duration", "ongoing", "backazimuth_error", "slowness_error")
"""The bulletin's columns that are copied as they are."""
AMPLITUDE_FIELDS = (
    *("short_period", "short_period_seconds"),
    *("wood_anderson", "wood_anderson_noise", "wood_anderson_seconds"),
)
"""What magnitudes are computed from: A / T in nm/s and T for mb; the signal and noise in nm and the period for ML."""
PICK_RECORD = np.dtype(
    [
        *PICK_FIELDS,
        *((name, float) for name in (*DETECTOR_FIELDS, *AMPLITUDE_FIELDS, "measured_backazimuth", "measured_slowness")),
        (COVER_BACKAZIMUTH, float),  # Of the stronger wave that it was measured beneath, corrected as its own is.
        (COVER_SLOWNESS, float),  # NaN if there was none.
        (GRADE, GRADE_TYPE),
        ("key", np.int64),  # Its onset in ms, made unique.
        ("is_onset", bool),  # It has a direction, and is no continuation, nor the rest of an `ongoing` pick.
        ("is_decided", bool),
        ("reason", np.int8),  # A `Reason`, once it is decided.
        ("provisional", _ASSOCIATION),
        ("final", _ASSOCIATION),
    ]
)
"""A pick as the associator holds it, with its two associations. Checkpoints store these names."""

Status = Literal["provisional", "final"]
"""Which of a pick's two associations is meant."""


def is_doubtful(picks: Picks | np.void) -> NDArray[np.bool_]:
    """Return which picks may be noise: the weak ones, and ungraded ones that are faint or no plane wave."""
    is_poor = (picks["snr"] < TUNING.least_ungraded_snr) | (picks["fstat"] < TUNING.least_fstat)
    return np.asarray((picks[GRADE] == WEAK) | ((picks[GRADE] == UNGRADED) & is_poor))


def appended(picks: Picks, pick: np.void) -> Picks:
    """Return the picks with one more. They are joined as bytes, since NumPy joins records field by field."""
    return np.frombuffer(bytearray(picks.tobytes() + pick.tobytes()), PICK_RECORD)
