"""What the tests of the noise studies share."""

import json

import numpy as np

from tests import references

CROSS = np.array([(x, 0) for x in range(-2, 3)] + [(0, y) for y in (-2, -1, 1, 2)], float)
STEER = {"backazimuth": 40, "slowness": 0.1}
TRAIN = ["2020-03-01T12:00:10", "2020-03-01T12:03:00"]
BANDPASS = {"type": "bandpass", "band": [0.5, 3]}


def wave_in_noise():
    """Five minutes of one white wave of unit power, and as much independent noise."""
    generator = np.random.default_rng(0)
    samples = references.plane_wave(generator.standard_normal(6000), CROSS, **STEER)
    return samples + generator.standard_normal(samples.shape)


def written(folder, name):
    assert (folder / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = np.genfromtxt(folder / f"out/{name}.csv", delimiter=",", names=True)
    return rows, json.loads((folder / f"out/{name}.json").read_text())
