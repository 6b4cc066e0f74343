"""One cell of a table as a number, an angle or a time. A cell that is none raises ValueError."""

import math
import re

from streamproc.times import DAY, EARLIEST, LATEST, parse_time

NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "none", "null", "-", "-12345", "-12345.0"}

_PART = r"(\d+(?:\.\d*)?)"
_SEXAGESIMAL = re.compile(rf"([NSEW]?) ?([-+]?){_PART}(?: {_PART})?(?: {_PART})? ?([NSEW]?)")
_MARKS = "[\\s:°º˚'\"\u2032\u2033\u2019\u201d\u00b4]+"
"""With primes, and the quotes and accent that stand in for them."""
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}(?=.)((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")
"""Thousands that cannot be taken for decimals, as in 5,094,513 and 577.396,67."""
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


def _with_decimal_point(cell: str) -> str:
    return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def number(name: str, cell: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"the comma in the {name} '{cell}' may mark decimals or thousands; use a point")
    grouped = _GROUPED.fullmatch(cell)
    try:
        value = float(_with_decimal_point(cell.replace(grouped["mark"], "") if grouped else cell))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"the {name} '{cell}' is not a plain decimal number")
    return value


def angle(name: str, cell: str) -> float:
    """A latitude or longitude in degrees, from 46.5, 46.5N, S46 30.0, -46:30:00, 46d30m00s or 46°30'00"N."""
    text = _with_decimal_point(cell)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return float(text)
    text = re.sub(r"(?<=\d)d ?([\d.]+)m(?: ?([\d.]+)s)?", r" \1 \2", text)
    if not (found := _SEXAGESIMAL.fullmatch(re.sub(_MARKS, " ", text).strip().upper())):
        raise ValueError(f"the {name} '{cell}' is not in degrees, as 46.5 and 46°30'00\"N are")
    before, sign, *parts, after = found.groups()
    parts, side = [part for part in parts if part], before + after
    if any("." in part for part in parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        raise ValueError(f"the {name} '{cell}' is not degrees, minutes and seconds")
    if side and side not in tuple(_HEMISPHERES[name]):
        raise ValueError(f"the {name} '{cell}' is marked {side}; latitude and longitude may be swapped")
    if sign == "-" and side in ("N", "E"):
        raise ValueError(f"the {name} '{cell}' has both a sign and a hemisphere; keep one")
    size = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -size if sign == "-" or side in ("S", "W") else size


def time(cell: str) -> int:
    """Return a time in nanoseconds, from ISO 8601, also with slashes; or from a year and its day, as in 2012-227."""
    if ordinal := re.fullmatch(r"(\d{4})[-,./]?(\d{3})", cell):
        if not 1 <= int(ordinal[2]) <= 366:
            raise ValueError(f"'{cell}' is not a time; write it as 2012-08-14T03:07:48")
        found = parse_time(f"{ordinal[1]}-01-01") + (int(ordinal[2]) - 1) * DAY
    else:
        found = parse_time(re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", cell))
    return min(max(found, EARLIEST), LATEST)
