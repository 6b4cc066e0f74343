"""Searching a spectrum for its peaks: on a square grid first, then between its nodes."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.theory.spectra import Floats
from streamproc.theory.wavenumber import Forms
from streamproc_kernels.fk import ROWS, climb_peaks, highest_peaks, slowness_maps
from streamproc_kernels.vectors import REGISTER


class SlownessGrid:
    """The nodes from -half to +half steps on each of the plane's axes, at these angular frequencies."""

    def __init__(self, plane: SlownessPlane, omegas: Floats, step: float, half: int) -> None:
        self._plane, self._omegas, self._step, self._half = plane, omegas, step, half
        self._rows_half = half if plane.dimensions == 2 else 0
        columns = np.arange(-(-(2 * half + 1) // REGISTER) * REGISTER) - half
        rows = np.arange(-(-(self._rows_half + 1) // ROWS) * ROWS).reshape(-1, 1, ROWS)
        x, y = plane.positions.T * step
        self._east = np.empty((len(omegas), len(x), 2, len(columns)), np.float32)
        self._north = np.empty((len(omegas), len(rows), len(y), 2 * ROWS), np.float32)
        for omega, east, north in zip(omegas, self._east, self._north, strict=True):
            east[:, 0], east[:, 1] = np.cos(omega * x[:, None] * columns), np.sin(omega * x[:, None] * columns)
            north[..., 0::2], north[..., 1::2] = np.cos(omega * y[:, None] * rows), np.sin(omega * y[:, None] * rows)

    def search(self, forms: Forms, count: int) -> tuple[NDArray[np.float32], Floats, Floats]:
        """Unfinished maps (windows, north, east), and the highest peaks' slowness vectors (or NaN) and heights."""
        windows, columns = len(forms.scale), 2 * self._half + 1
        # Delays due to height do not factor into x and y. The maps take those of a vertical ray.
        mapped = with_relief(forms, self._plane, self._omegas, np.zeros((windows, 2)))
        maps = np.empty((windows, 2 * self._rows_half + 1, self._east.shape[3]), np.float32)
        slowness_maps(mapped.terms, self._east, self._north, maps)
        nodes = np.empty((windows, count, 2))
        highest_peaks(maps, columns, nodes)
        starts = (nodes - (self._half, self._rows_half)) * self._step
        return maps[..., :columns], *climb(
            forms, self._plane, self._omegas, starts, self._step, self._half * self._step
        )


def with_relief(forms: Forms, plane: SlownessPlane, omegas: Floats, slowness: Floats) -> Forms:
    return forms.advanced(omegas, plane.relief_delays(np.nan_to_num(slowness))) if plane.has_relief else forms


def climb(
    forms: Forms, plane: SlownessPlane, omegas: Floats, starts: Floats, stride: float, limit: float
) -> tuple[Floats, Floats]:
    """From slowness vectors (windows, peaks, 2) to the nearest peaks, and those peaks' heights."""
    found, heights = [], []
    for peak in range(starts.shape[1]):
        slowness, height = starts[:, peak : peak + 1].copy(), np.empty((len(starts), 1))
        for _ in range(3 if plane.has_relief else 1):
            terms = with_relief(forms, plane, omegas, slowness[:, 0]).terms
            climb_peaks(terms, omegas, plane.positions, stride, limit, slowness, height)
        found.append(slowness)
        heights.append(height)
    return np.concatenate(found, axis=1), forms.finish(np.concatenate(heights, axis=1))
