"""The names of a network's sites, and the patterns that select their channels."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import count

from streamproc.array.selection import wanted_of
from streamproc.catalog.located import EVENTS
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.starter.network.clusters import distances
from streamproc.starter.network.inventory import Sensor

_LONGEST = 20  # Characters, which leaves room for a number within a site name's 24.
_LEAST_STEM = 2


def shared_stem(codes: Collection[str]) -> str:
    """Return what an array's station codes share, less the start of a running number: KTK, N340, or IL of IL01."""
    prefix = os.path.commonprefix(list(codes))  # noqa: RUF071
    if len(set(codes)) == 1:
        return prefix
    is_numbered = all(code[len(prefix) :].isdecimal() for code in codes)
    stems = (prefix.rstrip("0123456789") if is_numbered else prefix, prefix)
    return next((stem for each in stems if len(stem := each.rstrip("_-")) >= _LEAST_STEM), "")


def site_names(sites: Sequence[Sequence[Sensor]]) -> list[str]:
    """Return a name for each site, no two alike in any letter case.

    Where sites want one name, a seismic site keeps it from a microphone's. Otherwise all take their next choice.
    """
    choices, names = [_choices(each) for each in sites], [""] * len(sites)
    taken = {BULLETIN, EVENTS}
    for turn in range(max(map(len, choices), default=0)):
        for is_sound in (False, True):
            wishes = {
                number: own[turn]
                for number, own in enumerate(choices)
                if not names[number] and turn < len(own) and (sites[number][0].kind == "infrasound") == is_sound
            }
            wanted = Counter(name.lower() for name in wishes.values())
            for number, name in wishes.items():
                if wanted[name.lower()] == 1 and name.lower() not in taken:
                    names[number] = name
                    taken.add(name.lower())
    for number, own in enumerate(choices):
        if not names[number]:
            names[number] = next(name for n in count(1) if (name := f"{own[0]}_{n}").lower() not in taken)
            taken.add(names[number].lower())
    return names


def _choices(sensors: Sequence[Sensor]) -> list[str]:
    central = sensors[int(distances(sensors).sum(axis=1).argmin())]
    network, station, _, code = central.id.split(".")
    stem = shared_stem([each.station for each in sensors]) or station
    told_apart = [f"{stem}_{code}"] if central.kind == "infrasound" else []
    choices = dict.fromkeys([stem, *told_apart, station, f"{network}_{stem}"])
    return [re.sub(r"[^A-Za-z0-9_-]", "_", each).strip("_-")[:_LONGEST] or "SITE" for each in choices]


def channel_patterns(channels: Sequence[str], recorded: Collection[str], listed: Collection[str]) -> list[str]:
    """Return few patterns that select these of the `recorded` channels, and no other of the `listed` stations."""
    own = {channel.split(".")[1].upper() for channel in channels}
    parts = [sorted(set(codes)) for codes in zip(*(channel.split(".") for channel in channels), strict=True)]
    for is_strict in (False, True) if len(channels) > 1 else ():
        pattern = [_pattern(codes, is_strict) for codes in parts]
        start = os.path.commonprefix(parts[1]).upper()  # noqa: RUF071
        near = [each for each in recorded if each.split(".")[1].upper().startswith(start)]
        others = [f".{code}.." for code in listed if code.startswith(start) and code not in own]
        if wanted_of(near, [".".join(pattern)]) == sorted(channels) and not wanted_of(others, [f".{pattern[1]}.."]):
            return [".".join(pattern)]
    return list(map(glob.escape, sorted(channels)))


def _pattern(codes: Sequence[str], is_strict: bool) -> str:
    """Return a pattern for some codes: KTK?, or if it must be strict KTK[1235]."""
    prefix = os.path.commonprefix(list(codes))  # noqa: RUF071
    ends = [code[len(prefix) :] for code in codes]
    if all(len(end) == 1 and end.isalnum() for end in ends):
        return glob.escape(prefix) + (f"[{''.join(ends)}]" if is_strict else "?")
    return glob.escape(prefix) + "*" * any(ends)
