"""Reading a station list, from a table or through ObsPy from StationXML."""

import io
import warnings
from pathlib import Path
from typing import Any

from streamproc.array.station import Station
from streamproc.array.station_table import parse_station_table
from streamproc.errors import UserError
from streamproc.text import decode, read_bytes
from streamproc.times import EARLIEST, LATEST

MAX_BYTES = 256 << 20


def read_stations(path: Path) -> list[Station]:
    content = read_bytes(path, MAX_BYTES)
    text = decode(content, path)
    is_xml = text.lstrip().startswith("<")
    if is_xml and "<!DOCTYPE" in text:
        raise UserError(f"{path} has a DOCTYPE, which StationXML does not use. Remove it.")
    stations = _parse_station_xml(content, path) if is_xml else parse_station_table(text, path)
    if not stations:
        raise UserError(f"{path} lists no stations.")
    return stations


def _parse_station_xml(content: bytes, path: Path) -> list[Station]:
    import obspy

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The StationXML file has version")
            inventory = obspy.read_inventory(io.BytesIO(content), format="STATIONXML")
    except Exception as error:  # ObsPy and lxml raise many kinds for a faulty file.
        raise UserError(f"{path} is not valid StationXML: {error}") from None
    return inventory_stations(inventory)


def inventory_stations(inventory: Any) -> list[Station]:
    """The channels of an ObsPy Inventory. A station that lists none stands for all of its own."""
    stations = []
    for network in inventory:
        for station in network:
            prefix = f"{network.code}.{station.code}"
            if not station.channels:
                stations.append(Station(prefix, **_position_and_epoch(station)))
            stations += [_channel(prefix, channel) for channel in station]
    return stations


def _channel(prefix: str, channel: Any) -> Station:
    sensitivity = channel.response.instrument_sensitivity if channel.response else None
    gain = _optional(sensitivity.value) if sensitivity else None
    return Station(
        f"{prefix}.{channel.location_code.strip(' -')}.{channel.code}",
        depth_m=_optional(channel.depth),
        gain=gain or None,
        units=sensitivity.input_units if sensitivity and gain else None,
        azimuth=_optional(channel.azimuth),
        dip=_optional(channel.dip),
        rate=_optional(channel.sample_rate) or None,
        **_position_and_epoch(channel),
    )


def _position_and_epoch(node: Any) -> dict[str, Any]:
    # StationXML gives the sensor's own elevation; a table gives the surface's, with the depth below it.
    surface = float(node.elevation) + float(getattr(node, "depth", None) or 0)
    return {
        "latitude": float(node.latitude),
        "longitude": float(node.longitude),
        "elevation_m": surface,
        "start": node.start_date.ns if node.start_date else EARLIEST,
        "end": node.end_date.ns if node.end_date else LATEST,
    }


def _optional(value: Any) -> float | None:
    return None if value is None else float(value)
