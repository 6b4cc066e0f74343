"""Spatial aliasing: whether two waves within a slowness search can be taken for each other."""

from typing import NamedTuple

import numpy as np

from streamproc.theory.response import band_response, main_lobe
from streamproc.theory.spectra import Floats

_MOST_TERMS = 2e6  # Sensors times nodes times frequencies.
_FREQUENCIES = 16


class Alias(NamedTuple):
    """A grating lobe or side lobe of the array response, and its distance from the main lobe in s/km."""

    slowness: float
    power: float
    """As a share of the main lobe's."""


def highest_alias(positions: Floats, band: tuple[float, float], reach: float) -> Alias:
    """Return the band's highest response outside its main lobe, out to `reach` s/km or as far as is quick to search."""
    lobe, is_planar = main_lobe(positions, band), bool(positions[:, 1].any())
    step, most = 0.5 / np.sqrt(np.linalg.eigvalsh(lobe)[-1]), _MOST_TERMS / (len(positions) * _FREQUENCIES)
    half = int(min(reach / step, np.sqrt(most / 2) if is_planar else most))
    across = np.arange(-half, half + 1) * step if is_planar else np.zeros(1)
    nodes = np.stack(np.meshgrid(np.arange(half + 1) * step, across), axis=-1).reshape(-1, 2)
    nodes = nodes[((nodes @ lobe * nodes).sum(axis=1) > 9) & (np.hypot(*nodes.T) <= reach)]
    if not len(nodes):
        return Alias(0.0, 0.0)
    power = band_response(positions, nodes, band, _FREQUENCIES)
    near = np.flatnonzero(power >= 0.9 * power.max())
    return Alias(float(np.hypot(*nodes[near].T).min()), float(power.max()))
