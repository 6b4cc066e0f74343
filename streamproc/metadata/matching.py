"""Finding a recorded channel's entries in a station list that spells its id another way."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase

from streamproc.metadata.station import Station, ids_of, listed_id

Listed = dict[str, list[Station]]
"""Entries by their id."""


def plain_code(code: str) -> str:
    """Return a code in capitals, or a number without the leading zeros that a spreadsheet drops."""
    return str(int(code)) if code.isdecimal() else code.upper()


def station_codes(stations: Iterable[Station]) -> set[str]:
    """Every `plain_code` of a station that these entries may stand for."""
    return {codes[1] for station in stations for codes in _readings(station.id)}


def _readings(name: str) -> list[list[str]]:
    """An id's four codes, with * for those that it leaves out. UT_STN15 may be a station, or NET_STA."""
    name = name.removeprefix("...")  # ObsPy has a WIN channel's number as its channel code.
    spellings = [name, name.replace("_", ".")] if re.fullmatch(r"[^._]{1,2}(_[^._]*){1,3}", name) else [name]
    return [list(map(plain_code, Station(each).channel_id("*.*.*.*").split("."))) for each in spellings]


def _distance(recorded: list[str], listed: list[str]) -> int | None:
    """How many codes agree only because one side is empty or short. None if some code disagrees."""
    loose = 0
    for place, (ours, theirs) in enumerate(zip(recorded, listed, strict=True)):
        if ours == theirs or fnmatchcase(ours, theirs):
            continue
        short, full = sorted((ours, theirs), key=len)
        # Z, and the SZ of older formats, both stand for SHZ.
        if short and not (place == 3 and short in (full[-1], full[0] + full[-1])):
            return None
        loose += 2 if place == 2 else 1  # An empty location is often a code of its own.
    return loose


def adopt_near_ids(listed: Listed, recorded: Collection[str]) -> None:
    """Give a channel with no entry of its own the nearest one, if there is no doubt which that is."""
    by_station = defaultdict(list)
    for name in listed:
        for codes in _readings(name) if name not in recorded else ():
            by_station[codes[1]].append((name, codes))
    nearest: dict[str, tuple[int, list[str]]] = {}
    for channel in recorded:
        own = listed_id(channel, listed)
        codes = list(map(plain_code, channel.split(".")))
        scored = [
            (distance, -name.count("."), name)
            for name, theirs in by_station[codes[1]]
            if (own is None or name.count(".") > own.count(".")) and (distance := _distance(codes, theirs)) is not None
        ]
        # A row for the whole station gives way only to a channel's row that has no network.
        scored = [each for each in scored if own is None or (each[2].startswith(".") and each[0] <= 1)]
        if scored:
            most_specific = [each for each in scored if each[1] == min(other[1] for other in scored)]
            best = min(most_specific)[0]
            nearest[channel] = best, [name for distance, _, name in most_specific if distance == best]
    claims = Counter((names[0], distance) for distance, names in nearest.values())
    adopted: Listed = {}
    for channel, (distance, names) in nearest.items():
        entries = [entry for name in names for entry in listed[name]]
        is_shared = names[0].count(".") < 3 or bool(re.search(r"[*?]", names[0]))
        is_contested = claims[names[0], distance] > 1 or any(claims[names[0], less] for less in range(distance))
        if len(names) == 1 and (is_shared or not is_contested):
            adopted[channel] = [_renamed(entry, channel) for entry in entries]
        elif len(names) > 1 and len({(e.latitude, e.longitude, e.x_km, e.y_km) for e in entries}) == 1:
            note = "its id fits several listed channels at one place, so that is used with no gain."
            adopted[channel] = [Station(channel, assumed=(note,), fault=entries[0].fault).placed_like(entries[0])]
    in_use = {name for channel in recorded if channel not in adopted for name in ids_of(channel)}
    for name in {name for channel in adopted for name in nearest[channel][1]} - in_use:
        del listed[name]
    listed |= adopted


def _renamed(entry: Station, channel: str) -> Station:
    ours, theirs = (plain_code(each.split(".")[2]) for each in (channel, entry.channel_id(channel)))
    if ours == theirs or "*" in theirs or not channel.split(".")[3]:
        return replace(entry, id=channel)
    note = "the list has no such location code, so the one entry that differs only in that is used."
    return replace(entry, id=channel, assumed=(*entry.assumed, note))
