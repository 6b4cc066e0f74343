"""Finding a recorded channel's entries in a station list that spells its id another way."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property

from streamproc.metadata.station import Station, ids_of, listed_id

Listed = dict[str, list[Station]]
"""Entries by their id."""

_NARROWEST_FIELD = 4
"""Of any format's station codes. Hypo71 has 4 columns, miniSEED 5 and CSS 3.0 6."""
_MINISEED_FIELD = 5


class StationCodes(frozenset[str]):
    """Listed station codes. `in` is also true of a code that may be one of them, cut short on either side."""

    def __contains__(self, code: object) -> bool:
        if super().__contains__(code) or not isinstance(code, str):
            return super().__contains__(code)
        return code in self._stems or (self._width >= _NARROWEST_FIELD and super().__contains__(code[: self._width]))

    @cached_property
    def _width(self) -> int:
        return max(map(len, self), default=0)

    @cached_property
    def _stems(self) -> set[str]:
        return {code[:width] for code in self for width in range(_MINISEED_FIELD, len(code))}


def plain_code(code: str) -> str:
    """Return a code in capitals, or a number without the leading zeros that a spreadsheet drops."""
    return str(int(code)) if code.isdecimal() else code.upper()


def station_codes(stations: Iterable[Station]) -> StationCodes:
    """Every `plain_code` of a station that these entries may stand for."""
    return StationCodes(codes[1] for station in stations for codes in _readings(station.id))


def _readings(name: str) -> list[list[str]]:
    """An id's four codes, with * for those that it leaves out. UT_STN15 may be a station, or NET_STA."""
    name = name.removeprefix("...")  # ObsPy has a WIN channel's number as its channel code.
    dotted = name.replace("_", ".").replace(".--", ".")
    spellings = [name, dotted] if re.fullmatch(r"[^._]{1,2}(_[^._]*){1,3}", name) else [name]
    return [list(map(plain_code, Station(each).channel_id("*.*.*.*").split("."))) for each in spellings]


def _distance(recorded: list[str], listed: list[str]) -> int | None:
    """How many codes agree only because one side is empty or short. None if some code disagrees.

    The stations are known to fit.
    """
    loose = 0
    for place, (ours, theirs) in enumerate(zip(recorded, listed, strict=True)):
        if ours == theirs or fnmatchcase(ours, theirs):
            continue
        short, full = sorted((ours, theirs), key=len)
        # Z, HZ, SH and the SZ of older formats stand for SHZ. A network's two columns cut XA2019 to XA.
        forms = {0: (full[:2],), 1: (short,), 3: (full[-1], full[0] + full[-1], full[1:], full[:2])}
        if short and short not in forms.get(place, ()):
            return None
        loose += 2 if place == 2 else 1  # An empty location is often a code of its own.
    return loose


def cut_codes(recorded: set[str], listed: set[str]) -> dict[str, str]:
    """Return the listed code of each recorded one that differs only in that a format has cut one of the two short.

    A format cuts every code to one width, so the shorter is as long as any on its side. Each must fit only the other.
    ARR10 may be ARR1 only if no code is on both sides, for it is otherwise just a station that is not listed.
    """
    pairs = []
    for shorter, longer in ((listed, recorded), (recorded, listed)):
        if (width := max(map(len, shorter), default=0)) >= _NARROWEST_FIELD:
            stems = Counter(code[:width] for code in longer)
            for code in longer - shorter:
                stem, is_number_cut = code[:width], code[width - 1 : width + 1].isdigit()
                if stem in shorter and stems[stem] == 1 and not (is_number_cut and recorded & listed):
                    pairs.append((code, stem) if longer is recorded else (stem, code))
    return dict(pairs)


def _nearest(listed: Collection[str], recorded: Collection[str]) -> dict[str, tuple[int, list[str]]]:
    """Return the nearest ids and their distance, for each channel that has some nearer than any of its own."""
    if not any(name.startswith(".") for name in listed) and all(listed_id(channel, listed) for channel in recorded):
        return {}  # Nothing could be nearer, and the search takes long on thousands of channels.
    by_station = defaultdict(list)
    for name in listed:
        for codes in _readings(name) if name not in recorded else ():
            by_station[codes[1]].append((name, codes))
    if not by_station:
        return {}
    heard = {plain_code(channel.split(".")[1]) for channel in recorded}
    exact = {plain_code(name.split(".")[1]) for name in listed if name in recorded}
    cut = cut_codes(heard, by_station.keys() | exact)
    nearest: dict[str, tuple[int, list[str]]] = {}
    for channel in recorded:
        own = listed_id(channel, listed)
        codes = list(map(plain_code, channel.split(".")))
        scored = [
            (distance, -name.count("."), name)
            for name, theirs in by_station[cut.get(codes[1], codes[1])]
            if (own is None or name.count(".") > own.count(".")) and (distance := _distance(codes, theirs)) is not None
        ]
        # A row for the whole station gives way only to a channel's row that has no network.
        scored = [each for each in scored if own is None or (each[2].startswith(".") and each[0] <= 1)]
        if scored:
            most_specific = [each for each in scored if each[1] == min(other[1] for other in scored)]
            best = min(most_specific)[0]
            nearest[channel] = best, [name for distance, _, name in most_specific if distance == best]
    return nearest


def near_ids(listed: Collection[str], recorded: Collection[str]) -> dict[str, list[str]]:
    """Return the nearest listed ids of each channel with none of its own, unless another is as near to its only one."""
    nearest, found = _nearest(listed, recorded), {}
    claims = Counter((names[0], distance) for distance, names in nearest.values())
    for channel, (distance, names) in nearest.items():
        is_shared = names[0].count(".") < 3 or bool(re.search(r"[*?]", names[0]))
        is_contested = claims[names[0], distance] > 1 or any(claims[names[0], less] for less in range(distance))
        if len(names) > 1 or is_shared or not is_contested:
            found[channel] = names
    return found


def adopt_near_ids(listed: Listed, recorded: Collection[str]) -> None:
    """Give a channel with no entry of its own the nearest one, if there is no doubt which that is."""
    nearest = near_ids(listed, recorded)
    adopted: Listed = {}
    for channel, names in nearest.items():
        entries = [entry for name in names for entry in listed[name]]
        if len(names) == 1:
            adopted[channel] = [_renamed(entry, channel) for entry in entries]
        elif len({(e.latitude, e.longitude, e.x_km, e.y_km) for e in entries}) == 1:
            note = "its id fits several listed channels at one place, so that is used with no gain."
            adopted[channel] = [Station(channel, assumed=(note,), fault=entries[0].fault).placed_like(entries[0])]
    in_use = {name for channel in recorded if channel not in adopted for name in ids_of(channel)}
    for name in {name for channel in adopted for name in nearest[channel]} - in_use:
        del listed[name]
    listed |= adopted


def _renamed(entry: Station, channel: str) -> Station:
    if all(codes[1] != plain_code(channel.split(".")[1]) for codes in _readings(entry.id)):
        note = "the list has no such station, so the one whose code is the same but for its length is used."
        return replace(entry, id=channel, assumed=(*entry.assumed, note))
    ours, theirs = (plain_code(each.split(".")[2]) for each in (channel, entry.channel_id(channel)))
    if ours == theirs or "*" in theirs or not channel.split(".")[3]:
        return replace(entry, id=channel)
    note = "the list has no such location code, so the one entry that differs only in that is used."
    return replace(entry, id=channel, assumed=(*entry.assumed, note))
