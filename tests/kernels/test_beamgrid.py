import numpy as np
import pytest

from streamproc.engine.workers import ALONE
from streamproc.stages.steering.beam_grid import power_and_fisher


@pytest.mark.parametrize(
    ("beams", "sensors", "patterns"), [(1, 3, 1), (7, 5, 1), (16, 128, 1), (1061, 5, 3), (37, 300, 1), (37, 300, 2)]
)
def test_power_and_fisher_of_few_beams_and_sensors_and_of_many(beams, sensors, patterns):
    generator = np.random.default_rng(0)
    samples = generator.standard_normal((patterns, 2000), np.float32)
    offsets = generator.integers(1200, size=(beams, sensors))
    firsts, stops = np.array([[16, 24], [16, 48], [24, 48], [32, 288], [296, 304], [400, 656]]).T
    live = sensors + 20 + np.arange(len(firsts))  # More than there are, so that B of several patterns leaves a rest.
    power, fisher = power_and_fisher((samples, offsets), firsts, stops, live, ALONE)
    for window, count in enumerate(live):
        shifted = samples[:, offsets[..., None] + np.arange(firsts[window], stops[window])].astype(float)
        stacked, apart = (shifted.sum(axis=2) ** 2).sum(axis=(0, 2)), (shifted[0] ** 2).sum(axis=(1, 2))
        np.testing.assert_allclose(power[window], stacked / count, rtol=1e-4)
        np.testing.assert_allclose(fisher[window], (count - 1) * stacked / (count * apart - stacked), rtol=1e-4)
