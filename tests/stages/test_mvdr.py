import numpy as np
import pytest

from tests import references
from tests.buried import CATALOGUE, HINDU_KUSH, SANDWICH, score, yellowknife
from tests.support import XY, decibels, run_stage

STEER = {"backazimuth": 40, "slowness": 0.08}
STAGE = {"type": "mvdr", "steer": STEER}


def test_it_converges_to_the_minimum_variance():
    """A common noise with unequal amplitudes b: R = I + b b', and the least variance is 1 / (1' R^-1 1)."""
    generator, amplitudes = np.random.default_rng(0), np.linspace(-1, 3, len(XY))
    samples = generator.standard_normal((len(XY), 60_000)) + np.outer(amplitudes, generator.standard_normal(60_000))
    options = {"steer": {"slowness": 0}, "loading": 1e-4, "time_constant": 2000, "guard": False}
    weights = np.linalg.solve(np.eye(len(XY)) + np.outer(amplitudes, amplitudes), np.ones(len(XY)))
    expected = weights @ samples / weights.sum()
    assert decibels((run_stage(STAGE | options, samples) - expected)[40_000:-100], expected) < -18


def test_the_steered_wave_passes_whichever_sensors_are_live():
    signal, other = references.band_noise(np.random.default_rng(1), (2, 9000))
    other[4000:] = signal[:5000] = 0
    samples = references.plane_wave(signal, XY, **STEER) + references.plane_wave(other, XY, 200, 0.2)
    valid = np.ones(samples.shape, bool)
    valid[:3, 6000:7000] = False
    found = run_stage(STAGE, samples, valid, band=(0.5, 3))
    assert decibels(found[2000:3900], other[:4000]) < -25
    assert np.abs(found - signal)[5200:-200].max() < 0.05


def test_a_lasting_signal_that_is_steered_wrong_survives():
    generator = np.random.default_rng(2)
    samples = 30 * references.plane_wave(references.band_noise(generator, 40_000), XY, 45, 0.084)
    samples += references.band_noise(generator, samples.shape)
    beam = run_stage({"type": "beam", "steer": STEER}, samples)[20_000:]
    assert decibels(run_stage(STAGE, samples, band=(0.5, 3))[20_000:], beam) > -1
    assert decibels(run_stage({**STAGE, "guard": False, "loading": 0.01}, samples, band=(0.5, 3))[20_000:], beam) < -10


def test_a_sensor_that_returns_is_not_taken_for_a_quiet_one():
    samples = references.band_noise(np.random.default_rng(3), (len(XY), 12_000))
    valid = np.ones(samples.shape, bool)
    valid[0, :10_000] = False
    found = run_stage({**STAGE, "loading": 0.01}, samples, valid, band=(0.5, 3))
    assert decibels(found[10_050:10_400], samples) < -8


@pytest.mark.parametrize(
    ("event", "least"), [({}, 2), ({"at": "03:08:20", "below": 10}, 2), ({"onset": "02:33:11", "steer": SANDWICH}, 0)]
)
def test_it_hears_a_buried_event(data, event, least):
    yka, steer = yellowknife(data), event.get("steer", HINDU_KUSH)
    samples, truth, scored = yka.bury(**event)
    found = yka.outputs({"type": "beam", "steer": steer}, {"type": "mvdr", "steer": steer}, samples=samples)
    assert score(found["mvdr"], truth, scored) >= max(least, score(found["beam"], truth, scored) + 2)
    if not event:
        assert score(found["beam"], truth, scored) == pytest.approx(-8.3, abs=0.1)


def test_it_keeps_the_mis_steered_okhotsk_p(data):
    yka = yellowknife(data)
    found = yka.outputs({"type": "beam", "steer": CATALOGUE}, {"type": "mvdr", "steer": CATALOGUE})
    change, correlation = yka.strong_change(found["mvdr"], found["beam"])
    assert change > -1.5
    assert correlation > 0.98


def test_the_post_filter_turns_noise_down_and_leaves_a_clear_signal():
    generator = np.random.default_rng(4)
    signal = 3 * references.band_noise(generator, 12_000)
    signal[:9000] = signal[9400:] = 0
    samples = references.plane_wave(signal, XY, **STEER) + references.band_noise(generator, (len(XY), 12_000))
    plain, filtered = (run_stage({**STAGE, "post_filter": share}, samples, band=(0.5, 3)) for share in (0, 1))
    assert decibels(filtered[4000:8800], plain[4000:8800]) < -3
    assert decibels((filtered - signal)[9000:9400], signal[9000:9400]) < -17


@pytest.mark.parametrize("event", [{}, {"at": "03:07:53"}, {"onset": "02:33:11", "steer": SANDWICH, "at": "03:08:05"}])
def test_the_post_filter_hears_a_buried_event_better(data, event):
    yka, stage = yellowknife(data), {"type": "mvdr", "steer": event.get("steer", HINDU_KUSH)}
    samples, truth, scored = yka.bury(**event)
    found = yka.outputs(stage, {**stage, "name": "post", "post_filter": 1}, samples=samples)
    assert score(found["post"], truth, scored) > score(found["mvdr"], truth, scored) + 0.5
