"""Steering delays: from a plane wave's direction, or a hypocentre and a phase, to each sensor's delay."""

from typing import Self

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamproc.array.corrections import Corrections, Polarities, polarities, time_corrections
from streamproc.array.fibre_response import Motion, is_bent, is_deaf, motion_of, wave_response
from streamproc.array.geometry import SensorArray
from streamproc.array.sphere import EARTH_RADIUS_KM as EARTH_RADIUS_KM
from streamproc.array.sphere import distances
from streamproc.array.taup import travel_times
from streamproc.errors import UserError
from streamproc.options import Options, Positive


class Steer(Options):
    """A plane wave: `backazimuth` with `slowness` or `velocity`; or a source, by TauP's time to each sensor."""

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
    corrections: Corrections = {}
    """Seconds by which the wave reaches a sensor later than predicted, by station code or channel id; or a CSV file."""
    polarity: Polarities = {}
    """-1 for each sensor that records the wave upside down, by station code or channel id."""
    motion: Motion | None = None
    """On a bent fibre, the wave to pass: `p` (also Rayleigh), `sv` or `sh` (also Love). Default: that of `phase`."""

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
        if self.latitude is None:
            return (self.backazimuth or 0.0) % 360, 1 / self.velocity if self.velocity else self.slowness or 0.0
        slowness = _at_centre(self._arrivals(array)[1])
        azimuth = Geodesic.WGS84.Inverse(*array.centre or (), self.latitude, self.longitude)["azi1"]
        return (azimuth + 180 * (slowness < 0)) % 360, abs(slowness)

    def delays(self, array: SensorArray) -> NDArray[np.float64]:
        """Seconds by which the wave reaches each sensor after the centre. One that it does not reach has none."""
        if self.latitude is None:
            delays = plane_wave_delays(array, *self.direction(array), self.vertical_slowness)
        else:
            times, slowness = self._arrivals(array)
            rise = elevation_delays(array, slowness[:-1], self.vertical_slowness)
            delays = np.nan_to_num(times[:-1] - _at_centre(times) + rise)
        return delays + time_corrections(self.corrections, array)

    def signs(self, array: SensorArray) -> NDArray[np.float64]:
        """Each sensor's polarity, or 0, with a warning, if the phase does not reach it."""
        signs = polarities(self.polarity, self.corrections, array)
        if (response := self.response(array)) is not None:
            signs = np.where(response < 0, -signs, signs)
        if self.latitude is None:
            return signs
        reached = np.isfinite(self._arrivals(array)[0][:-1])
        travel_times(self.model, self.phase, self.depth).warn_of_unreached(array.ids, self.distances(array), reached)
        return np.asarray(signs * reached)

    def response(self, array: SensorArray) -> NDArray[np.float64] | None:
        """Each channel's amplitude on a bent fibre, as a share of the most from any side. None for other arrays.

        A motion that the user has named, or a phase, must be one that the fibre can hear.
        """
        if self.motion and not array.is_fibre:
            raise UserError("it applies only to a fibre, and these sensors are none. Leave it out.", "motion")
        if not (has_bends := is_bent(array)) and not self.motion:
            return None
        motion, (backazimuth, slowness) = self.motion or motion_of(self.phase), self.direction(array)
        upward = self.vertical_slowness
        if upward is None and array.surface_velocity:
            upward = float(vertical_slowness(slowness, array.surface_velocity, array.is_from_above))
        response = wave_response(array, motion, backazimuth, slowness, upward or 0.0)
        if self.names_motion and is_deaf(array, response):
            raise UserError(
                f"the whole fibre is deaf to {motion.upper()} from {backazimuth:.1f} degrees at {slowness:.4g} s/km: "
                "it hears only along itself, so the beam would be noise. Steer elsewhere, or choose another `motion`."
            )
        return response if has_bends else None

    @property
    def names_motion(self) -> bool:
        return self.motion is not None or self.latitude is not None

    def travel_time(self, array: SensorArray) -> float:
        """Seconds from the source to the centre."""
        return _at_centre(self._arrivals(array)[0])

    def distances(self, array: SensorArray) -> NDArray[np.float64]:
        """Degrees from the source to each sensor, and last to the centre."""
        places = np.vstack([array.places(), array.centre or ()])
        return np.ravel(distances(np.array([[self.latitude, self.longitude]]), places))

    def _arrivals(self, array: SensorArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The time and slowness at each of `distances`."""
        apart = self.distances(array)
        curve = travel_times(self.model, self.phase, self.depth)
        times, slowness = curve.arrivals(apart)
        if np.isfinite(times[:-1]).sum() < array.min_channels:
            raise curve.absence(float(apart[np.flatnonzero(np.isnan(times))[-1]]))
        return times, slowness


def _at_centre(values: NDArray[np.float64]) -> float:
    """Return the centre's value, which is the last.

    A wide network's centre may lie in the phase's shadow, and then the sensors' mean stands in.
    """
    return float(values[-1] if np.isfinite(values[-1]) else np.nanmean(values))


def elevation_delays(
    array: SensorArray, slowness: float | NDArray[np.float64], vertical: float | None = None
) -> NDArray[np.float64]:
    """Return the elevation correction, z sqrt(1 / v^2 - p^2), for a wave that rises at the surface velocity v.

    It is the negative for one that comes down. The last axis is the sensors'.
    """
    if vertical is not None or not array.surface_velocity:
        return (vertical or 0.0) * array.positions[:, 2]
    return np.asarray(vertical_slowness(slowness, array.surface_velocity, array.is_from_above) * array.positions[:, 2])


def vertical_slowness(
    slowness: float | NDArray[np.float64], velocity: float, is_from_above: bool
) -> NDArray[np.float64]:
    """Return the upward slowness of a wave with this horizontal one, or 0 if it is slower than `velocity`."""
    return np.asarray((-1 if is_from_above else 1) * np.sqrt(np.maximum(velocity**-2 - np.square(slowness), 0)))


def plane_wave_delays(
    array: SensorArray, backazimuth: float, slowness: float, vertical: float | None = None
) -> NDArray[np.float64]:
    """Return a plane wave's delays in seconds: T = -p (x sin b + y cos b), plus the time to rise to each sensor."""
    east, north, _ = array.positions.T
    angle = np.radians(backazimuth)
    across: NDArray[np.float64] = slowness * (east * np.sin(angle) + north * np.cos(angle))
    return elevation_delays(array, slowness, vertical) - across
