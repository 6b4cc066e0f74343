import numpy as np
import pytest
import scipy.signal

from tests.support import make_chain, run, whole


def test_a_window_is_welchs_estimate():
    samples = np.random.default_rng(0).standard_normal((9, 1400))
    samples[1] += 3 * np.roll(samples[0], 2)
    entry = {"type": "spectrum", "band": [0.5, 5], "window": 40, "segment": 5, "step": 30, "pairs": True}
    found = run(make_chain(entry), whole(samples, start=0))
    first, second = samples[:2, 200:1000]
    welch = {"fs": 20, "window": np.sin(np.pi * (np.arange(100) + 0.5) / 100) ** 2}
    frequencies, coherence = scipy.signal.coherence(first, second, **welch)
    pairs, sensors = found["spectrum.pairs"][::36], found["spectrum.sensors"][::9]
    np.testing.assert_allclose(pairs["frequency"], frequencies[3:26])
    np.testing.assert_allclose(pairs["coherence"], coherence[3:26], rtol=1e-9)
    np.testing.assert_allclose(pairs["phase"], np.angle(scipy.signal.csd(second, first, **welch)[1][3:26], deg=True))
    np.testing.assert_allclose(sensors["power"], scipy.signal.welch(first, **welch)[1][3:26], rtol=1e-9)


def test_independent_noise_has_the_coherence_of_chance():
    samples = np.random.default_rng(1).standard_normal((9, 8000))
    found = run(make_chain({"type": "spectrum", "band": [1, 9], "window": 30, "pairs": True}), whole(samples))
    pairs = found["spectrum.pairs"]
    assert np.mean(pairs["coherence"] > pairs["chance"]) == pytest.approx(0.05, abs=0.005)
    assert found["spectrum"]["coherence"].mean() == pytest.approx(found["spectrum"]["chance_mean"][0], rel=0.03)
