from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import kstest

from streamproc.theory import design_statistics as statistics


def test_the_reports_two_cases():
    assert statistics.alpha_probability(10**0.05, 12, 120) == pytest.approx(0.767, abs=5e-4)
    assert statistics.alpha_probability(10**0.1, 12, 60) == pytest.approx(0.714, abs=5e-4)


@pytest.mark.parametrize(("channels", "freedom"), [(12, 60), (3, 5)])
def test_regressions_on_random_noise_follow_both_distributions(channels, freedom):
    generator = np.random.default_rng(0)
    mixing = generator.standard_normal((channels, channels, 2)) @ [1, 1j]
    truth = mixing.conj().T @ mixing
    best = 1 / np.linalg.inv(truth)[0, 0].real
    alphas, betas = [], []
    for sample in generator.standard_normal((2000, freedom, channels, 2)) @ [1, 1j] / np.sqrt(2) @ mixing:
        error_filter = np.append(1, -np.linalg.lstsq(sample[:, 1:], sample[:, 0])[0])
        alphas.append((error_filter.conj() @ truth @ error_filter).real / best)
        betas.append(np.mean(np.abs(sample @ error_filter) ** 2) / best)
    for values, law in ((alphas, statistics.alpha_probability), (betas, statistics.beta_probability)):
        test = kstest(values, partial(law, channels=channels, freedom=freedom))
        assert test.pvalue > 0.01


def test_densities_and_quantiles_agree():
    assert quad(statistics.alpha_density, 1, statistics.alpha_quantile(0.9, 7, 30), (7, 30))[0] == pytest.approx(0.9)
    assert quad(statistics.beta_density, 0, statistics.beta_quantile(0.1, 7, 30), (7, 30))[0] == pytest.approx(0.1)


def test_the_noise_needed_is_the_least_that_will_do():
    needed = statistics.needed_freedom(12)
    assert statistics.alpha_probability(10**0.1, 12, needed - 1) < 0.9
    assert statistics.alpha_probability(10**0.1, 12, needed) >= 0.9
