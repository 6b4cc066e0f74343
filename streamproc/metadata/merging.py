"""Two accounts of one sensor, merged: a table wins over an inventory, and either over a recording's header."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from streamproc.metadata.discrepancy import AGREEING, FAILING, Discrepancy, is_within, times
from streamproc.metadata.epochs import epochs_from_headers
from streamproc.metadata.instruments import Rescaled
from streamproc.metadata.responses import instrument_response
from streamproc.metadata.station import Station, km_between
from streamproc.metadata.units import parse_unit

_DEGREES = 5
"""Orientations within this agree: a header often has the nominal one. A component then leaks under a tenth."""
_KM = 0.1
"""Positions within this agree: a header often has a handheld receiver's, or three decimals of a degree."""
_FAR_KM = 100
"""Further apart, a sign or an order has slipped, which the geometry's checks name."""
_FROM_HEADERS = ("azimuth", "dip", "distance_m", "gauge_m")
_LIST_USED = "the list's is used"
_TABLE_USED = "the table's is used"
_MEND = "Correct the one that is wrong."


def merged(entry: Station, header: Station) -> Station:
    """Return an entry with the orientation, gain, units and response that only the header has."""
    found = [*_compare_places(entry, header), *_compare_gains(entry, header)]
    found += [header.unoriented] if header.unoriented and entry.dip is None else []
    known = {name: getattr(header, name) for name in _FROM_HEADERS if getattr(entry, name) is None}
    if not entry.gain:
        # The header's notes come with its gain, and say why if it has none either.
        known |= {"gain": header.gain, "units": header.units or entry.units, "response": header.response}
        known |= {"assumed": (*entry.assumed, *header.assumed)}
    elif not entry.response and (ratio := _gain_ratio(entry, header)) and ratio > 0 and is_within(ratio, FAILING):
        known |= {"response": header.response}
    changes = {name: value for name, value in known.items() if value is not None and value != getattr(entry, name)}
    return (entry.changed(**changes) if changes else entry).noting(*found)


def overlaid(entry: Station, row: Station) -> Station:
    """Return an inventory's entry with the position of a table's row, and whatever else that has."""
    names = ("elevation_m", "depth_m", "gain", "units", "azimuth", "dip", "rate", "distance_m")
    made = replace(
        entry.placed_like(row),
        **{name: getattr(entry if getattr(row, name) is None else row, name) for name in names},
        start=max(entry.start, row.start),
        end=min(entry.end, row.end),
        fault=row.fault,
    )
    for name, typed, listed in _other_angles(row, entry):
        cause = f"the {name} is {typed:g} in the table and {listed:g} in the inventory"
        made = made.noting(Discrepancy(cause, _TABLE_USED, _MEND))
    return _regained(made, entry)


def _regained(made: Station, entry: Station) -> Station:
    """Return an entry that has a table's gain or units, with the inventory's response scaled to those."""
    if not (made.gain and entry.gain) or (made.gain, made.units) == (entry.gain, entry.units):
        return made
    typed, listed = parse_unit(made.units), parse_unit(entry.units)
    if typed and listed and typed.quantity != listed.quantity:
        cause = f"the units are {made.units} in the table and {entry.units} in the inventory"
        return replace(made, response=None).noting(Discrepancy(cause, "the table's are used", _MEND, fails=True))
    ratio = made.gain / entry.gain * (listed.size / typed.size if typed and listed else 1)
    if made.response and ratio != 1:
        made = replace(made, response=Rescaled(made.response.quantity, made.response, ratio))
    if ratio > 0 and is_within(ratio, AGREEING):
        return made
    cause = f"the table's gain is {times(ratio)} the inventory's"
    return made.noting(Discrepancy(cause, _TABLE_USED, _MEND, fails=not is_within(ratio, FAILING)))


def with_orientations(headers: Sequence[Station], listed: Sequence[Station]) -> list[Station]:
    """Return recordings' headers with the orientations in the lists that belong to them, such as a `sitechan`."""
    oriented: dict[str, list[Station]] = defaultdict(list)
    for entry in listed:
        oriented[entry.id] += [entry] * (entry.azimuth is not None or entry.dip is not None)
    parts = []
    for header in headers:
        during = [entry for entry in oriented[header.id] if entry.start < header.end and entry.end > header.start]
        parts += [replace(header, azimuth=e.azimuth, dip=e.dip, start=max(e.start, header.start)) for e in during]
        parts += [] if during else [header]
    return epochs_from_headers(parts)


def _other_angles(one: Station, other: Station) -> Iterator[tuple[str, float, float]]:
    """Yield the name and both values of the dip, and of a horizontal's azimuth, where they disagree."""
    for name in ("dip", "azimuth") if abs(one.dip or other.dip or 0) < 90 - _DEGREES else ("dip",):
        first, second = getattr(one, name), getattr(other, name)
        if None not in (first, second) and abs((first - second + 180) % 360 - 180) > _DEGREES:
            yield name, first, second


def _compare_places(entry: Station, header: Station) -> Iterator[Discrepancy]:
    for name, listed, recorded in _other_angles(entry, header):
        cause = f"the {name} is {listed:g} in the station list and {recorded:g} by the recording's header"
        yield Discrepancy(cause, _LIST_USED, _MEND)
    # A survey grid's x and y may have any origin, so only degrees are compared.
    if None not in (entry.latitude, header.latitude) and _KM < (km := km_between(entry, header)) < _FAR_KM:
        cause = f"the position in the recording's header is over {10 ** math.floor(math.log10(km)):g} km from the "
        yield Discrepancy(f"{cause}station list's", _LIST_USED, _MEND)


def _gain_ratio(entry: Station, header: Station) -> float | None:
    """Return the header's gain over the list's, or None if they cannot be compared."""
    listed, recorded = parse_unit(entry.units), parse_unit(header.units)
    if not (entry.gain and header.gain and listed and recorded):
        return None
    if entry.response and header.gain_frequency:
        values = instrument_response(entry.response, [header.gain_frequency], recorded.quantity)
        if values is None or not values[0]:
            return None
        return header.gain / recorded.size / math.copysign(abs(values[0]), entry.gain)
    return header.gain / recorded.size / (entry.gain / listed.size) if listed.quantity == recorded.quantity else None


def _compare_gains(entry: Station, header: Station) -> Iterator[Discrepancy]:
    if header.processing and header.processing.removed == "response" and not header.processing.is_by_obspy:
        return  # Neither gain is used.
    if (ratio := _gain_ratio(entry, header)) and not is_within(ratio, FAILING):
        cause = f"the gain in the recording's header is {ratio:.2g} times the station list's"
        yield Discrepancy(cause, _LIST_USED, _MEND, fails=True)
    elif ratio and ratio < 0 and (header.gain or 0) < 0 and not entry.points_down:
        yield Discrepancy("the gain is negative in the recording's header and not in the list", _LIST_USED, _MEND)
