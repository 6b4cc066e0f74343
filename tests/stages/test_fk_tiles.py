"""The search of part of the grid, against every node of it."""

import numpy as np
import pytest

from streamproc.stages.steering.slowness_maps import TiledSearch, tile_sides
from streamproc.theory import wavenumber
from tests import peaks
from tests.recordings import NAMES, read_recording

HALF = 20


def random_case(seed, rank):
    """Three waves of nearly one strength, in and a little beyond the grid, in noise."""
    generator = np.random.default_rng(seed)
    phases = np.linspace(0.05, 0.2, 7)[:, None, None] * generator.uniform(-1, 1, (11, 2))
    places = generator.uniform(-1.2 * HALF, 1.2 * HALF, (60, 3, 2))
    waves = np.exp(1j * np.einsum("fmx,wnx->wfnm", phases, places))
    amplitudes, noise = (generator.standard_normal((60, 7, rank, n, 2)) @ (1, 1j) for n in (3, 11))
    return phases, amplitudes @ waves + noise


@pytest.mark.parametrize(("sides", "rank"), [((2, 1), 1), ((1, 3), 2), ((4, 4), 1), ((5, 6), 3), ((7, 2), 1)])
def test_any_shape_of_tile_finds_the_highest_node_of_a_plain_sum(sides, rank):
    phases, snapshots = random_case(sum(sides), rank)
    nodes = np.indices((2 * HALF + 1,) * 2).reshape(2, -1) - HALF
    powers = (np.abs(snapshots @ np.exp(-1j * phases @ nodes)) ** 2).sum(axis=(1, 2))
    forms = wavenumber.bartlett(snapshots, np.ones((60, 11), bool))
    assert np.array_equal(TiledSearch(phases, HALF, sides)(forms.terms), nodes.T[powers.argmax(axis=1)])


@pytest.mark.parametrize("rank", [1, 3])
def test_the_highest_node_of_noise_is_found_though_its_tile_is_low(rank):
    """A peak of noise has little excess power, so only the slack opens the tiles that rival it.

    With none, about one window in twenty gets a lesser peak.
    """
    phases, _ = random_case(0, rank)
    snapshots = np.random.default_rng(rank).standard_normal((300, 7, rank, 11, 2)) @ (1, 1j)
    nodes = np.indices((2 * HALF + 1,) * 2).reshape(2, -1) - HALF
    steering = np.exp(-1j * phases @ nodes)
    expected = nodes.T[[(np.abs(window @ steering) ** 2).sum(axis=(0, 1)).argmax() for window in snapshots]]
    forms = wavenumber.bartlett(snapshots, np.ones((300, 11), bool))
    assert np.array_equal(TiledSearch(phases, HALF, tile_sides(phases, HALF))(forms.terms), expected)


def test_a_grid_that_is_already_coarse_is_searched_whole():
    phases, _ = random_case(0, 1)
    assert np.prod(tile_sides(phases, 50)) > 8
    assert tile_sides(20 * phases, 50) == (1, 1)


@pytest.mark.parametrize("name", NAMES)
def test_real_peaks_are_the_whole_grids(data, name):
    recording = read_recording(data, name)
    for options in peaks.settings(name, recording):
        found, expected = (peaks.scan(recording, options, 150, maps) for maps in (False, True))
        is_clear = expected["fstat"] > 3
        assert is_clear.any()
        assert peaks.are_same(found, expected, options["max_slowness"])[is_clear].all()
