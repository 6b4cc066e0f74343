"""The site that an array's sensors make: its code, its place and its slowness bias."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from streamproc.array.geometry import ONE_POINT_KM, is_infrasound
from streamproc.catalog.model import UNDEFINED, Site

_BIAS_FLOOR = 0.003
"""s/km: the default `slowness_bias` of a very wide array. Judgement: deep structure, which no aperture averages."""
_BIAS_AT_1_KM = 0.014
"""s/km, over the root of the aperture in km, added to that in quadrature.

Judgement: dipping layers tilt a wavefront, and a wide array averages over more of them.
"""
_SMALL_KM = 2.0  # The wavelength of a regional P. Wider arrays keep the bias that their own tests bear out.
_STATIC_CYCLES = 0.22
"""Periods of the highest frequency searched, by which the ground under an array's sensors delays one side.

Five P waves at Norway's arrays of 400 and 560 m, searched up to 10 Hz, were 0.04 to 0.1 s/km from the truth.
"""


def default_slowness_bias(aperture: float) -> float:
    """Return the error in each component of slowness, in s/km, that the ground gives an array this many km wide."""
    return math.hypot(_BIAS_FLOOR, _BIAS_AT_1_KM / math.sqrt(aperture))


def _slowness_bias(aperture: float, output: Mapping[str, Any], is_acoustic: bool) -> float:
    """Return the default, or what the sensors' statics give a small seismic array, if that is more."""
    if not aperture > ONE_POINT_KM:
        return UNDEFINED
    highest = max((high for _, high in output.get("search", {}).get("bands", ())), default=math.inf)
    is_small = not is_acoustic and aperture < _SMALL_KM
    return max(default_slowness_bias(aperture), _STATIC_CYCLES / (highest * aperture) * is_small)


def site_of(whole: Mapping[str, Any], output: Mapping[str, Any], code: str | None = None) -> Site:
    """Return the site of an output's picks, from the entries of `run.json` for the whole array and for that output.

    `code` is the user's own for the whole array. Picks from some of its sensors have its code and its centre, unless
    those are a separate array.
    """
    array, code = (output["array"], None) if "array" in output else (whole, code)
    sensors, centre, used = array.get("sensors", ()), array.get("centre") or {}, output.get("subarray", {})
    if not sensors:
        return Site(code or "")
    ids, aperture = used.get("ids") or [each["id"] for each in sensors], (used or array).get("aperture_km") or 0
    channels = Counter(each.split(".")[3] for each in ids)
    heights = [s["elevation_m"] - (s.get("depth_m") or 0) for s in sensors if s.get("elevation_m") is not None]
    return Site(
        code=code or _code(sensors),
        latitude=centre.get("latitude", UNDEFINED),
        longitude=centre.get("longitude", UNDEFINED),
        elevation_m=fmean(heights) if heights else 0.0,
        network=Counter(each.split(".")[0] for each in ids).most_common(1)[0][0],
        is_acoustic=is_infrasound(ids, aperture),
        slowness_bias=_slowness_bias(aperture, output, is_infrasound(ids, aperture)),
        channel=max(channels, key=lambda each: (each.endswith("Z"), channels[each])),
    )


def _code(sensors: Sequence[Mapping[str, Any]]) -> str:
    """Return the name that numbered stations share, as KTK of KTK1 to KTK6, or else the central station's code.

    The international registry has no code under three letters, so YK, of YKB0 and YKR1, would name nothing.
    """
    codes = [sensor["id"].split(".")[1] for sensor in sensors]
    stems = {code.rstrip("0123456789") for code in codes}
    if len(set(codes)) > 1 and len(stems) == 1 and re.fullmatch("[A-Za-z]{3,}", stem := stems.pop()):
        return str(stem)
    metres = (round(1000 * math.hypot(each.get("east_km", 0), each.get("north_km", 0))) for each in sensors)
    return str(min(zip(metres, codes, strict=True))[1])
