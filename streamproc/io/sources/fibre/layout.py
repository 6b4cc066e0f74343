"""A patch's channels: their ids, distances along the fibre, coordinates and units."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.assumptions import Finding
from streamproc.errors import UserError, listing
from streamproc.io.sources.channel_sets import ChannelSet, channel_set
from streamproc.io.sources.plugins.contract import Sensor
from streamproc.metadata.fibres import channel_id, numbered_channels
from streamproc.metadata.units import SI, STRAINS, parse_unit

Floats = NDArray[np.float64]

_DISTANCES = ("distance", "offset", "depth")
_NUMBERS = ("channel", "channels", "locus", "trace")
_SPACINGS = ("channel_spacing", "spatial_sampling_interval", "dx")
"""Attributes that may give the metres between numbered channels."""
_COORDINATES = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "x_km": ("x", "easting"),
    "y_km": ("y", "northing"),
    "elevation_m": ("elevation", "z"),
    "depth_m": ("depth",),
}
_NO_WAVES = {"DTS": "temperatures", "DSS": "static strains"}
_DECIMALS = 4  # Of a distance in metres. Files of one fibre differ in the last bits.
_UNITLESS = "the distances have no unit, and are taken as metres."
_MAP_GRID_KM = 100
_NARROWEST, _WIDEST = 1 / 300, 3  # Of a fibre's length. In km it is at most 1 / 700 as wide, and in cm tens of times.
_MEND = "Give array.stations a survey."
_NOT_DEGREES = Finding(
    "some or all of the latitudes and longitudes are beyond 90 and 360, as placeholders or swapped ones are. Those are "
    f"not used. {_MEND}",
    "doubtful",
)
_MISSCALED = Finding(
    f"x and y do not fit the fibre's length, as if their unit were wrong. They are not used. {_MEND}", "doubtful"
)


class Scale(NamedTuple):
    """What a patch's samples measure: `gain` of them are one of `units`, over `gauge_m` of fibre."""

    gain: float | None
    units: str | None
    gauge_m: float | None


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels of a patch, in rising order of their labels. Patches that are alike share one."""

    channels: ChannelSet
    sensors: tuple[Sensor, ...]
    scale: Scale
    notes: tuple[str, ...]


def channel_dimension(attrs: Any) -> str:
    """Return the name of a patch's dimension along the fibre. Raises UserError if it holds no waveforms."""
    dimensions, kind = list(attrs.dim_tuple), str(attrs.data_type)
    held = _NO_WAVES.get(attrs.data_category) or ("energies in bands" if hasattr(attrs, "start_frequency") else "")
    if held or "temperature" in kind or getattr(attrs, "file_format", "").upper() == "NEUBREXRFS":
        raise UserError(f"it holds {held or 'temperatures or static strains'}, and no waveforms")
    others = [each for each in dimensions if each != "time"]
    if len(dimensions) != 2 or len(others) != 1 or others[0] not in (*_DISTANCES, *_NUMBERS):
        raise UserError(f"its dimensions are {listing(dimensions)}, and waveforms have time and distance or channel")
    return str(others[0])


def labels_of(patch: Any) -> Floats:
    """Return the values of a patch's dimension along the fibre, in its own unit and order."""
    return np.asarray(patch.get_coord(channel_dimension(patch.attrs)).values, float)


def layout_of(patch: Any) -> Layout:
    """Return a patch's layout. Raises UserError if it cannot be a fibre's waveforms."""
    dimension, labels = channel_dimension(patch.attrs), labels_of(patch)
    if patch.data.dtype.kind not in "iuf":
        raise UserError(f"its samples are {patch.data.dtype}, not real numbers")
    order = np.argsort(labels)
    if not (len(labels) and np.isfinite(labels).all() and np.diff(labels[order]).all()):
        raise UserError(f"its channels do not each have a {dimension} of their own")
    along = {
        name.lower(): coord
        for name, coord in patch.coords.coord_map.items()
        if patch.coords.dim_map[name] == (dimension,) and np.dtype(coord.dtype).kind in "iuf"
    }
    notes: list[str] = []
    columns = _places(along, notes)
    stated = next((np.asarray(along[name].values, float) for name in _NUMBERS if name in along), None)
    if distance := next((name for name in (dimension, *_DISTANCES[:2]) if name in along and name in _DISTANCES), None):
        columns["distance_m"] = _metres(along[distance].values, along[distance].units).round(_DECIMALS)
        notes += [_UNITLESS] * (along[distance].units is None)
    elif spacing := next(filter(None, (_length(patch.attrs, name) for name in _SPACINGS)), None):
        columns["distance_m"] = (labels * spacing).round(_DECIMALS)
    if "x_km" in columns and "distance_m" in columns and not _fits_its_length(columns):
        columns = {"distance_m": columns["distance_m"]}
        notes.append(_MISSCALED)
    scale = scale_of(patch.attrs)
    kind = str(patch.attrs.data_type).replace("_", "")
    if (
        (unit := parse_unit(scale.units))
        and kind in ("strain", "strainrate")
        and unit.quantity.replace(" ", "") != kind
    ):
        message = f"it calls its samples {patch.attrs.data_type}, but their units are those of {unit.quantity}."
        notes.append(Finding(f"{message} The units are believed.", "resolved"))
    numbers = stated[order] if stated is not None and _can_name(stated) else np.arange(len(labels), dtype=float)
    packed = tuple((name, values[order].tobytes()) for name, values in columns.items())
    return _shared_layout(numbers.tobytes(), packed, scale, tuple(notes))


def _can_name(numbers: Floats) -> bool:
    return bool((numbers >= 0).all() and (numbers == numbers.round()).all() and len(np.unique(numbers)) == len(numbers))


@lru_cache(8)
def _shared_layout(
    numbers: bytes, columns: tuple[tuple[str, bytes], ...], scale: Scale, notes: tuple[str, ...]
) -> Layout:
    """The arrays come as bytes, by which they can be looked up."""
    channels = channel_set(tuple(channel_id(round(number)) for number in np.frombuffer(numbers).tolist()))
    values, common = {name: np.frombuffer(packed).tolist() for name, packed in columns}, scale._asdict()
    sensors = tuple(
        Sensor(channel, **common, **{name: each[row] for name, each in values.items() if math.isfinite(each[row])})
        for row, channel in enumerate(channels.ids)
    )
    return Layout(channels, sensors, scale, notes)


@lru_cache(8)
def numbered_from(layout: Layout, first: int) -> Layout:
    """Return a layout with its channels numbered on from those of another stretch of the same fibre."""
    channels = channel_set(numbered_channels(len(layout.sensors), first))
    sensors = tuple(replace(sensor, channel=name) for sensor, name in zip(layout.sensors, channels.ids, strict=True))
    return replace(layout, channels=channels, sensors=sensors)


def _places(along: dict[str, Any], notes: list[str]) -> dict[str, Floats]:
    """Return the channels' coordinates by the fields of a Sensor, with NaN where a channel has none."""
    found = {field: along[name] for field, names in _COORDINATES.items() for name in names[::-1] if name in along}
    if {"x_km", "y_km"} <= found.keys() and "deg" in str(found["x_km"].units):
        found = {"longitude": found["x_km"], "latitude": found["y_km"]} | found
    places = {name: _metres(found[name].values, found[name].units) for name in found if name.endswith("_m")}
    if {"latitude", "longitude"} <= found.keys():
        flat = {name: np.asarray(found[name].values, float) for name in ("latitude", "longitude")}
    elif {"x_km", "y_km"} <= found.keys():
        flat = {name: _metres(found[name].values, found[name].units) / 1000 for name in ("x_km", "y_km")}
    elif "depth_m" in places:  # A borehole.
        flat = dict.fromkeys(("x_km", "y_km"), 0 * places["depth_m"])
    else:
        return {}
    is_known = np.isfinite(list(flat.values())).all(axis=0)
    sizes = np.abs(list(flat.values()))
    if "latitude" in flat and (is_beyond := is_known & ((sizes[0] > 90) | (sizes[1] > 360))).any():
        is_known &= ~is_beyond
        notes.append(_NOT_DEGREES)
    if "x_km" in flat and (is_far := sizes.max(axis=0) > _MAP_GRID_KM).any():  # 0, 0 then stands for no survey.
        is_known &= is_far | sizes.any(axis=0)
    if not any(values[is_known].any() for values in (flat | places).values()):  # Zeros stand for no survey.
        return {}
    return {name: np.where(is_known, values, np.nan) for name, values in (flat | places).items()}


def _fits_its_length(columns: dict[str, Floats]) -> bool:
    """Return whether a fibre's width in x, y and height is one that its length allows. Any other shows a wrong unit."""
    is_known = np.isfinite(columns["x_km"])
    spans = {name: np.ptp(np.nan_to_num(values[is_known])) for name, values in columns.items()}
    across, down = (
        1000 * math.hypot(spans["x_km"], spans["y_km"]),
        spans.get("elevation_m", 0) + spans.get("depth_m", 0),
    )
    return bool(across <= _WIDEST * spans["distance_m"] and across + down >= _NARROWEST * spans["distance_m"])


def _metres(values: Any, units: Any) -> Floats:
    return np.asarray(np.asarray(values, float) * unit_size(units, "m"))


@lru_cache(32)
def unit_size(units: Any, usual: str) -> float:
    """Return how many of the usual unit one of DASCore's is. With none, that is 1."""
    from dascore import get_quantity

    try:
        return 1.0 if (quantity := get_quantity(units or None)) is None else float(quantity.to(usual).magnitude)
    except (TypeError, AttributeError, ValueError):  # Pint's errors derive from these.
        raise UserError(f"'{units}' is not a unit that can be turned into {usual}") from None


def _length(attrs: Any, name: str) -> float | None:
    """Return an attribute in metres, or None if it is missing or cannot be a length."""
    try:
        metres = float(getattr(attrs, name)) * unit_size(getattr(attrs, f"{name}_units", None), "m")
    except (AttributeError, TypeError, ValueError, UserError):
        return None
    return metres if 0 < metres < math.inf else None


def scale_of(attrs: Any) -> Scale:
    """Return a patch's scale. Strain is brought to SI, units that are not known are kept, and none means counts."""
    gauge = _length(attrs, "gauge_length")
    gauge = gauge and round(gauge, _DECIMALS)
    if (quantity := attrs.data_units) is None:  # Counts of velocity are not those of strain: their signs differ.
        return Scale(None, SI["velocity"] if attrs.data_type == "velocity" else None, gauge)
    size, text, kind = float(quantity.magnitude), f"{quantity.units:C}", str(attrs.data_type)
    if kind.startswith("strain"):  # Pint cancels the metres of m/m.
        text = {"dimensionless": "strain", "hertz": "1/s"}.get(text, text)
    unit = parse_unit(text)
    if unit and not (unit.quantity in STRAINS and kind.startswith("phase")):
        return Scale(1 / (size * unit.size), SI[unit.quantity], gauge)
    if text in ("count", "dimensionless"):
        return Scale(None, None, gauge)
    return Scale(1 / size, "rad/s" if unit else f"{quantity.units:~C}", gauge)
