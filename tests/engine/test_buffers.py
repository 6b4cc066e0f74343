from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from tests.support import XY, decibels, make_array

ARRAY = make_array(XY[:3])
GRID = Grid.at(20)
PERIOD = 50_000_000


def released(packets, block_length, start=0, length=1000):
    """Push packets in the order given, releasing after each as far as the rest allow. NaN is masked."""
    buffers, blocks = RingBuffers(ARRAY, GRID, block_length), []
    for position, packet in enumerate(packets):
        buffers.push(packet)
        if rest := packets[position + 1 :]:
            blocks += buffers.release(min(later.start for later in rest))
    samples = np.full((3, length), np.nan)
    for block in [*blocks, *buffers.drain()]:
        assert block.start // block_length == (block.stop - 1) // block_length
        samples[:, block.start - start : block.stop - start] = np.where(block.valid, block.samples, np.nan)
    return samples, buffers


pieces = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 880), st.integers(1, 120)), min_size=1, max_size=40)


@settings(max_examples=150)
@given(pieces, st.integers(1, 300), st.sampled_from([0, -500, 3 * 10**10]))
def test_equals_a_plain_array_for_any_order_loss_and_repetition(pieces, block_length, start):
    truth = np.arange(3000).reshape(3, 1000)
    model, copies, packets = np.full(truth.shape, np.nan), np.zeros(truth.shape, int), []
    for row, first, count in pieces:
        model[row, first : first + count] = truth[row, first : first + count]
        copies[row, first : first + count] += 1
        packets.append(Packet(ARRAY.ids[row], (start + first) * PERIOD, 20, truth[row, first : first + count]))
    samples, buffers = released(packets, block_length, start)
    np.testing.assert_array_equal(samples, model)
    runs = (np.diff(copies > 0, prepend=False) & (copies > 0)).sum(axis=1)
    assert buffers.tally["valid"].tolist() == (copies > 0).sum(axis=1).tolist()
    assert buffers.tally["duplicate"].tolist() == np.maximum(copies - 1, 0).sum(axis=1).tolist()
    assert buffers.tally["gaps"].tolist() == np.maximum(runs - 1, 0).tolist()


@settings(max_examples=60)
@given(pieces, st.integers(1, 300), st.integers(1, PERIOD - 1))
def test_off_the_grid_packet_sizes_and_order_change_no_bit(pieces, block_length, offset):
    truth = np.random.default_rng(0).standard_normal((3, 1000))

    def packet(row, first, count):
        return Packet(ARRAY.ids[row], first * PERIOD + offset, 20, truth[row, first : first + count])

    singles = sorted({(first + k, row) for row, first, count in pieces for k in range(count)})
    buffers = RingBuffers(ARRAY, GRID, 2000)
    for first, row in singles:
        buffers.push(packet(row, first, 1))
    expected = np.full((3, 1002), np.nan)
    for block in buffers.drain():
        expected[:, block.start : block.stop] = np.where(block.valid, block.samples, np.nan)
    assert released([packet(*piece) for piece in pieces], block_length, length=1002)[0].tobytes() == expected.tobytes()


@pytest.mark.parametrize(
    ("true_rate", "stated_rate", "offset"), [(20, 20, 0.019), (19.995, 19.995, 0), (20.001, 20, 0)]
)
def test_offsets_odd_rates_and_drift_land_on_true_time(true_rate, stated_rate, offset):
    seconds = offset + np.arange(30_000) / true_rate
    samples = np.sin(2 * np.pi * 1.3 * seconds)
    packets = [
        Packet(ARRAY.ids[0], round(seconds[first] * 1e9), stated_rate, samples[first : first + 200])
        for first in range(0, 30_000, 200)
    ]
    found = released(packets, 777, length=30_100)[0][0, 20:29_900]
    assert decibels(found - np.sin(2 * np.pi * 1.3 * np.arange(20, 29_900) / 20), found) < -50


def test_a_year_of_nothing_gives_no_blocks():
    buffers = RingBuffers(ARRAY, GRID, 100)
    year = 365 * 86400 * 20
    for start in (year, 0):
        buffers.push(Packet(ARRAY.ids[0], start * PERIOD, 20, np.ones(50)))
    assert [(block.start, block.length) for block in buffers.drain()] == [(0, 50), (year, 50)]


def test_late_and_infinite_samples_are_counted_and_masked():
    buffers = RingBuffers(ARRAY, GRID, 10)
    buffers.push(Packet(ARRAY.ids[0], 0, 20, np.array([1, np.nan, np.inf, 1e300, *[1] * 96])))
    first, *_ = buffers.release(50 * PERIOD)
    buffers.push(Packet(ARRAY.ids[1], 0, 20, np.ones(100)))
    list(buffers.drain())
    assert first.valid[0, :5].tolist() == [True, False, False, False, True]
    assert (buffers.tally["not_finite"][0], buffers.tally["late"][1], buffers.tally["valid"][1]) == (3, 30, 70)


@settings(max_examples=40)
@given(st.sampled_from([100, 50, 8]), st.lists(st.integers(1, 3999), max_size=8, unique=True), st.integers(1, 300))
def test_resampling_depends_on_neither_packets_nor_blocks(rate, cuts, block_length):
    samples = np.random.default_rng(0).standard_normal(4000)
    samples[2000:2030] = np.nan

    def resampled(edges, length):
        packets = [Packet(ARRAY.ids[0], a * 10**9 // rate + 1234567, rate, samples[a:b]) for a, b in pairwise(edges)]
        return released(packets, length, length=10_100)[0].tobytes()

    assert resampled([0, *sorted(cuts), 4000], block_length) == resampled([0, 4000], 20_000)


@pytest.mark.parametrize("rate", [20, 50])
def test_the_spent_part_of_a_long_packet_is_let_go_and_not_missed(rate):
    packet = Packet(ARRAY.ids[0], PERIOD // 3, rate, np.random.default_rng(0).standard_normal(500 * rate))
    one, many = (released([packet], length, length=10_100)[0] for length in (20_000, 170))
    np.testing.assert_array_equal(one, many)
    (buffers := RingBuffers(ARRAY, GRID, 100)).push(packet)
    list(buffers.release(9000 * PERIOD))
    assert len(buffers.snapshot()["samples"]) < len(packet.samples) / 3
