"""Where an array's channels lie: whether it is dense, and the axis of distance along which an image draws them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import line_azimuth

Floats = NDArray[np.float64]

LEAST_DENSE = 100
"""An array with this many places is dense. Wiggles would show under a quarter of its sensors."""

_VERTICAL_ASPECT = 0.03  # As for the slowness plane.


@dataclass(frozen=True, eq=False)
class DistanceAxis:
    """Each channel's place along an image's axis."""

    places: Floats
    label: str
    unit: str
    spacing: float
    """The usual step from one place to the next."""

    @property
    def title(self) -> str:
        return f"{self.label}, {self.unit}"

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.places.min()) - self.spacing / 2, float(self.places.max()) + self.spacing / 2

    @property
    def reach(self) -> float:
        """How far to either side a channel is drawn. Only where one is missing is a blank left."""
        return 0.75 * self.spacing

    def curve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the places in order, with a value of each channel. NaN breaks the line at blanks."""
        order = np.argsort(self.places, kind="stable")
        blanks = np.flatnonzero(np.diff(self.places[order]) > 2 * self.reach) + 1
        return np.insert(self.places[order], blanks, np.nan), np.insert(values[order], blanks, np.nan)


@dataclass(frozen=True, eq=False)
class Layout:
    """Channels' `positions`, (channels, 3) in km east, north and up, and their metres along a fibre or else NaN."""

    positions: Floats
    distances: Floats

    @classmethod
    def of_array(cls, array: SensorArray) -> Self:
        return cls(array.positions, array.distances)

    @classmethod
    def of_sensors(cls, sensors: Sequence[Mapping[str, Any]]) -> Self:
        """Return the layout of sensors as `run.json` lists them."""
        keys = ("east_km", "north_km", "up_km", "distance_m")
        values = np.array([[each.get(key) for key in keys] for each in sensors], float).reshape(-1, len(keys))
        return cls(np.nan_to_num(values[:, :3]), values[:, 3])

    def __len__(self) -> int:
        return len(self.distances)

    @property
    def is_fibre(self) -> bool:
        return len(self) > 1 and bool(np.isfinite(self.distances).all())

    @cached_property
    def is_dense(self) -> bool:
        """Whether it is drawn as an image: it is a fibre, or has sensors at LEAST_DENSE places or more."""
        return self.is_fibre or len(np.unique(self.positions, axis=0)) >= LEAST_DENSE

    @property
    def is_vertical(self) -> bool:
        east, north, up = np.ptp(self.positions, axis=0)
        return bool(np.hypot(east, north) < _VERTICAL_ASPECT * up)

    @cached_property
    def is_spread(self) -> bool:
        """Whether the sensors cover an area, so that those at one distance along any axis may be far apart."""
        return not (self.is_fibre or self.is_vertical) and line_azimuth(self.positions[:, :2]) is None

    def axis(self, backazimuth: float | None = None) -> DistanceAxis:
        """Return the axis: along a fibre, a borehole or a line.

        For sensors that are spread, it is the way that a wave from `backazimuth` travels, or else their longest.
        """
        flat = self.positions[:, :2]
        if self.is_fibre:
            return DistanceAxis(self.distances, "Along the fibre", "m", _spacing(self.distances))
        if self.is_vertical:
            return DistanceAxis(-self.positions[:, 2], "Below the centre", "km", _spacing(self.positions[:, 2]))
        if self.is_spread and backazimuth is not None:
            azimuth, label = (backazimuth + 180) % 360, "Along the wave's path"
        else:
            azimuth = round(float(np.degrees(np.arctan2(*np.linalg.eigh(np.cov(flat.T, bias=True))[1][:, 1]))), 6) % 180
            label = "Along the longest axis" if self.is_spread else "Along the line"
        places = flat @ (np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)))
        # The places of a grid fall in clusters, which are as far apart as its sensors.
        least = float(np.ptp(places) / np.sqrt(len(self))) if self.is_spread else 0
        return DistanceAxis(places, f"{label}, to {azimuth:.0f}°", "km", max(_spacing(places), least))


def _spacing(places: Floats) -> float:
    """Return a step that nine in ten do not exceed. The few stretches that were left out do not count."""
    steps = np.diff(np.unique(places.round(6)))
    return float(np.quantile(steps, 0.9, method="lower")) if len(steps) else 1.0
