import numpy as np
import pytest
import scipy.special

from tests import references
from tests.buried import CATALOGUE, HINDU_KUSH, yellowknife
from tests.support import XY, decibels, make_chain, refused, run, run_stage, whole

UP = {"slowness": 0}
TAPS, RADIUS, SHARE = 5, 0.03, 0.3


def stationary(length=400_000, gains=1):
    """Coloured noise, with a common part that reaches each sensor at its own whole-sample delay."""
    generator = np.random.default_rng(5)
    common, white = generator.standard_normal(length + 1), generator.standard_normal((len(XY), length + 1))
    samples = white + np.array([np.roll(common, shift % 4) for shift in range(len(XY))])
    return (samples[:, 1:] + 0.4 * samples[:, :-1]) * np.reshape(gains, (-1, 1))


def normal_equations(samples, radius):
    """R from the data, and V from the data's mean spectrum times the disk's crosspower 2 J1(x) / x."""
    vectors = np.lib.stride_tricks.sliding_window_view(samples, TAPS, axis=1).transpose(0, 2, 1)
    vectors = vectors.reshape(len(XY) * TAPS, -1)
    spectrum = np.square(np.abs(np.fft.rfft(samples))).mean(axis=0) / samples.shape[1]
    x = 2 * np.pi * radius * np.outer(np.hypot(*(XY - XY.mean(axis=0)).T), np.fft.rfftfreq(samples.shape[1], 0.05))
    lags = np.fft.irfft(spectrum * 2 * scipy.special.j1(x + 1e-9) / (x + 1e-9))
    powers = np.square(vectors).sum(axis=0)  # A normalised step weighs each data vector by 1 / X'X.
    return (vectors / powers * powers.mean()) @ vectors.T / vectors.shape[1], lags[:, np.arange(TAPS) - TAPS // 2]


def constrained_solution(matrix, vector):
    sums = np.tile(np.eye(TAPS), len(XY))
    system = np.block([[matrix, sums.T], [sums, np.zeros((TAPS, TAPS))]])
    return np.linalg.solve(system, np.concatenate([vector, np.arange(TAPS) == TAPS // 2]))[:-TAPS]


def learnt(samples, **options):
    chain = make_chain({"steer": UP, "taps": TAPS, "rate": 0.004, "leakage": 0, "gate": False, **options})
    chain.process(whole(samples))
    return chain.nodes[0].stage.filters(zero_sum=options.get("constrained", True)).ravel()


def test_frost_converges_to_its_normal_equations():
    matrix, _ = normal_equations(samples := stationary(), RADIUS)
    expected = constrained_solution(matrix, np.zeros(len(matrix)))
    assert decibels(learnt(samples, type="frost") - expected, expected) < -25


@pytest.mark.parametrize("constrained", [True, False])
@pytest.mark.parametrize("correction", [True, False])
def test_it_converges_to_its_normal_equations(constrained, correction):
    samples = stationary(gains=np.linspace(0.7, 1.4, len(XY)))
    matrix, vector = normal_equations(samples, RADIUS)
    vector = (SHARE * vector * (samples.std(axis=1)[:, None] / samples.std() if correction else 1)).ravel()
    expected = constrained_solution(matrix, vector) if constrained else np.linalg.solve(matrix, vector)
    options = {"constrained": constrained, "amplitude_correction": correction, "signal_share": SHARE}
    found = learnt(samples, type="wiener", model={"type": "disk", "radius": RADIUS}, **options)
    assert decibels(found - expected, expected) < -23
    assert decibels(found - constrained_solution(matrix, 0 * vector), expected) > -12


def test_the_models_lags_are_those_left_after_steering():
    """Steered at one wave with a point model on another, the filter learns that other wave's delays."""
    steer, other = {"backazimuth": 40, "slowness": 0.08}, {"backazimuth": 60, "slowness": 0.1}
    options = {"constrained": False, "signal_share": 1 / len(XY), "rate": 0.005, "leakage": 0, "gate": False}
    chain = make_chain({"type": "wiener", "steer": steer, "model": {"type": "point", **other}, **options})
    chain.process(whole(np.random.default_rng(0).standard_normal((len(XY), 200_000))))
    peaks = chain.nodes[0].stage.filters(zero_sum=False).argmax(axis=1) - 15
    np.testing.assert_allclose(peaks, 20 * (references.delays(XY, **other) - references.delays(XY, **steer)), atol=0.7)


def test_with_a_point_model_it_is_frost():
    samples, steer = references.band_noise(np.random.default_rng(1), (len(XY), 5000)), HINDU_KUSH
    valid = np.ones(samples.shape, bool)
    valid[2, 1000:3000] = False
    frost = run_stage({"type": "frost", "steer": steer}, samples, valid)
    found = run_stage({"type": "wiener", "steer": steer, "model": {"type": "point"}}, samples, valid)
    assert decibels(found - frost + 1e-30, frost) < -100


def test_the_gate_keeps_the_mis_steered_okhotsk_p(data):
    yka = yellowknife(data)
    found = yka.outputs({"type": "beam", "steer": CATALOGUE}, {"type": "wiener", "steer": CATALOGUE})
    assert yka.strong_change(found["wiener"], found["beam"])[0] > -1


def test_a_filter_that_diverges_is_restarted_with_a_warning(caplog):
    """The report's form claims a signal that one loud wave from elsewhere does not hold."""
    samples = references.plane_wave(references.band_noise(np.random.default_rng(2), 20_000), XY, 200, 0.3)
    options = {"constrained": False, "signal_share": 1, "rate": 1, "leakage": 0, "gate": False}
    found = run(make_chain({"type": "wiener", "steer": UP, **options}), whole(samples))["wiener"]
    assert "diverged" in caplog.text
    assert np.abs(found).max() < 1e3


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"type": "annulus", "min_velocity": 9, "max_velocity": 3}, "min_velocity must be below max_velocity"),
        ({"type": "sector", "min_velocity": 3, "max_velocity": 9, "azimuths": [5, 5]}, "azimuths is an empty sector"),
        ({"type": "ring", "velocity": 0.01}, "model: .*limit"),
    ],
)
def test_bad_models_are_refused(model, message):
    with refused(message):
        make_chain({"type": "wiener", "steer": UP, "model": model})
