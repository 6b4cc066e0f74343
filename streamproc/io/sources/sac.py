"""Binary SAC files of either byte order and any header version, read in chunks."""

import calendar
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.engine.data import Packet
from streamproc.errors import UserError, log
from streamproc.io.sources.rates import intended_rate
from streamproc.io.sources.recording import CHUNK, CHUNK_SAMPLES, Chunk, Recording
from streamproc.io.sources.source import Coverage
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST, SECOND

_HEADER_BYTES = 632
_UNSET = -12345
# ObsPy's reader rounds the interval to microseconds, dates a faulty header 1970, and knows no footer.
_FLOATS = {"delta": 0, "scale": 3, "b": 5, "stla": 31, "stlo": 32, "stel": 33, "stdp": 34, "cmpaz": 57, "cmpinc": 58}
_CLOCK = {"nzyear": 2261, "nzjday": 365, "nzhour": 23, "nzmin": 59, "nzsec": 59, "nzmsec": 999}
"""The reference time's fields, with the most that each should hold."""
_INTEGERS = {name: 70 + word for word, name in enumerate(_CLOCK)} | {
    "nvhdr": 76,
    "npts": 79,
    "iftype": 85,
    "leven": 105,
}
_CODES = {"knetwk": 608, "kstnm": 440, "khole": 464, "kcmpnm": 600}
_FOOTER = {"delta": 0, "b": 1, "stlo": 18, "stla": 19}
"""Version 7 repeats these in double precision, among 22 values after the samples."""
_SCALE_UNUSED = (
    "SAC's `scale` is not used, since some programs multiply by it and others divide. "
    "If the sensors' gains differ, give them in a station list."
)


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


def header_station(channel: str, header: Mapping[str, Any]) -> Station:
    """Return what a SAC header says of its sensor, which may be nothing."""
    known = {key: float(str(header[key])) for key in _FLOATS if key in header}
    known = {key: value for key, value in known.items() if np.isfinite(value)}
    assumed = (_SCALE_UNUSED,) if known.get("scale", 1) not in (0, 1) else ()
    if not (abs(known.get("stla", 999)) <= 90 and abs(known.get("stlo", 999)) <= 360):
        return Station(channel, assumed=assumed)
    return Station(
        channel,
        latitude=known["stla"],
        longitude=known["stlo"],
        elevation_m=known.get("stel"),
        depth_m=known.get("stdp"),
        azimuth=known.get("cmpaz"),
        dip=known["cmpinc"] - 90 if "cmpinc" in known else None,  # SAC measures from straight up.
        assumed=assumed,
    )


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
            log.warning(f"{name} is cut off: it holds {count} of {promised} samples.")
        bounds = [(first, min(first + CHUNK_SAMPLES, count)) for first in range(0, count, CHUNK_SAMPLES)]
        if not EARLIEST < self._start <= self._time(count) < LATEST:
            raise UserError(f"{name} has a faulty SAC header: its times are outside the years 1678 to 2261.")
        self.chunks = np.array([(self._time(a), self._time(b), a, b - a) for a, b in bounds], CHUNK)
        if count > 0:
            self.channels[self._channel] = Coverage(self._start, self._time(count), {self._rate})
            self.describe(header_station(self._channel, header), self._start)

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
        header = {key: floats[word] for key, word in _FLOATS.items()}
        header |= {key: integers[word] for key, word in _INTEGERS.items()}
        header = {key: value for key, value in header.items() if value != _UNSET}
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
