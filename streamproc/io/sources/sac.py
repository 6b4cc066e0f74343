"""Binary SAC files of either byte order and any header version, read in chunks."""

import calendar
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.assumptions import Finding, assume
from streamproc.engine.data import Packet
from streamproc.errors import UserError
from streamproc.io.sources.rates import intended_rate
from streamproc.io.sources.recording import CHUNK, CHUNK_SAMPLES, Chunk, Recording
from streamproc.io.sources.sac_units import are_plain_counts, multiplies, with_sac_units
from streamproc.io.sources.source import Coverage
from streamproc.metadata.discrepancy import Discrepancy
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST, SECOND

_HEADER_BYTES = 632
_UNSET = -12345
_FIRST_SAMPLES = 16
# ObsPy's reader rounds the interval to microseconds, dates a faulty header 1970, and knows no footer.
_FLOATS = {"delta": 0, "scale": 3, "b": 5, "stla": 31, "stlo": 32, "stel": 33, "stdp": 34, "cmpaz": 57, "cmpinc": 58}
_OF_SENSOR = [key for key in _FLOATS if key not in ("delta", "b")]
_CLOCK = {"nzyear": 2261, "nzjday": 365, "nzhour": 23, "nzmin": 59, "nzsec": 59, "nzmsec": 999}
"""The reference time's fields, with the most that each should hold."""
_INTEGERS = {name: 70 + word for word, name in enumerate(_CLOCK)} | {
    "nvhdr": 76,
    "npts": 79,
    "iftype": 85,
    "idep": 86,
    "leven": 105,
}
_CODES = {"knetwk": 608, "kstnm": 440, "khole": 464, "kcmpnm": 600}
_FOOTER = {"delta": 0, "b": 1, "stlo": 18, "stla": 19}
"""Version 7 repeats these in double precision, among 22 values after the samples."""


def byte_order(beginning: bytes, size: int) -> str | None:
    """Return NumPy's mark for a SAC header's byte order, or None if this is no SAC header.

    A header older than version 6 is known by the file's size.
    """
    for order in "<>" if len(beginning) >= _HEADER_BYTES else ():
        words = np.frombuffer(beginning, f"{order}i4", _HEADER_BYTES // 4).tolist()
        version, count = words[_INTEGERS["nvhdr"]], words[_INTEGERS["npts"]]
        if version in (6, 7) or (version in (_UNSET, *range(6)) and count > 0 and size == _HEADER_BYTES + 4 * count):
            return order
    return None


def header_station(channel: str, header: Mapping[str, Any], samples: NDArray[Any] | None = None) -> Station:
    """Return what a SAC header says of its sensor, which may be nothing. The `samples` help to tell their units."""
    known = {key: float(str(header[key])) for key in _OF_SENSOR if key in header}
    known = {key: value for key, value in known.items() if math.isfinite(value) and value != _UNSET}
    sensor = Station(channel)
    if abs(known.get("stla", 999)) <= 90 and abs(known.get("stlo", 999)) <= 360:
        sensor = Station(
            channel, known["stla"], known["stlo"], elevation_m=known.get("stel"), depth_m=known.get("stdp")
        )
    sensor = oriented(sensor, known.get("cmpaz"), known.get("cmpinc"), "`cmpinc`")
    return sensor if samples is None else with_sac_units(sensor, header.get("idep"), known.get("scale"), samples)


def oriented(sensor: Station, azimuth: float | None, tilt: float | None, name: str) -> Station:
    """Return a sensor with a header's azimuth, and its tilt from straight up, which the header calls `name`.

    Writers leave zeros there, or SEED's dip, so angles that contradict the channel's code are not believed.
    """
    if tilt is None:
        return sensor if azimuth is None else replace(sensor, azimuth=azimuth)
    letter, is_level = sensor.id[-1:].upper(), 45 < tilt < 135
    if not 0 <= tilt <= 180 or (letter == "Z" and is_level) or (letter in ("N", "E") and not is_level):
        cause = f"the header's {name} is {tilt:g}, which from straight up is not the direction of the channel's code"
        doubt = Discrepancy(cause, "its orientation is not used", "Give the azimuth and dip in a station list.")
        return replace(sensor, unoriented=doubt)
    return replace(sensor, azimuth=azimuth, dip=tilt - 90)


def reference_time(header: Mapping[str, Any], name: Path) -> tuple[int, str | None]:
    """Return a SAC header's reference time in nanoseconds, and anything that had to be assumed.

    A field just past its range carries over.
    """
    if "nzyear" not in header or "nzjday" not in header or not (header["nzyear"] or header["nzjday"]):
        return 0, None  # The source says that 1970 is no real date.
    clock = {key: int(header.get(key, 0)) for key in _CLOCK}
    notes = [f"{key} is unset, and is taken as 0" for key in _CLOCK if key not in header]
    if 0 <= clock["nzyear"] < 100:
        clock["nzyear"] += 1900
        notes.append("the year has two digits, and is taken as one of the 1900s")
    for key, value in clock.items():
        least = {"nzyear": 1678, "nzjday": 1}.get(key, 0)
        most = _CLOCK[key] + (key == "nzjday" and calendar.isleap(clock["nzyear"]))
        if value == most + 1 and not least:
            notes.append(f"{key} is {value}, which is carried over")
        elif not least <= value <= most:
            raise UserError(f"{name} has no valid date: its {key} is {value}, not {least} to {most}. Mend the header.")
    year, day, hour, minute, second, millisecond = clock.values()
    time = calendar.timegm((year, 1, day, hour, minute, second)) * SECOND + millisecond * 10**6
    return time, f"in the SAC reference date, {'; '.join(notes)}." if notes else None


class SacRecording(Recording):
    """A binary SAC file. A chunk's offset and size are in samples."""

    def __init__(self, path: Path, name: Path, order: str) -> None:
        super().__init__(path, name)
        header = _read_header(path, order)
        if header.get("leven") == 0 or header.get("iftype", 1) != 1 or not 1e-9 < header.get("delta", 0) < 1e6:
            raise UserError(f"{name} is not an evenly sampled time series.")
        codes = header["knetwk"], header["kstnm"] or name.stem, header["khole"].strip("-"), header["kcmpnm"]
        self._channel = ".".join(code.replace(".", "_") for code in codes)
        reference, note = reference_time(header, name)
        self.assumed += [note] if note else []
        if not abs(begin := float(header.get("b", 0))) < 1e10:
            raise UserError(f"{name} has a faulty SAC header: its b is {begin:g}.")
        self._start = reference + round(begin * SECOND)
        delta = header["delta"]
        self._rate = 1 / delta if isinstance(delta, float) else intended_rate(float(delta))
        self._dtype = np.dtype(f"{order}f4")
        promised = max(header.get("npts", 0), 0)
        count = min(promised, (path.stat().st_size - _HEADER_BYTES) // 4)
        if count < promised:
            assume(Finding(f"{name} is cut off: it holds {count} of {promised} samples.", "doubtful"))
        bounds = [(first, min(first + CHUNK_SAMPLES, count)) for first in range(0, count, CHUNK_SAMPLES)]
        if not EARLIEST < self._start <= self._time(count) < LATEST:
            raise UserError(f"{name} has a faulty SAC header: its times are outside the years 1678 to 2261.")
        self.chunks = np.array([(self._time(a), self._time(b), a, b - a) for a, b in bounds], CHUNK)
        if count > 0:
            self.note(self._channel, Coverage(self._start, self._time(count), {self._rate}))
            samples = self._telling(count, header.get("idep"))
            self.describe(sensor := header_station(self._channel, header, samples), self._start)
            self.is_calibrated = multiplies(sensor)

    def _telling(self, count: int, idep: int | None) -> NDArray[Any]:
        """Return enough samples to tell their units: the first few if those are plainly counts, or else all."""
        with self.path.open("rb", buffering=0) as file:
            file.seek(_HEADER_BYTES)
            first = np.frombuffer(file.read(4 * min(count, _FIRST_SAMPLES)), self._dtype)
            if are_plain_counts(idep, first):
                return first
            return np.frombuffer(mmap(file.fileno(), 0, access=ACCESS_READ), self._dtype, count, _HEADER_BYTES)

    def _time(self, sample: int) -> int:
        return self._start + round(sample * SECOND / self._rate)

    def parts(self, chunk: Chunk, samples: int) -> list[Chunk]:
        _, _, offset, size = chunk
        bounds = [(first, min(first + samples, offset + size)) for first in range(offset, offset + size, samples)]
        return [(self._time(a), self._time(b), a, b - a) for a, b in bounds]

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        samples = np.fromfile(self.path, self._dtype, size, offset=_HEADER_BYTES + 4 * offset)
        return [Packet(self._channel, self._time(offset), self._rate, samples.astype(np.float32))]


def _read_header(path: Path, order: str) -> dict[str, Any]:
    """Return the header's fields that are set. Single-precision ones stay np.float32."""
    with path.open("rb") as file:
        content = file.read(_HEADER_BYTES)
        floats, integers = np.frombuffer(content, f"{order}f4"), np.frombuffer(content, f"{order}i4").tolist()
        is_set = (floats != _UNSET).tolist()
        header = {key: floats[word] for key, word in _FLOATS.items() if is_set[word]}
        header |= {key: integers[word] for key, word in _INTEGERS.items() if integers[word] != _UNSET}
        file.seek(_HEADER_BYTES + 4 * max(header.get("npts", 0), 0))
        if header.get("nvhdr") == 7 and len(footer := file.read(22 * 8)) == 22 * 8:
            doubles = np.frombuffer(footer, f"{order}f8").tolist()
            for key in _FOOTER.keys() & header.keys():
                # A program that knows no footer may have changed the header since. And a copy of it says no more.
                precise, rough = doubles[_FOOTER[key]], float(header[key])
                if 0 < abs(precise - rough) <= 1e-4 * abs(rough):
                    header[key] = precise
    for key, first in _CODES.items():
        code = content[first : first + 8].partition(b"\0")[0].decode("latin-1").strip()
        header[key] = "" if code.startswith(str(_UNSET)) else code
    return header
