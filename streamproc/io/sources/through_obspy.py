"""The formats that ObsPy reads for us, a whole file at a time."""

import warnings
from collections.abc import Collection, Iterable
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.bundles import unbundled
from streamproc.engine.data import Packet
from streamproc.engine.marks import PLAIN, with_marks
from streamproc.errors import UserError
from streamproc.io.sources import exploration, seisan
from streamproc.io.sources.carried_times import read_with_obspy
from streamproc.io.sources.mark_findings import runs_of
from streamproc.io.sources.rates import intended_rate
from streamproc.io.sources.recording import CHUNK, Recording
from streamproc.io.sources.sac import reference_time
from streamproc.io.sources.source import Coverage
from streamproc.io.sources.stream import unpack
from streamproc.io.sources.trace_headers import sensor_of, with_calib
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST
from streamproc_kernels.records import QUESTIONABLE_TIME

FORMATS = (
    "GSE2", "GSE1", "SACXY", "SEISAN", "SH_ASC", "SLIST", "TSPAIR", "AH", "GCF", "REFTEK130", "KINEMETRICS_EVT", "Y",
    "SEG2", "RG16", "SEGY", "KNET", "PDAS", "DMX",
)  # fmt: skip
"""Those that hold their own times in one file. PICKLE is not among them: it runs code."""

_BY_SUFFIX = {".su": "SU", ".sgy": "SEGY", ".segy": "SEGY"}
"""SU has no mark of its own, and ObsPy does not know the mark of SEG-Y's revision 2."""


def obspy_format(path: Path, name: Path) -> str | None:
    return next((kind for kind in FORMATS if _is_format(kind, path)), _BY_SUFFIX.get(name.suffix.lower()))


@cache
def _test_of(kind: str) -> Any:
    return entry_points(group=f"obspy.plugin.waveform.{kind}")["isFormat"].load()


def _is_format(kind: str, path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(_test_of(kind)(str(path)))
    except Exception:  # Some of ObsPy's tests raise on a file that is not theirs.
        return False


class ObspyRecording(Recording):
    """A file that ObsPy reads. The whole file is one chunk."""

    def __init__(self, path: Path, name: Path, kind: str) -> None:
        super().__init__(path, name)
        self._kind = kind
        spans = []
        for trace, sensor in self._load(self.assumed):
            packets = _packets(trace)
            self.runs += runs_of(packets) if kind == "SEISAN" else []
            for packet in packets:
                if not EARLIEST < packet.start <= packet.end < LATEST:
                    raise UserError(f"{name} has times outside the years 1678 to 2261. Mend its headers.")
                self.note(packet.channel, Coverage(packet.start, packet.end, {packet.rate}))
                self.describe(with_calib(sensor, trace.stats, self._kind), packet.start, self._calib(trace.stats))
                spans.append((packet.start, packet.end))
        self._spans = np.array([(*span, 0, 0) for span in spans], CHUNK)
        if spans:
            self.chunks = np.array([(min(spans)[0], max(end for _, end in spans), 0, 0)], CHUNK)

    @property
    def pieces(self) -> NDArray[np.void]:
        return self._spans

    def _load(self, assumed: list[str]) -> list[tuple[Any, Station]]:
        options = {"details": True} if self._kind == "RG16" else {}
        try:
            with warnings.catch_warnings(action="ignore"):
                stream = read_with_obspy(self.path, self._kind, options)
                described = list(self._described(stream, assumed))
                for trace, _ in described:
                    if trace.stats.sampling_rate > 0:
                        single = trace.stats.get("sac", {}).get("delta", trace.stats.delta)
                        trace.stats.sampling_rate = intended_rate(float(single))
        except UserError:
            raise
        except Exception as error:  # ObsPy raises many kinds for a faulty file.
            raise UserError(f"{self.name} looks like {self._kind}, but cannot be read: {error}") from None
        return described

    def _described(self, stream: Any, assumed: list[str]) -> Iterable[tuple[Any, Station]]:
        for trace in stream:
            for code in ("network", "station", "location", "channel"):
                trace.stats[code] = trace.stats[code].strip().replace(".", "_")
        if self._kind == "SEG2":
            return exploration.seg2_headers(stream, assumed)
        if self._kind in ("SEGY", "SU"):
            return exploration.segy_headers(stream, self.path, self.name, assumed)
        if self._kind == "RG16":
            return exploration.rg16_headers(stream, assumed)
        if self._kind == "SEISAN":
            seisan.apply_headers(stream, self.path, assumed)
        for trace in stream:
            if self._kind == "PDAS":
                exploration.name_by_file(trace.stats, self.name, assumed)
            if self._kind == "SACXY":
                reference, note = reference_time(trace.stats.sac, self.name)
                trace.stats.starttime = type(trace.stats.starttime)(ns=reference) + float(trace.stats.sac.get("b", 0))
                assumed += [note] if note else []
        return [(trace, sensor_of(trace)) for trace in stream]

    def _calib(self, stats: Any) -> float:
        return 1.0 if "sac" in stats else float(stats.calib)

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        return [packet for trace, _ in self._load([]) if trace.id in wanted for packet in _packets(trace)]


def _packets(trace: Any) -> list[Packet]:
    packets = list(unbundled(unpack(trace)[0]))
    if trace.stats.get("seisan", {}).get("is_time_uncertain"):
        return [with_marks(packet, PLAIN | QUESTIONABLE_TIME) for packet in packets]
    return packets
