"""`frost` with several constraints."""

import numpy as np
import pytest

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from tests import references
from tests.support import XY, decibels, make_chain, refused, run_stage

A, B, C, D = ({"backazimuth": b, "slowness": 0.15} for b in (10, 100, 190, 280))


def test_it_passes_two_waves_nulls_a_third_and_learns_a_fourth():
    a, b, c, d = references.band_noise(np.random.default_rng(0), (4, 24_000))
    onset = np.clip((np.arange(24_000) - 20_000) / 50, 0, 1)
    waves = [(a * onset, A), (b * onset, B), (30 * c * onset, C), (10 * d, D)]
    samples = sum(references.plane_wave(signal, XY, **steer) for signal, steer in waves)
    stage = {
        "type": "frost",
        "steer": A,
        "passes": [B],
        "nulls": [C],
        "taps": 61,
        "leakage": 0,
        "train": ["1970-01-01", "1970-01-01T14:09:00"],
    }

    def error(**options):
        return decibels((run_stage(stage | options, samples, band=(0.5, 3)) - a - b)[20_500:23_000], a + b)

    assert error() < -18
    assert error(adapt=False) > 0
    assert error(nulls=[]) > 0


def test_up_going_passes_and_down_going_does_not():
    depths = np.array([0, 0.3, 0.7, 1.2, 1.9, 2.4])
    stations = [Station(f"XX.D{n}..SHZ", x_km=0, y_km=0, depth_m=1000 * depth) for n, depth in enumerate(depths)]
    array = select_array(ArrayOptions(), stations, [station.id for station in stations])
    up, down = references.band_noise(np.random.default_rng(1), (2, 6000), (1, 4))
    lead = 0.25 * (depths - depths.mean())
    samples = references.advance(up, lead, 20) + 5 * references.advance(down, -lead, 20)
    stage = {"type": "frost", "steer": {"vertical_slowness": 0.25}, "nulls": [{"vertical_slowness": -0.25}]}
    assert decibels((run_stage(stage, samples, array=array, band=(1, 4)) - up)[1000:-1000], up) < -30


@pytest.mark.parametrize(
    ("nulls", "message"), [([A], r"nulls: 'steer' and 'nulls\[0\]' are too close"), ([B] * 8, "nulls: .*0 to 7")]
)
def test_conflicting_or_too_many_constraints_are_refused(nulls, message):
    with refused(message):
        make_chain({"type": "frost", "steer": A, "nulls": nulls})
