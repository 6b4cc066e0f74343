"""A fibre's directional response. A channel hears only along its own tangent t.

For the particle motion e and the slowness s, strain goes as (t.e)(t.s), and motion along the fibre as t.e.
"""

import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import Finding, assume
from streamproc.metadata.units import MOTIONS, parse_unit

Floats = NDArray[np.float64]
Motion = Literal["p", "sv", "sh"]

DEAF = 0.05
"""The share of the best response under which a channel is deaf. Judgement: a survey's 1.5 degrees give SH as much."""

ONE_STRETCH = "Choose one straight stretch with array.distance."

_LEAST_VARIATION = 0.1  # Rms, of a response of at most 1. Judgement: one bend of 8 degrees, half way along.
_CHANNELS_A_PATTERN = 3  # With fewer, the patterns would fit anything.
_CORNER = 0.25  # The squared sine of 30 degrees.
_SIDES = np.arange(0, 360, 15)  # Degrees of back-azimuth, among which the best heard is sought.


def _senses_strain(array: SensorArray) -> bool:
    """Counts are taken for strain, as nearly every interrogator's are."""
    unit = parse_unit(array.epochs[0][0].units)
    return not (unit and unit.quantity in MOTIONS)


def response_patterns(array: SensorArray) -> Floats | None:
    """Return patterns whose sums give any wave's amplitudes on a bent fibre, or None for any other array.

    They are (patterns, channels), orthogonal, and of mean square 1. The first is all ones, and the others span the
    products of the tangent's components, whatever the slowness: an L has two in all, and a level curve three.
    """
    if not array.is_fibre or len(array) < 2 * _CHANNELS_A_PATTERN:
        return None
    terms = array.tangents
    if _senses_strain(array):
        terms = (terms[:, :, None] * terms[:, None]).reshape(len(array), -1)
    shapes, sizes, _ = np.linalg.svd((terms - terms.mean(axis=0)) / np.sqrt(len(array)), full_matrices=False)
    count = min(int((sizes > _LEAST_VARIATION).sum()), len(array) // _CHANNELS_A_PATTERN - 1)
    return np.vstack([np.ones(len(array)), np.sqrt(len(array)) * shapes.T[:count]]) if count else None


def is_bent(array: SensorArray) -> bool:
    """Return whether this is a fibre whose channels record one wave with different sizes or signs."""
    return response_patterns(array) is not None


def turns(tangents: Floats) -> Floats:
    """Return the squared sine of the angle through which the fibre turns, from each channel's one side to its other."""
    padded = np.pad(tangents, ((1, 1), (0, 0)), "edge")
    return np.asarray(1 - np.square(np.vecdot(padded[2:], padded[:-2])))


def is_deaf(array: SensorArray, response: Floats) -> bool:
    """Return whether no channel hears a wave, but for those at corners, whose direction is a guess."""
    turned = turns(array.tangents)
    return bool(np.abs(response[turned <= max(_CORNER, np.median(turned))]).max() < DEAF)


def warn_if_bent(array: SensorArray | None, name: str) -> None:
    """Say that the stage `name` takes a wave to be alike on all channels, if on this array it is not."""
    if array and is_bent(array):
        message = (
            f"{name}: it takes a wave to be alike on every channel, but on this bent fibre its size and sign change "
            f"with the fibre's direction, so results may be wrong, most of all for S. {ONE_STRETCH}"
        )
        assume(Finding(message, "doubtful"))


def motion_of(phase: str) -> Motion:
    """Return how one of TauP's phases arrives. An S that has ever been a P has no SH."""
    legs = re.findall("[PSK]", phase.upper().removesuffix("KMPS"))
    if legs[-1:] != ["S"]:
        return "p"
    return "sh" if set(legs) == {"S"} else "sv"


def wave_response(array: SensorArray, motion: Motion, backazimuth: float, slowness: float, upward: float) -> Floats:
    """Return each channel's amplitude, as a share of the most that any would have of this wave from any side.

    P and SV count as positive away from the source, and SH to the left of their path. An SV whose `upward` slowness is
    not known is given that of its level part alone.
    """
    angles = np.radians(backazimuth + _SIDES)[:, None]
    east, north, up = array.tangents.T
    radial, left = -east * np.sin(angles) - north * np.cos(angles), east * np.cos(angles) - north * np.sin(angles)
    rise = np.arctan2(upward, slowness) if slowness or upward else np.pi / 2
    along = np.cos(rise) * radial + np.sin(rise) * up
    across = np.sign(rise) * (np.sin(rise) * radial - np.cos(rise) * up) if rise else radial
    heard = {"p": along, "sv": across, "sh": left}[motion] * (along if _senses_strain(array) else 1)
    return np.asarray(heard[0] / max(np.abs(heard).max(), 1e-9))
