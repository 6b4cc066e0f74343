"""Groups of neighbouring channels along a fibre or a line, and the array of their means."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import Epochs, SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.errors import UserError

Rows = NDArray[np.intp]

# Each is a judgement, and was not fitted.
_GAP_SPACINGS = 2.5  # One missing channel is no gap.
_SHARP_BEND = np.cos(np.radians(20))  # Between neighbours, or between a channel and its group's mean direction.
_LEAST_SHARE = 0.25  # Of a full group. A smaller one would have over twice the noise of the rest.


def distances_along(array: SensorArray) -> NDArray[np.float64]:
    """Return each sensor's distance along its fibre, line or borehole, in metres."""
    if array.is_fibre:
        return array.distances
    if (plane := SlownessPlane(array)).kind == "planar":
        raise UserError(
            "these sensors are neither a fibre's channels nor on one line, so they have no order of neighbours. "
            "Choose one line with `channels`, or use a `beam`."
        )
    return 1000 * plane.positions[:, 0]


def channel_spacing(array: SensorArray) -> float:
    """Return the usual metres from one channel to the next."""
    steps = np.diff(np.unique(distances_along(array)))
    return float(np.median(steps)) if len(steps) else np.inf


def gauge_length(array: SensorArray) -> float:
    """Return the metres of fibre over which a channel averages, or 0 if that is not known."""
    return array.epochs[0][0].gauge_m or 0.0


def neighbour_groups(array: SensorArray, count: int) -> list[Rows]:
    """Return groups of at most `count` rows, in order of distance. None spans a gap or a bend.

    Each straight stretch is divided evenly. Scraps between bends and gaps are in no group.
    """
    distances = distances_along(array)
    order = np.argsort(distances, kind="stable")
    tangents = array.tangents if array.is_fibre else np.tile([1.0, 0, 0], (len(array), 1))
    breaks = np.diff(distances[order]) > _GAP_SPACINGS * channel_spacing(array)
    breaks |= (tangents[order[1:]] * tangents[order[:-1]]).sum(axis=1) < _SHARP_BEND
    groups = [
        rows
        for stretch in np.split(order, np.flatnonzero(breaks) + 1)
        for part in np.array_split(stretch, -(-len(stretch) // count))
        for rows in _straight_parts(part, tangents)
    ]
    least = _LEAST_SHARE * max(map(len, groups))
    return [rows for rows in groups if len(rows) >= least]


def _straight_parts(rows: Rows, tangents: NDArray[np.float64]) -> Iterator[Rows]:
    """Yield the rows, halved for as long as they curve too much."""
    mean = tangents[rows].mean(axis=0)
    if len(rows) == 1 or (tangents[rows] @ mean).min() >= _SHARP_BEND * np.linalg.norm(mean):
        yield rows
    else:
        for half in np.array_split(rows, 2):
            yield from _straight_parts(half, tangents)


def stacked_array(array: SensorArray, groups: Sequence[Rows]) -> SensorArray:
    """Return the array of the groups' means, about the same centre. Each has the id of its middle channel."""
    part = array.part([int(rows[len(rows) // 2]) for rows in groups])
    unheard = (all(array.ids[row] in array.silent for row in rows) for rows in groups)
    return replace(
        part,
        epochs=tuple(_mean_sensor(array, rows) for rows in groups),
        positions=np.array([array.positions[rows].mean(axis=0) for rows in groups]),
        silent=frozenset(channel for channel, is_unheard in zip(part.ids, unheard, strict=True) if is_unheard),
    )


def _mean_sensor(array: SensorArray, rows: Rows) -> Epochs:
    stations, epochs = [array.epochs[row][0] for row in rows], array.epochs[rows[len(rows) // 2]]
    changes: dict[str, object] = {}
    for name in ("latitude", "longitude", "x_km", "y_km", "elevation_m", "depth_m", "distance_m"):
        if None not in (values := [getattr(each, name) for each in stations]):
            if name == "longitude":  # A group may lie across the date line.
                values = [(float(np.unwrap(values, period=360).mean()) + 180) % 360 - 180]
            changes[name] = sum(values) / len(values)
    if array.is_fibre:
        tangent = array.tangents[rows].mean(axis=0)
        changes["tangent"] = tuple((tangent / max(np.linalg.norm(tangent), 1e-12)).tolist())
        changes["gauge_m"] = epochs[0].gauge_m and epochs[0].gauge_m + float(np.ptp(array.distances[rows]))
    faults = (epoch.amplitude_fault for row in rows for epoch in array.epochs[row])
    changes["amplitude_fault"] = next(filter(None, faults), None)
    return tuple(replace(epoch, **changes) for epoch in epochs)
