"""The coda's kernel, against the same rule on whole arrays."""

import numpy as np
import pytest

from streamproc_kernels.coda import Heard, Recent, follow_coda

STEPS, BEAMS, SHARE = 40, 37, 0.05


def lead_at(heard, recent, step):
    ratios, needed = heard.ratios[step], heard.rising[step]
    threshold = np.where(recent.is_beside, needed, heard.opening[step])
    passing = (ratios >= threshold) & (ratios >= heard.least[step])
    if len(heard.fisher):
        passing &= heard.fisher[step] >= (1 + threshold) / 2
    rises = passing * ratios / np.maximum(recent.ratios, 1)
    if rises.max() < needed:
        rises = passing * heard.scale * heard.power[step] / recent.powers
    return rises.max() / needed, np.argmax(ratios * (2 * rises >= rises.max()))


def moved(levels, values):
    return levels + SHARE * (np.minimum(values, 2 * levels) - levels)


@pytest.mark.parametrize("has_fisher", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_it_stops_at_each_lead_with_the_levels_of_the_step_before(seed, has_fisher):
    random = np.random.default_rng(seed)
    ratios, power, fisher = random.lognormal(0, 0.7, (3, STEPS, BEAMS)).astype(np.float32)
    least = np.where(np.arange(STEPS) % 7, np.maximum(2.5, 0.5 * ratios.max(axis=1), dtype=float), np.inf)
    heard = Heard(ratios, power, 4.0, 2 * fisher[: STEPS * has_fisher], np.full(STEPS, 4.0), np.full(STEPS, 2.5), least)
    recent = Recent(random.uniform(0.5, 4, BEAMS), random.uniform(1, 4, BEAMS), random.random(BEAMS) < 0.5)
    plain, expected = Recent(*map(np.copy, recent)), []
    for step in range(STEPS):
        excess, beam = lead_at(heard, plain, step)
        expected += [(step, excess, beam)] if excess >= 1 else []
        plain.ratios[:], plain.powers[:] = moved(plain.ratios, ratios[step]), moved(plain.powers, 4 * power[step])

    found, step = [], 0
    while (lead := follow_coda(heard, recent, step, STEPS, SHARE, True))[0] < STEPS:
        found.append(lead)
        step = follow_coda(heard, recent, lead[0], lead[0] + 1, SHARE, False)[0]
    assert 3 < len(expected) < STEPS - 3
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    np.testing.assert_allclose(recent[:2], plain[:2], rtol=1e-12)
