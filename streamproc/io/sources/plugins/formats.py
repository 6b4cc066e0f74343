"""A `FileFormat` plugin as a `Recording`."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.bundles import AnyPacket
from streamproc.errors import UserError, listing
from streamproc.io.sources.plugins.contract import FileFormat, Reader
from streamproc.io.sources.plugins.discovery import ContractError, Plugin, installed
from streamproc.io.sources.plugins.index import Index, interval
from streamproc.io.sources.recording import CHUNK, Chunk, DelayOf, Recording, window_samples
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


class ReaderRecording(Recording):
    """What a `Reader` holds. A chunk's offset and size are a time window's start and length, in nanoseconds."""

    is_oriented = True

    def __init__(self, path: Path, name: Path) -> None:
        super().__init__(path, name)
        self._opened: tuple[Path, Reader] | None = None
        self._delay = 0
        with self._blamed():
            self._index = Index(self._open())
            self.channels = self._index.channels
            self._rates = self._index.rates() or {1.0}
            # Sized by the file's own channels, because a member of an archive is not read in `parts`.
            chunks = self._chunks((EARLIEST, LATEST), window_samples(len(self.channels)))
            self.chunks = np.fromiter(islice(chunks, _MOST_CHUNKS + 1), CHUNK)
            if len(self.chunks) > _MOST_CHUNKS:
                raise ContractError(f"returned segments that would take over {_MOST_CHUNKS:,} reads")
        self.layout = self._index.stations
        self.is_calibrated = bool(self.layout) and self.layout[0].gain is not None
        self.assumed += self._index.notes
        self.losses += [] if self.channels else [f"{name}: {note}" for note in self.assumed]

    @abstractmethod
    def _open(self) -> Reader: ...

    @abstractmethod
    def _blamed(self) -> AbstractContextManager[None]:
        """Return a context in which a fault becomes a UserError that says whose it is."""

    def close_seams(self, delay_of: DelayOf) -> None:
        delay = delay_of(int(self.pieces["start"].min()), int(self.pieces["end"].max()), max(self._rates))
        for times in ("start", "end"):
            self.chunks[times] += delay - self._delay
        self._delay = delay

    def _chunks(self, span: Span, samples: int) -> Iterator[Chunk]:
        lead = interval(min(self._rates))  # A window's first sample may be just before its start.
        for start, end in self._index.windows(span, interval(max(self._rates), samples)):
            yield start - lead, end, start, end - start

    @property
    def pieces(self) -> NDArray[np.void]:
        return self._index.pieces

    def described(self) -> list[Station]:
        recorded = (station for station in self.layout if station.id in self.channels)
        return [station.changed(start=self.channels[station.id].start) for station in recorded]

    def parts(self, chunk: Chunk, samples: int) -> list[Chunk]:
        earliest, latest, start, length = chunk
        step, end = interval(max(self._rates), samples), start + length
        return [
            (earliest + at - start, min(latest - (end - at - step), latest), at, min(step, end - at))
            for at in range(start, end, step)
        ]

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[AnyPacket]:
        with self._blamed():
            if (opened := self._opened) is None or opened[0] != self.path:  # An archive is unpacked anew for each run.
                opened = self._opened = self.path, self._open()
            packets = self._index.read(opened[1], wanted, (offset, offset + size))
        return [replace(packet, start=packet.start + self._delay) for packet in packets] if self._delay else packets

    def release(self) -> None:
        self._opened = None


class PluginRecording(ReaderRecording):
    """A file that a plugin reads."""

    def __init__(self, path: Path, name: Path, plugin: Plugin, kind: type[FileFormat]) -> None:
        self._plugin, self._kind = plugin, kind
        super().__init__(path, name)

    def _open(self) -> Reader:
        return self._kind(self.path, self.name)

    def _blamed(self) -> AbstractContextManager[None]:
        return self._plugin.blamed(f"on {self.name}")
