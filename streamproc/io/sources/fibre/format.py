"""The `FileFormat` of all that DASCore reads, which is registered as any other package's would be."""

import struct
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc.assumptions import Finding, assume
from streamproc.errors import UserError
from streamproc.io.sources.fibre.layout import Floats, Layout, channel_dimension, labels_of, layout_of
from streamproc.io.sources.fibre.library import Format, format_of, guarded, has_dascore
from streamproc.io.sources.fibre.patches import UNLIKE_ITS_HEADER, Outline, PatchReader
from streamproc.io.sources.fibre.stamps import Stamps, as_time, even_stamps, runs_of, stamps_of
from streamproc.io.sources.plugins.contract import FileFormat
from streamproc.io.sources.source import Span
from streamproc.io.sources.stream import Waveforms
from streamproc.times import SECOND, format_time

_HDF5, _IN_A_FOLDER, _PLAIN = "HDF5", "XMLBINARY", "H5SIMPLE"
_BY_BEGINNING = {
    b"\x89HDF\r\n\x1a\n": _HDF5,
    b"HDF5-based Julia": _HDF5,
    b"TDSm": "TDMS",
    b"D3\x22\x11": "SINTELA_BINARY",
}
_READ_WHOLE = {"TDMS", "SINTELA_BINARY", "SENTEK", _IN_A_FOLDER}
"""For any window DASCore copies all of such a file, or maps it, so it is read once and held."""
_ALL_CHANNELS = "FEBUS"  # Its reader fails when it is asked for both times and distances.
_SNAPPING = {_PLAIN, "GDR_DAS"}
"""Unless told not to, their readers spread the samples evenly from the first to the last, over any gap."""
_TDMS_LEAD_IN = struct.Struct("<12xq8x")  # With the length of the segment that follows, which is -1 while it is open.
_PROBED = 3  # Samples that are read to learn a patch's channels.
_MOST_PROBES = 16
_IN_SECONDS = ". In plain HDF5, `time` must be seconds since 1970 in double precision"
_LEFT_OUT = ". It is left out."


class _Probe(NamedTuple):
    """The fields of an Outline that like patches share."""

    layout: Layout
    labels: Floats
    lag: int


_PROBES: dict[str, _Probe] = {}
"""By all that a header says but the times, so that of a folder's like files only one has samples read for the index."""


def _family(path: Path, name: Path) -> str | None:
    """Return the format that a file's first bytes or name suggest. HDF5 stands for many."""
    with path.open("rb") as file:
        beginning = file.read(max(map(len, _BY_BEGINNING)))
    if name.suffix == ".raw" and (path.parent / "metadata.xml").is_file():
        return _IN_A_FOLDER
    by_suffix = "SENTEK" if name.suffix == ".das" else None
    return next((family for mark, family in _BY_BEGINNING.items() if beginning.startswith(mark)), by_suffix)


def _format(path: Path, name: Path) -> Format | None:
    family = _family(path, name)
    return format_of(path.parent if family == _IN_A_FOLDER else path, None if family == _HDF5 else family)


def _damage(path: Path, name: Path) -> str | None:
    """Return a clause on what is wrong with the file as a whole, if its container shows that."""
    family, size = _family(path, name), path.stat().st_size
    if family == "TDMS":
        with path.open("rb") as file:
            lead_in = file.read(_TDMS_LEAD_IN.size).ljust(_TDMS_LEAD_IN.size, b"\0")
        stated = _TDMS_LEAD_IN.size + _TDMS_LEAD_IN.unpack(lead_in)[0]
        return f"it is cut off, at {size:,} of {stated:,} bytes" if size < stated else None
    if family == _HDF5:
        import h5py

        try:
            h5py.File(path).close()
        except OSError as error:
            if "truncated" in str(error):
                return f"it is cut off, at {size:,} bytes"
            return f"it cannot be opened. It is HDF5, but damaged or still being written ({error})"
    return None


def _reason(error: Exception) -> str:
    if isinstance(error, UserError):
        return error.message
    text = " ".join(str(error).split()).rstrip(".")[:200]
    return f"it is cut off, damaged or of a kind that DASCore cannot read ({type(error).__name__}: {text})"


class FibreFile(PatchReader, FileFormat):
    """A file of an interrogator. What cannot be read of it is a finding, so that the rest of its folder runs."""

    _has_failed = False
    _like: Any
    """The header of one of its waveforms' patches, which says how to ask for a window."""

    @classmethod
    def is_format(cls, path: Path, name: Path) -> bool:
        return bool(_family(path, name) and has_dascore() and (_format(path, name) or _damage(path, name)))

    @cached_property
    def _format(self) -> Format:
        if found := _format(self.path, self.name):
            return found
        raise UserError(_damage(self.path, self.name) or "DASCore does not know its format")

    @cached_property
    def _options(self) -> dict[str, bool]:
        return {"snap": False} if self._format.name in _SNAPPING else {}

    def _read(self, **selection: Any) -> list[Any]:
        with guarded() as dascore:
            return list(dascore.read(self.path, *self._format, **self._options, **selection))

    def _headers(self) -> list[Any]:
        if self._format.name == _IN_A_FOLDER:  # Its `scan` is of the whole folder.
            return [patch.attrs for patch in self.held()]
        with guarded() as dascore:  # The format's own `scan`, since DASCore's would hide why it fails.
            reader = dascore.io.FiberIO.manager.get_fiberio(format=self._format.name, version=self._format.version)
            headers = list(reader.scan(self.path, **self._options))
            if self._format.name == "DASDAE" and any(set(each.dim_tuple) - set(each.coords) for each in headers):
                # The file's own index lacks the distances. Given an open file, `scan` reads the patches' headers.
                with dascore.utils.hdf5.open_hdf5_file(self.path) as file:
                    headers = list(reader.scan(file))
            return headers

    def load_whole(self) -> Sequence[Any]:
        return self._read()

    def load(self, times: Span, labels: tuple[float, float] | None) -> Sequence[Any]:
        if self._format.name in _READ_WHOLE:
            return self.held()
        along = {channel_dimension(self._like): labels} if labels and self._format.name != _ALL_CHANNELS else {}
        return self._read(time=tuple(as_time(each, self._like.coords["time"]) for each in times), **along)

    def outline(self, notes: list[str]) -> list[Outline]:
        outlines, faults, damage = [], [], None
        try:
            damage = _damage(self.path, self.name) if self._format.name == "TDMS" else None
            if damage:  # It may end within a row, which only reading shows.
                outlines = list(map(Outline.of, self.held()))
            for header in () if damage else self._headers():
                try:
                    outlines.append(self._outline(header))
                except UserError as error:
                    is_of_plain_times = self._format.name == _PLAIN and error.message.startswith("its times")
                    faults.append(error.message + _IN_SECONDS * is_of_plain_times)
        except (MemoryError, PermissionError):
            raise
        except Exception as error:  # DASCore's readers raise many kinds for a faulty file.
            faults.append(damage or _reason(error))
        if not outlines:
            notes.append(Finding(f"{faults[0] if faults else 'it holds no samples'}{_LEFT_OUT}", "doubtful"))
        elif faults or damage:
            said = f"{damage}. The rest is read." if damage else f"one of its patches is left out, as {faults[0]}."
            notes.append(Finding(said, "doubtful"))
        return outlines

    def _outline(self, header: Any) -> Outline:
        along, time = header.coords[channel_dimension(header)], header.coords["time"]
        self._like = header
        stamps = even_stamps(time.min, time.max, time.step) or self._uneven_stamps(header)
        others = {name: summary for name, summary in header.coords.items() if name != "time"}
        said = (getattr(header, name, None) for name in ("data_type", "data_units", "gauge_length", "dims"))
        key, runs = repr((self._format, others, *map(str, said))), runs_of(stamps)
        if (probed := _PROBES.get(key)) is None:
            probed = self._probe(header, stamps, round(SECOND / runs[0].rate))
            if len(_PROBES) >= _MOST_PROBES:
                _PROBES.clear()
            if along.step and np.isfinite(along.step):  # Otherwise the header does not tell the channels.
                _PROBES[key] = probed
        return Outline(probed.layout, probed.labels, stamps, runs, probed.lag)

    def _uneven_stamps(self, header: Any) -> Stamps:
        """Return the stamps of a patch whose header does not tell them, from a read of its first channel."""
        dimension, time = channel_dimension(header), header.coords["time"]
        first = header.coords[dimension].min
        for patch in self._read(**{dimension: (None, first + 1e-6 * max(abs(first), 1))}):
            if _begins_as(patch, header) and patch.get_coord("time").min() == time.min:
                return stamps_of(patch)
        raise UserError(UNLIKE_ITS_HEADER)

    def _probe(self, header: Any, stamps: Stamps, interval: int) -> _Probe:
        """Return what a read of a patch's first few samples shows."""
        start = int(stamps[0])
        for patch in self.load((start - interval // 4, start + _PROBED * interval), None):
            if _begins_as(patch, header) and (lag := round((int(stamps_of(patch)[0]) - start) / interval)) in (0, 1):
                return _Probe(layout_of(patch), np.sort(labels_of(patch)), lag)
        raise UserError(UNLIKE_ITS_HEADER)

    def read(self, channels: Sequence[str], start: int, end: int) -> list[Waveforms]:
        try:
            if not self._contents.outlines:  # It had some when it was indexed.
                raise UserError(next(iter(self.notes())).removesuffix(_LEFT_OUT))
            return list(super().read(channels, start, end))
        except MemoryError:
            raise
        except Exception as error:
            if not self._has_failed:
                assume(Finding(f"{self.name}: {_reason(error)}. There is a gap from {format_time(start)}.", "doubtful"))
            self._has_failed = True
            return []


def _begins_as(patch: Any, header: Any) -> bool:
    """Return whether a patch holds waveforms, and its channels begin where a header says."""
    try:
        dimension = channel_dimension(patch.attrs)
    except UserError:
        return False
    return dimension in header.coords and bool(np.isclose(labels_of(patch).min(), header.coords[dimension].min))
