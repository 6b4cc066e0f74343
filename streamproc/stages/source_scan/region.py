"""The source grid of a scan, and the travel time from each node to each sensor."""

import numpy as np

from streamproc.array.corrections import time_corrections
from streamproc.array.geometry import SensorArray
from streamproc.array.sphere import KM_A_DEGREE, Floats, distances, wrapped
from streamproc.array.steering import elevation_delays
from streamproc.array.taup import travel_times
from streamproc.errors import listing, log
from streamproc.limits import check_memory
from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.theory.response import rms_frequency

_BYTES_A_PATH = 80  # At the peak, while the times are tabulated.
_BYTES_A_NODE = 400
_MOST_PHASE_MISFIT = 1.0  # Radians rms, at which a coherent beam keeps 1 / e of its power.


class Region:
    """A grid of trial sources at one depth, with their travel times.

    Nodes run through `axes` row by row: northward, and within a row eastward.
    `times` is (nodes, sensors), in seconds, with NaN where the phase does not arrive.
    """

    def __init__(self, options: SourceScanOptions, array: SensorArray) -> None:
        self._name, self._options, self._array, self.step = options.name, options, array, options.grid_step
        self.is_geographic = options.latitude is not None
        self.axes = self._axes(options, len(array))
        self.nodes = np.stack(np.meshgrid(*self.axes.values(), indexing="ij"), axis=-1).reshape(-1, 2)
        self.sensors = self._sensors(array)
        self.least_sensors = max(array.min_channels, min(3, len(array)))
        self._corrections = time_corrections(options.corrections, array)
        self.times = self.times_at(self.nodes)
        self.reached = np.isfinite(self.times)
        if not options.velocity:
            self._check_coverage()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    def times_at(self, places: Floats) -> Floats:
        """Return travel times like `times`, for any places, given as rows of north and east."""
        options = self._options
        if options.velocity:
            return self._straight_rays(places) / options.velocity + self._corrections
        curve = travel_times(options.model, options.phase, options.depth)
        times, slowness = curve.arrivals(distances(places, self.sensors))
        return times + elevation_delays(self._array, slowness) + self._corrections

    def square_about(self, centre: Floats, half: float, points: int) -> Floats:
        """Return a square of places that extends `half` from its centre, as far as the grid does."""
        offsets = np.linspace(-half, half, points)
        lines = [
            np.unique((at + offsets).clip(axis[0], axis[-1]))
            for at, axis in zip(centre, self.axes.values(), strict=True)
        ]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)

    def place(self, node: int) -> dict[str, float]:
        return self.coordinates(self.nodes[node])

    def coordinates(self, place: Floats) -> dict[str, float]:
        north, east = place.tolist()
        return dict(zip(self.axes, (north, float(wrapped(east)) if self.is_geographic else east), strict=True))

    def warn_if_coarse(self, band: tuple[float, float], mend: str) -> None:
        """Warn if a source half way between two nodes is too misaligned, in rms, for a coherent stack."""
        times, worst = self.times.reshape(*self.shape, -1), 0.0
        for axis in (0, 1):
            changes = np.ma.masked_invalid(np.diff(times, axis=axis).reshape(-1, times.shape[-1]))
            if changes.count():
                worst = max(worst, float(np.median(changes.std(axis=1).compressed())) / 2)
        if 2 * np.pi * rms_frequency(band) * worst > _MOST_PHASE_MISFIT:
            log.warning(
                f"{self._name}: a source between nodes is misaligned by about {worst:.2g} s, so a coherent stack at "
                f"{band[0]:g}-{band[1]:g} Hz may miss or misplace it. {mend}"
            )

    def _axes(self, options: SourceScanOptions, sensors: int) -> dict[str, Floats]:
        ends = {name: pair for name in ("latitude", "longitude", "y_km", "x_km") if (pair := getattr(options, name))}
        spans = {name: last - first + 360 * (last < first) for name, (first, last) in ends.items()}
        if spans.get("longitude", 0) >= 360:
            spans["longitude"] = 360 - min(options.grid_step, 360) / 2  # Once round, with no meridian twice.
        counts = [int(span / options.grid_step + 1e-6) + 1 for span in spans.values()]
        check_memory(
            counts[0] * counts[1] * (_BYTES_A_PATH * sensors + _BYTES_A_NODE),
            f"a grid of {counts[0]:,} by {counts[1]:,} nodes for {sensors} sensors",
            "Take a larger step or a smaller region.",
            "grid_step",
        )
        return {
            name: np.round(ends[name][0] + options.grid_step * np.arange(count), 9)
            for name, count in zip(ends, counts, strict=True)
        }

    def _sensors(self, array: SensorArray) -> Floats:
        """Return the sensors' places, in the nodes' coordinates."""
        if self.is_geographic:
            return array.places()
        if array.centre:
            return array.positions[:, 1::-1]
        return np.array([(station.y_km, station.x_km) for station in array.stations])

    def _straight_rays(self, places: Floats) -> Floats:
        """Return the km from each place to each sensor. Depth is from the sensors' mean height."""
        if self.is_geographic:
            across = distances(places, self.sensors) * KM_A_DEGREE
        else:
            across = np.linalg.norm(places[:, None] - self.sensors, axis=-1)
        heights = self._array.positions[:, 2] if self._array.surface_velocity else 0
        return np.hypot(across, self._options.depth + heights)

    def _check_coverage(self) -> None:
        """Refuse a phase that reaches too few sensors from every node, and warn of the sensors that it misses."""
        options, array, reached, centre = self._options, self._array, self.reached, len(self.nodes) // 2
        curve = travel_times(options.model, options.phase, options.depth)
        middle = distances(self.nodes[[centre]], self.sensors)[0]
        if reached.sum(axis=1).max() < self.least_sensors:
            raise curve.absence(float(middle[np.argmin(reached[centre])]))
        curve.warn_of_unreached(array.ids, middle, np.asarray(reached.any(axis=0)))
        partly = [array.ids[row] for row in np.flatnonzero(reached.any(axis=0) & ~reached.all(axis=0))]
        if partly and options.latitude != (-90, 90):  # On the whole globe it goes without saying.
            log.warning(
                f"{options.name}: leaving out {listing(partly)} at the nodes from which there is no {options.phase}."
            )
