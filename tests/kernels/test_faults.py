from itertools import groupby, pairwise

import numpy as np
import pytest

from streamproc_kernels.faults import LANES, LEAD, Cells, describe_cells, mark_flat


def coarse_noise(shape):
    """So few counts that runs and plateaus are common, with gaps both short and long."""
    generator = np.random.default_rng(0)
    samples = generator.integers(-2, 3, shape) * generator.choice([1.0, 7.0], shape, p=[0.97, 0.03])
    usable = generator.random(shape) > 0.03
    usable[0, 50:150] = False
    return samples.clip(-9, 1), usable


@pytest.mark.parametrize("length", [3, 4, 7])
def test_flat_runs_are_found_wherever_they_lie(length):
    samples, usable = coarse_noise((20, 500))
    runs = [[list(run) for _, run in groupby(zip(*row, strict=True))] for row in zip(samples, usable, strict=True)]
    expected = [[flag and len(run) < length for run in row for _, flag in run] for row in runs]
    assert (usable != expected).any()
    assert mark_flat(samples, length, usable)
    assert usable.tolist() == expected
    assert not mark_flat(samples, length, usable)


@pytest.mark.parametrize("sensors", [1, 3, 6])
def test_cells_are_described_as_numpy_would(sensors):
    (samples, usable), cell, count, edges = coarse_noise((sensors, 400)), 33, 11, np.array([-9, 0, 8, 16, 24, 33])
    usable[2:3] = True
    cells, tile = (
        Cells(*np.empty((len(Cells._fields), count, max(sensors, LANES)))),
        np.empty((9 + cell + LANES, LANES)),
    )
    describe_cells(samples, usable, usable.all(axis=1), 10, cell, edges, tile, tile.copy(), cells)
    for row, index in np.ndindex(sensors, count):
        masked, start = np.where(usable, samples, np.nan)[row], 10 + index * cell
        values, means = masked[start - LEAD : start + cell], [masked[a:b].mean() for a, b in pairwise(start + edges)]
        steps, own = np.abs(np.diff(values)), values[LEAD - 1 :]
        expected = [np.nan] * 4 + [0] + [np.nan] * 3
        if len(known := steps[2:][np.isfinite(steps[2:])]):
            is_edge = (steps[:-2] + steps[1:-1] == 0) & np.isin(own[:-1], [np.nanmax(own), np.nanmin(own)])
            expected = Cells(
                largest=known.max(),
                usual_square=np.mean(known[known <= 2 * known.mean()] ** 2),
                square=np.mean(known**2) if len(known) >= cell // 2 else np.nan,
                smallest=known[known > 0].min(),
                plateau=np.nanmax(steps[2:][is_edge], initial=0),
                height=np.nanmax(np.abs(own)),
                largest_of_means=np.abs(np.diff(means)).max(),
                square_of_means=np.mean(np.diff(means) ** 2),
            )
        np.testing.assert_allclose([each[index, row] for each in cells], expected, atol=1e-12)
    assert cells.plateau.any()
