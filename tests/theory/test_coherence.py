import numpy as np
import pytest
import scipy.linalg

from streamproc.theory.coherence import chance_coherence, group_filters, wavenumber_response
from streamproc.theory.spectra import spectral_matrix
from tests.support import XY


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def gram(first, second):
    return first.T @ second.conj() / len(first)


@pytest.fixture
def data():
    """Snapshots of three sensors and five, which share some of their noise."""
    return gaussian(0, 500, 8) @ gaussian(1, 8, 8)


def test_the_eigenvalues_are_those_of_the_reports_generalised_problem(data):
    s = gram(data, data)
    expected = scipy.linalg.eigh(s[:3, 3:] @ np.linalg.solve(s[3:, 3:], s[3:, :3]), s[:3, :3], eigvals_only=True)
    found = group_filters(s, 3)
    np.testing.assert_allclose(found.eigenvalues, expected[::-1], rtol=1e-10)
    np.testing.assert_allclose(found.prediction, np.linalg.solve(s[3:, 3:], s[3:, :3] @ found.reference), atol=1e-10)


def test_mixing_within_a_group_changes_nothing(data):
    mixed = data @ scipy.linalg.block_diag(1e3 * gaussian(2, 3, 3), gaussian(3, 5, 5))
    np.testing.assert_allclose(*(group_filters(gram(x, x), 3).eigenvalues for x in (data, mixed)), rtol=1e-10)


def test_one_against_one_is_ordinary_coherence(data):
    s = gram(data[:, :2], data[:, :2])
    assert group_filters(s, 1).eigenvalues[0] == pytest.approx(abs(s[0, 1]) ** 2 / (s[0, 0] * s[1, 1]).real, 1e-12)


def test_the_five_lemmas_and_the_minimum_power(data):
    found = group_filters(gram(data, data), 3)
    x, y, squares = data[:, :3] @ found.reference.conj(), data[:, 3:] @ found.prediction.conj(), found.eigenvalues
    assert np.linalg.matrix_rank(found.reference) == 3
    assert np.linalg.matrix_rank(found.prediction) == 3
    np.testing.assert_allclose(gram(x, x), np.eye(3), atol=1e-10)
    np.testing.assert_allclose(gram(y, y), np.diag(squares), atol=1e-10)
    np.testing.assert_allclose(gram(x - y, x - y), np.diag(1 - squares), atol=1e-10)
    assert np.mean(np.abs(data @ found.minimum_power.conj()) ** 2) == pytest.approx(1 - squares[0], 1e-10)


def test_the_minimum_power_response_has_its_null_at_a_shared_wave():
    wave = np.exp(2j * np.pi * XY @ [0.05, -0.08])
    weights = group_filters(np.outer(wave, wave.conj()) + 0.01 * np.eye(9), 4).minimum_power
    there, opposite = wavenumber_response(weights, XY, np.array([[0.05, -0.08], [-0.05, 0.08]]))
    assert there < 1e-3 * opposite


@pytest.mark.parametrize(("freedom", "first", "second"), [(8, 1, 1), (20, 1, 4), (30, 5, 3), (54, 9, 9), (300, 2, 2)])
def test_chance_exceeds_its_level_one_time_in_twenty(freedom, first, second):
    largest = group_filters(spectral_matrix(gaussian(4, 2000, freedom, first + second)), first).eigenvalues[:, 0]
    assert np.mean(largest > chance_coherence(freedom, first, second)) == pytest.approx(0.05, abs=0.015)
