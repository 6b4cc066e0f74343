from itertools import groupby

import numpy as np
import pytest

from streamproc_kernels.correlation import pair_spectra, prewhiten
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
    mark_flat(samples, length, usable)
    assert usable.tolist() == expected


def test_cells_are_described_as_numpy_would():
    (samples, usable), cell, count = coarse_noise((3, 400)), 33, 11
    cells = Cells(*np.empty((len(Cells._fields), 3, count)))
    describe_cells(samples, usable, 5, np.empty((LEAD + cell, LANES)), cells)
    for row, index in np.ndindex(3, count):
        values = np.where(usable, samples, np.nan)[row, 5 + index * cell - LEAD :][: LEAD + cell]
        steps, own = np.abs(np.diff(values)), values[LEAD - 1 :]
        expected = [np.nan] * 4 + [0, np.nan]
        if len(known := steps[2:][np.isfinite(steps[2:])]):
            is_edge = (steps[:-2] + steps[1:-1] == 0) & np.isin(own[:-1], [np.nanmax(own), np.nanmin(own)])
            expected = Cells(
                largest=known.max(),
                usual_square=np.mean(known[known <= 2 * known.mean()] ** 2),
                square=np.mean(known**2) if len(known) >= cell // 2 else np.nan,
                smallest=known[known > 0].min(),
                plateau=np.nanmax(steps[2:][is_edge], initial=0),
                height=np.nanmax(np.abs(own)),
            )
        np.testing.assert_allclose([each[row, index] for each in cells], expected)
    assert cells.plateau.any()


def test_spectra_are_balanced_and_crossed():
    spectra = np.random.default_rng(0).standard_normal((2, 5, 18)).view(complex) * np.arange(1, 10) * 1e-12
    powers = np.abs(spectra) ** 2
    expected = spectra / (powers / powers.sum(axis=2, keepdims=True)).mean(axis=1, keepdims=True) ** 0.25
    prewhiten(spectra, np.empty(9))
    np.testing.assert_allclose(spectra, expected / np.linalg.norm(expected, axis=2, keepdims=True), rtol=1e-5)
    crossed = np.zeros((2, 1, 12), np.complex64)
    pair_spectra(spectra, np.array([[[0], [3]], [[4], [1]]]), 2, crossed)
    products = spectra[[0, 1], [0, 4]] * spectra[[0, 1], [3, 1]].conj()
    np.testing.assert_allclose(crossed[:, 0], np.pad(products, ((0, 0), (2, 1))), atol=1e-7)
