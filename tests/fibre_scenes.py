"""Folders of a made-up fibre's files, with noise and plane waves, for `init` and its chain."""

import csv
from typing import NamedTuple

import numpy as np

from tests import references
from tests.fibres import START, body_wave, laid_out, strain_rate, write_fibre

FILE_SECONDS = 10


class Wave(NamedTuple):
    """A wave that reaches the fibre's centre in the middle of the file with this number. `size` is in noise rms."""

    file: int
    kind: str
    backazimuth: float
    slowness: float
    band: tuple[float, float] = (3, 12)
    size: float = 3

    @property
    def onset(self):
        return START + np.timedelta64(FILE_SECONDS * self.file + FILE_SECONDS // 2, "s")


def write_scene(folder, corners_km, spacing_m, rate, files, waves, common=0):
    """Write `data/` and `survey.csv`. Each channel has white noise, and shares noise `common` times as loud."""
    distances, positions, tangents = laid_out(corners_km, spacing_m)
    along = 1000 * np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners_km, axis=0), axis=1))]
    rows = (f"{metres},{x},{y}\n" for metres, (x, y) in zip(along, corners_km, strict=True))
    (folder / "survey.csv").write_text("distance_m,x_km,y_km\n" + "".join(rows))
    (folder / "data").mkdir()
    generator, times = np.random.default_rng(0), np.arange(FILE_SECONDS * rate) / rate - FILE_SECONDS / 2
    for number in range(files):
        samples = generator.standard_normal((len(distances), len(times)), np.float32)
        samples += common * generator.standard_normal(len(times), np.float32)
        for wave in (each for each in waves if each.file == number):
            signal = references.band_noise(generator, len(times), wave.band, rate) * np.exp(-2 * times) * (times >= 0)
            motion = body_wave(wave.kind, wave.backazimuth, wave.slowness, 0.8 / wave.slowness)
            strain = strain_rate(signal, rate, positions, tangents, *motion)
            samples += wave.size * np.abs(signal).max() / np.abs(strain).max() * strain
        start = START + np.timedelta64(FILE_SECONDS * number, "s")
        write_fibre(folder / f"data/{number:03d}.h5", 1e-9 * samples, distances, rate, start)


def detected(folder, wave):
    """The back-azimuth and slowness of the bulletin's first row within a second of a wave's onset, or None."""
    for path in (folder / "out/arrivals").glob("*.csv"):
        for row in csv.DictReader(path.read_text().splitlines()):
            if abs(np.datetime64(row["time"].rstrip("Z")) - wave.onset) < np.timedelta64(1, "s"):
                return float(row["backazimuth"] or "nan"), float(row["slowness"])
    return None
