"""One shard of a replay: its warm-up, its own span, and its commit. This runs on a worker."""

import json
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.engine.bundles import unbundled
from streamproc.engine.data import Block, Channels
from streamproc.engine.fills import REACH
from streamproc.engine.node import NamedProduct
from streamproc.engine.ring import MARGIN
from streamproc.engine.tuning import FILL_RULES
from streamproc.io.sinks.disk import sync
from streamproc.io.sources.source import Batch, Span
from streamproc.runners.allocator import keep_freed_memory
from streamproc.runners.delivery import Delivery, file_sinks
from streamproc.runners.record import Warnings, collecting_warnings, run_record
from streamproc.runners.replay import push
from streamproc.runners.threads import worker_pool
from streamproc.times import DAY, EARLIEST, LATEST, SECOND, format_time

SUMMARY = "shard.json"

Counts = dict[str, dict[str, int]]
"""Counts of samples by channel, and then by cause. A stage's masks are named `stage.cause`."""


@dataclass(frozen=True)
class Job:
    """What all shards share. `configuration` is the resolved one, as JSON."""

    configuration: str
    asked: Span
    block: float | None
    threads: int
    folder: Path

    def folder_of(self, shard: Span) -> Path:
        return self.folder / format_time(shard[0]).replace(":", "")


@lru_cache(1)
def _whole_plan(job: Job) -> Plan:
    """Return the plan of the whole span, so that the array and its centre are the same in every shard."""
    with collecting_warnings():  # The command itself has given these.
        return Plan(Config(json.loads(job.configuration)), None, job.asked, job.block, job.threads)


def run_shard(job: Job, shard: Span) -> None:
    """Run one shard, and commit it by renaming its folder. A second attempt that finishes later changes nothing."""
    keep_freed_memory()
    whole, draft = _whole_plan(job), job.folder / f"draft-{uuid.uuid4().hex}"
    before, after = (round(max(each.values()) * SECOND) for each in (whole.chain.warm_up, whole.chain.latency))
    margin = whole.grid.time((4 * MARGIN + REACH) * whole.pipeline.buffers.margin // MARGIN)
    with collecting_warnings():
        plan = whole.part((_before_fills(whole, shard[0] - before) - margin, shard[1] + after + margin))
    try:
        for name in plan.chain.written:
            (draft / name).mkdir(parents=True)
        with collecting_warnings() as warnings:
            summary = _run(plan, shard, Delivery(file_sinks(plan, draft)), job.threads)
        findings = {message: finding.severity for message, finding in warnings.findings.items()}
        (draft / SUMMARY).write_text(json.dumps(summary | {"warnings": warnings.messages, "findings": findings}))
        for path in [*draft.rglob("*"), draft]:
            sync(path)
        if not job.folder_of(shard).exists():
            draft.rename(job.folder_of(shard))
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _before_fills(plan: Plan, time: int) -> int:
    """Return a time at or before this one that is not within a fill, which can be told only by what precedes it.

    A channel that has kept one value for over a day is not followed further.
    """
    step = plan.grid.time(FILL_RULES.long_run)
    earliest, constant = time, _constant_channels(plan, time) if time > plan.span[0] else set()
    while constant and step < 2 * DAY:
        found = constant & _constant_channels(plan, time - step) if time - step > plan.span[0] else set()
        if found != constant:
            earliest = time - step
        constant, step = found, 2 * step
    return earliest


def _constant_channels(plan: Plan, time: int) -> set[str]:
    """Return the channels that keep one value just before this time."""
    span, values = (time - plan.grid.time(FILL_RULES.long_run), time), defaultdict(set)
    for batch in plan.source.read(plan.array, plan.grid, span):
        for packet in unbundled(batch.packets):
            part = packet.since(span[0])
            values[packet.channel].update(part.samples[: len(part.samples) - len(part.since(time).samples)].tolist())
    return {channel for channel, seen in values.items() if len(seen) == 1}


def _run(plan: Plan, shard: Span, delivery: Delivery, threads: int) -> dict[str, Any]:
    pipeline, buffers = plan.pipeline, plan.pipeline.buffers
    edges, counted = [plan.grid.index(time) for time in shard], list[Counts]()
    with worker_pool(threads) as workers:
        for batch in chain(plan.batches, [Batch([], LATEST)]):
            push(pipeline, batch)
            # The counts are read where the shard begins and ends, so that no sample is counted twice.
            for edge in edges[len(counted) :]:
                if (time := plan.grid.time(edge + buffers.margin)) <= batch.complete_until:
                    delivery.deliver(_inside(pipeline.advance(time, workers, whole_blocks=False), plan, shard))
                    counted.append(_counts(plan))
            delivery.deliver(_inside(pipeline.advance(batch.complete_until, workers), plan, shard))
        delivery.deliver(_inside(pipeline.finish(workers), plan, shard))
    delivery.flush()
    earlier, later = {} if shard[0] == EARLIEST else counted[0], _counts(plan) if shard[1] == LATEST else counted[1]
    channels = {
        channel: {cause: count - earlier.get(channel, {}).get(cause, 0) for cause, count in counts.items()}
        for channel, counts in later.items()
    }
    released = [] if buffers.first is None else [buffers.first, buffers.released]
    return {"released": released, "outputs": delivery.counts, "channels": channels}


def _counts(plan: Plan) -> Counts:
    return {
        channel: {cause: count for cause, count in counts.items() if cause not in ("missing", "masked")}
        | counts["masked"]
        for channel, counts in run_record(plan, "running", {}, Warnings())["channels"].items()
    }


def _inside(products: Iterable[NamedProduct], plan: Plan, shard: Span) -> Iterator[NamedProduct]:
    for name, product in products:
        if isinstance(product, Block):
            if isinstance(output := plan.chain.outputs[name], Channels):
                yield name, product.between(*map(output.grid.index, shard))
        else:
            times = product["time"].astype(np.int64)
            yield name, product[(times >= shard[0]) & (times < shard[1])]
