"""Bulletins and lists of arrivals in IMS1.0, ISF and GSE2.

Values are found under their headings, so one reader serves the short and long forms, ISF 2's further columns, and
writers that are a column out. ObsPy reads only the short form, and no line that ends early.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from streamproc.catalog.grades import SEARCHED, SEARCHED_REMARK
from streamproc.catalog.model import UNDEFINED, Pick, Site
from streamproc.catalog.pick_files.phase_names import BARE_AMPLITUDE, amplitude_type, is_amplitude, standard_phase
from streamproc.catalog.pick_files.reading import Reading, bearing_of, named_site, per_km, positive, tell_of_faults
from streamproc.metadata.tables import cells
from streamproc.times import DAY, SECOND

_PHASE_HEADINGS = re.compile(r"^ *(Net +)?Sta +.*\bPhase\b.*\bAzim\b.*$", re.MULTILINE | re.IGNORECASE)
_ERROR_HEADINGS = re.compile(r" *Net +Chan\b.*\beTime\b", re.IGNORECASE)
_OUR_COMMENT = re.compile(r" \((e\w+=\S+ )*wTime=")
_STATION_HEADINGS = re.compile(r" *(Net +)?Sta +Type +Latitude\b", re.IGNORECASE)
_DATA_TYPE = re.compile(r"^ *DATA_TYPE +(BULLETIN|ARRIVAL)\S* +(IMS|ISF|GSE)", re.MULTILINE | re.IGNORECASE)
_EVENT = re.compile(r"\s*EVENT\s+(\S+)", re.IGNORECASE)
_ORIGIN = re.compile(r"\s*(\d{4}/\d\d/\d\d) +(\d\d?:\d\d\S*?)f?(\s|$)")
_OTHER_BLOCK = re.compile(
    r"\s*(STOP\s*$|DATA_TYPE\b|BEGIN\b|Date +Time\b|Magnitude +Err\b|Year +Vol|Effects\b|</)", re.I
)
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d?(?:\.\d*)?)?)?")
_MAGNITUDE = re.compile(r"([A-Za-z]\w*?)?[ <>]*(-?\d+\.\d*)?")
_EARLIEST_PICK = 3600 * SECOND  # Before its origin, which may be a poor one. Any earlier time of day is the next day's.
_OVERHANG = 3  # Columns by which an id, and the type of GSE2's magnitude, may begin before their headings.

Headings = dict[str, tuple[int, int]]
"""The columns that each heading spans, by its name in lower case."""


def is_ims(text: str) -> bool:
    return bool(_DATA_TYPE.search(text) or _PHASE_HEADINGS.search(text))


def read_ims(text: str, path: Path) -> list[Reading]:
    """Return the lines of every phase block. One with only an amplitude has the time of its station's last line."""
    message, faults = _Message(str(path)), []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            message.add(line)
        except ValueError as error:
            faults.append(f"line {number}: {error}")
    tell_of_faults(path, faults)
    return [each if each.is_placed else each.at(message.sites.get(each.site.code, each.site)) for each in message.found]


class _Message:
    """The state of reading a message, a line at a time."""

    def __init__(self, source: str) -> None:
        self.found: list[Reading] = []
        self.sites: dict[str, Site] = {}
        self._source, self._event, self._events = source, "", 0
        self._origin: int | None = None
        self._first = 0
        """The place in `found` of the present event's first line."""
        self._block, self._headings = "", Headings()

    def add(self, line: str) -> None:
        blocks = {"phases": _PHASE_HEADINGS, "errors": _ERROR_HEADINGS, "stations": _STATION_HEADINGS}
        if self._block == "phases" and len(self.found) > self._first and _OUR_COMMENT.match(line):
            self._our_comment(dict(re.findall(r"(\w+)=([^\s)]+)", line)))
        if self._block == "phases" and self.found and line.lstrip().startswith(f"({SEARCHED_REMARK}"):
            self.found[-1] = replace(self.found[-1], pick=replace(self.found[-1].pick, grade=SEARCHED))
        if not line.strip() or line.lstrip().startswith("("):
            return
        if block := next((name for name, form in blocks.items() if form.match(line)), None):
            self._block, self._headings = block, _headings(line)
        elif (event := _EVENT.match(line)) or line.lstrip().upper().startswith("DATA_TYPE"):
            self._events += 1  # Some writers give every event one id.
            self._event = f"{event[1]}#{self._events}" if event else ""
            self._block, self._origin, self._first = "", None, len(self.found)
        elif origin := _ORIGIN.match(line):
            self._block, self._origin = "", _time(origin[1], origin[2])
        elif _OTHER_BLOCK.match(line):
            self._block = ""
        elif self._block:
            row = _cells(line, self._headings)
            {"phases": self._phase, "errors": self._errors, "stations": self._station}[self._block](row)

    def _onset(self, row: Mapping[str, str]) -> int:
        if "date" in row:
            return _time(row["date"], row["time"])
        if self._origin is None:
            raise ValueError("no origin line gives its date")
        earliest = self._origin - _EARLIEST_PICK
        return earliest + (_time_of_day(row["time"]) - earliest) % DAY

    def _phase(self, row: Mapping[str, str]) -> None:
        phase, amplitude = standard_phase(row.get("phase", "")), positive(_number(row, "amp"))
        code = row.get("sta", "")
        if not code:
            return
        if "time" in row:
            time = self._onset(row)
        elif before := next((each for each in reversed(self.found[self._first :]) if each.site.code == code), None):
            time, phase = before.pick.time, phase if is_amplitude(phase) else BARE_AMPLITUDE
        else:
            return
        size = _MAGNITUDE.fullmatch(row.get("magnitude", row.get("mag1", "")))
        scale, value = size.groups() if size else (None, None)
        has_amplitude = math.isfinite(amplitude)
        pick = Pick(
            id=row.get("arrid", "").strip("_"),
            time=time,
            phase=phase,
            backazimuth=bearing_of(_number(row, "azim")),
            slowness=per_km(_number(row, "slow")),
            snr=positive(_number(row, "snr")),
            amplitude_nm=amplitude,
            amplitude_period=positive(_number(row, "per")) if has_amplitude else UNDEFINED,
            amplitude_type=amplitude_type(phase, scale) if has_amplitude else "",
        )
        site = named_site(code, _network(row), *(_number(row, name) for name in ("lat", "lon", "elev")))
        magnitude, channel = positive(float(value or "nan")), row.get("chan", row.get("pch", ""))
        self.found.append(Reading(pick, site, self._source, self._event, channel=channel, magnitude=magnitude))

    def _errors(self, row: Mapping[str, str]) -> None:
        """Give a pick what ISF's block of phase information says of it."""
        for place in range(self._first, len(self.found)):
            if (reading := self.found[place]).pick.id == row.get("arrid"):
                pick = replace(
                    reading.pick,
                    time_error=positive(_number(row, "etime")),
                    backazimuth_error=positive(_number(row, "eazim")),
                    slowness_error=per_km(_number(row, "eslow")),
                )
                site = replace(reading.site, network=_network(row) or reading.site.network)
                self.found[place] = replace(reading, pick=pick, site=site, channel=row.get("chan", reading.channel))

    def _our_comment(self, row: Mapping[str, str]) -> None:
        """Give the last pick the errors and the type of amplitude that `export` writes under its line."""
        reading = self.found[-1]
        pick = replace(
            reading.pick,
            time_error=positive(_number(row, "eTime")),
            backazimuth_error=positive(_number(row, "eAzim")),
            slowness_error=per_km(_number(row, "eSlow")),
            amplitude_type=row.get("AmpType", reading.pick.amplitude_type),
        )
        self.found[-1] = replace(reading, pick=pick)

    def _station(self, row: Mapping[str, str]) -> None:
        place = _number(row, "latitude"), _number(row, "longitude"), 1000 * _number(row, "elev")
        self.sites[row.get("sta", "")] = named_site(row.get("sta", ""), _network(row), *place)


def _headings(line: str) -> Headings:
    found: Headings = {}
    for word in re.finditer(r"\S+", line):
        name = word[0].lower()
        found.setdefault(name, (word.start() - _OVERHANG * (name in ("arrid", "mag1")), word.end()))
    return found


def _cells(line: str, headings: Headings) -> dict[str, str]:
    """Return the words of a line by the heading that each overlaps most. Those under none are flags."""
    row: dict[str, str] = {}
    for word in re.finditer(r"\S+", line):
        first, last = word.span()
        overlap, name = max((min(last, end) - max(first, start), name) for name, (start, end) in headings.items())
        if overlap > 0:
            row[name] = f"{row[name]} {word[0]}" if name in row else word[0]
    return row


def _network(row: Mapping[str, str]) -> str:
    """Return a line's FDSN network. Longer names, such as IDC_SEIS, and the registry's IR are in no station list."""
    network = row.get("net", row.get("deploy", ""))
    return network if len(network) <= 2 and network not in ("IR", "--") else ""


def _number(row: Mapping[str, str], heading: str) -> float:
    """Return a value. Fortran fills a field that is too narrow with stars."""
    return cells.number(heading, row[heading]) if row.get(heading, "").strip("*-_") else UNDEFINED


def _time_of_day(text: str) -> int:
    if not (clock := _CLOCK.fullmatch(text)) or int(clock[1]) > 24 or int(clock[2]) > 60:
        raise ValueError(f"'{text}' is not a time of day")
    return (3600 * int(clock[1]) + 60 * int(clock[2])) * SECOND + round(float(clock[3] or 0) * 1e6) * 1000


def _time(date: str, clock: str) -> int:
    return cells.time(date) + _time_of_day(clock)
