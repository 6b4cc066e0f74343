"""Checks of a stage's options against its input."""

from streamproc.array.geometry import SensorArray
from streamproc.array.steering import check_steerable
from streamproc.engine.data import Channels
from streamproc.errors import UserError


def steerable_array(source: Channels) -> SensorArray:
    if source.array is None:
        raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
    check_steerable(source.array)
    return source.array


def check_band(band: tuple[float, float], source: Channels, *place: str | int) -> None:
    nyquist = source.grid.rate / 2
    if band[1] >= nyquist:
        raise UserError(
            f"{band[1]:g} Hz is not below the Nyquist frequency, {nyquist:g} Hz for data at "
            f"{source.grid.rate:g} Hz. Lower the band's high corner.",
            *place,
        )
