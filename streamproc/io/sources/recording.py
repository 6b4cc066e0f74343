"""What the `files` source needs of one file, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from pathlib import Path

import numpy as np

from streamproc.array.station import Station
from streamproc.engine.data import Packet
from streamproc.io.sources.source import Coverage

CHUNK = np.dtype([("start", np.int64), ("end", np.int64), ("offset", np.int64), ("size", np.int64)])
"""A part of a file that is read at once: the times that it covers, and where it is."""

CHUNK_SAMPLES = 1 << 15
"""A chunk covers about this many sample intervals. Memory holds a chunk or two of every channel."""


class Recording(ABC):
    """A file, indexed but not held in memory or open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.chunks = np.empty(0, CHUNK)
        self.channels: dict[str, Coverage] = {}
        self.stations: list[Station] = []

    @abstractmethod
    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        """A chunk's packets for the wanted channels."""
