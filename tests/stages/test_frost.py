import re

import numpy as np
import pytest

import streamproc
from streamproc.times import format_time
from tests import references
from tests.support import START, XY, decibels, during, make_chain, run, run_stage, whole

STEER = {"backazimuth": 70, "slowness": 0.09}
GENERATOR = np.random.default_rng(2)
SIGNAL = references.band_noise(GENERATOR, 8000)
NOISE = references.band_noise(GENERATOR, (len(XY), 8000))
INTERFERER = references.plane_wave(references.band_noise(GENERATOR, 8000), XY, 200, 0.25)


def on_yka(yka, backazimuth, slowness, **options):
    steer = {"backazimuth": backazimuth, "slowness": slowness}
    chain = [{"type": "bandpass", "band": [0.5, 3]}, {"type": "beam", "steer": steer}]
    traces = streamproc.replay({**yka, "chain": [*chain, {"type": "frost", "steer": steer, **options}]}).traces
    return traces["frost"][0], traces["beam"][0]


@pytest.mark.parametrize(("taps", "rate", "leakage"), [(31, 0.3, 0), (1, 0.01, 0), (45, 0.1, 0.01), (3, 1, 1)])
def test_ungated_it_equals_the_report_sample_by_sample(taps, rate, leakage):
    samples = NOISE + 3 * INTERFERER
    stage = {"type": "frost", "steer": {"slowness": 0}, "taps": taps, "rate": rate, "leakage": leakage, "gate": False}
    expected = references.frost(samples, taps, rate, leakage)
    assert decibels(run_stage(stage, samples) - expected, expected) < -100


@pytest.mark.parametrize(("late", "size"), [(0, 1), (1, 1e-22), (2, 1e22), (3, 1)])
def test_learning_may_begin_and_end_anywhere_in_a_block_of_updates_and_in_any_units(late, size):
    """The squares of these sizes are beyond a float32."""
    samples, train = (NOISE + 3 * INTERFERER)[:, :900] * size, (100 + late, 700 + late)
    stage = {"type": "frost", "steer": {"slowness": 0}, "rate": 0.5, "leakage": 0.02, "gate": False}
    found = run_stage(stage | {"train": [format_time((START + each) * 50_000_000) for each in train]}, samples)
    expected = references.frost(samples, 31, 0.5, 0.02, train)
    assert decibels((found - expected) / size, expected / size) < -100


@pytest.mark.parametrize("cut", range(500, 504))
def test_a_state_with_one_pending_update_resumes_anywhere_in_a_block(cut):
    """A release's state had the weights before the last sample's update, and that update's step."""
    samples, plain = (NOISE + 3 * INTERFERER)[:, :900], np.arange(31) == 15
    stage = {"type": "frost", "steer": {"slowness": 0}, "rate": 0.5, "leakage": 0, "gate": False}
    expected, block = references.frost(samples, 31, 0.5), whole(samples)
    before, after = block.between(START, START + cut), block.between(START + cut, block.stop)
    (chain := make_chain(stage)).process(before)
    last = cut - chain.nodes[0].lookahead - 1
    frozen = make_chain(stage | {"train": [format_time(0), format_time((START + last) * 50_000_000)]})
    frozen.process(block)
    weights = np.pad(frozen.nodes[0].stage.filters() - plain / len(XY), ((0, 0), (0, 1))).astype(np.float32)
    step = -0.5 * expected[last] / np.square(samples[:, last - 15 : last + 16]).sum()
    saved = {name: array for name, array in chain.snapshot().items() if not re.search("recent_|scale", name)}
    chain.restore(saved | {"frost/state/weights": weights, "frost/state/pending": np.array([1, step, 1], np.float32)})
    found = dict(chain.process(after))["frost"].samples[0]
    assert decibels(found - expected[last + 1 :][: len(found)], expected) < -100


def test_ungated_it_equals_the_report_on_the_real_recording(data, yka, yka_stream):
    found, _ = on_yka(yka, 352.9, 0.0484, rate=0.3, leakage=0, gate=False)
    xy = references.positions(data / "yka/stations.csv", [trace.id for trace in yka_stream])
    samples = references.bandpass([trace.data[:30000] for trace in yka_stream], [0.5, 3], 20)
    expected = references.frost(references.advance(samples, references.delays(xy, 352.9, 0.0484), 20), 31, 0.3)
    assert decibels((found.data[:30000] - expected)[6000:-500], expected[6000:-500]) < -40


@pytest.mark.parametrize("seconds", [8, 35])
def test_the_gate_saves_the_mis_steered_okhotsk_p(yka, seconds):
    gated, ungated = (
        [during(trace, "2012-08-14T03:07:48", seconds) for trace in on_yka(yka, 305.6, 0.0647, gate=gate, rate=0.2)]
        for gate in (True, False)
    )
    assert decibels(*gated) > -1
    assert np.corrcoef(gated)[0, 1] >= 0.98
    assert decibels(*ungated) < decibels(*gated) - 0.5


def test_it_cancels_an_interferer_that_the_beam_lets_through():
    samples = 0.1 * NOISE + 10 * INTERFERER
    found, beam = (run_stage({"type": kind, "steer": STEER}, samples)[4000:-100] for kind in ("frost", "beam"))
    assert decibels(found, beam) < -15


@pytest.mark.parametrize("dropped", [[], [0], [1, 2, 3, 4, 5, 6]])
def test_the_constraint_holds_whichever_sensors_are_live(dropped):
    """After training on noise, sensors drop out and return under a wave from the look direction."""
    samples = np.where(np.arange(8000) < 4000, NOISE + 5 * INTERFERER, SIGNAL)
    valid = np.ones(samples.shape, bool)
    valid[dropped, 5000:6000] = False
    chain = make_chain({"type": "frost", "steer": {"slowness": 0}, "gate": False, "leakage": 0})
    found = run(chain, whole(samples, valid))["frost"][0]
    np.testing.assert_allclose(found[4100:], SIGNAL[4100:], atol=1e-5)
    filters = chain.nodes[0].stage.filters(valid[:, 5500])
    assert np.abs(filters[:, :15]).max() > 1e-3  # It has learnt something.
    np.testing.assert_allclose(filters.sum(axis=0), np.arange(31) == 15, atol=1e-6)


def test_weights_that_left_the_constraint_are_restored():
    chain = make_chain({"type": "frost", "steer": STEER, "leakage": 0})
    weights = chain.nodes[0].stage.state["weights"]
    weights[:, :31] += 0.01
    run(chain, whole(NOISE))
    assert np.abs(weights.sum(axis=0)).max() < 1e-5
