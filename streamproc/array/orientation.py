"""Which way each channel of a three-component sensor points."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import points_down
from streamproc.errors import UserError, listing
from streamproc.metadata.station import Station

_AZIMUTHS = {"N": 0.0, "E": 90.0}


@dataclass(frozen=True, eq=False)
class Triads:
    """The sensors that have three components."""

    rows: NDArray[np.intp]
    """(sensors, 3), with the most nearly vertical channel last."""
    to_ground: NDArray[np.float64]
    """(sensors, 3, 3): from those rows to east, north and up."""
    unoriented: list[str]
    """Horizontals with no azimuth. Their sensors' first stands in for north, and the second for east."""
    left_out: list[str]
    """The channels of the other sensors."""

    def require_azimuths(self) -> None:
        if self.unoriented:
            raise UserError(
                f"the horizontals {listing(self.unoriented, 4)} have no azimuths. Add them to the station list: "
                "in a table, as a column `azimuth` with a row for each channel id."
            )


def _dip(channel: Station) -> float:
    return channel.dip if channel.dip is not None else -90.0 if channel.id[-1:].upper() == "Z" else 0.0


def azimuth_of(channel: Station) -> float | None:
    if channel.azimuth is not None:
        return channel.azimuth
    return 0.0 if abs(_dip(channel)) == 90 else _AZIMUTHS.get(channel.id[-1:].upper())


def direction(azimuth: float, dip: float) -> NDArray[np.float64]:
    """A unit vector east, north and up."""
    turn, tilt = np.radians([azimuth, dip])
    return np.array([np.sin(turn) * np.cos(tilt), np.cos(turn) * np.cos(tilt), -np.sin(tilt)]).round(15)


def axis_of(channel: Station, azimuth: float) -> NDArray[np.float64]:
    """Return the unit vector of a channel's samples, which have already been turned over if it points down."""
    return direction(azimuth, _dip(channel)) * (-1 if points_down(channel) else 1)


def find_triads(array: SensorArray) -> Triads:
    """Group an array's channels into three-component sensors, each with its rotation to east, north and up."""
    sensors, stations = defaultdict(list), array.stations
    for row, (site, channel) in enumerate(zip(array.sites, array.ids, strict=True)):
        sensors[site, channel[:-1]].append(row)
    triads = [sorted(rows, key=lambda row: abs(_dip(stations[row]))) for rows in sensors.values() if len(rows) == 3]
    matrices, unoriented = [], []
    for rows in triads:
        channels = [stations[row] for row in rows]
        azimuths = [azimuth_of(channel) for channel in channels]
        if unknown := [channel.id for channel, azimuth in zip(channels, azimuths, strict=True) if azimuth is None]:
            unoriented += unknown
            azimuths = [0, 90, 0]
        axes = np.array([axis_of(channel, azimuth or 0) for channel, azimuth in zip(channels, azimuths, strict=True)])
        if np.linalg.svd(axes, compute_uv=False).min() < 0.3:
            raise UserError(f"{listing(each.id for each in channels)} are not at right angles. Check their azimuths.")
        matrices.append(np.linalg.inv(axes).round(12))
    left_out = [array.ids[row] for rows in sensors.values() if len(rows) != 3 for row in rows]
    return Triads(np.array(triads, np.intp).reshape(-1, 3), np.reshape(matrices, (-1, 3, 3)), unoriented, left_out)
