"""Refining a location: the place between the grid's nodes at which a peak's beam is strongest."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample

from streamproc.array.sphere import Floats
from streamproc.engine.data import Block
from streamproc.stages.source_scan.scanner import Scanner

_UPSAMPLING = 16
_FIRST_POINTS, _LATER_POINTS, _ZOOMS = (9, 61), 7, 4  # Along each axis.
_MOST_CYCLES_APART = 0.15  # Cycles between the first points, at which no peak is stepped over.
_CHANCE_GAIN = 2.0  # The least gain in the beam's energy, over the sensors' energy that it does not explain.


def refine(scanner: Scanner, aligned: Block, rows: NDArray[np.intp], node: int, peak: int) -> Floats | None:
    """Return the best place within a step of the node, or None if it gains no more over the node than noise would.

    `aligned` has the sensors `rows`, lined up on the node, and the peak's window begins at its column `peak`.
    """
    region, length = scanner.region, scanner.length

    def lags(places: Floats) -> Floats:
        """Return the samples after the node's times, (places, rows), less the mean, which moves only the origin."""
        late = scanner.delays_at(places)[:, rows] - scanner.delays[node, rows]
        return np.asarray(late - late.mean(axis=1, keepdims=True))

    centre, half = region.nodes[node], region.step
    widest = float(np.abs(np.nan_to_num(lags(region.square_about(centre, half, 3)))).max())
    room = int(1.5 * widest) + length
    padded = np.pad(aligned.samples, ((0, 0), (room + length, room + 2 * length)))
    fine = resample(padded[:, peak : peak + 2 * room + 3 * length], _UPSAMPLING * (2 * room + 3 * length), axis=1)
    columns = _UPSAMPLING * (room + length // 2 + np.arange(2 * length))

    def strengths(places: Floats) -> Floats:
        late = lags(places)
        shifts = np.rint(_UPSAMPLING * np.nan_to_num(late).clip(-room, room)).astype(int)
        beams = np.zeros((len(places), len(columns)))
        for trace, shift in zip(fine, shifts.T, strict=True):
            beams += trace[shift[:, None] + columns]
        sums = np.cumsum(np.square(beams), axis=1)
        return np.asarray((sums[:, length:] - sums[:, :-length]).max(axis=1) * np.isfinite(late).all(axis=1))

    at_node = best = float(strengths(centre[None])[0])
    points = int(np.clip(2 * widest * scanner.frequency / _MOST_CYCLES_APART, *_FIRST_POINTS)) | 1
    for _ in range(1 + _ZOOMS):
        places = region.square_about(centre, half, points)
        found = strengths(places)
        if found.max() > best:
            centre, best = places[found.argmax()], float(found.max())
        half, points = 3 * half / (points - 1), _LATER_POINTS
    # Fitting two more numbers gains a little from noise, and from whatever the beam does not explain.
    unexplained = np.square(aligned.samples[:, peak : peak + length]).sum() - at_node / len(rows)
    return centre if best - at_node > max(_CHANCE_GAIN * unexplained, 1e-3 * at_node) else None
