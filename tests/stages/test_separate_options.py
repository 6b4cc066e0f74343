"""The options of `separate` that bound its noise and its search."""

import numpy as np

from tests import references
from tests.arrivals import miss
from tests.support import XY, decibels, make_chain, run, whole

BAND = (0.5, 3)


def test_more_loading_raises_less_noise_between_close_directions():
    noise = references.band_noise(np.random.default_rng(0), (len(XY), 6000))
    signals = {"a": {"backazimuth": 40, "slowness": 0.08}, "b": {"backazimuth": 49, "slowness": 0.08}}
    entry, gains = {"type": "separate", "signals": signals, "method": "exact"}, {}
    for loading in (1e-4, 0.3):
        found = run(make_chain(entry | {"loading": loading}, band=BAND), whole(noise))["separate.a"]
        gains[loading] = decibels(found[:, 1000:-1000], noise) + 10 * np.log10(len(XY))
    assert gains[0.3] < 1.5 < 5 < gains[1e-4]


def test_auto_looks_as_far_as_max_slowness():
    generator, waves = np.random.default_rng(0), [(40, 0.05), (200, 0.25)]
    samples = sum(references.plane_wave(references.band_noise(generator, 4000), XY, *wave) for wave in waves)
    entry = {"type": "separate", "signals": "auto", "max_slowness": 0.3}
    rows = run(make_chain(entry, band=BAND), whole(samples))["separate.directions"]
    for wave in waves:
        assert np.mean(miss(rows, *wave) < 0.01) > 0.4
