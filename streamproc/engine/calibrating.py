"""Applying the array's slowness corrections to the directions that a stage publishes, so that no stage has to."""

import numpy as np

from streamproc.array.calibration import SlownessField
from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.catalog.measured import MEASURED_BACKAZIMUTH, MEASURED_COLUMNS, MEASURED_SLOWNESS
from streamproc.catalog.rows import Rows, as_type, columns_of
from streamproc.engine.data import Output, Table
from streamproc.engine.stage import SlownessSearch

_LEAST_SENSORS = 3


def slowness_field(array: SensorArray | None, search: SlownessSearch | None) -> SlownessField | None:
    """Return the corrections for a stage that reads these sensors. A line measures no whole vector, and has none."""
    if not (array and array.calibration and array.calibration.covers(array.sites)):
        return None
    wavelength = 1 / (search.max_slowness * max(high for _, high in search.bands)) if search else 0.0
    is_planar = len(set(array.sites)) >= _LEAST_SENSORS and SlownessPlane(array, wavelength).kind == "planar"
    return array.calibration.slowness if is_planar else None


def has_directions(output: Output) -> bool:
    """Return whether a published output is a table of measured directions, which nothing has corrected."""
    return (
        isinstance(output, Table)
        and output.kind in ("picks", "windows")
        and all(name in output.columns and output.dtype[name].kind == "f" for name in ("backazimuth", "slowness"))
        and MEASURED_SLOWNESS not in output.columns
    )


class Calibrating:
    """Corrects the directions in a table's rows. The published `table` ends with the measured ones."""

    def __init__(self, table: Table, field: SlownessField) -> None:
        self._field, self.table = field, table.with_appended(MEASURED_COLUMNS)

    def __call__(self, rows: Rows) -> Rows:
        result = as_type(rows, self.table.dtype)
        result[MEASURED_BACKAZIMUTH], result[MEASURED_SLOWNESS] = rows["backazimuth"], rows["slowness"]
        backazimuth, slowness = self._field.corrected(rows["backazimuth"], rows["slowness"])
        known = np.isfinite(slowness)
        result["backazimuth"][known], result["slowness"][known] = backazimuth[known], slowness[known]
        if "velocity" in columns_of(rows):
            result["velocity"][known] = 1 / np.where(slowness > 0, slowness, np.nan)[known]
        return result
