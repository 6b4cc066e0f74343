"""Findings from what records say of themselves: rival copies of the same times, and the state of the clocks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import Finding, assume
from streamproc.engine.bad_clocks import sound_sensors_needed
from streamproc.engine.bundles import AnyPacket, Bundle
from streamproc.engine.data import Packet
from streamproc.engine.marks import VERSIONS, marks_of, precedence, with_marks
from streamproc.errors import listing
from streamproc.io.sources.source import Batch, Span, SpanOptions
from streamproc.times import SECOND, format_time
from streamproc_kernels.records import (
    CALIBRATING,
    CLOCK_LOCKED,
    GOOD_TIMING,
    LEAST_GOOD_TIMING,
    POOR_TIMING,
    QUESTIONABLE_TIME,
    VERSION_SHIFT,
    ZERO_TIMING,
)

_CODES = {version: code for code, version in VERSIONS.items()}
_LEAST_RIVALRY = 2  # Sample intervals. Files that follow each other often share a sample.
_SAME_LENGTH = SECOND // 1000
_WHOLE = 0.999

_State: TypeAlias = Literal[
    "all", "questionable", "poor", "zero", "good", "locked", "unlocked", "calibrating", "rivals"
]


class MarkedSourceOptions(SpanOptions):
    """The options of a source whose records may flag their own time."""

    clock_flags: Literal["mask", "keep"] = "mask"
    """Whether to mask samples whose records flag their time as questionable, while enough other sensors are sound."""


class Run(NamedTuple):
    """An unbroken stretch of one channel's records that have the same marks."""

    channel: str
    start: int
    end: int
    rate: float
    marks: int


def _unflagged(packet: AnyPacket) -> AnyPacket:
    if isinstance(packet, Bundle):
        return replace(packet, marks=packet.marks & ~QUESTIONABLE_TIME)
    return with_marks(packet, marks_of(packet) & ~QUESTIONABLE_TIME)


def runs_of(packets: Iterable[Packet]) -> list[Run]:
    return [Run(packet.channel, packet.start, packet.end, packet.rate, marks_of(packet)) for packet in packets]


@dataclass
class _Extent:
    """How long something lasted in all, and when it began and ended, in nanoseconds."""

    length: int = 0
    start: int = 0
    end: int = 0

    def add(self, start: int, end: int) -> None:
        self.start, self.end = (min(self.start, start), max(self.end, end)) if self.length else (start, end)
        self.length += end - start


class _History:
    """For how long one channel was in each state, and held each version."""

    def __init__(self) -> None:
        self.states: dict[_State, _Extent] = defaultdict(_Extent)
        self.held: dict[int, _Extent] = defaultdict(_Extent)
        self.rival_versions: set[int] = set()

    def add(self, runs: Collection[Run]) -> None:
        """Sweep through some runs. Where they overlap, only the marks of the copy that is used count."""
        least = _LEAST_RIVALRY * SECOND / min(run.rate for run in runs)
        edges = sorted(edge for run in runs for edge in ((run.start, 1, run.marks), (run.end, -1, run.marks)))
        counts: dict[int, int] = defaultdict(int)
        for (start, change, marks), (end, _, _) in pairwise(edges):
            counts[marks] += change
            if end == start or not (present := [each for each, count in counts.items() if count]):
                continue
            best, versions = max(present, key=precedence), {each >> VERSION_SHIFT for each in present}
            extents = [self.held[version] for version in versions] + [self.states[state] for state in _states(best)]
            if len(versions) > 1 and end - start > least:
                extents.append(self.states["rivals"])
                self.rival_versions |= versions
            for extent in extents:
                extent.add(start, end)

    def share(self, extent: _Extent) -> str:
        return f"{100 * extent.length / self.states['all'].length:.3g} %"

    def during(self, state: _State) -> str:
        extent = self.states[state]
        start, end = (format_time(time + SECOND // 2)[:19] for time in (extent.start, extent.end))
        return f"{self.share(extent)} of its data, {start} to {end[11:] if start[:10] == end[:10] else end}"


def _states(marks: int) -> Iterator[_State]:
    yield "all"
    if marks & CALIBRATING:
        yield "calibrating"
    if marks & QUESTIONABLE_TIME:
        yield "questionable"
    elif marks & GOOD_TIMING:  # A clock that is only locked now and then, to save power, keeps a good quality.
        yield "good"
    elif marks & POOR_TIMING:
        yield "poor"
    elif not marks & CLOCK_LOCKED:
        yield "zero" if marks & ZERO_TIMING else "unlocked"
    if marks & CLOCK_LOCKED:
        yield "locked"


class MarkAccount:
    """An account of the marks on an array's records. Its size does not grow with the length of the data."""

    def __init__(self, array: SensorArray, masks_flagged: bool = True) -> None:
        self._array, self._wanted, self._masks_flagged = array, set(array.ids), masks_flagged
        self._histories: dict[str, _History] = defaultdict(_History)

    def add(self, runs: Iterable[Run], span: Span) -> None:
        """Count the runs within a span. Rival copies are only seen if they come in one call."""
        by_channel = defaultdict(list)
        for run in runs:
            start, end = max(run.start, span[0]), min(run.end, span[1])
            if start < end and run.channel in self._wanted:
                by_channel[run.channel].append(run._replace(start=start, end=end))
        for channel, of_channel in by_channel.items():
            self._histories[channel].add(of_channel)

    def report(self) -> None:
        for finding in (*self._questionable_times(), *self._other_states(), *self._rival_copies()):
            assume(finding)

    def as_configured(self, batch: Batch) -> Batch:
        """Return a batch for the ring buffers, which mask flagged times: so without the flag if they are to be kept."""
        if self._masks_flagged:
            return batch
        return replace(batch, packets=list(map(_unflagged, batch.packets)))

    def _in(self, state: _State) -> dict[str, _History]:
        return {name: history for name, history in sorted(self._histories.items()) if state in history.states}

    def _named(self, state: _State) -> str:
        return _grouped({name: history.during(state) for name, history in self._in(state).items()})

    def _questionable_times(self) -> Iterator[Finding]:
        if not (flagged := self._in("questionable")):
            return
        groups = (
            {self._array.ids[row] for row in rows} & self._histories.keys()
            for rows in self._array.components().values()
        )
        if not self._masks_flagged:
            done = "They are used, as source.clock_flags asks, so times and directions may be wrong."
        elif all(
            len(group - flagged.keys()) >= sound_sensors_needed(len(group), self._array.min_channels)
            for group in groups
            if not group.isdisjoint(flagged)
        ):
            done = "Those samples are masked; if their times are right, set source.clock_flags to keep."
        else:
            done = (
                "They are masked only while half of the sensors, and at least three, are not flagged. Otherwise they "
                "are used, so times and directions may be wrong: check the clocks."
            )
        said = "the records flag their clock's time as questionable"
        yield Finding(f"{self._named('questionable')}: {said}. {done}", "doubtful")

    def _other_states(self) -> Iterator[Finding]:
        """Many recorders write a quality of 0 for unknown, or never set the lock flag. Those count only by contrast."""
        used = "The samples are used, so times and directions may be wrong: check the clock, or leave the sensor out."
        always_locked = sum(each.states["locked"] == each.states["all"] for each in self._in("locked").values())
        said: dict[_State, str] = {
            "poor": f"the records give their clock a timing quality under {LEAST_GOOD_TIMING} %. {used}",
            "calibrating": "the records say that a calibration signal is present. It is taken for ground motion, so "
            "leave out that time or that sensor.",
        }
        if self._in("good") or self._in("poor"):
            said["zero"] = (
                f"the records give their clock a timing quality of 0, while others give more. {used} If this "
                "recorder always writes 0, it means nothing."
            )
        elif 2 * always_locked > len(self._histories):
            said["zero"] = f"the records give a timing quality of 0 and no clock lock, while most are locked. {used}"
        if 2 * always_locked > len(self._histories):
            said["unlocked"] = f"the records do not say that the clock is locked, while most sensors' do. {used}"
        for state, message in said.items():
            if self._in(state):
                yield Finding(f"{self._named(state)}: {message}", "doubtful")

    def _rival_copies(self) -> Iterator[Finding]:
        if rivals := self._in("rivals"):
            yield Finding(
                f"{_grouped({name: _copies(history) for name, history in rivals.items()})}: the same times come in "
                "several quality codes or publication versions. The highest is used wherever it has samples.",
                "resolved",
            )


def _copies(history: _History) -> str:
    """Describe a channel's copies: by how much the best one was shifted, or how much of the data it covers."""
    *others, best = sorted(history.rival_versions)
    text = f"{_version_name(best)} over {' and '.join(map(_version_name, others))}"
    old, new = history.held[others[-1]], history.held[best]
    shift, shared = new.start - old.start, history.states["rivals"].length
    # A copy of the same length that mostly overlaps is the same recording with a time correction.
    if abs(new.length - old.length) < _SAME_LENGTH and 0 < abs(shift) < shared / 10:
        return f"{text}, and {abs(shift) / SECOND:g} s {'later' if shift > 0 else 'earlier'}"
    if new.length < _WHOLE * history.states["all"].length:
        return f"{text}, but only for {history.share(new)} of its data"
    return text


def _version_name(version: int) -> str:
    return f"{_CODES[version]}/{version}" if version in _CODES else f"version {version}"


def _grouped(details: Mapping[str, str]) -> str:
    """List channels, each with its details in brackets. Those with the same details share them."""
    channels = defaultdict(list)
    for channel, text in details.items():
        channels[text].append(channel)
    named = [f"{listing(names, 3)} ({text})" for text, names in channels.items()]
    rest = sum(map(len, list(channels.values())[4:]))
    return ", ".join(named[:4]) + (f" and {rest} more" if rest else "")
