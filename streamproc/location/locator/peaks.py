"""The posterior's separate peaks: other places, or other names for the picks."""

import math

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.model import Origin
from streamproc.location.locator.globe import from_map, to_map, vector_of
from streamproc.location.locator.posterior import Peak, explore
from streamproc.location.locator.readings import EventPicks
from streamproc.location.locator.search import Source, find_peaks, name_phases, peak_near
from streamproc.location.locator.tuning import TUNING
from streamproc.location.tuning import TUNING as CONVENTIONS
from streamproc_kernels.source_posterior import DEPTH


def peaks_of(event: EventPicks, depth: float | None, near: Origin | None) -> list[Peak]:
    """Return the posterior's peaks, with the likeliest first."""
    peaks: list[Peak] = []
    for start in [_start(event, depth, near)] if near else find_peaks(event, depth):
        if len(peaks) == TUNING.most_peaks:
            break
        if any(_covers(peak, start, name_phases(event, start)) for peak in peaks):
            continue
        peak = explore(event, start, depth is not None)
        if peak is None:
            continue
        centre = peak.centre(depth) if peaks else start  # Climbing to it is costly, and the first has no rival.
        if not any(_covers(other, centre, peak.named) for other in peaks):
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.log_mass) if len(peaks) > 1 else peaks


def _start(event: EventPicks, depth: float | None, near: Origin) -> Source:
    vector = vector_of(near.latitude, near.longitude)
    if math.isnan(near.latitude):
        heading = math.radians(near.backazimuth)
        km = near.distance * KM_A_DEGREE * np.array([math.sin(heading), math.cos(heading)])
        vector = from_map(event.readings.sites[0], km)
    start = Source(
        vector, float(np.nan_to_num(near.depth, nan=CONVENTIONS.near_default_depth) if depth is None else depth)
    )
    if event.readings.is_held.all():
        return start
    km = float(np.linalg.norm(to_map(event.readings.sites[0], vector)))
    return peak_near(event, start, float(np.fmin(near.error_km / 2, 0.05 * km + 2)), depth is not None)


def _covers(peak: Peak, source: Source, named: np.ndarray) -> bool:
    """Return whether a peak has these names, and samples on all sides of this source."""
    points = peak.samples[:, : DEPTH + 1]
    offset = np.append(to_map(peak.misfit.frame, source.vector), source.depth) - points.mean(axis=0)
    is_inside = offset @ np.linalg.solve(np.cov(points.T) + 1e-6 * np.eye(3), offset) < TUNING.gate_sigmas**2 / 2
    return bool(is_inside and np.array_equal(named, peak.named))
