"""How the history and the controls speak of picks, origins and what came of an edit."""

import math
from collections.abc import Collection, Mapping, Sequence

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.arrivals import CODA, UNNAMED
from streamproc.catalog.model import Event, Origin, Pick
from streamproc.errors import listing
from streamproc.report.pages.network_words import counted, depth_in_words, heading
from streamproc.report.pages.rendering import cell
from streamproc.times import format_time

_LEAST_WEIGHT = 0.5
_MOST_TOLD = 4


def onset(time: int) -> str:
    """Return a time of day, to the millisecond or as much finer as it needs."""
    text = format_time(time)[11:-1]
    return text[:12] + text[12:].rstrip("0")


def pick(one: Pick) -> str:
    return f"the pick at {one.site.code + ' ' if one.site else ''}{format_time(one.time)[:10]} {onset(one.time)}"


def picks(several: Sequence[Pick]) -> str:
    first = min(several, key=lambda each: each.time)
    return pick(first) + f" and {counted(len(several) - 1, 'other')}" * (len(several) > 1)


def event(origin: Origin | None) -> str:
    return f"the event of {format_time(origin.time)[:19].replace('T', ' ')}" if origin else "the new event"


def measurement(one: Pick) -> str:
    parts = [f"onset ± {one.time_error:.2g} s"] * math.isfinite(one.time_error)
    parts += [f"from {one.backazimuth:.1f}° at {one.slowness:.3g} s/km"] * math.isfinite(one.backazimuth)
    parts += [f"SNR {one.snr:.3g}"] * math.isfinite(one.snr)
    return f"It is {one.grade}" + f": {', '.join(parts)}" * bool(parts) + "."


def place(found: Event) -> str:
    """Return an event's time, place, size, depth and ellipse."""
    origin, text = found.origin, heading(found)
    if math.isnan(origin.latitude):
        text += f", {cell(origin.distance * KM_A_DEGREE, 3)} km away at {origin.backazimuth:.0f}°"
    axes = f"{cell(origin.ellipse_major_km, 3)} by {cell(origin.ellipse_minor_km, 3)} km"
    error = f", 90 % within {axes}" if origin.ellipse_major_km > 0 else ""
    return f"{text}{error}, {depth_in_words(origin)}."


def outcome(found: Event, earlier: Mapping[str, str], subjects: Collection[str], is_wanted: bool) -> list[str]:
    """Return where an event now is, what the locator could not use, and which of the `earlier` names it has changed."""
    unfitting, renamed, sentences = list[str](), list[str](), list[str]()
    for each in found.associations:
        one, was = found.picks[each.pick_id], earlier[each.pick_id]
        at = f" at {one.site.code}" if one.site else ""
        if each.phase == CODA:
            if not each.is_manual and (was not in UNNAMED or each.pick_id in subjects):
                unfitting.append(f"{onset(one.time) if was in UNNAMED else was}{at}")
        elif each.is_manual or each.pick_id in subjects:
            if math.isnan(each.time_residual):
                sentences.append(f"{each.phase}{at} has no travel time from there.")
            elif each.time_weight < _LEAST_WEIGHT:
                late = f"{abs(each.time_residual):.3g} s {'late' if each.time_residual > 0 else 'early'}"
                sentences.append(f"{each.phase}{at} is {late}, and has a weight of {each.time_weight:.2f}.")
        if not each.is_manual and each.phase not in (CODA, was):
            renamed.append(f"{onset(one.time) if was in UNNAMED else was}{at} is {each.phase}")
    sentences += [f"Fitting no phase, and kept as coda: {listing(unfitting, _MOST_TOLD)}."] * bool(unfitting)
    sentences += [f"By the locator, {listing(renamed, _MOST_TOLD)}."] * bool(renamed)
    return [f"{'Now' if is_wanted else 'The event that is left'}: {place(found)}", *sentences]
