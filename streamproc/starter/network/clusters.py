"""Which sensors stand together as arrays, by single-linkage clustering at every scale."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from streamproc.starter.network.inventory import Sensor
from streamproc.starter.sensors import LEAST_SENSORS
from streamproc.starter.tuning import TUNING

_EARTH_KM = 6371.0


@dataclass(frozen=True)
class Cluster:
    """Sensors of one kind that stand apart from the others. Distances are in km."""

    sensors: list[Sensor]
    aperture: float
    spacing: float
    """The median distance from a sensor to the nearest other."""
    is_compact: bool
    """Whether they stand so close that they can only have been meant as an array."""


@dataclass(frozen=True)
class _Node:
    rows: list[int]
    link: float = 0
    """The distance between its two parts, which is the longest step needed to get from any sensor to any other."""
    parts: tuple["_Node", ...] = ()


def find_arrays(sensors: Sequence[Sensor], is_array: Callable[[Cluster], bool]) -> list[Cluster]:
    """Return the widest clusters that have an array's shape, and that `is_array` accepts."""
    found: list[Cluster] = []
    for is_sound in (False, True):
        if len(alike := [each for each in sensors if (each.kind == "infrasound") == is_sound]) >= LEAST_SENSORS:
            found += _Tree(alike, is_sound).arrays(is_array)
    return found


def distances(sensors: Sequence[Sensor]) -> np.ndarray:
    """Return the distance between each two sensors in km, (sensors, sensors)."""
    north, east = np.radians(np.array([(each.entry.latitude, each.entry.longitude) for each in sensors], float)).T
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.asarray(squareform(2 * _EARTH_KM * np.arcsin(np.minimum(pdist(points) / 2, 1))))


class _Tree:
    def __init__(self, sensors: Sequence[Sensor], is_sound: bool) -> None:
        from scipy.cluster.hierarchy import linkage

        self._sensors, self._is_sound, self._km = sensors, is_sound, distances(sensors)
        nodes = [_Node([row]) for row in range(len(sensors))]
        for first, second, link, _ in linkage(squareform(self._km), "single"):
            parts = nodes[int(first)], nodes[int(second)]
            nodes.append(_Node(parts[0].rows + parts[1].rows, link, parts))
        self._root = nodes[-1]

    def arrays(self, is_array: Callable[[Cluster], bool]) -> list[Cluster]:
        found: list[Cluster] = []
        taken: set[int] = set()
        for node, gap in _from_the_top(self._root):
            if node.rows[0] not in taken and (cluster := self._shaped(node, gap)) and is_array(cluster):
                found.append(cluster)
                taken.update(node.rows)
        return found

    def _aperture(self, node: _Node) -> float:
        return float(self._km[np.ix_(node.rows, node.rows)].max())

    def _shaped(self, node: _Node, gap: float) -> Cluster | None:
        """Return the node's sensors if they could be one array. `gap` is the distance to the nearest other sensor."""
        widest = TUNING.widest_infrasound_km if self._is_sound else TUNING.widest_seismic_km
        if (
            gap < TUNING.isolation_links * node.link
            or node.link > widest
            or (aperture := self._aperture(node)) > widest
        ):
            return None
        sensors, km = [self._sensors[row] for row in sorted(node.rows)], self._km[np.ix_(node.rows, node.rows)]
        is_beside = km < TUNING.one_place_km
        places = int((~np.tril(is_beside, -1).any(axis=1)).sum())
        slowest = TUNING.sound_slowness[0] if self._is_sound else TUNING.crustal_slowness
        # The slowest wave must take a sample to cross, or these are one station's instruments.
        if places < LEAST_SENSORS or aperture * slowest * max(each.rate for each in sensors) < 1:
            return None
        spacing = float(np.median(np.where(is_beside, np.inf, km).min(axis=1)))
        each_adds = TUNING.compact_km_a_microphone if self._is_sound else TUNING.compact_km_a_seismometer
        is_compact = aperture <= min(each_adds * places, TUNING.widest_compact_km)
        is_filled = self._is_sound or (places >= TUNING.least_wide_sensors and spacing <= TUNING.widest_spacing_km)
        is_far_flung = node.link > max(TUNING.link_spacings * spacing, TUNING.outer_ring_km)
        has_outliers = is_far_flung and len({each.station[:2] for each in sensors}) > 1  # Like names show intent.
        if not (is_compact or is_filled) or has_outliers or self._is_several(node):
            return None
        return Cluster(sensors, aperture, spacing, is_compact)

    def _is_several(self, whole: _Node) -> bool:
        """Return whether most of a node's sensors are in smaller arrays that lie far from the others."""
        apart: set[int] = set()
        for node, gap in _from_the_top(whole):
            is_far = node is not whole and gap >= max(TUNING.least_apart_km, TUNING.apart_widths * node.link)
            if is_far and gap >= TUNING.apart_widths * self._aperture(node):
                apart.update(node.rows)
        return len(apart) >= TUNING.clustered_share * len(whole.rows)


def _from_the_top(root: _Node) -> Iterator[tuple[_Node, float]]:
    """Yield each node that has enough sensors, before its parts, with its distance from the rest."""
    waiting = [(root, np.inf)]
    while waiting:
        node, gap = waiting.pop()
        if len(node.rows) >= LEAST_SENSORS:
            yield node, gap
            waiting += [(part, node.link) for part in node.parts]
