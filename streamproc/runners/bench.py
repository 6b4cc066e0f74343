"""`streamproc bench`: what a user's chain costs on one core."""

import resource
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import Survey, given_files
from streamproc.errors import UserError
from streamproc.io.sinks.sink import Sink
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.source import Batch, Source, Span
from streamproc.io.sources.synthetic import SyntheticOptions, SyntheticSource
from streamproc.runners.delivery import Delivery, check_output, file_sinks
from streamproc.runners.live.discovery import ExpectedSource, as_of, guess
from streamproc.runners.replay import run
from streamproc.times import EARLIEST, LATEST, SECOND, format_time


@dataclass(frozen=True)
class Part:
    """The cost of one stage, or of one job of the engine. `share` is of the run's processor time."""

    name: str
    type: str
    cpu_seconds: float
    share: float
    times_real_time: float | None


@dataclass(frozen=True)
class Timings:
    """The result of `streamproc bench`. Its fields are the keys of `--json`."""

    data: str
    """What was timed: `source` for the configured one or the files given; `noise` if it stood in for a live feed."""
    channels: int
    rate: float
    data_seconds: float
    block_seconds: float
    cpu_seconds: float
    wall_seconds: float
    times_real_time: float
    """The multiple of real time, by processor time, so that other work on the machine hardly moves it."""
    stages: list[Part]
    overheads: list[Part]
    latency_seconds: dict[str, float]
    """Each written output's look-ahead."""
    memory_bytes: dict[str, int]
    """The memory used: `working` is the most that the run allocated, `state` a checkpoint's, `process` the peak."""


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        began = time.thread_time()
        yield
        self.seconds += time.thread_time() - began


class _TimedSink(Sink[Any]):
    def __init__(self, sink: Sink[Any], stopwatch: _Stopwatch) -> None:
        self._sink, self._stopwatch = sink, stopwatch

    def write(self, product: Any) -> None:
        with self._stopwatch.running():
            self._sink.write(product)

    def flush(self) -> None:
        with self._stopwatch.running():
            self._sink.flush()


class _TimedRun:
    """One timed run of a plan, into a temporary folder."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.reading, self.writing = plan, _Stopwatch(), _Stopwatch()
        plan.batches = self._timed(plan.batches)
        with tempfile.TemporaryDirectory(prefix="streamproc-") as folder:
            for name in plan.chain.written:
                Path(folder, name).mkdir()
            sinks = [(name, _TimedSink(sink, self.writing)) for name, sink in file_sinks(plan, Path(folder))]
            wall, cpu = time.perf_counter(), time.process_time()
            run(plan, Delivery(sinks))
            self.wall, self.cpu = time.perf_counter() - wall, time.process_time() - cpu

    def _timed(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        while True:
            with self.reading.running():
                batch = next(batches, None)
            if batch is None:
                return
            yield batch


def time_chain(
    config: Config, files: Sequence[Path] | None, span: Span, duration: float, block: float | None
) -> Timings:
    """Return the timings of a chain on up to `duration` seconds of its data.

    The data are run three times: to compile every kernel that they reach, to time them, and to count memory.
    """
    is_live, duration = isinstance(config.source, SeedlinkOptions), min(duration, 4e9)
    survey = Survey(config, _noise(config, span, duration) if is_live else given_files(config, files), span)
    span = survey.span[0], min(survey.span[0] + max(round(duration * SECOND), 1), survey.span[1], LATEST)

    def plan() -> Plan:
        return Plan(config.without_saving(), survey.source, span, block)

    check_output(first := plan())
    _TimedRun(first)
    if first.pipeline.buffers.first is None:
        raise UserError("there are no usable samples to time. Raise --duration, or choose another --start.")
    timed = _TimedRun(plan())
    tracemalloc.start()
    try:
        _TimedRun(plan())
        working = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return _timings(timed, "noise" if is_live else "source", working)


def _noise(config: Config, span: Span, duration: float) -> Source:
    """Return a source of white noise on the channels that the live feed is expected to have."""
    expected = guess(config)
    array = Survey(as_of(config, expected.since), ExpectedSource(expected)).array
    start = expected.since if span[0] == EARLIEST else span[0]
    options = SyntheticOptions.model_validate(
        {"type": "synthetic", "start": format_time(start), "duration": duration, "rate": expected.rate}
    )
    return SyntheticSource(options, [replace(station, start=EARLIEST) for station in array.stations])


def _timings(timed: _TimedRun, data: str, working: int) -> Timings:
    plan, buffers = timed.plan, timed.plan.pipeline.buffers
    seconds = int(buffers.tally["valid"].max()) / plan.grid.rate  # A gap in every channel costs nothing.

    def part(name: str, kind: str, cpu: float) -> Part:
        return Part(name, kind, cpu, cpu / timed.cpu, seconds / cpu if cpu > 0 else None)

    stages = [part(node.name, node.stage.options.type, node.seconds) for node in plan.chain.nodes]
    jobs = {"reading": timed.reading.seconds, "writing": timed.writing.seconds}
    jobs["buffers"] = max(timed.cpu - sum(jobs.values()) - sum(stage.cpu_seconds for stage in stages), 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    state = sum(array.nbytes for array in plan.pipeline.snapshot().values())
    return Timings(
        data=data,
        channels=len(plan.array),
        rate=plan.grid.rate,
        data_seconds=seconds,
        block_seconds=buffers.block_length / plan.grid.rate,
        cpu_seconds=timed.cpu,
        wall_seconds=timed.wall,
        times_real_time=seconds / timed.cpu,
        stages=stages,
        overheads=[part(name, "engine", cpu) for name, cpu in jobs.items()],
        latency_seconds={name: plan.chain.latency[name] for name in plan.chain.written},
        memory_bytes={"working": working, "state": state, "process": peak},
    )
