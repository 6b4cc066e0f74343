"""Binary SAC files of either byte order. ObsPy reads the header; the samples are read in chunks."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.array.station import Station
from streamproc.engine.data import Packet
from streamproc.errors import UserError, log
from streamproc.io.sources.recording import CHUNK, CHUNK_SAMPLES, Recording
from streamproc.io.sources.source import Coverage
from streamproc.times import EARLIEST, LATEST, SECOND

_HEADER_BYTES = 632
_VERSION_AT = 304


def byte_order(beginning: bytes) -> str | None:
    """NumPy's mark for the byte order, or None if this is no SAC header."""
    orders = {b"\6\0\0\0": "<", b"\7\0\0\0": "<", b"\0\0\0\6": ">", b"\0\0\0\7": ">"}
    return orders.get(beginning[_VERSION_AT : _VERSION_AT + 4]) if len(beginning) >= _HEADER_BYTES else None


def header_station(channel: str, header: Any) -> list[Station]:
    """The station in an ObsPy SAC header, if it has coordinates. Its `scale` is too often wrong to use."""
    known = {
        key: float(str(header[key])) for key in ("stla", "stlo", "stel", "stdp", "cmpaz", "cmpinc") if key in header
    }
    if not (abs(known.get("stla", 999)) <= 90 and abs(known.get("stlo", 999)) <= 360):
        return []
    return [
        Station(
            channel,
            latitude=known["stla"],
            longitude=known["stlo"],
            elevation_m=known.get("stel"),
            depth_m=known.get("stdp"),
            azimuth=known.get("cmpaz"),
            dip=known["cmpinc"] - 90 if "cmpinc" in known else None,  # SAC measures from straight up.
        )
    ]


class SacRecording(Recording):
    def __init__(self, path: Path, name: Path, order: str) -> None:
        super().__init__(path, name)
        from obspy.io.sac import SACTrace

        try:
            with path.open("rb") as file, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # ObsPy announces that it rounds the float32 interval.
                sac = SACTrace.read(file, headonly=True)
                stats = sac.to_obspy_trace().stats
        except Exception as error:  # ObsPy raises many kinds for a faulty header.
            raise UserError(f"{name} has a faulty SAC header: {error}") from None
        if sac.leven is False or sac.iftype not in ("itime", None) or not 1e-6 < stats.sampling_rate < 1e9:
            raise UserError(f"{name} is not an evenly sampled time series.")
        codes = (stats.network, stats.station or name.stem, stats.location.strip("-"), stats.channel)
        self._channel = ".".join(code.replace(".", "_") for code in codes)
        self._start: int = stats.starttime.ns
        self._rate = float(stats.sampling_rate)
        self._dtype = np.dtype(f"{order}f4")
        promised = max(int(stats.sac.get("npts", 0)), 0)
        count = min(promised, (path.stat().st_size - _HEADER_BYTES) // 4)
        if count < promised:
            log.warning(f"{name} is cut off: it holds {count} of {promised} samples.")
        bounds = [(first, min(first + CHUNK_SAMPLES, count)) for first in range(0, count, CHUNK_SAMPLES)]
        if not EARLIEST < self._start <= self._time(count) < LATEST:
            raise UserError(f"{name} has a faulty SAC header: its times are outside the years 1678 to 2261.")
        self.chunks = np.array([(self._time(a), self._time(b), a, b - a) for a, b in bounds], CHUNK)
        if count > 0:
            self.channels[self._channel] = Coverage(self._start, self._time(count), {self._rate})
        self.stations = header_station(self._channel, stats.sac)

    def _time(self, sample: int) -> int:
        return self._start + round(sample * SECOND / self._rate)

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        samples = np.fromfile(self.path, self._dtype, size, offset=_HEADER_BYTES + 4 * offset)
        return [Packet(self._channel, self._time(offset), self._rate, samples.astype(np.float32))]
