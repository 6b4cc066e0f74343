"""DASCore's patches and spools, given from Python."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import assume_of_each
from streamproc.engine.bundles import Bundle
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sources.fibre.library import guarded
from streamproc.io.sources.fibre.patches import Outline, PatchReader
from streamproc.io.sources.fibre.seams import Seams
from streamproc.io.sources.files import UNDATED, RecordingsSource, is_undated
from streamproc.io.sources.plugins.contract import Reader
from streamproc.io.sources.plugins.formats import ReaderRecording
from streamproc.io.sources.plugins.index import native_rows, stations_of
from streamproc.io.sources.recording import in_time_order
from streamproc.io.sources.source import Batch, Span
from streamproc.metadata.station import Station
from streamproc.times import LATEST


def is_from_dascore(data: Any) -> bool:
    """Return whether the data are a patch, a spool or a list of patches. It does not import DASCore."""
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(any(kind.__module__.startswith("dascore.") for kind in type(item).__mro__) for item in items)


def _outline(patch: Any, name: object) -> Outline:
    try:
        return Outline.of(patch)
    except UserError as error:
        raise UserError(f"{name} cannot be run: {error.message}.") from None


class PatchStream:
    """The patches that are pushed into a Processor, joined as a spool's are. `headers` describe their channels."""

    def __init__(self) -> None:
        self.headers: tuple[Station, ...] = ()
        self._seams, self._said = Seams(), set[str]()

    def unpack(self, data: Any) -> list[Bundle]:
        """Return copies of some patches' samples, a bundle for each stretch with no gap."""
        patches = (patch for patch in ([data] if hasattr(data, "dims") else data) if patch.data.size)
        return [bundle for patch in patches for bundle in self._bundles(patch)]

    def _bundles(self, patch: Any) -> list[Bundle]:
        outline = _outline(patch, "the patch")
        headers = stations_of(outline.layout.sensors)
        self.headers = self.headers or headers
        if headers != self.headers:
            raise UserError(
                "this patch differs from the first in its channels, gauge length or units. "
                "Make another Processor for it."
            )
        samples, ids = outline.samples(patch, slice(None), range(len(outline.stamps))), outline.layout.channels.ids
        assert samples is not None
        bundles = [
            Bundle(ids, start, rate, native_rows(samples[:, first : first + length]))
            for first, start, rate, length in outline.runs
        ]
        notes = [*outline.layout.notes, *[UNDATED] * is_undated(bundles)]
        assume_of_each(("a patch", note) for note in notes if note not in self._said)
        self._said.update(notes)
        delay = self._seams.delay_of(bundles[0].start, bundles[-1].end, max(each.rate for each in bundles))
        return [replace(each, start=each.start + delay) for each in bundles]


class _SpoolPatch(PatchReader):
    def __init__(self, spool: Any, position: int, name: Path) -> None:
        self._spool, self._position, self._name = spool, position, name

    def load_whole(self) -> Sequence[Any]:
        with guarded():
            return [self._spool[self._position]]

    def outline(self, notes: list[str]) -> list[Outline]:
        return [_outline(patch, self._name) for patch in self.held() if patch.data.size]


class _PatchRecording(ReaderRecording):
    def __init__(self, spool: Any, position: int, name: Path) -> None:
        self._spool, self._position = spool, position
        super().__init__(name, name)

    def _open(self) -> Reader:
        return _SpoolPatch(self._spool, self._position, self.name)

    def _blamed(self) -> AbstractContextManager[None]:
        return nullcontext()


class SpoolSource(RecordingsSource):
    """A patch, or a spool or list of them, as a source. One patch is loaded at a time: for the index, and to be run."""

    def __init__(self, data: Any) -> None:
        super().__init__()
        spool = [data] if hasattr(data, "dims") else data
        names = ["the patch"] if len(spool) == 1 else [f"patch {position}" for position in range(len(spool))]
        recordings = (_PatchRecording(spool, position, Path(name)) for position, name in enumerate(names))
        self._recordings = [recording for recording in recordings if recording.channels]
        if not self._recordings:
            raise UserError("the spool holds no samples.")
        self._index(self._recordings)

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        return in_time_order([(self._recordings, LATEST)], set(array.ids), span)
