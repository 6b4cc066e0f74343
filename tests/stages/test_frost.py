import numpy as np
import pytest

import streamproc
from tests import references
from tests.support import XY, decibels, during, make_chain, run, run_stage, whole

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


@pytest.mark.parametrize(("taps", "rate", "leakage"), [(31, 0.3, 0), (1, 0.01, 0), (45, 0.1, 0.01)])
def test_ungated_it_equals_the_report_sample_by_sample(taps, rate, leakage):
    samples = NOISE + 3 * INTERFERER
    stage = {"type": "frost", "steer": {"slowness": 0}, "taps": taps, "rate": rate, "leakage": leakage, "gate": False}
    expected = references.frost(samples, taps, rate, leakage)
    assert decibels(run_stage(stage, samples) - expected, expected) < -100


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
