"""The particle motion of an onset on three components: whether it is a P or an S, and a P's back-azimuth."""

import math
from dataclasses import dataclass

import numpy as np

from streamproc.array.orientation import Triads
from streamproc.array.sphere import Floats
from streamproc.stages.pick.onset import Onset
from streamproc.stages.pick.tuning import TUNING

EAST, NORTH, UP = range(3)


@dataclass(frozen=True)
class Motion:
    """What an onset adds to the motion before it. Angles are in degrees."""

    rectilinearity: float = math.nan
    """1 less the ratio of the second axis's power to the first's."""
    incidence: float = math.nan
    """The first axis's angle from the vertical."""
    horizontal: float = math.nan
    """The power on both horizontals over that on the vertical."""
    vertical_rise: float = math.nan
    horizontal_rise: float = math.nan
    backazimuth: float = math.nan
    """That of a P with this motion."""
    backazimuth_error: float = math.nan

    def is_like_p(self, is_in_coda: bool) -> bool:
        """Return whether it is surely a P: rectilinear, well above the noise, and steep."""
        is_steep = self.horizontal < (TUNING.later_p_horizontal if is_in_coda else TUNING.first_p_horizontal)
        return is_steep and self.vertical_rise > TUNING.p_snr**2 and self.rectilinearity >= TUNING.p_rectilinearity

    @property
    def is_like_s(self) -> bool:
        return self.horizontal > TUNING.s_horizontal and self.horizontal_rise > self.vertical_rise


def _covariance(onset: Onset, triads: Triads, part: slice) -> tuple[Floats, int]:
    """Return the mean covariance of east, north and up over the sensors, and the most samples that one of them has."""
    usable = np.asarray(onset.usable[triads.rows, part].all(axis=1))
    ground = triads.to_ground @ onset.traces[triads.rows, part] * usable[:, None]
    return np.einsum("sit,sjt->ij", ground, ground) / max(int(usable.sum()), 1), int(usable.sum(axis=1).max())


def motion_of(onset: Onset, triads: Triads, cell: int) -> Motion:
    """Return the motion in an onset's first cycles, before scattered waves join it."""
    width = onset.band[1] - onset.band[0]
    length = max(TUNING.short * cell, round(2 / width))
    noise, _ = _covariance(onset, triads, slice(max(onset.noise.start, onset.place - 4 * length), onset.place))
    signal, count = _covariance(onset, triads, slice(onset.place, onset.place + length))
    if 2 * count < length or not (np.diag(noise) > 0).all():
        return Motion()
    added = signal - noise
    powers, axes = np.linalg.eigh(added)
    if powers[-1] <= 0:
        return Motion()
    level = [matrix[EAST, EAST] + matrix[NORTH, NORTH] for matrix in (added, signal, noise)]
    # A P moves the ground up and away from its source, or down and towards it.
    towards = -signal[UP, :UP]
    across = np.array([towards[NORTH], -towards[EAST]])
    # The error of a regression of the transverse motion on the vertical, over the slope of the radial.
    size, freedom = float(towards @ towards), max(width * count - 1, 1)
    variance = float(across @ signal[:UP, :UP] @ across) * signal[UP, UP] / (size**2 * freedom) if size else math.inf
    return Motion(
        rectilinearity=float(1 - max(powers[-2], 0) / powers[-1]),
        incidence=math.degrees(math.acos(min(abs(axes[UP, -1]), 1))),
        horizontal=float(max(level[0], 0) / max(added[UP, UP], 1e-6 * powers[-1])),
        vertical_rise=float(signal[UP, UP] / noise[UP, UP]),
        horizontal_rise=float(level[1] / level[2]),
        backazimuth=math.degrees(math.atan2(towards[EAST], towards[NORTH])) % 360,
        backazimuth_error=math.hypot(math.degrees(math.sqrt(variance)), TUNING.site_error),
    )
