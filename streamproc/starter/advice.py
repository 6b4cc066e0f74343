"""A band, window and slowness range that suit an array, from its size, its rate and its kind of sensor."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from streamproc.array.geometry import ONE_POINT_KM, SensorArray

WIDEST_SEISMIC_KM, WIDEST_INFRASOUND_KM = 200, 10
"""Across more than this, a short-period wave is neither plane nor coherent."""

_SOUND_KM_S = 0.34
_HIGHEST_SHARE_OF_RATE = 0.4  # A digitiser's anti-alias filter begins here.
_LEAST_BODY_WAVE_RATE = 5
_TELESEISMIC_SLOWNESS = 0.1  # P has 0.08 s/km at 30 degrees, and less beyond.
_SOIL_SLOWNESS = 3
_WAVELENGTHS_ACROSS = 5


@dataclass(frozen=True)
class Advice:
    waves: str
    """What the settings listen for."""
    band: tuple[float, float]
    max_slowness: float
    window: float
    step: float
    decimation: int


def advise(array: SensorArray, rate: float) -> Advice:
    """The band is two octaves wide."""
    size = max(array.aperture, array.height)
    if array.is_infrasound:
        # One wavelength across the array, but above the microbaroms at 0.2 Hz.
        waves, middle, slowness = "infrasound", float(np.clip(_SOUND_KM_S / size, 1, 8)), 4.0
    elif size > WIDEST_SEISMIC_KM or rate < _LEAST_BODY_WAVE_RATE:
        # Below the microseisms, and slow enough for Rayleigh waves.
        waves, middle, slowness = "long-period seismic waves", 0.04, 0.4
    else:
        # Coherence falls with distance and frequency. The rule is 1 Hz at 100 km, and double at a tenth the size.
        waves, middle, slowness = "short-period seismic waves", (100 / size) ** 0.3, None
    middle = min(middle, _HIGHEST_SHARE_OF_RATE * rate / 2)
    low, high = _rounded(middle / 2), _rounded(middle * 2)
    if slowness is None:
        # Slower waves are too short to stay coherent across the array, or alias throughout the band.
        reach = min(_WAVELENGTHS_ACROSS / (size * middle), 1 / (spacing(array) * low), _SOIL_SLOWNESS)
        slowness = _rounded(max(reach, _TELESEISMIC_SLOWNESS))
    # Five of the longest periods, and twice the time that the slowest wave takes to cross.
    window = _rounded(max(5 / low, 2 * size * slowness))
    decimation = min(int(rate / (10 * high)), 50) if rate >= 40 * high else 1
    return Advice(waves, (low, high), slowness, window, _rounded(window / 4, digits=1), decimation)


def spacing(array: SensorArray) -> float:
    """The median distance from a site to the nearest other, km."""
    sites = np.unique(np.round(array.positions / ONE_POINT_KM), axis=0) * ONE_POINT_KM
    return float(np.median(KDTree(sites).query(sites, k=[2])[0]))


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
