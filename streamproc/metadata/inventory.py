"""Station metadata in the formats that ObsPy reads."""

import io
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamproc.errors import UserError
from streamproc.metadata.stage_checks import Sensitivity, gain_of_stages, reference_frequency, stages_invert
from streamproc.metadata.staged_response import StagedResponse
from streamproc.metadata.station import Station
from streamproc.metadata.station_xml import repair_station_xml
from streamproc.metadata.units import STRAINS, Unit, parse_unit, sensed_by
from streamproc.times import EARLIEST, LATEST

_ROOTS = {"FDSNStationXML": "STATIONXML", "seiscomp": "SCML", "inventory": "INVENTORYXML", "xseed": "XSEED"}
_NAMES = {
    "STATIONXML": "StationXML",
    "SCML": "SeisComP XML",
    "INVENTORYXML": "ArcLink XML",
    "XSEED": "XML-SEED",
    "SEED": "dataless SEED",
}
_NO_HEIGHT = 123456.0
"""ObsPy's elevation and depth for a RESP file, which has no coordinates."""


def inventory_format(text: str, path: Path) -> str | None:
    """ObsPy's name for the format of a text, or None if it may be a table."""
    if not text.lstrip().startswith("<"):
        return "RESP" if re.search(r"^[bB]05[02]F\d\d\s", text, re.MULTILINE) else None
    if "<!DOCTYPE" in text:
        raise UserError(f"{path} has a DOCTYPE, which StationXML does not use. Remove it.")
    found = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL))
    if (root := found[1] if found else "") not in _ROOTS:
        raise UserError(f"{path} is not valid StationXML, nor SeisComP, ArcLink or SEED XML: it begins with <{root}>.")
    return _ROOTS[root]


def parse_inventory(content: bytes, kind: str, path: Path) -> list[Station]:
    try:
        try:
            return _through_obspy(content, kind)
        except (ValueError, TypeError, UserWarning):
            if kind != "STATIONXML":
                raise
            content, faulty = repair_station_xml(content, path)
            return _through_obspy(content, kind) + faulty
    except Exception as error:  # ObsPy and lxml raise many kinds for a faulty file.
        raise UserError(f"{path} is not valid {_NAMES.get(kind, kind)}: {error}. Export it again.") from None


def _through_obspy(content: bytes, kind: str) -> list[Station]:
    import obspy

    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", ".*complete set of coordinates")  # ObsPy would leave that channel out.
        return inventory_stations(obspy.read_inventory(io.BytesIO(content), format=kind))


def inventory_stations(inventory: Any) -> list[Station]:
    """The channels of an ObsPy Inventory. A station that lists none stands for all of its own."""
    stations = []
    for network in inventory:
        for station in network:
            prefix = f"{(network.code or '').strip()}.{station.code.strip()}"
            if not station.channels:
                stations.append(Station(prefix, **_position(station), **_epoch(station)))
            stations += [_channel(prefix, channel, station) for channel in station]
    return stations


def _channel(prefix: str, channel: Any, station: Any) -> Station:
    assumed = []
    position = _position(channel)
    if not (channel.latitude or channel.longitude) and (station.latitude or station.longitude):
        position = _position(station)
        assumed.append("the channel's latitude and longitude are 0, so the station's are used.")
    entry = Station(
        f"{prefix}.{(channel.location_code or '').strip(' -')}.{channel.code.strip()}",
        azimuth=_optional(channel.azimuth),
        dip=_optional(channel.dip),
        rate=_optional(channel.sample_rate) or None,
        assumed=tuple(assumed),
        **position,
        **_epoch(channel),
    )
    return with_response(entry, channel.response, entry.rate) if channel.response else entry


def with_response(entry: Station, response: Any, rate: float | None) -> Station:
    """Return an entry with the gain, units and stages of an ObsPy Response. They are checked only if it is used."""
    stages, overall, assumed = response.response_stages, response.instrument_sensitivity, entry.assumed
    gain, units = (_optional(overall.value), overall.input_units) if overall else (None, None)
    if not gain:
        gain, units = _gain_of_stages(response)
        assumed += ("there is no overall sensitivity, so the gain is that of the response's stages.",)
    if not gain:
        return entry
    if stages_invert(stages):  # A plus sign may be only an absolute value, but a minus sign is meant.
        gain = -abs(gain)
    if not (stages and (sensed := parse_unit(stages[0].input_units or units))) or sensed.quantity in STRAINS:
        return replace(entry, gain=gain, units=units, assumed=assumed)
    stated = parse_unit(units) or sensed
    if stated != sensed and not _converts(response, gain, stated, sensed, rate):
        # One of the two labels is wrong. The channel's code decides between quantities, or else the sensitivity.
        expected = sensed_by(entry.id)
        if sensed.quantity in expected and stated.quantity not in expected:
            stated, units = sensed, stages[0].input_units
        sensed = stated
    instrument = StagedResponse(response, sensed, gain, stated, rate)
    return replace(entry, gain=gain, units=units, response=instrument, assumed=assumed)


def _converts(response: Any, gain: float, stated: Unit, sensed: Unit, rate: float | None) -> bool:
    """Return whether the stages come nearer to the sensitivity with their own unit than with its unit."""
    stages = response.response_stages
    hertz = reference_frequency(stages, getattr(response.instrument_sensitivity, "frequency", None))
    overall = Sensitivity(gain, stated, hertz)
    if not (product := gain_of_stages(stages, overall.frequency, rate)):
        return False
    return abs(math.log(product / sensed.size / overall.per_si(sensed))) < abs(math.log(product / abs(gain)))


def _gain_of_stages(response: Any) -> tuple[float | None, str | None]:
    """Counts for one unit, and that unit. Stages that end in volts leave the digitiser's gain unknown."""
    if polynomial := response.instrument_polynomial:  # It gives the quantity as a power series in counts.
        _, slope, *higher = [*map(float, polynomial.coefficients), 0.0, 0.0]
        return (1 / slope, polynomial.input_units) if slope and not any(higher) else (None, None)
    stages = response.response_stages
    outputs = [stage.output_units.lower() for stage in stages if stage.output_units]
    if not stages or not stages[0].stage_gain or (outputs and outputs[-1] in ("v", "volt", "volts")):
        return None, None
    gain = math.prod(abs(float(stage.stage_gain)) for stage in stages if stage.stage_gain is not None)
    return _optional(gain) or None, stages[0].input_units


def _position(node: Any) -> dict[str, Any]:
    elevation, depth = _optional(node.elevation), _optional(getattr(node, "depth", None))
    if elevation == _NO_HEIGHT and not (node.latitude or node.longitude):
        return {}
    elevation, depth = (None if height == _NO_HEIGHT else height for height in (elevation, depth))
    return {
        "latitude": _optional(node.latitude),
        "longitude": _optional(node.longitude),
        # These formats give the sensor's own elevation. A Station has the surface's, with the depth below it.
        "elevation_m": None if elevation is None else elevation + (depth or 0),
        "depth_m": depth,
    }


def _epoch(node: Any) -> dict[str, Any]:
    """An open end is often written as the year 2599 or 9999."""
    return {
        "start": max(node.start_date.ns, EARLIEST) if node.start_date else EARLIEST,
        "end": min(node.end_date.ns, LATEST) if node.end_date else LATEST,
    }


def _optional(value: Any) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)
