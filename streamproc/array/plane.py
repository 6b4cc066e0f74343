"""The part of slowness space that an array can see: a plane, or one axis of it."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamproc.array.fibre_response import response_patterns
from streamproc.array.geometry import ONE_POINT_KM, SensorArray
from streamproc.array.relief import fit_ground
from streamproc.array.steering import vertical_slowness

Floats = NDArray[np.float64]

# An array this much thinner than it is long is a line.
_LINE_ASPECT = 0.03
# So is one this much thinner, if it is also narrower than the shortest wavelength.
THIN_ASPECT = 0.2
_LEG_SHARE = 0.05  # Of a fibre's channels. Judgement: a road's bends of 13 degrees rms count for as much.


def _is_line(variances: NDArray[np.floating], wavelength: float) -> NDArray[np.bool_]:
    """Return whether sensors lie on a line, from their variances across and along it, (..., 2).

    Across an array that is narrower than a wavelength, the main lobe covers every slowness that is searched. A fit
    then follows the errors of the positions, and not the wave.
    """
    # The extents of evenly spread sensors with these variances.
    width, length = np.moveaxis(np.sqrt(12 * np.maximum(variances, 0)), -1, 0)
    is_line: NDArray[np.bool_] = width < np.clip(wavelength, _LINE_ASPECT * length, THIN_ASPECT * length)
    return is_line


def _has_a_leg_across(fibre: SensorArray) -> bool:
    """Return whether part of a fibre runs across the rest. However short, it measures the moveout along itself."""
    level = fibre.tangents[:, :2]
    return bool(np.linalg.eigvalsh(level.T @ level)[0] > _LEG_SHARE * len(fibre))


def line_azimuth(flat: Floats, wavelength: float = 0.0) -> float | None:
    """Return the azimuth in degrees of the line on which these positions, (sensors, 2), lie; or None if they do not."""
    variances, directions = np.linalg.eigh(np.cov(flat.T, bias=True))
    azimuth = round(float(np.degrees(np.arctan2(*directions[:, 1]))), 9) % 180
    return azimuth if _is_line(variances, wavelength) else None


class SlownessPlane:
    """The horizontal slowness plane of an array, or the one axis that a line or a borehole resolves.

    A wave with the slowness p reaches sensor m at -p . positions[m], so p points at its source.

    The axes are east and north for a `planar` array. A `line` or `vertical` array has one axis, along the
    line or downward, and zeros for the second.

    `wavelength` is the shortest that is searched for, in km. Given it, a thin array that is narrower is a line too.

    For waves from above, p is the apparent slowness along the sloping ground, and `direction_columns` gives the true
    one. A sound that comes down and one that climbs the slope may share a true slowness, but never an apparent one.
    """

    def __init__(self, array: SensorArray, wavelength: float = 0.0) -> None:
        self.patterns = response_patterns(array)
        """Those of a bent fibre, and None for sensors that all record a wave alike."""
        self.lacks_common_mode = array.lacks_common_mode
        if self.patterns is not None and _has_a_leg_across(array):
            wavelength = 0.0
        self._array, self._wavelength = array, wavelength
        flat, up = array.positions[:, :2], array.positions[:, 2]
        self.kind: Literal["planar", "line", "vertical"] = "planar"
        self.positions = np.ascontiguousarray(flat)
        self.azimuth = 0.0
        """Of a line's axis, in degrees."""
        if array.aperture < max(_LINE_ASPECT * array.height, ONE_POINT_KM):
            self.kind, self.positions = "vertical", np.column_stack([-up, np.zeros(len(array))])
        elif (azimuth := line_azimuth(flat, wavelength)) is not None:
            self.azimuth = azimuth
            along = flat @ (np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth)))
            self.kind, self.positions = "line", np.column_stack([along, np.zeros(len(array))])
        self.dimensions = 2 if self.kind == "planar" else 1
        self._velocity = array.surface_velocity if self.kind != "vertical" else None
        self._gradient = fit_ground(self.positions, up) if self._velocity and array.is_from_above else None
        self.usual_slowness = np.zeros(2)
        """The wave whose `relief_delays` a coarse search takes: a vertical ray, or a sound along the contour."""
        if self._velocity and self._gradient is not None:
            uphill = np.arctan2(*self._gradient)
            self.usual_slowness = np.array([np.cos(uphill), -np.sin(uphill)]) / self._velocity
        self._has_statics = bool(array.statics.any())
        self.has_relief = self._velocity is not None or self._has_statics
        """Whether a wavefront is off the plane at some sensors, by their heights or their time corrections."""
        waveforms = 1 if self.patterns is None else len(self.patterns)
        self.least_sensors = max(array.min_channels, self.dimensions + waveforms)
        """The fewest live sensors that give a direction."""
        self.radius = float(np.hypot(*self.positions.T).max())

    @property
    def tangents(self) -> Floats:
        """A fibre's, (channels, 3)."""
        return self._array.tangents

    def spread(self, live: NDArray[np.bool_]) -> Floats:
        """Return the covariance of the live sensors' positions, (..., 2, 2), for live (..., sensors)."""
        count = np.maximum(live.sum(axis=-1), 1)[..., None, None]
        places = live[..., None] * self.positions
        offsets = live[..., None] * (places - places.sum(axis=-2, keepdims=True) / count)
        covariance: Floats = np.einsum("...mi,...mj->...ij", offsets, offsets) / count
        return covariance

    def is_resolved_by(self, live: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return whether the live sensors, (..., sensors), span the plane's axes: not one point, nor a line in a plane.

        It says nothing of `least_sensors`.
        """
        variances = np.linalg.eigvalsh(self.spread(live))
        has_length = variances[..., 1] > (1e-6 * self.radius) ** 2
        return np.asarray(has_length & ~_is_line(variances, self._wavelength) if self.dimensions == 2 else has_length)

    def relief_delays(self, slowness: Floats) -> Floats:
        """The delays due to heights and time corrections, (..., sensors), for slowness vectors (..., 2)."""
        heights = self._array.positions[:, 2]
        if self._gradient is not None:  # The apparent slowness holds the slope's part already.
            heights = heights - self.positions @ self._gradient
        delays: Floats = self._upward(slowness) * heights
        return delays + self._array.statics if self._has_statics else delays

    def _upward(self, slowness: Floats) -> Floats:
        """Return the vertical slowness q, (..., 1), of slowness vectors p, (..., 2).

        From above a slope g, it is the root of |p + q g|^2 + q^2 = 1 / v^2 for which the wave goes into the ground.
        """
        squared = (self._velocity**-2 if self._velocity else 0) - np.square(slowness).sum(axis=-1, keepdims=True)
        if self._gradient is None:
            return np.asarray(np.sqrt(np.maximum(squared, 0)))
        along, stretch = (slowness * self._gradient).sum(axis=-1, keepdims=True), 1 + self._gradient @ self._gradient
        return np.asarray(-(along + np.sqrt(np.maximum(along**2 + stretch * squared, 0))) / stretch)

    def vector_of(self, horizontal: Floats) -> Floats:
        """Return this plane's vector for a true horizontal slowness. A wave from above is taken to come down."""
        if not self._velocity or self._gradient is None:
            return horizontal
        return np.asarray(horizontal - vertical_slowness(np.hypot(*horizontal), self._velocity, True) * self._gradient)

    def _horizontal(self, slowness: Floats, covariance: Floats | None) -> tuple[Floats, Floats | None]:
        """Return the true horizontal slownesses of this plane's vectors, (rows, 2), and their covariances."""
        if self._gradient is None:
            return slowness, covariance
        if covariance is not None:
            # A secant over one sigma, since q has no derivative for a wave along the ground.
            sigmas = np.clip(np.nan_to_num(np.sqrt(np.abs(covariance[:, (0, 1), (0, 1)]))), 1e-6, 1e3)
            above, below = (self._upward(slowness[:, None] + s * sigmas[..., None] * np.eye(2)) for s in (1, -1))
            jacobian = np.eye(2) + self._gradient[:, None] * ((above - below)[..., 0] / (2 * sigmas))[:, None]
            covariance = np.einsum("rij,rjk,rlk->ril", jacobian, covariance, jacobian)
        return slowness + self._upward(slowness) * self._gradient, covariance

    def delays(self, slowness: Floats) -> Floats:
        """Return each sensor's delay after the centre in seconds, (..., sensors), for slowness vectors (..., 2)."""
        across: Floats = slowness[..., :1] * self.positions[:, 0] + slowness[..., 1:] * self.positions[:, 1]
        return self.relief_delays(slowness) - across if self.has_relief else 0 - across

    def direction_columns(self, slowness: Floats, covariance: Floats | None = None) -> dict[str, Floats]:
        """Table columns for slowness vectors (rows, 2), with their covariances (rows, 2, 2) if known."""
        slowness, covariance = self._horizontal(slowness, covariance)
        size = np.hypot(*slowness.T)
        # Below a nanosecond across the array, a direction is round-off.
        known = np.where(size * self.radius > 1e-9, size, np.nan)
        angle = np.degrees(np.arctan2(*slowness.T)) + (self.azimuth - 90 if self.kind == "line" else 0)
        columns = {
            "backazimuth": np.where(np.isnan(known) | (self.kind == "vertical"), np.nan, np.round(angle, 4) % 360),
            "slowness": np.nan_to_num(known),
            "velocity": 1 / known,
            "vertical_slowness": slowness[:, 0],
        }
        if covariance is not None:
            radial = np.where(np.isnan(known)[:, None], (1, 0), slowness / known[:, None])
            across = radial[:, ::-1] * (1, -1)
            spread = [np.sqrt(np.abs(np.einsum("ri,rij,rj->r", axis, covariance, axis))) for axis in (radial, across)]
            if self.patterns is not None and self.kind == "planar":
                # A deaf leg's ridge is so long that it leaves the circle of equal slowness which it touches.
                spread[0] = np.hypot(spread[0], np.hypot(size, spread[1]) - size)
            columns["slowness_error"] = spread[0]
            angular = np.minimum(np.degrees(spread[1] / known), 180)
            columns["backazimuth_error"] = angular if self.kind == "planar" else np.full(len(size), np.nan)
        return columns
