"""The columns of a bulletin and of events that an analyst reads first, as text. Both pages list these."""

from dataclasses import dataclass, replace

import numpy as np

from streamproc.catalog.amended import MODE
from streamproc.catalog.covers import COVER_BACKAZIMUTH
from streamproc.catalog.grades import GRADE, WRITTEN_UNGRADED
from streamproc.engine.data import Rows
from streamproc.report.loading.stage_templates import CORRELATION, RELATIVE_AMPLITUDE, TEMPLATE
from streamproc.report.pages.rendering import cell

_SHARP_SECONDS = 0.03  # An onset with less error gets milliseconds: cutting those would cost over a third of it.
_VAGUE_DEGREES = 20  # A back-azimuth with as much error is shown with it. Judgement: it hardly names a quadrant.


def vagueness(rows: Rows) -> list[str]:
    """Return what follows each row's back-azimuth: its error, if that is large."""
    if "backazimuth_error" not in (rows.dtype.names or ()) or rows.dtype["backazimuth_error"].kind != "f":
        return [""] * len(rows)
    return [f" ± {error:.0f}" if error >= _VAGUE_DEGREES else "" for error in rows["backazimuth_error"].tolist()]


@dataclass(frozen=True)
class Column:
    """One column of a listing, with its title and number format.

    A `minor` one is left out on a narrow screen, and an `optional` one if it is empty.
    With no `decimals`, numbers have three digits.
    """

    name: str
    title: str
    decimals: int | None = None
    minor: bool = False
    optional: bool = False

    def cells(self, rows: Rows) -> list[str]:
        values = rows[self.name]
        if values.dtype.kind == "M":
            errors = rows["time_error"].tolist() if "time_error" in (rows.dtype.names or ()) else [None] * len(rows)
            times = zip(np.datetime_as_string(values, "ms").tolist(), errors, strict=True)
            return [
                text.replace("T", " ")[: None if isinstance(error, float) and error < _SHARP_SECONDS else -1]
                for text, error in times
            ]
        if self.name == GRADE:
            return ["" if text == WRITTEN_UNGRADED else cell(text) for text in values.tolist()]
        if values.dtype.kind == "f" and self.decimals is not None:
            texts = [f"{value:z.{self.decimals}f}" if np.isfinite(value) else "" for value in values.tolist()]
        else:
            texts = [cell(value, 3) for value in values.tolist()]
        if self.name == "backazimuth":
            return [text and text + mark for text, mark in zip(texts, vagueness(rows), strict=True)]
        if self.name == "depth" and "default_depth" in (rows.dtype.names or ()):
            marks = np.where(rows["depth_min"] == rows["depth_max"], " (fixed)", "")
            marks = np.where(rows["default_depth"] == 1, " (default)", marks).tolist()
            return [text and text + mark for text, mark in zip(texts, marks, strict=True)]
        return texts


_MODE = Column(MODE, "Mode", optional=True)
_REPEAT = [
    Column(TEMPLATE, "Template"),
    Column(CORRELATION, "Corr.", 2),
    Column(RELATIVE_AMPLITUDE, "Size"),
]
BULLETIN = [
    Column("time", "Onset, UTC"),
    _MODE,
    Column("site", "Site", optional=True),
    Column("status", "Status", optional=True),
    Column("target", "Target", optional=True),
    Column(GRADE, "Grade"),
    *_REPEAT,
    Column("median_deviations", "Deviations", minor=True),
    Column("backazimuth", "From,\N{NO-BREAK SPACE}°", 1),
    Column("slowness", "s/km"),
    Column(COVER_BACKAZIMUTH, "Beneath,\N{NO-BREAK SPACE}°", 1, optional=True),
    Column("velocity", "km/s", minor=True),
    Column("semblance", "Semblance", 2, minor=True),
    Column("fstat", "F", minor=True),
    Column("snr", "SNR"),
    Column("time_error", "Onset\N{NO-BREAK SPACE}±, s", minor=True),
    Column("duration", "Lasts, s", minor=True),
    Column("amplitude", "Amplitude", minor=True),
    Column("period", "Period, s", minor=True),
    Column("frequency", "Hz", minor=True),
    Column("channels", "Sensors", 0, minor=True),
]
EVENTS = [
    Column("time", "Origin, UTC"),
    _MODE,
    *(replace(each, minor=True) for each in _REPEAT[:2]),
    Column("latitude", "Latitude", 3, minor=True),
    Column("longitude", "Longitude", 3, minor=True),
    Column("backazimuth", "From,\N{NO-BREAK SPACE}°", 1),
    Column("distance", "Away,\N{NO-BREAK SPACE}°"),
    Column("error_km", "Within, km", minor=True),
    Column("depth", "Depth, km", minor=True),
    Column("magnitude", "Mag.", 1),
    Column("magnitude_type", "Type", minor=True),
    Column("phases", "Phases"),
]
LOCATED_EVENTS = [
    Column("time", "Origin, UTC"),
    _MODE,
    Column("status", "Status", optional=True),
    Column("target", "Target", optional=True),
    Column("sites", "Sites", 0),
    Column("magnitude", "Mag.", 1, optional=True),
    Column("magnitude_type", "Type", minor=True, optional=True),
    Column("latitude", "Latitude", 3),
    Column("longitude", "Longitude", 3),
    Column("depth", "Depth, km", 1),
    Column("ellipse_major_km", "Major, km"),
    Column("ellipse_minor_km", "Minor, km"),
    Column("ellipse_azimuth", "Strike,\N{NO-BREAK SPACE}°", 0, minor=True),
    Column("azimuthal_gap", "Gap,\N{NO-BREAK SPACE}°", 0, minor=True),
    Column("magnitude_scatter", "Scatter", 1, minor=True, optional=True),
]
ASSOCIATIONS = [
    Column("site", "Site"),
    Column("phase", "Phase"),
    Column(GRADE, "Grade", optional=True),
    Column("time", "Onset, UTC", minor=True),
    Column("distance", "Away,\N{NO-BREAK SPACE}°", 2),
    Column("azimuth", "Azimuth,\N{NO-BREAK SPACE}°", 0, minor=True),
    Column("time_residual", "Late, s", 2),
    Column("time_weight", "Weight", 2),
    _MODE,
    Column("backazimuth_residual", "Turned,\N{NO-BREAK SPACE}°", 1, optional=True),
    Column("backazimuth_weight", "Weight", 2, minor=True, optional=True),
    Column("slowness_residual", "Slower, s/km", 4, minor=True, optional=True),
    Column("slowness_weight", "Weight", 2, minor=True, optional=True),
]


def listing(columns: list[Column], rows: Rows) -> dict[Column, list[str]]:
    """Return the text cells of each of these columns that the rows have."""
    cells = {column: column.cells(rows) for column in columns if column.name in (rows.dtype.names or ())}
    return {column: texts for column, texts in cells.items() if any(texts) or not column.optional}
