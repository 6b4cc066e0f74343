"""The weights of an arrival's tiles, against DerSimonian and Laird's formulas."""

import numpy as np
import pytest

from streamproc_kernels.tile_weights import SUMS, WEIGHT, TilePowers, weigh_tiles


@pytest.mark.parametrize("spread", [0, 0.3])
def test_a_weight_is_the_wiener_gain_over_the_noise_and_falls_where_tiles_disagree(spread):
    generator, sensors, omega, moment = np.random.default_rng(0), 9, 7.0, np.array([[40.0, 5], [5, 25]])
    power, rest = generator.uniform(1, 9, (2, 3, 2))  # One bin a sub-band, and two parts.
    offsets, independent = spread * generator.normal(size=(3, 2, 2)), np.array([0.2, 0.6])
    curvature, beam = omega**2 * (power - rest / sensors), np.sqrt(power) * np.exp(0.3j)
    gradients = 1j * offsets * (curvature / omega / beam.conj())[..., None]
    total, noise = sensors * power + (sensors - 1) * rest, np.full((3, 2), 4.0)
    tiles = TilePowers(np.full(3, omega), np.arange(3), independent, total, noise, moment / 2, sensors)
    weigh_tiles(np.dstack([beam, gradients]), tiles, 0.01, np.zeros((6, SUMS)), found := np.empty((4, 3, 2)))

    fixed = (1 - np.maximum(rest, noise) / (sensors * power)) * independent / rest
    precision = 2 * fixed * curvature
    apart = offsets - np.average(offsets.reshape(-1, 2), 0, precision.ravel())
    q = np.einsum("bp,bpi,ij,bpj", precision, apart, moment, apart) / 2
    between = max(q - 5, 0) / (precision.sum() - np.square(precision).sum() / precision.sum())
    assert (between > 0) == (spread > 0)
    assert found[WEIGHT] == pytest.approx(fixed / (1 + between * precision))
