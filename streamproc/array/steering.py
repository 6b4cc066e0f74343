"""From a direction, or an earthquake, to each sensor's delay."""

from typing import Self

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamproc.array.geometry import SensorArray
from streamproc.errors import UserError, listing, within
from streamproc.options import Options, Positive

EARTH_RADIUS_KM = 6371.0


class Steer(Options):
    """A plane wave: `backazimuth` with `slowness` or `velocity`; or a source, through TauP."""

    backazimuth: float | None = Field(None, ge=0, le=360)
    """Where the wave comes from, degrees clockwise from north."""
    slowness: float | None = Field(None, ge=0, le=1000)
    """Horizontal slowness, s/km."""
    velocity: Positive | None = None
    """Apparent velocity across the array, km/s."""
    vertical_slowness: float | None = Field(None, ge=-1000, le=1000)
    """s/km, positive for a wave going up. Default: from `array.surface_velocity`. It may stand alone."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """The source's latitude, degrees."""
    longitude: float | None = Field(None, ge=-180, le=360)
    """The source's longitude, degrees."""
    depth: float = Field(0, ge=0, le=800)
    """The source's depth, km."""
    phase: str = "P"
    """TauP's name for the phase. Its first arrival is taken."""
    model: str = "ak135"
    """TauP's earth model."""
    corrections: dict[str, float] = {}
    """Seconds by which the wave reaches a sensor later than the plane wave, by station code or channel id."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        speeds = [value for value in (self.slowness, self.velocity) if value is not None]
        by_direction = len(speeds) == 1 and (self.backazimuth is not None or self.slowness == 0)
        by_direction |= self.vertical_slowness is not None and not speeds and self.backazimuth is None
        if (self.latitude, self.longitude) == (None, None):
            complete = by_direction and (self.depth, self.phase) == (0, "P")
        else:
            complete = None not in (self.latitude, self.longitude) and not speeds and self.backazimuth is None
        if not complete:
            raise ValueError(
                "give backazimuth with either slowness or velocity; or else latitude, longitude, depth and phase"
            )
        return self

    def direction(self, array: SensorArray) -> tuple[float, float]:
        """Back-azimuth in degrees and slowness in s/km, at the array's centre."""
        if self.latitude is not None:
            return self._from_source(array)
        return (self.backazimuth or 0.0) % 360, 1 / self.velocity if self.velocity else self.slowness or 0.0

    def delays(self, array: SensorArray) -> NDArray[np.float64]:
        """Seconds by which the wave reaches each sensor after the centre."""
        delays = plane_wave_delays(array, *self.direction(array), self.vertical_slowness)
        with within("corrections"):
            return delays + array.by_sensor(self.corrections, default=0.0)

    def _from_source(self, array: SensorArray) -> tuple[float, float]:
        if array.centre is None:
            raise UserError("steering at a source needs stations with latitude and longitude.")
        from obspy.taup import TauPyModel

        line = Geodesic.WGS84.Inverse(*array.centre, self.latitude, self.longitude)
        distance = float(np.degrees(line["s12"] / 1000 / EARTH_RADIUS_KM))
        try:
            model = TauPyModel(self.model)
        except (OSError, ValueError):
            raise UserError(f"TauP has no model '{self.model}'. Try ak135 or iasp91.", "model") from None
        try:
            arrivals = model.get_travel_times(self.depth, distance, [self.phase])
        except ValueError:
            raise UserError(f"TauP knows no phase '{self.phase}'.", "phase") from None
        if not arrivals:
            others = dict.fromkeys(a.name for a in model.get_travel_times(self.depth, distance, ["ttbasic"]))
            raise UserError(
                f"there is no {self.phase} at {distance:.1f} degrees from a depth of {self.depth:g} km. "
                f"The first phases there are {listing(others)}.",
                "phase",
            )
        the_long_way = arrivals[0].purist_distance % 360 > 180
        return (line["azi1"] + 180 * the_long_way) % 360, abs(arrivals[0].ray_param) / EARTH_RADIUS_KM


def plane_wave_delays(
    array: SensorArray, backazimuth: float, slowness: float, vertical: float | None = None
) -> NDArray[np.float64]:
    """T = -p (x sin b + y cos b) + z sqrt(1 / v^2 - p^2), for a wave that rises at the surface velocity v."""
    east, north, up = array.positions.T
    angle = np.radians(backazimuth)
    if vertical is None:
        vertical = np.sqrt(max(array.surface_velocity**-2 - slowness**2, 0)) if array.surface_velocity else 0
    delays: NDArray[np.float64] = vertical * up - slowness * (east * np.sin(angle) + north * np.cos(angle))
    return delays
