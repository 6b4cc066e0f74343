"""A `FileFormat` plugin as a `Recording`."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Packet
from streamproc.errors import UserError, listing
from streamproc.io.sources.plugins.contract import FileFormat
from streamproc.io.sources.plugins.discovery import ContractError, Plugin, installed
from streamproc.io.sources.plugins.index import Index, interval
from streamproc.io.sources.recording import CHUNK, CHUNK_SAMPLES, Chunk, Recording, chunk_samples
from streamproc.io.sources.source import Span
from streamproc.io.sources.through_obspy import FORMATS
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST

_BUILT_IN = {"mseed", "miniseed", "seed", "sac", "css", "wfdisc", "win", "su", *map(str.lower, FORMATS)}
_MOST_CHUNKS = 1 << 20  # Of one file: 4 billion samples a channel, or more.


class Claims(NamedTuple):
    """What the installed formats say of one file."""

    formats: list[tuple[Plugin, type[FileFormat]]]
    """Those that recognise it, in the order of their names."""
    faults: list[str]
    """A sentence for each that could not be asked. They matter only if no other format reads the file."""


def claims(path: Path, name: Path) -> Claims:
    found = Claims([], [])
    for plugin in installed("format").values():
        if plugin.name in _BUILT_IN:
            found.faults.append(plugin.clash)
            continue
        try:
            kind = plugin.load(FileFormat)
            with plugin.blamed(f"on {name}"):
                if not isinstance(answer := kind.is_format(path, name), bool | np.bool_):
                    raise ContractError(f"returned {type(answer).__name__} from `is_format`, not True or False")
            found.formats.extend([(plugin, kind)] if answer else [])
        except UserError as error:
            found.faults.append(error.message[0].upper() + error.message[1:])
    return found


def open_with_plugin(path: Path, name: Path) -> Recording | None:
    if not (formats := claims(path, name).formats):
        return None
    (plugin, kind), *others = formats
    recording = PluginRecording(path, name, plugin, kind)
    if others:
        rivals = listing(f"'{other.name}'" for other, _ in others)
        recording.assumed.append(f"read by the {plugin}, the first by name, and not by {rivals}.")
    return recording


class PluginRecording(Recording):
    """A file that a plugin reads. A chunk's offset and size are a time window's start and length, in nanoseconds."""

    is_oriented = True

    def __init__(self, path: Path, name: Path, plugin: Plugin, kind: type[FileFormat]) -> None:
        super().__init__(path, name)
        self._plugin, self._kind = plugin, kind
        self._opened: tuple[Path, FileFormat] | None = None
        with plugin.blamed(f"on {name}"):
            self._index = Index(kind(path, name))
            self.channels = self._index.channels
            self._rates = self._index.rates(self.channels) or {1.0}
            # Sized by the file's own channels, because a member of an archive is not read in `parts`.
            chunks = self._chunks((EARLIEST, LATEST), min(chunk_samples(len(self.channels)), CHUNK_SAMPLES))
            self.chunks = np.fromiter(islice(chunks, _MOST_CHUNKS + 1), CHUNK)
            if len(self.chunks) > _MOST_CHUNKS:
                raise ContractError(f"returned segments that would take over {_MOST_CHUNKS:,} reads")
        self.layout = self._index.stations
        self.is_calibrated = any(station.gain is not None for station in self.layout)

    def _chunks(self, span: Span, samples: int) -> Iterator[Chunk]:
        lead = interval(min(self._rates))  # A window's first sample may be just before its start.
        for start, end in self._index.windows(span, interval(max(self._rates), samples)):
            yield start - lead, end, start, end - start

    @property
    def pieces(self) -> NDArray[np.void]:
        return self._index.pieces

    def described(self) -> list[Station]:
        recorded = (station for station in self.layout if station.id in self.channels)
        return [replace(station, start=self.channels[station.id].start) for station in recorded]

    def parts(self, chunk: Chunk, samples: int) -> list[Chunk]:
        _, _, start, length = chunk
        lead, step, end = start - chunk[0], interval(max(self._rates), samples), start + length
        return [(at - lead, min(at + step, end), at, min(step, end - at)) for at in range(start, end, step)]

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        with self._plugin.blamed(f"on {self.name}"):
            if (opened := self._opened) is None or opened[0] != self.path:  # An archive is unpacked anew for each run.
                opened = self._opened = self.path, self._kind(self.path, self.name)
            return self._index.read(opened[1], wanted, (offset, offset + size))

    def release(self) -> None:
        self._opened = None
