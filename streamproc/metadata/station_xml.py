"""Repair of StationXML whose coordinates ObsPy refuses.

One such channel would lose the file, or itself with its gain.
"""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from streamproc.assumptions import assume_of_each
from streamproc.metadata.station import Station
from streamproc.metadata.tables.cells import time

_NAMESPACE = "http://www.fdsn.org/xml/station/1"
_LIMITS = {"Latitude": 90, "Longitude": 360, "Elevation": math.inf, "Depth": math.inf, "Azimuth": 360, "Dip": 90}


def _tag(name: str) -> str:
    return f"{{{_NAMESPACE}}}{name}"


def repair_station_xml(content: bytes, path: Path) -> tuple[bytes, list[Station]]:
    """Return the file with its plain mistakes put right, and as faulty entries the channels that had to be removed."""
    root, faulty, assumed = ElementTree.fromstring(content), [], []
    for network in root.findall(_tag("Network")):
        for station in network.findall(_tag("Station")):
            prefix = f"{network.get('code', '').strip()}.{station.get('code', '').strip()}"
            nodes = [(prefix, station, network)] + [
                (f"{prefix}.{each.get('locationCode', '').strip(' -')}.{each.get('code', '').strip()}", each, station)
                for each in station.findall(_tag("Channel"))
            ]
            for name, node, parent in nodes:
                try:
                    assumed += [
                        (name, f"{path} gives no {key}, so {how}.") for key, how in _repair_coordinates(node, parent)
                    ]
                except ValueError as error:
                    start, end = time(node.get("startDate") or "1600-01-01"), time(node.get("endDate") or "2600-01-01")
                    faulty.append(Station(name, start=start, end=end, fault=f"{path}, {name}: {error}. Correct it."))
                    parent.remove(node)
                    if node is station:
                        break
                    if not station.findall(_tag("Channel")):  # It would stand for all its channels, with no gain.
                        network.remove(station)
    assume_of_each(assumed)
    ElementTree.register_namespace("", _NAMESPACE)  # ObsPy looks for it as the default one.
    return ElementTree.tostring(root), faulty


def _repair_coordinates(node: Element, parent: Element) -> list[tuple[str, str]]:
    """Fill in a station's or channel's missing coordinates, and return which were filled in, and how."""
    filled = []
    for key, limit in _LIMITS.items():
        element = node.find(_tag(key))
        text = (node.findtext(_tag(key)) or "").strip()
        if text.lower() in ("", "nan"):
            if key in ("Azimuth", "Dip") or (key == "Depth" and node.tag == _tag("Station")):
                continue
            text = parent.findtext(_tag(key)) or ("0" if key in ("Elevation", "Depth") else "none")
            filled.append((key, "it is taken as 0" if text == "0" else "the station's is used"))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) <= limit:
            raise ValueError(f"the {key} is {text}")
        value = value % 360 if key == "Azimuth" else value - 360 * round(value / 360) if key == "Longitude" else value
        (ElementTree.SubElement(node, _tag(key)) if element is None else element).text = repr(value)
    return filled
