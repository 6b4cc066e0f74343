"""Checks of one sensor's metadata against themselves: its response, its units against its code, its sign and dip."""

from collections.abc import Iterator

import numpy as np

from streamproc.metadata.discrepancy import Discrepancy
from streamproc.metadata.station import Station
from streamproc.metadata.units import MOTIONS, STRAINS, Quantity, parse_unit, sensed_by

_HERTZ = np.geomspace(0.01, 100, 41)
_FLAT_SLOPE = 0.2
"""In decades of amplitude a decade of frequency."""
_LEAST_FLAT_POINTS = 5
"""Half a decade. Any peak is flat over less."""


def checked(sensor: Station) -> Station:
    """Return a sensor with the findings of its checks."""
    if not sensor.gain:
        return sensor
    own = sensor.response.discrepancies if sensor.response else ()
    return sensor.noting(*own, *_check_code(sensor), *_check_dip(sensor))


def _check_code(sensor: Station) -> Iterator[Discrepancy]:
    sensed, expected = sensor.response or parse_unit(sensor.units), sensed_by(sensor.id)
    if sensed and sensed.quantity in STRAINS:  # A fibre's channels are often given a seismometer's code.
        return
    if sensed and expected and sensed.quantity not in expected and _is_flat_to(sensor, sensed.quantity, expected[0]):
        yield Discrepancy(
            f"the units are those of {sensed.quantity}, but the channel code is that of a sensor of {expected[0]}",
            "the units are believed",
            "Correct the units or the code.",
            fails=True,
        )


def _is_flat_to(sensor: Station, stated: Quantity, expected: Quantity) -> bool:
    """Return whether a sensor is described as one of the stated quantity, and not just in its units.

    A seismometer's response to displacement has one zero more, and is then still flat to velocity.
    """
    if "pressure" in (stated, expected):
        return True
    amplitude = sensor.response.sensor_amplitude(_HERTZ) if sensor.response else None
    if amplitude is None:
        return stated != "displacement"  # The IMS states every seismometer's gain so, at one period.
    with np.errstate(all="ignore"):
        slopes = np.gradient(np.log(amplitude), np.log(_HERTZ))
    as_stated, as_expected = (
        np.count_nonzero(np.abs(slopes - slope) < _FLAT_SLOPE)
        for slope in (0, MOTIONS.index(expected) - MOTIONS.index(stated))
    )
    return bool(as_stated >= _LEAST_FLAT_POINTS and as_stated > as_expected)


def _check_dip(sensor: Station) -> Iterator[Discrepancy]:
    if (sensor.gain or 0) < 0 and sensor.points_down:
        yield Discrepancy(
            f"a negative gain and a dip of {sensor.dip:g} each reverse the polarity",
            "they cancel",
            "If they describe the same reversal, keep only one.",
        )
