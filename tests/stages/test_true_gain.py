"""What the adaptive beams' defaults do to known signals in noise."""

import numpy as np
import pytest

from tests.buried import HINDU_KUSH, score, yellowknife
from tests.known_signals import Scene, against_the_beam, independent, noise_of, surface_waves, true_gain
from tests.support import XY

MVDR, FROST, WIENER = {"type": "mvdr"}, {"type": "frost"}, {"type": "wiener"}
UNCONSTRAINED = {"type": "wiener", "constrained": False}


def measured(noise, entry):
    return true_gain(noise, lambda scene: scene.through(entry))


@pytest.mark.parametrize("entry", [MVDR, FROST, WIENER, UNCONSTRAINED])
def test_in_independent_noise_nothing_is_gained_and_little_lost(entry):
    gain, amplitude = measured(independent(Scene(np.empty((len(XY), 45_000)), XY, 20, (0.5, 3), HINDU_KUSH)), entry)
    assert -0.4 < gain < 0.15
    assert abs(amplitude) < 0.5


@pytest.mark.parametrize(("entry", "least"), [(MVDR, 1.7), (FROST, -0.3), (WIENER, -0.3), (UNCONSTRAINED, -0.3)])
def test_in_yellowknife_noise(data, entry, least):
    gain, amplitude = measured(noise_of(data, "yka"), entry)
    assert gain > least
    assert abs(amplitude) < 0.5


@pytest.mark.parametrize("entry", [MVDR, FROST])
@pytest.mark.parametrize(("name", "least"), [("grf", 2), ("brp", 1), ("kenai", 4), ("wghs", 1)])
def test_in_other_arrays_noise(data, entry, name, least):
    gain, amplitude = measured(noise_of(data, name), entry)
    assert gain > least
    assert abs(amplitude) < 0.7


def test_frost_still_hears_the_buried_event(data):
    samples, truth, scored = (yka := yellowknife(data)).bury()
    assert score(yka.scene(HINDU_KUSH, samples).through(FROST), truth, scored) > -3.75


@pytest.mark.parametrize(
    ("options", "least"), [({"rate": 0.005}, 0), ({"nulls": [{"backazimuth": 150, "velocity": 3.6}]}, 30)]
)
def test_a_slow_frost_or_a_null_keeps_a_surface_wave(options, least):
    scene, known, scored = surface_waves()
    amplitude, gain = against_the_beam(scene, known, scored, scene.through(FROST | options))
    assert amplitude > -0.5
    assert gain > least
