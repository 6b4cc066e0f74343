"""Times, places, sizes and directions as an alert words them, each with its unit."""

import math
from collections.abc import Iterable, Sequence

from streamproc.catalog.target_names import names_in
from streamproc.times import format_time

_FIGURES = 3
_SHOWN_UNITS = {"m": (1e9, "nm"), "m/s": (1e9, "nm/s"), "m/s**2": (1e9, "nm/s2"), "pa": (1, "Pa")}


def clauses(*parts: str) -> str:
    """Return a sentence of those parts that are not empty, or nothing."""
    text = ", ".join(filter(None, parts))
    return text and f"{text[0].upper()}{text[1:]}."


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def series(names: Iterable[str], last: str = "and", most: int = 8) -> str:
    """Return names as in "KTK, LOF and MOR"."""
    shown = list(names)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def number(value: float, figures: int = _FIGURES) -> str:
    """Return a number to a few figures, with no exponent unless it is very large or small."""
    rounded = float(f"{value:.{figures}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def quantity(form: str, value: float, figures: int = _FIGURES) -> str:
    """Return words such as "within {} km" with their number, or nothing if that is undefined."""
    return form.format(number(value, figures)) if math.isfinite(value) else ""


def clock(time: int, decimals: int = 0) -> str:
    return format_time(time)[11 : 19 + (decimals and decimals + 1)]


def moment(time: int, decimals: int = 0) -> str:
    """Return a time as in "05:19:53 UTC on 1988-12-04"."""
    return f"{clock(time, decimals)} UTC on {format_time(time)[:10]}"


def period(first: int, last: int) -> str:
    """Return two times as in "05:19:50 and 05:20:10 UTC on 1988-12-04"."""
    is_one_day = format_time(first)[:10] == format_time(last)[:10]
    return f"{clock(first) if is_one_day else moment(first)} and {moment(last)}"


def duration(seconds: float) -> str:
    """Return a length of time as in "8.5 s", "4 min 30 s" or "2 h 5 min"."""
    if seconds < 59.5:
        return f"{number(seconds, 2)} s"
    whole = round(seconds)
    parts = zip(divmod(whole, 60), ("min", "s"), strict=True)
    if whole >= 3600:
        parts = zip(divmod(whole // 60, 60), ("h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)


def place(latitude: float, longitude: float, error_km: float) -> str:
    """Return an epicentre as in "73.4 N 55.0 E", with more decimals if it is known better."""
    if math.isnan(latitude + longitude):
        return ""
    decimals = 1 if error_km >= 30 else 3 if error_km < 3 else 2
    north, east = "NS"[latitude < 0], "EW"[longitude < 0]
    return f"{abs(latitude):.{decimals}f} {north} {abs(longitude):.{decimals}f} {east}"


def degrees(azimuth: float) -> str:
    return f"{round(azimuth) % 360} degrees"


def direction(backazimuth: float, error: float, slowness: float) -> str:
    """Return a wave's direction as in "from back-azimuth 306 degrees (+/- 1.2) at 16.4 km/s"."""
    origin = f"from back-azimuth {degrees(backazimuth)}" if math.isfinite(backazimuth) else ""
    speed = quantity("at {} km/s", 1 / slowness) if slowness > 0 else ""
    return sentences(origin, origin and quantity("(+/- {})", error, 2), speed)


def amplitude(value: float, units: str) -> str:
    """Return an amplitude with its units, or nothing if either is unknown."""
    scale, shown = _SHOWN_UNITS.get(units.lower(), (1, units.lower()))
    return f"{number(value * scale)} {shown}" if units and math.isfinite(value) else ""


def near(preposition: str, target: str | Sequence[str]) -> str:
    """Return a cell of the column `target` as in "near Spurr or Redoubt"."""
    names = names_in(target) if isinstance(target, str) else target
    return f"{preposition} {series(names, 'or')}" if names else ""
