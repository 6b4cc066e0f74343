"""The transforms and the screen that come before `quality`'s hypothesis test."""

import numpy as np
import pytest

from streamproc.engine.stage import Window
from streamproc.engine.workers import ALONE
from streamproc.stages.quality import band_transforms
from streamproc.stages.quality.band_transforms import BandTransforms, as_complex
from streamproc.stages.quality.hypotheses import HypothesisTest
from streamproc.theory.spectra import tukey
from streamproc_kernels.correlation import Pairs, prewhiten
from tests import references
from tests.support import XY, make_chain, run, whole


@pytest.mark.parametrize("most_bins", [96, 0], ids=["sums", "FFT"])
@pytest.mark.parametrize(("length", "bins"), [(120, slice(6, 35)), (15, slice(2, 7))])
def test_spectra_and_peaks_follow_their_definitions(length, bins, most_bins, monkeypatch):
    monkeypatch.setattr(band_transforms, "_MOST_BINS", most_bins)
    generator, transforms, numbers = np.random.default_rng(0), BandTransforms(length, bins), np.r_[bins]
    samples, usable = 1e-12 * (1e6 + generator.standard_normal((6, 400))), np.ones((6, 400), bool)
    samples.flags.writeable = usable[3, 200 + length - 1] = False
    rows, firsts, taper = np.array([5, 0, 3, 1, 2]), np.array([7, 200]), tukey(length - 1)
    frames = np.array([taper * np.diff(samples[rows, first : first + length]) for first in firsts])
    frames[1, 2] = 0
    planes, energies = transforms.spectra(Window(0, 400, 0, samples, usable, False, ALONE, {}), rows, firsts)
    spectra = np.fft.rfft(frames, length)[..., bins]
    np.testing.assert_allclose(as_complex(planes, len(numbers)), spectra, atol=1e-16)
    np.testing.assert_allclose(energies, [each.sum(axis=2) for each in np.split(frames**2, [2 * length // 3], 2)], 1e-5)

    prewhiten(planes, np.empty(planes.shape[3], np.float32), live := np.empty((2, 5), bool))
    powers = np.abs(spectra) ** 2
    spectra /= (powers / (powers.sum(axis=2, keepdims=True) + 1e-99)).mean(axis=1, keepdims=True) ** 0.25
    spectra /= np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-99
    np.testing.assert_allclose(as_complex(planes, len(numbers)), spectra, atol=1e-5)
    assert np.argwhere(~live).tolist() == [[1, 2]]

    ends, furthest = np.array([[[0, 1, 2], [3, 4, 0]]] * 2), np.array([[1, 20, 3]] * 2, np.float32)
    peaks = transforms.pair_peaks(planes, Pairs(ends, furthest, np.ones((2, 2), int)), 0.0)
    lags = np.fft.fftfreq(transforms.lags, 1 / transforms.lags).round()
    crossed = spectra[:, ends[0, 0]] * spectra[:, ends[0, 1]].conj()
    sizes = np.abs((crossed @ np.exp(2j * np.pi * np.outer(numbers, lags) / len(lags))).real)
    np.testing.assert_allclose(peaks[:, 0], (sizes * (np.abs(lags) <= furthest[..., None])).max(axis=2), atol=1e-5)
    np.testing.assert_allclose(peaks[:, 1], sizes.max(axis=2), atol=1e-5)


@pytest.mark.parametrize(("slowness", "windows"), [(0.04, range(45, 51)), (0.4, range(3))])
def test_only_waves_that_the_grid_could_hold_are_searched_for(slowness, windows, monkeypatch):
    searched = []
    monkeypatch.setattr(HypothesisTest, "evaluate", lambda _, each: (searched.extend(each.numbers), ([], None))[1])
    samples = references.plane_wave(references.band_noise(np.random.default_rng(0), 6000, (1, 5)), XY, 70, slowness)
    run(make_chain({"type": "quality", "band": [1, 5], "max_slowness": 0.05}), whole(samples, start=0))
    assert len(searched) in windows
