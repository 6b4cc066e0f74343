"""The account of a simulated daemon's files. It reads them with ObsPy, NumPy and patterns, and none of our own code."""

import io
import json
import logging
import re
from collections import Counter, defaultdict
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
from obspy.io.mseed.core import _read_mseed

from streamproc.times import DAY
from tests.runners.live.simulation.world import HOLDBACK, HOUR, ORIGIN, PERIOD, STATIONS, TICK_STEP

STREAMS = {"beam.mseed": 1, "ticks.csv": TICK_STEP, "ticks.npy": TICK_STEP, "ticks.xml": TICK_STEP}
"""The files that every sequence writes, each with the step of its samples."""


def time_of(text):
    return int(np.datetime64(text.rstrip("Z"), "ns").astype(np.int64))


def number_of(time):
    return (time - ORIGIN) // PERIOD


def numbers_in(suffix, content):
    """Of the samples or rows that are whole in a file, which may have been cut anywhere."""
    if suffix == ".mseed":
        traces = _read_mseed(io.BytesIO(content[: len(content) // 512 * 512])) if len(content) >= 512 else ()
        numbers = [number_of(trace.stats.starttime.ns) + np.arange(len(trace)) for trace in traces]
        for trace, each in zip(traces, numbers, strict=True):
            assert each[0] > 100 * DAY // PERIOD or np.abs(trace.data - each).max() < 0.1, f"wrong samples in {trace}"
        return Counter(number for each in numbers for number in each.tolist())
    if suffix == ".npy":
        if b"\n" not in content:
            return Counter()
        np.lib.format.read_magic(file := io.BytesIO(content))
        dtype, rest = np.lib.format.read_array_header_1_0(file)[2], file.read()
        times = np.frombuffer(rest, dtype, len(rest) // dtype.itemsize)["time"].astype(np.int64)
        return Counter(number_of(times).tolist())
    pattern = r"(?m)^(20\S+?Z),.*\n" if suffix == ".csv" else r"<time><value>(\S+?Z)</value></time>"
    return Counter(number_of(time_of(text)) for text in re.findall(pattern, content.decode()))


def stream_of(path):
    return path.parent.name + path.suffix


class Audit(logging.Handler):
    """It is told what the operator does to files, and holds the daemon to account for all else."""

    def __init__(self, directory, world, keep_days):
        super().__init__()
        self._directory, self._world, self._keep_days = directory, world, keep_days
        self.log, self.until, self.totals = [], ORIGIN, Counter()
        self._finished, self._expired, self._moved, self._cut, self._missing = {}, {}, [], {b""}, {}
        self._record = ""
        self._removed, self._exposed, self._may_repeat = defaultdict(Counter), defaultdict(set), defaultdict(set)

    def emit(self, record):
        if not self._world.is_dead:
            self.log.append(record.getMessage())

    def note(self, text):
        self.log.append(f"OPERATOR at {np.datetime64(self._world.now, 'ns')}: {text}")

    def files(self):
        return sorted(self._directory.glob("*/2*"))

    def see_removal(self, path):
        """The daemon is about to remove a file."""
        age = self._world.now - time_of(path.name[:10]) - DAY if path.name[0] == "2" else -1
        if self._keep_days and age >= self._keep_days * DAY and path.exists():
            self._see_again(path)
            self._expired[path] = path.read_bytes()
            assert self._finished.pop(path, self._expired[path]) == self._expired[path], f"{path} was changed"

    def _see_again(self, path):
        """An old day is back, after a return to a checkpoint. Only what precedes its new content had expired."""
        if (earlier := self._expired.pop(path, None)) is not None:
            first = min(numbers_in(path.suffix, path.read_bytes()), default=0)
            self._removed[stream_of(path)].update(n for n in numbers_in(path.suffix, earlier).elements() if n < first)

    def look(self):
        """No finished day is changed, and none is removed until it is truly older than `keep_days`."""
        for path, content in self._finished.items():
            assert path.exists(), f"{path} was removed"
            assert path.read_bytes() == content, f"{path} was changed"
        with suppress(FileNotFoundError):
            earlier, self._record = self._record, (self._directory / "run.json").read_text()
            if self._record != earlier and (record := json.loads(self._record))["end"]:
                self.until = time_of(record["end"])
                self._missing[record["start"]] = record["channels"]["XX.S000..UHZ"]["missing"]
        for path in self.files():
            self._see_again(path)
            if path not in self._finished and self._is_over(path, min(self.until, self._world.now)):
                self._finished[path] = path.read_bytes()

    def _is_over(self, path, until):
        return time_of(path.name[:10]) + DAY + HOLDBACK * PERIOD < until

    def change(self, path, size):
        """The operator is about to cut a file to this size, or with None to take it away."""
        before = path.read_bytes()
        numbers = numbers_in(path.suffix, before)
        self._removed[stream_of(path)] += numbers - numbers_in(path.suffix, before[: size or 0])
        self._exposed[stream_of(path)].update(numbers)
        self._cut.add(before[: size or 0])
        if self._finished.pop(path, None) is not None and size is not None:
            self._finished[path] = before[:size]

    def move(self, path):
        """Out of the directory. The daemon may have it open, and add to it yet."""
        self._finished.pop(path, None)
        (folder := self._directory.parent / f"rotated{len(self._moved)}" / path.parent.name).mkdir(parents=True)
        self._moved.append(path.rename(folder / path.name))

    def go_back(self, until, is_ordered=False):
        """The daemon starts from there. It cannot take its later work out of a file that the operator had."""
        set_aside = self._directory.glob("*/2*.*.*") if is_ordered else ()  # Nor, after a fallback, out of these.
        for path in [*self._moved, *set_aside]:
            self._exposed[stream_of(path)].update(numbers_in(path.suffix, path.read_bytes()))
        for stream, numbers in self._exposed.items():
            self._may_repeat[stream].update(number for number in numbers if number >= number_of(until) - HOLDBACK)
        if is_ordered:
            self._finished = {path: each for path, each in self._finished.items() if self._is_over(path, until)}
            self.until = until

    def close_books(self, may_drop):
        """Each sample is there once, or is counted as lost. Only with `may_drop` can it be one that was sent."""
        self.look()
        assert 0 <= self._world.now - self.until <= 2 * HOUR, "the daemon is not at the present"
        for path in self._moved:
            self.change(path, None)
        found, in_days = defaultdict(Counter, self._removed), defaultdict(Counter)
        for path, content in self._expired.items():
            found[stream_of(path)] += numbers_in(path.suffix, content)
        for path in self.files():
            found[stream_of(path)] += (numbers := numbers_in(path.suffix, content := path.read_bytes()))
            if path.name.count(".") == 1 and content not in self._cut:
                in_days[stream_of(path)] += numbers
                self._check_whole(path, content, numbers)
        for stream, counts in found.items():
            repeated = {number for number, count in counts.items() if count > 1} - self._may_repeat[stream]
            assert not repeated, f"{stream} repeats {sorted(repeated)}"
            assert max(in_days[stream].values(), default=1) == 1, f"the day files of {stream} repeat samples"
        spans = re.findall(r"Lost \d+ samples between (\S+) and (\S+) of", "\n".join(self.log))
        logged = [range(*(number_of(time_of(text)) for text in span)) for span in spans]
        skips = re.findall(r"Skipping the data between the checkpoint, (\S+), and (\S+)\.", "\n".join(self.log))
        skipped = {n for a, b in skips for n in range(number_of(time_of(a)) - HOLDBACK, number_of(time_of(b)))}
        closed = re.findall(r"they had lost (\d+) samples in all", "\n".join(self.log))
        counted = sum(self._missing.values()) + sum(int(count) // (STATIONS - 1) for count in closed)
        for stream, step in STREAMS.items():
            lost = set(range(0, number_of(self.until) - HOLDBACK - 1, step)) - found[stream].keys() - skipped
            assert may_drop or lost <= self._world.unsent, f"{stream} lacks {sorted(lost - self._world.unsent)}"
            unlogged = sorted(number for number in lost if not any(number in span for span in logged))
            assert len(unlogged) * step <= counted, f"{stream} lacks {unlogged}, uncounted"
            self.totals["samples and rows written"] += len(found[stream])
            self.totals["of those, also in a file that was moved, cut or set aside"] += found[stream].total() - len(
                found[stream]
            )
            self.totals["lost and counted"] += len(lost)
        self.totals["finished day files at the end"] += len(self._finished)
        self.totals["day files removed for keep_days"] += len(self._expired)

    def _check_whole(self, path, content, numbers):
        if path.suffix == ".xml":
            assert len(ElementTree.fromstring(content)[0]) == numbers.total(), path
        elif path.suffix == ".npy":
            assert len(np.load(path)) == numbers.total(), path
        elif path.suffix == ".csv":
            header, *lines = content.splitlines()
            assert [line.count(b",") for line in lines] == [header.count(b",")] * numbers.total(), path
        else:
            assert len(content) % 512 == 0, path
