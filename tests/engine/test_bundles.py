"""A bundle must mean just what a packet of each of its channels does. The single packets' route is the reference."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.bundles import Bundle, unbundled
from streamproc.engine.grid import Grid
from streamproc.engine.lateness import LatenessLimits, LatenessTracker
from streamproc.engine.marks import PLAIN
from streamproc.engine.watermark import STATION, Watermark
from streamproc.io.sources.bundling import bundled, in_bundles
from streamproc.io.sources.source import Batch
from streamproc.times import LATEST
from streamproc_kernels.records import QUESTIONABLE_TIME, VERSION_SHIFT
from tests.support import make_array

COUNT, LENGTH, PERIOD = 40, 2400, 50_000_000
ARRAY = make_array(np.random.default_rng(0).uniform(-1, 1, (COUNT, 2)))
GRID = Grid.at(20)


def recording(generator, dtype):
    """Noise, so quiet on some channels that it repeats itself, with fills and with samples that are not numbers."""
    samples = np.round(generator.standard_normal((COUNT, LENGTH)) * generator.choice([1, 300], (COUNT, 1)))
    for _ in range(8):
        row, first = generator.integers(COUNT), generator.integers(LENGTH)
        values = [0, -12345, np.nan, np.inf] if dtype == np.float32 else [0, -12345]
        samples[row, first : first + generator.integers(1, 200)] = generator.choice(values)
    return samples.astype(dtype)


def troubled_feed(seed):
    """Bundles, some of them lost, repeated, changed, overtaken, flagged, shuffled, or of only a few channels."""
    generator = np.random.default_rng(seed)
    samples = recording(generator, [np.float32, np.int16][seed % 2])
    offset, rate = [(0, 20), (0, 20), (12_345_678, 20), (7, 20.001), (0, 40), (999, 10)][seed // 2 % 6]
    edges, feed = np.unique([0, *generator.integers(0, LENGTH, 25), LENGTH]), []
    for first, stop in itertools.pairwise(edges):
        bundle = Bundle(ARRAY.ids, offset + round(first * 1e9 / rate), rate, samples[:, first:stop])
        order = generator.permutation(COUNT).tolist()
        feed += {
            0: [],
            1: [bundle, bundle],
            2: [bundle.part(order[:30]), replace(bundle, samples=bundle.samples + 1)],
            3: [bundle.part(order[:25]), bundle.part(order[27:])],
            4: list(unbundled([bundle])),
            5: [bundle.part(order)],
            6: [replace(bundle.part(order[:12]), marks=PLAIN | QUESTIONABLE_TIME), bundle.part(order[12:])],
            7: [bundle, replace(bundle, samples=bundle.samples + 1, marks=PLAIN + (1 << VERSION_SHIFT))],
            8: [*feed[-4:-3], bundle],
        }.get(generator.integers(20), [bundle])
        if generator.random() < 0.1:
            feed[-2:] = feed[:-3:-1]
    return feed


def outcome(batches, fills="mask", restart_at=None):
    buffers, blocks, shared = RingBuffers(ARRAY, GRID, 100, fills=fills), [], 0
    for position, batch in enumerate(batches):
        for packet in batch.packets:
            buffers.push(packet)
        shared += sum(len(each.rows) for each in buffers._rings.shared)
        blocks += buffers.release(batch.complete_until, whole_blocks=False)
        if position == restart_at:
            saved, buffers = buffers.snapshot(), RingBuffers(ARRAY, GRID, 100, fills=fills)
            buffers.restore(saved)
    samples = np.full((2, COUNT, 2 * LENGTH + 100), np.nan)
    samples[1] = 0
    for block in [*blocks, *buffers.drain()]:
        samples[0, :, block.start : block.stop] = np.where(block.valid, block.samples, np.nan)
        samples[1, :, block.start : block.stop] = 0 if block.filled is None else block.filled
    return samples, {name: counts.tolist() for name, counts in buffers.tally.items()}, shared / (position + 1)


def singly(batches):
    return [replace(batch, packets=list(unbundled(batch.packets))) for batch in batches]


@pytest.mark.parametrize("seed", range(12))
def test_bundles_give_the_bits_and_tallies_of_single_packets_across_a_restart(seed):
    feed = troubled_feed(seed)
    # The watermark is too hopeful, so some packets are late.
    batches = [Batch([each], int(until)) for each, until in zip(feed, np.maximum.accumulate([p.start for p in feed]))]  # noqa: B905
    fills = "count" if seed == 3 else "mask"
    expected, tallies, _ = outcome(singly(batches), fills)
    found, counted, _ = outcome(batches, fills, restart_at=len(batches) // 2)
    np.testing.assert_array_equal(found, expected)
    assert counted == tallies
    assert sum(tallies["filled"]) + sum(tallies["fills_kept"]) > 0


def test_channels_share_a_ring_again_after_their_troubles_and_a_restart():
    samples = np.random.default_rng(0).standard_normal((COUNT, 6000)).astype(np.float32)
    samples[3, 700:800], samples[5, 900], samples[7, 1000:1200] = 0, np.nan, np.nan
    buffers = RingBuffers(ARRAY, GRID, 100)
    for first in range(0, 6000, 100):
        buffers.push(Bundle(ARRAY.ids, first * PERIOD, 20, samples[:, first : first + 100]))
        list(buffers.release(first * PERIOD))
        if first == 3000:
            saved, buffers = buffers.snapshot(), RingBuffers(ARRAY, GRID, 100)
            buffers.restore(saved)
        if first in (1100, 2900, 3100):
            assert [len(each.rows) for each in buffers._rings.shared] == [
                COUNT - (first == 1100) * len(buffers._rings.own)
            ]
            assert (7 in buffers._rings.own) == (first == 1100)
    assert (buffers.tally["filled"][3], buffers.tally["not_finite"][7]) == (100, 200)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_gathering_single_packets_changes_nothing(seed):
    feed = list(unbundled(troubled_feed(2 * seed)))
    untils = np.minimum.accumulate([LATEST, *(packet.start for packet in feed[:0:-1])])[::-1]
    batches = [Batch([packet], int(until)) for packet, until in zip(feed, untils, strict=True)]
    expected, tallies, _ = outcome(batches)
    for gathered in (in_bundles(batches, 150 * PERIOD), [Batch(bundled(feed), LATEST)]):
        found, counted, _ = outcome(list(gathered))
        np.testing.assert_array_equal(found, expected)
        assert counted == tallies


def test_records_of_unlike_lengths_become_whole_bundles():
    generator = np.random.default_rng(0)
    samples, packets = generator.integers(-999, 999, (COUNT, LENGTH)), []
    for row, channel in enumerate(ARRAY.ids):
        edges = np.unique([0, *generator.integers(0, LENGTH, 9), LENGTH]).tolist()
        parts = [Bundle((channel,), a * PERIOD, 20, samples[row : row + 1, a:b]) for a, b in itertools.pairwise(edges)]
        packets += unbundled(parts)
    packets.sort(key=lambda packet: packet.start)
    batches = [
        Batch([each], until) for each, until in zip(packets, [p.start for p in packets[1:]] + [LATEST], strict=True)
    ]
    found = [packet for batch in in_bundles(batches, 500 * PERIOD) for packet in batch.packets]
    assert [packet.samples.shape for packet in found] == [(COUNT, 500)] * 4 + [(COUNT, 400)]
    np.testing.assert_array_equal(np.hstack([packet.samples for packet in found]), samples)


@pytest.mark.parametrize("limits", [LatenessLimits(20), LatenessLimits(60, max_wait=8, max_lag=30)])
@pytest.mark.parametrize("seed", range(3))
def test_output_waits_as_long_for_bundles_as_for_single_packets(limits, seed):
    def completions(as_packets):
        tracker, found = LatenessTracker(RingBuffers(ARRAY, GRID, 100), Watermark(2, STATION, 0), limits, 0), []
        for each in troubled_feed(seed):
            for packet in as_packets([each]):
                tracker.offer(packet)
            tracker.elapse(3)
            found.append((tracker.complete_until(), tracker.late, [tracker.newest(name) for name in ARRAY.ids]))
        return found

    assert completions(list) == completions(unbundled)
