"""DASCore's patches as a plugin's `Reader`, wherever they are kept."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from streamproc.assumptions import Finding
from streamproc.errors import UserError
from streamproc.io.sources.channel_sets import channel_set, rows_within, wanted_part
from streamproc.io.sources.fibre.layout import (
    Floats,
    Layout,
    channel_dimension,
    labels_of,
    layout_of,
    numbered_from,
    scale_of,
)
from streamproc.io.sources.fibre.stamps import Run, Stamps, runs_of, stamps_of
from streamproc.io.sources.plugins.contract import Reader, Segment, Sensor
from streamproc.io.sources.source import Span
from streamproc.io.sources.stream import Waveforms
from streamproc.metadata.fibres import channel_number
from streamproc.times import SECOND

UNLIKE_ITS_HEADER = "its times, channels or units are not those that its header gives"

_MARGIN = 2  # Samples that are asked for beyond a window, since DASCore's readers round its ends in several ways.
_SAME_LABEL = 1e-3  # Of the spacing. A part of a range of floats is not quite that part of the whole.
_OTHER_KIND = Finding(
    "its patches differ in units, gauge length or channels, so only those like the first are read. To run the others, "
    "select them with DASCore and give them to streamproc.replay.",
    "doubtful",
)
_HELD: WeakKeyDictionary["PatchReader", Sequence[Any]] = WeakKeyDictionary()
"""The patches that were last loaded whole, for as long as their reader lives."""


@dataclass(frozen=True, eq=False)
class Outline:
    """A patch without its samples."""

    layout: Layout
    labels: Floats
    """The values of its dimension along the fibre, rising."""
    stamps: Stamps
    runs: Sequence[Run]
    lag: int = 0
    """The samples by which DASCore stamps a window later than it does the whole, as it does for Febus's files."""

    @classmethod
    def of(cls, patch: Any) -> "Outline":
        layout, stamps = layout_of(patch), stamps_of(patch)
        return cls(layout, np.sort(labels_of(patch)), stamps, runs_of(stamps))

    @cached_property
    def interval(self) -> int:
        return round(SECOND / self.runs[0].rate)

    @cached_property
    def spacing(self) -> float:
        return float(np.diff(self.labels).min()) if len(self.labels) > 1 else 1.0

    def samples(self, patch: Any, rows: slice | list[int], columns: range) -> NDArray[Any] | None:
        """Return some of this outline's samples, (channels, time), if they are in a patch that was read."""
        try:
            dimension, labels, stamps = channel_dimension(patch.attrs), labels_of(patch), stamps_of(patch)
        except UserError:
            return None
        slack = self.interval // 4
        expected = [int(self.stamps[column]) + self.lag * self.interval for column in (columns[0], columns[-1])]
        first = bisect_left(stamps, expected[0] - slack)
        last = first + len(columns) - 1
        if last >= len(stamps) or max(abs(stamps[first] - expected[0]), abs(stamps[last] - expected[1])) > slack:
            return None
        wanted, order, near = self.labels[rows], np.argsort(labels), _SAME_LABEL * self.spacing
        found = order[np.minimum(np.searchsorted(labels[order], wanted - near), len(labels) - 1)]
        if np.abs(labels[found] - wanted).max() > near or scale_of(patch.attrs) != self.layout.scale:
            return None
        if patch.data.dtype.kind not in "iuf":
            return None
        samples = np.moveaxis(patch.data, patch.dims.index(dimension), 0)[:, first : last + 1]
        steps = np.unique(np.diff(found))
        chosen: NDArray[Any] = samples[found[0] :: steps[0]][: len(found)] if len(steps) == 1 else samples[found]
        return chosen


class _Contents(NamedTuple):
    outlines: list[Outline]
    """Those that make one fibre."""
    layouts: list[Layout]
    """One for each stretch of it."""
    notes: list[str]


class PatchReader(Reader):
    """The patches of one fibre. Several may follow each other in time, or hold different stretches of it."""

    @abstractmethod
    def outline(self, notes: list[str]) -> list[Outline]:
        """Return the patches' outlines, and add to the notes what there is to say of any that are left out."""

    @abstractmethod
    def load_whole(self) -> Sequence[Any]:
        """Return all the patches."""

    def load(self, times: Span, labels: tuple[float, float] | None) -> Sequence[Any]:
        """Return patches that hold at least these times, and the channels between these labels or else all."""
        return self.held()

    def held(self) -> Sequence[Any]:
        """Return all the patches, and keep them until another reader's are loaded."""
        if (held := _HELD.get(self)) is None:
            _HELD.clear()
            held = _HELD[self] = self.load_whole()
        return held

    @cached_property
    def _contents(self) -> _Contents:
        notes: list[str] = []
        outlines, stretches = self.outline(notes), dict[Layout, Floats]()
        for each in outlines:
            is_apart = all(each.labels[0] > other[-1] or each.labels[-1] < other[0] for other in stretches.values())
            if is_apart and each.layout.scale.units == outlines[0].layout.scale.units:
                stretches[each.layout] = each.labels
            elif each.layout not in stretches:
                notes.append(_OTHER_KIND)
        named, count = {}, 0
        for layout in sorted(stretches, key=lambda each: stretches[each][0]):
            is_clear = (channel_number(layout.channels.ids[0]) or 0) >= count
            named[layout] = layout if is_clear else numbered_from(layout, count)
            count = (channel_number(named[layout].channels.ids[-1]) or 0) + 1
            notes += layout.notes
        kept = [replace(each, layout=named[each.layout]) for each in outlines if each.layout in named]
        return _Contents(kept, list(named.values()), notes)

    def segments(self) -> Iterator[Segment]:
        for outline in self._contents.outlines:
            yield from (Segment(outline.layout.channels.ids, *run[1:]) for run in outline.runs)

    def sensors(self) -> Iterable[Sensor]:
        layouts = self._contents.layouts
        return layouts[0].sensors if len(layouts) == 1 else [sensor for each in layouts for sensor in each.sensors]

    def notes(self) -> Iterable[str]:
        return dict.fromkeys(self._contents.notes)

    def read(self, channels: Sequence[str], start: int, end: int) -> Iterable[Waveforms]:
        asked, pieces, times, labels = channel_set(tuple(channels)), [], [], []
        for outline in self._contents.outlines:
            part = wanted_part(outline.layout.channels, asked.members)
            for run in outline.runs if part.ids else ():
                segment = Segment(part.ids, *run[1:])
                if inside := segment.indices(start, end):
                    rows = rows_within(part, outline.layout.channels)
                    columns = range(run.first + inside.start, run.first + inside.stop)
                    pieces.append((outline, rows, columns, replace(segment, start=segment.time(inside.start))))
                    margin, (low, high) = _MARGIN * outline.interval, outline.labels[rows][[0, -1]]
                    times += [int(outline.stamps[columns[0]]) - margin, int(outline.stamps[columns[-1]]) + margin]
                    labels += [low - outline.spacing / 2, high + outline.spacing / 2]
        if not pieces:
            return
        is_all = len(asked.ids) == sum(len(layout.sensors) for layout in self._contents.layouts)
        patches = self.load((min(times), max(times)), None if is_all else (min(labels), max(labels)))
        for outline, rows, columns, segment in pieces:
            found = (outline.samples(patch, rows, columns) for patch in patches)
            if (samples := next((each for each in found if each is not None), None)) is None:
                raise UserError(UNLIKE_ITS_HEADER)
            yield Waveforms(samples, segment.rate, segment.start, segment.channels)
