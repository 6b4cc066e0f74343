"""The true gain of `mvdr` on 180 sensors in made-up noise, solved whole and by sub-arrays."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bench.harness import print_table
from bench.processors import signed
from tests import references
from tests.known_signals import HINDU_KUSH, Scene, fit, with_bursts
from tests.support import decibels

SENSORS, LENGTH, RATE, BAND = 180, 24_000, 10.0, (0.5, 3)
SETTINGS: dict[str, dict[str, Any]] = {
    "`mvdr`": {"type": "mvdr"},
    "`subarray: 60`": {"type": "mvdr", "subarray": 60},
    "`subarray: 30`": {"type": "mvdr", "subarray": 30},
}


def waves(generator: np.random.Generator, xy: Any, backazimuths: Any, slownesses: Any) -> Any:
    """Unrelated plane waves, together ten times as large as a sensor's own noise."""
    spectra = np.fft.rfft(references.band_noise(generator, (len(backazimuths), LENGTH), BAND, RATE))
    delays = np.array([references.delays(xy, *each) for each in zip(backazimuths, slownesses, strict=True)])
    turns, phases = np.exp(-2j * np.pi * delays * RATE / LENGTH), np.ones(delays.shape, complex)
    summed = np.empty((spectra.shape[1], len(xy)), complex)
    for index, amplitudes in enumerate(spectra.T):
        summed[index] = amplitudes @ phases
        phases *= turns
    return np.fft.irfft(summed.T, LENGTH) * 10 / len(spectra) ** 0.5


def rows() -> Iterator[list[str]]:
    generator = np.random.default_rng(0)
    xy = generator.uniform(-10, 10, (SENSORS, 2))
    own = Scene(references.band_noise(generator, (SENSORS, LENGTH), BAND, RATE), xy, RATE, BAND, HINDU_KUSH)
    for label, added in {
        "Independent noise": 0,
        "Five waves": waves(generator, xy, [20, 110, 170, 250, 306], [0.08, 0.15, 0.3, 0.12, 0.06]),
        "Diffuse surface waves": waves(generator, xy, np.arange(0, 360, 1.5), np.full(240, 1 / 3)),
    }.items():
        scene, known, during = with_bursts(replace(own, samples=own.samples + added), level=-6)
        beam = fit(scene.through({"type": "beam"})[during], known[during])[1]
        fits = (fit(scene.through(entry)[during], known[during]) for entry in SETTINGS.values())
        yield [label, *(signed(ratio - beam, amplitude) for amplitude, ratio in fits)]

    signal = 30 * references.band_noise(generator, LENGTH, BAND, RATE) * (np.arange(LENGTH) // 300 == 70)
    scene = replace(own, samples=own.samples + references.plane_wave(signal, xy, 352.2, 0.0524, RATE))
    plain = scene.through({"type": "beam"})[signal != 0]
    yield ["Mis-steered", *(signed(decibels(scene.through(entry)[signal != 0], plain)) for entry in SETTINGS.values())]


def main() -> None:
    print_table(["Scene", *SETTINGS], rows())
