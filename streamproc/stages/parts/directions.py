"""What the stages that measure directions have in common."""

from typing import Annotated, Self

from numpy.typing import DTypeLike
from pydantic import Field, model_validator

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Channels, Format
from streamproc.engine.stage import StageOptions
from streamproc.errors import UserError, log
from streamproc.options import Band
from streamproc.stages.parts.checks import check_band, sensor_array

MAX_BYTES = 1 << 30

Slowness = Annotated[float, Field(ge=1e-6, le=1000)]


class BandedOptions(StageOptions):
    band: Band | None = None
    """Hz. Default: the band of the `bandpass` before it."""
    bands: Annotated[list[Band], Field(min_length=1, max_length=64)] | None = None
    """Several bands, in place of `band`."""

    @model_validator(mode="after")
    def _band_or_bands(self) -> Self:
        if self.band and self.bands:
            raise ValueError("give either band or bands")
        return self


def usual_band(source: Channels) -> tuple[float, float]:
    """0.5-3 Hz at 20 Hz."""
    return source.grid.rate / 40, source.grid.rate * 0.15


def chosen_bands(
    source: Channels, name: str, band: tuple[float, float] | None, bands: list[tuple[float, float]] | None = None
) -> list[tuple[float, float]]:
    for position, each in enumerate(bands or ()):
        check_band(each, source, "bands", position)
    if band:
        check_band(band, source, "band")
    if bands:
        return bands
    if given := band or source.band:
        return [given]
    low, high = usual_band(source)
    log.warning(f"{name}: it has no band and no bandpass before it, so it uses {low:g}-{high:g} Hz.")
    return [(low, high)]


def slowness_plane(source: Channels, name: str) -> SlownessPlane:
    plane = SlownessPlane(sensor_array(source))
    if plane.kind == "line":
        log.warning(
            f"{name}: the sensors lie on a line at {plane.azimuth:.0f} degrees, so it measures only one component of "
            "slowness. Back-azimuths point along the line."
        )
    return plane


def direction_table(plane: SlownessPlane | None, **more: DTypeLike) -> dict[str, DTypeLike]:
    """The columns with which every direction table starts, and then these."""
    first: dict[str, DTypeLike] = dict.fromkeys(("backazimuth", "slowness", "velocity", "semblance", "fstat"), float)
    first |= {"channels": int, "backazimuth_error": float, "slowness_error": float}
    return first | more | ({"vertical_slowness": float} if plane and plane.kind == "vertical" else {})


def bulletin_formats(quakeml: bool) -> tuple[Format, ...]:
    return ("csv", "quakeml") if quakeml else ("csv",)


def check_memory(size: float, what: str, mend: str, *place: str) -> None:
    if size > MAX_BYTES:
        raise UserError(
            f"{what} would need {size / 2**30:,.1f} GiB, and the limit is {MAX_BYTES >> 30} GiB. {mend}", *place
        )
