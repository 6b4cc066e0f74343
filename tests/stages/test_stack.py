import numpy as np
import pytest

from tests.fibres import fibre_array, laid_out
from tests.support import XY, make_chain, refused, run, run_stage, whole

RATE, LENGTH = 250, 2000


def straight(channels):
    return fibre_array(*laid_out([(0, 0), ((channels - 1) / 1000, 0)], 1)[:2])


def stacked(samples, valid=None, count=10):
    return run_stage({"type": "stack", "count": count}, samples, valid, array=straight(len(samples)), rate=RATE)


def noise(channels):
    return np.random.default_rng(0).standard_normal((channels, LENGTH))


def test_sound_channels_give_their_plain_mean_at_their_mean_place():
    samples, array = noise(40) + 50 * np.arange(40)[:, None], straight(40)
    chain = make_chain({"type": "stack", "length": 10}, array=array, rate=RATE)
    found, made = run(chain, whole(samples))["stack"], chain.outputs["stack"].array
    np.testing.assert_allclose(found, samples.reshape(4, 10, -1).mean(axis=1), rtol=1e-6)
    assert made.is_fibre
    assert made.ids == array.ids[5::10]
    np.testing.assert_allclose(made.distances, [4.5, 14.5, 24.5, 34.5])
    np.testing.assert_allclose(1000 * made.positions[:, 0], [-15, -5, 5, 15])


def test_no_stack_spans_a_bend_or_a_slack_loop():
    distances, positions, tangents = laid_out([(0, 0), (0.095, 0), (0.095, 0.1)], 1)
    array = fibre_array(distances + 30 * (distances > 142), positions)
    signs = np.where(tangents[:, 0] > 0, 1, -1) * np.where(distances > 142, 2, 1)
    chain = make_chain({"type": "stack", "count": 20}, array=array, rate=RATE)
    found, made = run(chain, whole(signs[:, None] * noise(1)))["stack"], chain.outputs["stack"].array
    np.testing.assert_allclose(found, np.outer(5 * [1] + 3 * [-1] + 3 * [-2], noise(1)), atol=1e-6)
    np.testing.assert_allclose(made.tangents, 5 * [(1, 0, 0)] + 6 * [(0, 1, 0)], atol=1e-9)


def test_a_curve_is_cut_into_nearly_straight_parts():
    angles = np.linspace(0, np.pi, 200)
    array = fibre_array(np.arange(200.0), 0.0633 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))
    assert make_chain({"type": "stack", "count": 200}, array=array).outputs["stack"].count == 8


def test_dead_and_loud_channels_neither_weaken_a_wave_nor_drown_it():
    wave = 5 * np.sin(np.arange(LENGTH) / 9)
    samples = wave + noise(10)
    samples[2], samples[7] = 12, 300 * noise(10)[7]
    samples[4, 900:950] *= 1000
    assert np.std(stacked(samples) - wave) < 0.45  # Eight sound channels give 0.35.


@pytest.mark.parametrize("fault", ["gap", "burst", "jump"])
def test_offsets_make_no_step_when_a_channel_fails(fault):
    samples, valid = noise(10), np.ones((10, LENGTH), bool)
    samples[3] += 200
    valid[3, 700:1300] = fault != "gap"
    samples[3, 700:1300] += 100 * (fault == "burst") * noise(1)[0, :600]
    samples[3, 700:] += 500 * (fault == "jump")
    means = stacked(samples, valid).reshape(-1, 50).mean(axis=1)
    assert np.abs(np.diff(means)).max() < 1  # The plain mean steps by 20 or more.


def test_a_stack_is_masked_only_when_all_its_channels_are():
    valid = np.ones((20, LENGTH), bool)
    valid[1:, 100:200] = False
    assert np.isnan(stacked(noise(20), valid)).sum(axis=1).tolist() == [0, 100]


def test_what_cannot_be_stacked_is_refused():
    with refused("neither a fibre's channels nor on one line"):
        make_chain({"type": "stack", "count": 2}, xy=XY)
    with refused("length: the channels are 1 m apart"):
        make_chain({"type": "stack", "length": 0.02}, array=straight(40))
