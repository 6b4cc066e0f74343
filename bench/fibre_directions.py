"""How near `fk` and `detect` come to an arrival's direction on bent fibres, in random scenes of one arrival each."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bench.harness import print_table
from tests.bent_fibres import MOTIONS, SHAPES, Scene, is_close, is_covered

_BANDS = ((2, 8), (3, 9), (4, 16))
_MOST_CYCLES = 14  # Of the slowest wave across the fibre. It bounds the cost.
_WINDOWS_BEFORE = 16
_SEEDS = range(1000, 1160)  # The method was worked out on others.


class Trial(NamedTuple):
    """One scene, and what each stage made of it."""

    shape: str
    motion: str
    is_heard: bool
    """Whether the channels on which the wave's peak tops three times the noise spread both ways."""
    truth: tuple[float, float]
    rows: dict[str, Any]
    """Of `fk`, its loudest."""


def trial(seed: int) -> Trial:
    generator = np.random.default_rng(seed)
    shape, motion = [*["L"] * 3, *SHAPES][seed % 8], list(MOTIONS)[seed % 5]
    cycles = np.inf
    while cycles > _MOST_CYCLES:
        legs, band = np.exp(generator.uniform(np.log(0.3), np.log(3), 2)), _BANDS[generator.integers(3)]
        truth = generator.uniform(0, 360), generator.uniform(0.1, 0.6)
        reach = 1.3 * truth[1]
        cycles = np.hypot(*legs) * reach * band[1] if min(legs) * reach * band[1] > 1 else np.inf
    channels, snr = round(40 * 10 ** generator.uniform()), 10 ** generator.uniform(1, 2.5)
    turn = np.exp(2j * np.pi * generator.uniform())
    corners = [(each.real, each.imag) for each in (complex(*corner) * turn for corner in SHAPES[shape](*legs))]
    scene = Scene(corners, channels, band, 4.0 * band[1])
    onset = _WINDOWS_BEFORE * 7 / (band[1] - band[0])
    seconds, window = onset + 12, max(6 / band[0], 2 * cycles / band[1])
    wave = snr * scene.arrival(generator, seconds, onset, motion, *truth)
    samples = wave + scene.noise(generator, seconds)
    heard = scene.layout[2][np.abs(wave).max(axis=1) > 3, :2]
    is_heard = len(heard) > 2 and np.linalg.svd(heard, compute_uv=False)[1] > 1.5
    near = slice(round((onset - window) * scene.rate), round((onset + window) * scene.rate))
    scan = scene.run({"type": "fk", "max_slowness": reach, "window": window}, samples[:, near])
    rows = {
        "fk": scan[[scan["power"].argmax()]],
        "detect": scene.run({"type": "detect", "max_slowness": reach}, samples),
    }
    return Trial(shape, motion, bool(is_heard), truth, rows)


def _scores(each: Trial) -> Iterator[bool]:
    for rows in each.rows.values():
        yield from (len(rows) > 0 and test(rows[0], *each.truth) for test in (is_close, is_covered))
    yield len(each.rows["detect"]) == 1


def main() -> None:
    logging.disable(logging.WARNING)
    groups = defaultdict(list)
    for each in map(trial, _SEEDS):
        for group in ("all", each.shape, each.motion) if each.is_heard else ("a deaf leg",):
            groups[group].append(list(_scores(each)))
    logging.disable(logging.NOTSET)
    rows = (
        [group, str(len(groups[group])), *(f"{share:.0%}" for share in np.mean(groups[group], axis=0))]
        for group in ("all", *SHAPES, *MOTIONS, "a deaf leg")
    )
    print_table(["", "Scenes", "fk close", "covered", "detect close", "covered", "one row"], rows)
