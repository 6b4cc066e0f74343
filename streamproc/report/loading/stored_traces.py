"""Reading back an output of traces, a part at a time."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from streamproc.catalog.day_files import FileCache
from streamproc.engine.data import Packet
from streamproc.io.sources.miniseed import MiniseedRecording
from streamproc.report.loading.display_traces import DisplayTrace, cut
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND


class StoredTraces:
    """A reader of one output's miniSEED day files."""

    def __init__(self, folder: Path, ids: list[str], units: str) -> None:
        self.folder, self.ids, self.units = folder, ids, units
        self._index = FileCache(_indexed)

    def packets(self, timeline: Timeline, ids: Collection[str]) -> Iterator[Packet]:
        for recording in timeline.read(self.folder, ".mseed", self._index):
            chunks = recording.chunks
            for chunk in chunks[(chunks["start"] < timeline.end) & (chunks["end"] > timeline.start)]:
                try:
                    found = recording.read(int(chunk["offset"]), int(chunk["size"]), ids)
                except FileNotFoundError:  # A daemon has just cleared out this day.
                    break
                yield from cut(_joined(found), (timeline.start, timeline.end))

    def ends(self, timeline: Timeline) -> list[int]:
        """Return the time at which the samples stop in each of the timeline's day files."""
        days = timeline.read(self.folder, ".mseed", self._index)
        return [int(recording.chunks["end"].max()) for recording in days if len(recording.chunks)]

    def empty_traces(self, timeline: Timeline, most: int, max_frequency: float | None) -> dict[str, DisplayTrace]:
        name = self.folder.name
        return {
            channel: DisplayTrace(
                timeline, name if len(self.ids) == 1 else f"{name}: {channel}", self.units, max_frequency
            )
            for channel in self.ids[:: -(-len(self.ids) // most)]
        }

    def display_traces(self, timeline: Timeline, most: int, max_frequency: float | None = None) -> list[DisplayTrace]:
        """Return up to `most` channels, taken evenly from all and reduced for display.

        With `max_frequency`, they have spectrograms up to that frequency.
        """
        displays = self.empty_traces(timeline, most, max_frequency)
        for packet in self.packets(timeline, displays):
            displays[packet.channel].add(packet)
        return list(displays.values())


def _indexed(path: Path) -> MiniseedRecording:
    recording = MiniseedRecording(path, Path(path.parent.name, path.name))
    if not len(recording.chunks) and path.stat().st_size:
        raise ValueError("it holds no miniSEED records")
    return recording


def _joined(packets: Iterable[Packet]) -> Sequence[Packet]:
    """Return each unbroken run as one packet, so that a spectrogram's frames reach across records."""
    runs: dict[str, list[list[Packet]]] = defaultdict(list)
    for packet in packets:
        own = runs[packet.channel]
        if not own or abs(packet.start - own[-1][-1].end) > SECOND / packet.rate / 2:
            own.append([])
        own[-1].append(packet)
    return [
        Packet(channel, run[0].start, run[0].rate, np.concatenate([packet.samples for packet in run]))
        for channel, own in runs.items()
        for run in own
    ]
