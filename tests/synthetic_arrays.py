"""Arrays of every size, each with one wave that it could be expected to find, under codes that may mislead."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal.windows import tukey

from streamproc.catalog.record import read_record
from tests.arrivals import miss, seconds_after
from tests.support import T0, as_stream, command, read_table, write_stations

CODES = ["BHZ", "SHZ", "DPZ", "BDF", "HDF", "Z", "", "001"]


@dataclass(frozen=True)
class Scene:
    xy: np.ndarray
    aperture: float
    rate: float
    frequency: float
    backazimuth: float
    slowness: float
    samples: int
    code: str

    def __str__(self):
        return (
            f"{len(self.xy)} sensors, {self.aperture:.3g} km, {self.rate:g} Hz, {self.samples} samples, '{self.code}': "
            f"{self.frequency:.3g} Hz at {self.slowness:.3g} s/km"
        )


def draw_scene(generator):
    """The wave is 0.5 to 3 wavelengths across the array, and has from 4 to 100 samples a period."""

    def between(low, high):
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    while True:
        aperture, rate = between(0.01, 500), float(generator.choice([1, 5, 20, 40, 100, 250, 1000]))
        slowness = (
            generator.uniform(2.7, 3.2) if generator.random() < 0.35 else between(0.04, 5 if aperture < 1 else 0.4)
        )
        frequency = between(0.5, 3) / (aperture * slowness)
        if 0.01 < frequency / rate < 0.25 and frequency > 0.015 and (slowness < 0.5 or aperture < 10):
            break
    while True:
        count = round(between(3, 100))
        places = np.sqrt(generator.random(count)) * np.exp(2j * np.pi * generator.random(count))
        xy = np.column_stack([places.real, places.imag])
        if np.divide(*np.linalg.eigvalsh(np.cov(xy.T))) > 0.15:
            break
    xy = (xy - xy.mean(axis=0)) * aperture / np.abs(places[:, None] - places).max()
    samples = round(between(120, 800) * rate / frequency)
    return Scene(xy, aperture, rate, frequency, generator.uniform(0, 360), slowness, samples, generator.choice(CODES))


def write_scene(folder, scene, generator):
    """A burst of 10 periods and 1.5 octaves, four times the red noise in its band. Returns its onset in seconds."""
    length, hertz = scene.samples, np.fft.rfftfreq(scene.samples, 1 / scene.rate)
    inside = np.abs(np.log2((hertz + 1e-9) / scene.frequency)) < 0.75
    noise = np.fft.rfft(generator.standard_normal((len(scene.xy), length))) / (0.3 + hertz / scene.frequency)
    first, span = int(generator.uniform(0.45, 0.75) * length), round(10 * scene.rate / scene.frequency)
    burst = np.zeros(length)
    burst[first : first + span] = np.fft.irfft(np.fft.rfft(generator.standard_normal(length)) * inside, length)[:span]
    burst[first : first + span] *= tukey(span, 0.3)
    burst *= 4 * np.fft.irfft(noise * inside, length).std() / burst[first : first + span].std()
    angle = np.radians(scene.backazimuth)
    early = scene.slowness * scene.xy @ (np.sin(angle), np.cos(angle))
    samples = np.fft.irfft(noise + np.fft.rfft(burst) * np.exp(2j * np.pi * np.outer(early, hertz)), length)
    stream = as_stream((1000 * samples).astype(np.int32), rate=scene.rate)
    for trace in stream:
        trace.stats.channel = scene.code
    stream.write(folder / "data.mseed", "MSEED")
    write_stations(folder / "stations.csv", scene.xy)
    return first / scene.rate


def finds_its_wave(folder: Path, seed):
    """Through `init` and `replay`: a row within 5 periods of the onset, and a fifth of the slowness vector."""
    generator = np.random.default_rng(seed)
    onset = write_scene(folder, scene := draw_scene(generator), generator)
    config, given = folder / "config.yaml", (folder / "data.mseed", "--stations", folder / "stations.csv")
    for arguments in (("init", *given, "--config", config), ("replay", config, "--threads", 1)):
        assert (result := command(*arguments, "--overwrite")).code == 0, f"{scene}: {result.err}"
    rows = read_table(folder / "out/arrivals", read_record(folder / "out")["outputs"]["arrivals"]["columns"])
    is_timely = np.abs(seconds_after(rows, T0.datetime) - onset) < 5 / scene.frequency
    return bool((is_timely & (miss(rows, scene.backazimuth, scene.slowness) < 0.2 * scene.slowness)).any())
