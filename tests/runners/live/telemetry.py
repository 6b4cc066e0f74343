"""Seeded schedules of telemetry, played to the daemon's intake on a virtual clock.

A fair schedule keeps within the waits that docs/daemon.md states. An unfair one adds troubles that do not.
"""

import logging
import random
import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Packet
from streamproc.engine.lateness import LatenessLimits
from streamproc.engine.pipeline import Pipeline
from streamproc.io.sources.seedlink.feed import OVERLAP
from streamproc.runners.live.intake import Intake
from streamproc.runners.live.losses import LossCounter
from streamproc.runners.record import collecting_warnings
from streamproc.times import SECOND
from tests.support import XY, gather, make_array, make_chain, run, whole

RATE, MAX_LAG = 2, 300
BEAM = {"type": "beam", "steer": {"backazimuth": 40, "slowness": 0.3}}


@dataclass(eq=False)
class Sent:
    """Times are in seconds."""

    row: int
    start: int
    stop: int
    comes: float


class Schedule:
    def __init__(self, seed, is_fair):
        self.random = draw = random.Random(seed)
        self.count, self.record = draw.randint(3, 7), draw.choice([10, 20, 30])
        self.max_wait = draw.choice([10, 30, 120])
        self.disconnections, self.troubles = [], []
        kinds = [self.outage, self.outage, self.flapping, self.jumble, self.failover]
        unfair = [] if is_fair else [draw.choice([self.death, self.drops, self.crawl, self.long_silence])]
        plan = draw.sample([*draw.sample(kinds, 2), *unfair], 2 + len(unfair))
        # Each trouble has a stretch of its own, with room to recover. A slow station may run through them all.
        self.length = 6 * self.max_wait + 8 * self.record + 200
        self.duration = 100 + len(plan) * self.length + 100
        self.sent = [each for row in range(self.count) for each in self.records(row)]
        if draw.random() < 0.6 and self.max_wait > self.record:  # As the manual asks, where stations are slow.
            self.slow_station()
        for number, trouble in enumerate(plan):
            self.troubles.append(trouble.__name__)
            trouble(100 + number * self.length)

    def records(self, row):
        start, latency = 0, self.random.uniform(0, 2)
        while start < self.duration:
            stop = min(start + self.random.randint(self.record * 3 // 4, self.record), self.duration)
            yield Sent(row, start, stop, stop + latency)
            start = stop

    def during(self, first, last, rows=None):
        return [each for each in self.sent if first <= each.comes < last and (rows is None or each.row in rows)]

    def some_row(self):
        return self.random.randrange(self.count)

    def slow_station(self):
        """It falls behind by degrees, and stays there."""
        self.troubles.append("slow_station")
        row, lag = self.some_row(), self.random.uniform(20, 0.5 * MAX_LAG)
        for each in self.during(0, np.inf, [row]):
            each.comes += min(0.2 * each.stop, lag)

    def outage(self, at):
        """All are silent. Then they backfill in turn: oldest first, newest first, shuffled, or after new data."""
        draw, wait = self.random, self.max_wait
        is_long = draw.random() < 0.7
        back = at + (2 * wait + 4 * self.record + draw.uniform(0, 100) if is_long else draw.uniform(1, wait))
        turn = draw.uniform(0, min(0.8 * wait, 25) if is_long else 0.8 * wait / self.count)
        for place, row in enumerate(draw.sample(range(self.count), self.count)):
            order, begins = draw.choice(["oldest", "newest", "shuffled", "live"]), back + place * turn
            backlog = self.during(at, back if order == "live" else begins + turn / 2, [row])
            backlog = draw.sample(backlog, len(backlog)) if order == "shuffled" else backlog
            for number, each in enumerate(backlog[::-1] if order == "newest" else backlog):
                each.comes = begins + turn / 2 * number / len(backlog)

    def flapping(self, at):
        for row in {self.some_row(), self.some_row()}:
            down = at
            while down < at + self.length - 2 * self.max_wait:
                up = down + self.random.uniform(0.2, 0.8) * self.max_wait
                for each in self.during(down, up, [row]):
                    each.comes = up
                down = up + self.random.uniform(0.1, 1) * self.max_wait

    def jumble(self, at):
        for each in self.during(at, at + self.length - 2 * self.max_wait):
            each.comes += self.random.uniform(0, 0.8 * self.max_wait)
            if self.random.random() < 0.1:
                self.sent.append(Sent(each.row, each.start, each.stop, each.comes + self.random.uniform(0, 20)))

    def failover(self, at):
        """No server is connected. The next one is asked by time, and sends station by station."""
        self.disconnections.append((at, at + self.random.uniform(1, self.length / 2)))

    def death(self, at):
        gone = self.during(at, at + self.random.choice([self.length / 2, np.inf]), [self.some_row()])
        self.sent = [each for each in self.sent if each not in gone]

    def drops(self, at):
        gone = self.random.sample(self.during(at, at + self.length), 5) + self.during(at, at + 2 * self.record)
        self.sent = [each for each in self.sent if each not in gone]

    def crawl(self, at):
        for each in self.during(at, np.inf, [self.some_row()]):
            each.comes += min(each.comes - at, 3 * MAX_LAG)

    def long_silence(self, at):
        for each in self.during(at, back := at + 3 * self.max_wait + 5 * self.record, [self.some_row()]):
            each.comes = back


@dataclass
class Outcome:
    equals_replay: bool
    late: int
    missing: Counter
    """For each channel, the samples that did not reach the chain."""
    counted: Counter
    logged: Counter


class _Lines(logging.Handler):
    def __init__(self):
        super().__init__()
        self.messages = []

    def emit(self, record):
        self.messages.append(record.getMessage())


def play(schedule):
    array = make_array(XY[: schedule.count])
    samples = np.random.default_rng(0).standard_normal((schedule.count, RATE * schedule.duration))
    chain = make_chain(BEAM, array=array, rate=RATE)
    pipeline = Pipeline(buffers := RingBuffers(array, chain.source.grid, 4096, (0, 10**6 * SECOND)), chain)
    intake = Intake(buffers, 2, LatenessLimits(6 * 3600, schedule.max_wait, MAX_LAG), 0)
    losses, products, now = LossCounter(buffers, 0), [], 0.0
    reached = np.zeros(samples.shape, bool)

    def keep(results):
        for name, product in results:
            products.append((name, product))
            if name == SOURCE:
                losses.observe(product)
                columns = slice(product.start, product.stop)
                reached[:, columns] = product.valid & (product.samples == samples[:, columns])

    def deliver(batch):
        packets = [
            Packet(
                array.ids[each.row], each.start * SECOND, RATE, samples[each.row, RATE * each.start : RATE * each.stop]
            )
            for each in batch
        ]
        for packet in packets:
            intake.expect_records(packet.channel, packet.end - packet.start)
        keep(pipeline.advance(intake.offer(intake.screen_times(packets)), whole_blocks=False))
        losses.log_losses(now)

    batches = defaultdict(list, {up: [] for _, up in schedule.disconnections})
    for each in sorted(schedule.sent, key=lambda each: each.comes):
        batches[each.comes].append(each)
    with collecting_warnings(_Lines()) as lines:
        for moment, batch in sorted(batches.items()):
            down, up = next((span for span in schedule.disconnections if span[0] <= moment <= span[1]), (moment, None))
            if down > now:
                intake.elapse(down - now)
                deliver([])
            now = moment
            if moment == up:
                since = buffers.released / RATE - (OVERLAP + intake.longest_record) / SECOND
                for row in schedule.random.sample(range(schedule.count), schedule.count):
                    intake.elapse(0.1)
                    deliver([each for each in schedule.during(0, up, [row]) if each.stop > since])
            if up in (None, moment):
                deliver(batch)
        keep(pipeline.finish())
        losses.log_losses(now, is_last=True)

    logged = Counter()
    for count, names in re.findall(
        r"Lost (\d+) samples between \S+ and \S+ of (?:each of )?(.*)\.", "\n".join(lines.messages)
    ):
        logged.update(dict.fromkeys(names.split(", "), int(count)))
    truth = whole(samples, start=0)
    expected = run(make_chain(BEAM, array=array, rate=RATE), truth)["beam"]
    return Outcome(
        equals_replay=gather(chain, products, truth)["beam"].tobytes() == expected.tobytes(),
        late=int(buffers.tally["late"].sum()),
        missing=+Counter(dict(zip(array.ids, (~reached).sum(axis=1).tolist(), strict=True))),
        counted=+Counter(dict(zip(array.ids, losses.counts.tolist(), strict=True))),
        logged=logged,
    )
