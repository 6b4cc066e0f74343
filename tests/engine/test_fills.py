"""Gaps that were filled with made-up values are masked as if they had been left open, and nothing else is."""

import numpy as np
import pytest
from obspy import Stream, Trace
from scipy.signal import butter, sosfilt
from scipy.signal.windows import tukey

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block, Packet
from streamproc.engine.grid import Grid
from streamproc.engine.tuning import FILL_RULES
from streamproc_kernels.fills import mark_fills
from tests.support import XY, make_array

ARRAY = make_array(XY[:2])
GRID = Grid.at(20)
PERIOD = 50_000_000
LENGTH = 3000
TIME = np.arange(LENGTH)


def noise(seed=0, rms=200, corner=None, length=LENGTH):
    values = np.random.default_rng(seed).standard_normal(length + 2000)
    values = (sosfilt(butter(2, corner, output="sos"), values) if corner else values)[2000:]
    return rms * values / values.std()


def released(packets, block_length=4096, restart=False):
    """Push the packets, releasing after each as far as the rest allow. Returns the first channel, NaN if masked."""
    buffers, blocks = RingBuffers(ARRAY, GRID, block_length), []
    for position, packet in enumerate(packets):
        buffers.push(packet)
        if rest := packets[position + 1 :]:
            blocks += buffers.release(min(later.start for later in rest), whole_blocks=not restart)
        if restart:
            saved, buffers = buffers.snapshot(), RingBuffers(ARRAY, GRID, block_length)
            buffers.restore(saved)
    whole = Block.joined([*blocks, *buffers.drain()])
    return np.where(whole.valid[0], whole.samples[0], np.nan), int(buffers.tally["filled"][0])


def masked(samples):
    return np.flatnonzero(np.isnan(released([Packet(ARRAY.ids[0], 0, 20, samples)])[0]))


def merged(samples, first, stop, fill):
    """Return the samples with a gap that ObsPy has filled."""
    after = Trace(samples[stop:])
    after.stats.starttime += stop
    return Stream([Trace(samples[:first]), after]).merge(fill_value=fill)[0].data


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
@pytest.mark.parametrize("offset", [0, 20_000])
@pytest.mark.parametrize("fill", [0, -(2**31), 2**31 - 1, -12345, 999999, 20_077, "latest", "interpolate"])
def test_a_fill_is_masked_and_its_neighbours_are_not(fill, offset, dtype):
    for seed, length in enumerate([20, 63, 64, 1500]):
        samples = merged((noise(seed) + offset).astype(dtype), 1000, 1000 + length, fill)
        first = 999 if fill == "latest" else 1000  # The value that is held cannot be told from its copies.
        assert masked(samples).tolist() == list(range(first, 1000 + length))


@pytest.mark.parametrize(("fill", "length"), [(0, 1), (-(2**31), 1), (-12345, 1), (999999, 1), (5, 2), (20_000, 6)])
def test_a_short_fill_is_masked(fill, length):
    samples = merged((noise() + 20_000).astype(np.int32), 1000, 1000 + length, fill)
    assert masked(samples).tolist() == list(range(1000, 1000 + length))


def test_dropouts_of_a_coarse_digitiser_are_masked_though_the_first_has_no_context():
    samples = np.rint(noise(rms=2.2, corner=0.25))
    samples[is_lost := TIME % 421 < 34] = 0
    found = masked(samples)
    assert set(np.flatnonzero(is_lost)[34:]) <= set(found)
    assert not samples[found].any()
    assert len(found) < 1.1 * is_lost.sum()


def test_padding_at_the_start_leaves_a_gap_before_the_jump_to_the_offset():
    assert masked(np.where(TIME < 500, 0, noise() + 20_000)).tolist() == [499]
    assert masked(np.where(TIME < 500, -12345, noise())).tolist() == list(range(500))


def burst(length, taper):
    return np.pad(noise(corner=0.3, length=length) * tukey(length, taper), (700, LENGTH - 700 - length))


@pytest.mark.parametrize(
    "samples",
    [
        pytest.param(np.zeros(LENGTH), id="zeros"),
        pytest.param(1.0 * (TIME % 700 == 300), id="impulses"),
        pytest.param(5.0 * (TIME // 400 % 2), id="square wave"),
        pytest.param(np.abs(TIME % 200 - 100.0), id="triangle wave"),
        pytest.param((TIME > 900) * np.cos(TIME / 3) * np.exp(-np.abs(TIME - 900) / 20), id="damped onset"),
        pytest.param(burst(400, 0), id="untapered burst"),
        pytest.param(burst(1500, 0.05), id="long burst"),
        pytest.param(np.rint(burst(1500, 0.2)) + 1000, id="long burst in counts"),
        pytest.param(np.rint(noise(rms=0.4, length=100_000)), id="coarse"),
        pytest.param(np.rint(noise(rms=3, corner=0.2, length=100_000)), id="coarse and red"),
        pytest.param(np.rint(noise(rms=300, corner=0.004, length=100_000)), id="oversampled"),
        pytest.param(np.clip(np.rint(noise(rms=3000, corner=0.02, length=30_000)), -2048, 2047), id="clipped"),
        pytest.param(np.clip(noise() + (TIME > 900) * 3e4 * np.sin((TIME - 900) / 40), -8192, 8191), id="clipped P"),
        pytest.param(noise() + 1e6 * (TIME == 900), id="spike"),
    ],
)
def test_these_are_data(samples):
    assert not len(masked(samples))


def test_a_clipped_peak_is_kept_if_it_leaps_to_a_rail_that_was_met_before():
    samples = noise()
    samples[900], samples[1000:1004], samples[1004:1020] = 1000, (10, 20, 30, 40), 1000
    assert not len(masked(samples))
    samples[900] = 0
    assert masked(samples).tolist() == list(range(1004, 1020))


def test_a_flat_top_is_kept_if_it_follows_the_other_rail_or_is_left_by_one_count():
    samples = np.rint(noise())
    samples[1000:1004], samples[1004:1010], samples[1010:1020], samples[1020] = (0, 900, 1800, 2700), 3000, -3000, 2000
    samples[2000:2003], samples[2003:2030], samples[2030] = (300, 600, 900), 1000, 999
    assert not len(masked(samples))


def marked(samples, step):
    marks, done = np.zeros(len(samples), np.uint8), 0
    for stop in [*range(step, len(samples), step), len(samples)]:
        done = mark_fills(samples[:stop], marks[:stop], done, stop == len(samples), FILL_RULES)
    return marks


def test_the_vector_test_skips_no_fill():
    """It does not run on the first samples of a call, so short calls give the marks of the scalar rules alone."""
    for seed in range(100):
        generator = np.random.default_rng(seed)
        samples = noise(seed, 10 ** generator.uniform(0, 4)) + generator.choice([0, 2**20])
        samples[:40] = 0
        for first in range(300, 2800, 250):
            stop = first + generator.choice([1, 2, 5, 6, 17, 70])
            samples[first - 1] = samples[first - 1].round()
            line = np.linspace(samples[first - 1], samples[stop], stop - first + 2)[1:-1]
            fills = [0, -(2**31), samples[first - 1], line, line.round(), line.round() + (line == line[0]) / 8]
            samples[first:stop] = fills[generator.integers(len(fills))]
        samples = samples.astype(np.float32).astype(float) if seed % 3 else samples.round()
        np.testing.assert_array_equal(marked(samples, LENGTH), marked(samples, 6))


def test_the_largest_integer_is_marked_though_no_jump_leads_to_it():
    samples = np.minimum(noise(rms=20_000).round() + 2**31 - 50_000, 2**31 - 1)
    np.testing.assert_array_equal(marked(samples, LENGTH) > 0, samples == 2**31 - 1)


def scarred(seed):
    samples = np.rint(noise(seed, rms=30, corner=0.5) + 900)
    samples[:70], samples[400:440], samples[700], samples[900:1300], samples[1300:1400] = 0, 0, 0, 910, -12345
    samples[1900:2000], samples[2300:2320], samples[2950:] = np.linspace(880, 930, 100).round(), samples[2299], 0
    return samples


@pytest.mark.parametrize(("offset", "rate"), [(0, 20), (PERIOD // 3, 20), (PERIOD // 3, 50), (0, 8)])
def test_packets_blocks_and_restarts_change_no_bit_and_the_answer_is_that_of_open_gaps(offset, rate):
    samples, generator = scarred(1), np.random.default_rng(2)

    def packet(first, stop, values=samples):
        return Packet(ARRAY.ids[0], offset + first * 10**9 // rate, rate, values[first:stop])

    expected, count = released([packet(0, LENGTH)])
    opened = samples.copy()
    opened[masked(samples)] = np.nan
    np.testing.assert_array_equal(expected[: len(open_ := released([packet(0, LENGTH, opened)])[0])], open_)
    for size, block_length, restart in [(3, 7, False), (17, 4096, True), (200, 64, False)]:
        firsts = sorted(range(0, LENGTH, size), key=lambda first: first + generator.uniform(0, 3 * size))
        found = released([packet(first, first + size) for first in firsts], block_length, restart)
        np.testing.assert_array_equal(found[0], expected)
        assert found[1] == count


def test_only_a_run_in_progress_adds_latency():
    buffers, samples = RingBuffers(ARRAY, GRID, 4096), np.where(TIME < 1000, noise(), 0)
    behind = []
    for first in range(1200):
        buffers.push(Packet(ARRAY.ids[0], first * PERIOD, 20, samples[first : first + 1]))
        list(buffers.release((first + 1) * PERIOD, whole_blocks=False))
        behind.append(first + 1 - buffers.released - buffers.margin)
    assert (max(behind[100:1000]), max(behind[1000:]), behind[-1]) == (0, 62, 0)
