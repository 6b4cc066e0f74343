import numpy as np
import pytest

from streamproc_kernels.beamgrid import CELL, TILE, grid_powers


@pytest.mark.parametrize(("beams", "sensors"), [(7, 5), (16, 128), (37, 5), (37, 300)])
def test_beam_powers_of_few_sensors_and_of_many(beams, sensors):
    generator = np.random.default_rng(0)
    samples, offsets = generator.standard_normal(2000, np.float32), generator.integers(1700, size=(beams, sensors))
    found = np.empty((2, 2 * TILE // CELL, beams), np.float32)
    grid_powers(samples, offsets, *found)
    shifted = samples[offsets[..., None] + np.arange(2 * TILE)].astype(float)
    for cells, powers in zip(found, (shifted.sum(axis=1) ** 2, (shifted**2).sum(axis=1)), strict=True):
        np.testing.assert_allclose(cells.T, powers.reshape(beams, -1, CELL).sum(axis=2), rtol=1e-4)
