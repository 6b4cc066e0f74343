"""miniSEED files, indexed in chunks so that they can be read in time order."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.bundles import AnyPacket
from streamproc.engine.data import Packet
from streamproc.errors import log
from streamproc.io.sources.mark_findings import Run
from streamproc.io.sources.recording import CHUNK, CHUNK_SAMPLES, Chunk, Read, Recording
from streamproc.io.sources.records import Records, parse
from streamproc.io.sources.sample_values import FAINT_COUNTS, peak_of
from streamproc.io.sources.source import Coverage
from streamproc.io.sources.stream_error import find_block, warn_of_block
from streamproc.times import SECOND
from streamproc_kernels.records import group_records

_READ_BYTES = 4 << 20
_CHUNK_BYTES = 1 << 20
_FLOAT_ENCODINGS = (4, 5)


def has_records(beginning: bytes) -> bool:
    """Return whether a file that begins with these bytes is miniSEED or full SEED.

    A full SEED volume's control headers, or one record of miniSEED 3, may be longer than what is looked at here.
    """
    return beginning.startswith((b"000001V", b"MS\x03")) or bool(parse(beginning, decode=False)[0])


class MiniseedRecording(Recording):
    """A miniSEED 2 or 3 file. A chunk is a run of adjoining records, by its offset and size in bytes."""

    joint_bytes = 1 << 18  # With thousands of channels a chunk is a record or two, and a parse costs more than they do.

    def __init__(self, path: Path, name: Path) -> None:
        super().__init__(path, name)
        chunks, content, origin, parsed = [self.chunks], b"", 0, 0
        is_broken_off = self._has_floats = False
        with path.open("rb") as file:
            while True:
                content += (more := file.read(_READ_BYTES))
                if block := find_block(content):  # Downloads may have been joined, so more may follow.
                    found, used = parse(content[: block.start], decode=False)[0], block.stop
                    content, is_broken_off = content[:used], True
                    file.seek(origin + used)
                else:
                    found, used = parse(content, decode=False, is_last=not more)
                for records in found:
                    self._note_channels(records)
                    chunks.append(_chunks(records, origin))
                    parsed += records.size
                    self._has_floats |= int(records.headers["encoding"][0]) in _FLOAT_ENCODINGS
                content, origin = content[used:], origin + used
                if not more:
                    break
        self.chunks = np.concatenate(chunks)
        if is_broken_off:
            warn_of_block(name)
        if skipped := origin + len(content) - parsed:
            self.losses.append(f"{name}: skipped {skipped} bytes that are not whole miniSEED records.")

    def _note_channels(self, records: Records) -> None:
        for channel, positions in records.by_channel():
            runs = _runs(channel, records, positions)
            start, end = min(run.start for run in runs), max(run.end for run in runs)
            rates = records.rates[positions]
            self.note(channel, Coverage(start, end, {runs[0].rate, *rates[rates != runs[0].rate].tolist()}))
            self.runs += runs

    def faint_channels(self, channels: Collection[str]) -> list[str]:
        """The search ends at the first channel with counts, since a file holds one kind of samples."""
        peaks = dict.fromkeys(sorted(channels), 0.0)
        for offset, size in self.chunks[["offset", "size"]].tolist() if self._has_floats else ():
            for records in parse(_content(self.path, offset, size), decode=True)[0]:
                for packet in records.packets(channels):
                    peaks[packet.channel] = max(peaks[packet.channel], peak_of(packet.samples))
                    if peaks[packet.channel] >= FAINT_COUNTS:
                        return []
        return [channel for channel, peak in peaks.items() if peak]

    def parts(self, chunk: Chunk, samples: int) -> list[Chunk]:
        _, _, offset, size = chunk
        found = parse(_content(self.path, offset, size), decode=False)[0]
        return [part for records in found for part in _chunks(records, offset, samples).tolist()]

    @classmethod
    def read_together(cls, reads: Sequence[Read], wanted: Collection[str]) -> tuple[list[AnyPacket], Counter[str]]:
        """Decode the chunks as one. If anything is amiss, each is read by itself, to name the file."""
        with suppress(OSError):
            if len(reads) > 1:
                content = b"".join(_content(recording.path, offset, size) for recording, offset, size in reads)
                if _are_whole(found := parse(content, decode=True)[0], sum(each.size for each in reads)):
                    return [packet for records in found for packet in records.packets(wanted)], Counter()
        return super().read_together(reads, wanted)

    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        content = _content(self.path, offset, size)
        found, self.damaged = parse(content, decode=True)[0], {}
        packets = [packet for records in found for packet in records.packets(wanted)]
        if _are_whole(found, size):
            return packets
        lost = Counter({channel: count for channel, count in _stated_samples(content).items() if channel in wanted})
        for packet in packets:
            lost[packet.channel] -= len(packet.samples)
        self.damaged = +lost
        for channel, count in self.damaged.items():
            log.warning(f"{self.name}: skipped {count} samples of {channel} in damaged records after byte {offset}.")
        return packets


def _content(path: Path, offset: int, size: int) -> bytes:
    file = os.open(path, os.O_RDONLY)  # It costs far less than a file object, and there may be 10,000 files.
    try:
        return os.pread(file, size, offset)
    finally:
        os.close(file)


def _are_whole(found: list[Records], size: int) -> bool:
    return sum(records.size for records in found) == size and all(records.is_intact.all() for records in found)


def _runs(channel: str, records: Records, positions: NDArray[np.intp]) -> list[Run]:
    """Return the runs among one channel's records, in whatever order those come. Clocks may jitter by half a sample."""
    starts, ends, marks = records.headers["starttime"][positions], records.ends[positions], records.marks[positions]
    rate = float(records.rates[positions[0]])
    if not ((starts[1:] != ends[:-1]) | (marks[1:] != marks[:-1])).any():
        return [Run(channel, int(starts[0]), int(ends[-1]), rate, int(marks[0]))]
    runs = []
    for each in np.unique(marks).tolist():
        order = np.flatnonzero(marks == each)
        order = order[np.argsort(starts[order])]
        begun, reach = starts[order], np.maximum.accumulate(ends[order])
        breaks = np.flatnonzero(begun[1:].astype(float) - reach[:-1] > SECOND / rate / 2)
        spans = zip(begun[np.append(0, breaks + 1)].tolist(), reach[np.append(breaks, -1)].tolist(), strict=True)
        runs += [Run(channel, start, end, rate, each) for start, end in spans]
    return runs


def _stated_samples(content: bytes) -> Counter[str]:
    stated: Counter[str] = Counter()
    for records in parse(content, decode=False)[0]:
        for channel, positions in records.by_channel():
            stated[channel] += int(records.headers["samplecnt"][positions].sum())
    return stated


def _chunks(records: Records, origin: int, samples: int = CHUNK_SAMPLES) -> NDArray[np.void]:
    sizes = records.headers["reclen"].astype(np.int64)
    offsets = origin + records.offsets
    keep = records.rates > 0
    starts, ends, offsets, sizes = records.headers["starttime"][keep], records.ends[keep], offsets[keep], sizes[keep]
    firsts = np.empty(len(starts), np.int64)
    spans = samples * SECOND / records.rates[keep]
    firsts = firsts[: group_records(starts, ends, offsets, sizes, spans, _CHUNK_BYTES, firsts)]
    chunks = np.empty(len(firsts), CHUNK)
    chunks["start"], chunks["end"] = np.minimum.reduceat(starts, firsts), np.maximum.reduceat(ends, firsts)
    chunks["offset"], chunks["size"] = offsets[firsts], np.add.reduceat(sizes, firsts)
    return chunks
