"""Polarisation analysis: how a wave moves the ground, and so what kind of wave it is.

A wave's 3 x 3 matrix is the sum of x x* over frequency, with x its spectrum east, north and up.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Floats, Spectra

WAVE_NAME = np.dtype("U8")

_P_INCIDENCE = np.radians(25)  # From PKP to Pg, P moves the surface within 45 degrees of this.
_LEAST_POLARISED = 0.3  # Below this no one motion leads.
_ELLIPTICAL = 0.3
_TRANSVERSE = 0.8


class Polarisation(NamedTuple):
    """The polarisation of the strongest motion in each matrix. Angles are in degrees, and NaN without an azimuth."""

    wave: NDArray[np.str_]
    """P, S, Rayleigh or Love; or empty."""
    polarisation: Floats
    """The degree of it: 1 for a single motion, and 0 for equal and unrelated ones along every axis."""
    incidence: Floats
    """Of the ellipse's long axis, from the vertical."""
    motion_azimuth: Floats
    """Of that axis's lower end, which for P is the back-azimuth."""
    ellipticity: Floats
    """The short axis over the long."""
    hv_ratio: Floats
    """The horizontal amplitude over the vertical."""
    transverse: Floats
    """The share of its power that is across the way that the wave travels."""
    radial_phase: Floats
    """By which motion away from the source leads upward motion: 0 for P, 90 if retrograde, and 180 for SV."""


def polarisation(matrices: Spectra, slowness: Floats, fastest: float, is_oriented: bool = True) -> Polarisation:
    """Return each wave's polarisation and type, from its matrix (waves, 3, 3) and slowness vector (waves, 2).

    The slowness vectors point at the source, and may be NaN.

    No surface wave is faster than `fastest`, km/s. With no direction or no azimuths, only P is told from S.
    """
    values, vectors = np.linalg.eigh(matrices)
    total = np.where(values[:, 2] > 0, values.sum(axis=1), np.nan)
    degree = np.clip(1.5 * np.square(values / total[:, None]).sum(axis=1) - 0.5, 0, 1)
    motion = vectors[:, :, 2] * np.where(np.isnan(total), np.nan, 1)[:, None]
    # At this phase the real part is the long axis, and the imaginary part the short one.
    motion = motion * np.exp(-0.5j * np.angle(np.square(motion).sum(axis=1)))[:, None]
    motion *= np.where(motion[:, 2].real < 0, -1, 1)[:, None]
    long, short = np.linalg.norm(motion.real, axis=1), np.linalg.norm(motion.imag, axis=1)

    size = np.hypot(*slowness.T)
    has_direction = (size > 0) & is_oriented
    away = -slowness / np.where(has_direction, size, np.nan)[:, None]
    radial, up = (motion[:, :2] * away).sum(axis=1), motion[:, 2]
    transverse = np.abs(motion[:, 0] * away[:, 1] - motion[:, 1] * away[:, 0]) ** 2
    along_ray = np.where(has_direction, np.sin(_P_INCIDENCE) * radial + np.cos(_P_INCIDENCE) * up, up)
    # An ellipse with axes a and b has Im(radial conj(up)) = a b, and a^2 + b^2 = 1.
    is_upright_ellipse = np.abs((radial * up.conj()).imag) > _ELLIPTICAL / (1 + _ELLIPTICAL**2)
    is_slow = size * fastest >= 1
    kinds = {
        "": ~(degree >= _LEAST_POLARISED),
        "Love": is_slow & (transverse > _TRANSVERSE),
        "Rayleigh": is_slow & is_upright_ellipse & (transverse < 0.5),
        "P": np.abs(along_ray) ** 2 > 0.5,
    }
    return Polarisation(
        wave=np.select(list(kinds.values()), list(kinds), "S").astype(WAVE_NAME),
        polarisation=degree,
        incidence=np.degrees(np.arctan2(np.hypot(*motion.real.T[:2]), up.real)),
        motion_azimuth=np.degrees(np.arctan2(*-motion.real.T[:2])).round(4) % 360 * (1 if is_oriented else np.nan),
        ellipticity=short / long,
        hv_ratio=np.linalg.norm(motion[:, :2], axis=1) / np.where(np.abs(up) > 1e-9, np.abs(up), np.nan),
        transverse=transverse,
        radial_phase=(np.angle(radial * up.conj(), deg=True) + 135) % 360 - 135,
    )


def align_horizontals(motion: Floats) -> Floats:
    """Rotate each aligned sensor, (sensors, 3, time), about the vertical so that their horizontals agree best."""
    if not len(motion):
        return motion
    level = motion[:, 0] + 1j * motion[:, 1]
    level *= np.exp(-1j * np.angle(np.linalg.svd(level, full_matrices=False)[0][:, :1]))
    return np.stack([level.real, level.imag, motion[:, 2]], axis=1)


def wave_spectra(snapshots: Spectra, steering: Spectra) -> Spectra:
    """Return the spectra of several plane waves at once, by least squares, so that none leaks into another.

    From snapshots (..., snapshots, sensors) and steering (..., waves, sensors), it gives (..., snapshots, waves).
    A little damping shares the motion between waves that the array cannot tell apart at that frequency.
    """
    gram = steering @ steering.conj().swapaxes(-1, -2)
    gram += 1e-3 * snapshots.shape[-1] * np.eye(gram.shape[-1])
    return np.asarray(snapshots @ steering.conj().swapaxes(-1, -2) @ np.linalg.inv(gram))
