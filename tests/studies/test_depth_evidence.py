"""Which stations `analyze depth` believes, and which other phases it owns that an echo could be."""

import json

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from tests.network import quake, recorded, travel_time, write_network
from tests.support import as_stream, command, write_config

SOURCE, DEPTH = (45.5, 152), 60


def ring(degrees):
    """Eight stations at one distance, so that moveout cannot tell one phase from another."""
    ends = (Geodesic(1, 0).ArcDirect(*SOURCE, azimuth, degrees) for azimuth in range(0, 360, 45))
    return [(round(end["lat2"], 3), round(end["lon2"], 3)) for end in ends]


def study(folder, places, sizes, max_depth, noise=1.0, seconds=1200):
    """`sizes` has each phase's amplitude, for all stations or for each."""
    generator = np.random.default_rng(0)
    sent = 50 * quake(generator, 100, 0.7, seconds)
    samples = sum(np.c_[size] * recorded(sent, SOURCE, places, 20, DEPTH, phase) for phase, size in sizes.items())
    as_stream(samples + np.c_[noise] * generator.standard_normal(samples.shape)).write(folder / "world.mseed")
    steer = {"latitude": SOURCE[0], "longitude": SOURCE[1], "depth": DEPTH}
    config = {
        "source": {"type": "files", "paths": ["world.mseed"]},
        "array": {"stations": str(write_network(folder / "stations.csv", places))},
        "chain": [{"type": "bandpass", "band": [0.8, 2.8]}, {"type": "beam", "steer": steer}],
    }
    result = command("analyze", "depth", write_config(folder, config), "--max-depth", max_depth)
    assert result.code == 0, result.err
    return json.loads((folder / "out/depth.json").read_text()), result.out


def test_stations_that_barely_see_p_do_not_drown_the_echoes(tmp_path):
    noise = np.array([1, 1, 50, 1, 50, 1, 1, 50])
    numbers, _ = study(tmp_path, ring(50), {"P": 1, "pP": 0.6, "sP": 0.6}, 150, noise)
    weights = np.array(list(numbers["weights"].values()))
    assert weights[noise > 1].max() < weights[noise == 1].min() / 3
    best = numbers["candidates"][0]
    assert best["depth"] == pytest.approx(DEPTH, abs=2)
    assert best["stacks"]["pP"]["energy"] > 0.3


@pytest.mark.parametrize(("phase", "degrees", "max_depth"), [("PcP", 58, 250), ("PP", 38, 350)])
def test_a_later_phase_that_passes_for_an_echo_is_named(tmp_path, phase, degrees, max_depth):
    places = ring(degrees)
    numbers, printed = study(tmp_path, places, {"P": 1, "pP": 0.7, "sP": 0.7, phase: 0.6}, max_depth)
    best, *others = numbers["candidates"]
    assert best["depth"] == pytest.approx(DEPTH, abs=2)
    delay = travel_time(SOURCE, places[0], DEPTH, phase) - travel_time(SOURCE, places[0], DEPTH)
    false = [each for each in others if abs(each["delays"][each["phase"]] - delay) < 2]
    assert false
    for each in false:
        assert (best["depth"], phase) in [(other["depth"], other["phase"]) for other in each["ambiguous_with"]]
    assert f"{phase} from {best['depth']:.0f} km" in printed


def test_a_loud_pcp_ranks_below_a_faint_echo_whose_two_readings_are_one_answer(tmp_path):
    numbers, _ = study(tmp_path, ring(58), {"P": 1, "pP": 0.3, "PcP": 0.8}, 250)
    best, last = numbers["candidates"][0], numbers["candidates"][-1]
    assert [(each["depth"], each["phase"]) for each in best["readings"]] == [
        (pytest.approx(41, abs=4), "sP"),
        (pytest.approx(DEPTH, abs=2), "pP"),
    ]
    assert (best["doubtful"], last["doubtful"], last["score"] > best["score"]) == (False, True, True)


def test_pkp_has_echoes_too(tmp_path):
    numbers, _ = study(tmp_path, ring(135), {"PKIKP": 1, "pPKIKP": 0.7, "sPKIKP": 0.5}, 150, seconds=1500)
    best = numbers["candidates"][0]
    assert (numbers["phase"], best["phases"], best["ambiguous_with"]) == ("PKIKP", ["pPKIKP", "sPKIKP"], [])
    assert best["depth"] == pytest.approx(DEPTH, abs=2)
