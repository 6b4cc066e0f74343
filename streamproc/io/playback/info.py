"""Answers to INFO: XML in log records for protocol 3, and JSON for protocol 4."""

import json
from itertools import groupby
from typing import Any
from xml.etree import ElementTree

import numpy as np

from streamproc.io.packing import SEEDLINK_RECORD_BYTES, pack
from streamproc.io.playback.requests import seedlink_ids
from streamproc.io.playback.tape import Tape
from streamproc.times import format_time
from streamproc.version import __version__

SOFTWARE = f"SeedLink v4.0 (streamproc {__version__}) :: SLPROTO:4.0 SLPROTO:3.1 NSWILDCARD BATCH"
ORGANIZATION = "streamproc playback"
_MEDIA_TYPES = {2: "application/vnd.fdsn.mseed", 3: "application/vnd.fdsn.mseed3"}


def _stations(all_channels: list[str], level: str) -> list[tuple[str, list[str]]]:
    """Each station with its channels, as far as the level asks."""
    grouped = groupby(all_channels if level in ("STATIONS", "STREAMS") else (), lambda name: seedlink_ids(name)[0])
    return [(station, list(channels) if level == "STREAMS" else []) for station, channels in grouped]


def as_json(tape: Tape, level: str) -> bytes:
    span = {"start_time": format_time(tape.first), "end_time": format_time(tape.records[-1].end)}
    answer: dict[str, Any] = {"software": SOFTWARE, "organization": ORGANIZATION}
    if level == "CAPABILITIES":
        answer["capability"] = ["SLPROTO:4.0", "SLPROTO:3.1", "TIME"]
    if level in ("FORMATS", "STATIONS", "STREAMS"):
        answer["format"] = {
            str(version): {"mimetype": _MEDIA_TYPES[version], "subformat": {"D": "data"}}
            for version in sorted(set(tape.versions.values()))
        }
    for station, channels in _stations(tape.channels_in(4), level):
        entry: dict[str, Any] = {"id": station, "description": "", "start_seq": 1, "end_seq": len(tape.records) + 1}
        streams = [
            {"id": seedlink_ids(name)[1], "format": str(tape.versions[name]), "subformat": "D", **span}
            for name in channels
        ]
        answer.setdefault("station", []).append(entry | ({"stream": streams} if streams else {}))
    return json.dumps(answer).encode()


def as_packets(tape: Tape, level: str) -> bytes:
    begin, end = (
        format_time(time)[:24].replace("-", "/").replace("T", " ") for time in (tape.first, tape.records[-1].end)
    )
    root = ElementTree.Element("seedlink", software=SOFTWARE, organization=ORGANIZATION, started=begin)
    for name in (
        ("dialup", "multistation", "window-extraction", "info:id", "info:stations", "info:streams")
        if level == "CAPABILITIES"
        else ()
    ):
        ElementTree.SubElement(root, "capability", name=name)
    for station, channels in _stations(tape.channels_in(3), level):
        network, code = station.split("_", 1)
        sequences = {"begin_seq": "000001", "end_seq": f"{len(tape.records) & 0xFFFFFF:06X}"}
        element = ElementTree.SubElement(root, "station", sequences, name=code, network=network, description="")
        for location, channel in (name.split(".")[2:] for name in channels):
            ElementTree.SubElement(
                element, "stream", location=location, seedname=channel, type="D", begin_time=begin, end_time=end
            )
    text = np.frombuffer(b'<?xml version="1.0"?>' + ElementTree.tostring(root), np.uint8)
    *leading, last = pack("XX.INFO..INF", tape.first // 10**9 * 10**9, 0, text, SEEDLINK_RECORD_BYTES)
    return b"".join(b"SLINFO *" + record for record in leading) + b"SLINFO  " + last
