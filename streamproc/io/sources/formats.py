"""Telling a recording's format from its contents."""

import glob
import gzip
import tempfile
import warnings
import zlib
from collections.abc import Collection
from importlib.metadata import entry_points
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamproc.engine.data import Packet
from streamproc.errors import UserError, log
from streamproc.io.sources import miniseed, sac
from streamproc.io.sources.recording import CHUNK, Recording
from streamproc.io.sources.stream import StreamSource
from streamproc.text import unreadable

MAX_UNPACKED_BYTES = 4 << 30
MAX_EXPANSION = 200
"""Beyond the first 64 MiB. Real recordings shrink by under ten."""

OBSPY_FORMATS = (
    "GSE2",
    "GSE1",
    "SACXY",
    "SEISAN",
    "SH_ASC",
    "SLIST",
    "TSPAIR",
    "AH",
    "GCF",
    "REFTEK130",
    "KINEMETRICS_EVT",
    "Y",
)
"""Formats that hold their own channel codes and times in one file. PICKLE is not among them: it runs code."""

_SNIFF_BYTES = 1 << 17


def open_recording(path: Path, name: Path | None = None) -> Recording | None:
    """None if the file is in no known format. `name` is given for one that has been unpacked."""
    try:
        with path.open("rb") as file:
            beginning = file.read(_SNIFF_BYTES)
        if beginning.startswith(b"\x1f\x8b") and name is None:
            return _Gzipped.open(path)
        if miniseed.has_records(beginning):
            return miniseed.MiniseedRecording(path, name or path)
        if order := sac.byte_order(beginning):
            return sac.SacRecording(path, name or path, order)
    except OSError as error:
        raise unreadable(name or path, error) from None
    kind = next((kind for kind in OBSPY_FORMATS if _is_format(kind, path)), None) if beginning else None
    return _ThroughObspy(path, name or path, kind) if kind else None


def _is_format(kind: str, path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(entry_points(group=f"obspy.plugin.waveform.{kind}")["isFormat"].load()(str(path)))
    except Exception:  # Some of ObsPy's tests raise on a file that is not theirs.
        return False


class _ThroughObspy(Recording):
    """The whole file is one chunk."""

    def __init__(self, path: Path, name: Path, kind: str) -> None:
        super().__init__(path, name)
        self._kind = kind
        source = self._load()
        self.channels, self.stations = source.channels, source.stations
        start, end = min(c.start for c in self.channels.values()), max(c.end for c in self.channels.values())
        self.chunks = np.array([(start, end, 0, 0)], CHUNK)

    def _load(self) -> StreamSource:
        import obspy

        try:
            return StreamSource(obspy.read(glob.escape(str(self.path)), self._kind, check_compression=False))
        except Exception as error:  # ObsPy raises many kinds for a faulty file.
            raise UserError(f"{self.name} looks like {self._kind}, but cannot be read: {error}") from None

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        return self._load().packets


class _Gzipped(Recording):
    """Unpacked into a temporary file once for the index, and again for as long as it is being read."""

    def __init__(self, path: Path, inner: Recording) -> None:
        super().__init__(path, path)
        self.chunks, self.channels, self.stations = inner.chunks, inner.channels, inner.stations
        self._inner = inner
        self._unpacked: IO[bytes] | None = None

    @classmethod
    def open(cls, path: Path) -> "_Gzipped | None":
        with _unpack(path, warn=True) as unpacked:
            inner = open_recording(Path(unpacked.name), path)
        return cls(path, inner) if inner else None

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        self._unpacked = self._unpacked or _unpack(self.path, warn=False)
        self._inner.path = Path(self._unpacked.name)
        packets, self.damaged = self._inner.read(offset, size, wanted), self._inner.damaged
        return packets

    def release(self) -> None:
        if self._unpacked:
            self._unpacked.close()
            self._unpacked = None


def _unpack(path: Path, warn: bool) -> Any:
    limit = min(MAX_UNPACKED_BYTES, max(MAX_EXPANSION * path.stat().st_size, 64 << 20))
    unpacked = tempfile.NamedTemporaryFile(prefix="streamproc-")  # noqa: SIM115
    try:
        with gzip.open(path) as packed:
            while content := packed.read1(1 << 20):
                if unpacked.tell() + len(content) > limit:
                    unpacked.close()
                    raise UserError(
                        f"{path} unpacks to more than the limit of {limit >> 20:,} MiB ({MAX_EXPANSION} times its "
                        f"size, and at most {MAX_UNPACKED_BYTES >> 30} GiB). If that is right, unpack it first."
                    )
                unpacked.write(content)
    except EOFError:
        if warn:
            log.warning(f"{path} is cut off after {unpacked.tell()} unpacked bytes.")
    except (gzip.BadGzipFile, zlib.error) as error:
        unpacked.close()
        raise UserError(f"{path} is a damaged gzip file: {error}.") from None
    unpacked.flush()
    return unpacked
