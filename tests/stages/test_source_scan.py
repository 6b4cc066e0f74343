import numpy as np
import pytest

from streamproc.errors import UserError
from tests import references
from tests.network import PLACES, SHADOWED, network, quake, recorded, travel_time
from tests.support import XY, make_chain, run, whole

BAND = (0.8, 2.8)
GRID = {"type": "source_scan", "latitude": [45, 47], "longitude": [151, 153], "grid_step": 0.5}
FIRST, SECOND = (45.5, 152.0), (46.5, 152.0)
HALF_A_MAGNITUDE = 10**-0.5


def scan(samples, valid=None, places=PLACES, cuts=(), **options):
    chain = make_chain(GRID | options, array=network(places), band=BAND)
    return run(chain, whole(samples, valid, start=0), cuts)


def found(results):
    rows = results["source_scan"]
    return list(zip(rows["time"].astype(np.int64) / 1e9, rows["latitude"], rows["longitude"], strict=True))


def at(origin, place, seconds=0.5):
    return pytest.approx(origin, abs=seconds), *place


def noise(generator, sensors=8, seconds=1200):
    return references.band_noise(generator, (sensors, seconds * 20), BAND)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("later", [10, 0])
def test_the_reports_two_events_are_found_at_their_own_nodes(seed, later):
    """A complex event, and a simple one 1 degree away and half a magnitude smaller. Origins cross a frame's edge."""
    generator, origin = np.random.default_rng(seed), 190 + 3 * seed
    samples = noise(generator) + recorded(60 * quake(generator, origin, 8), FIRST)
    samples += recorded(60 * HALF_A_MAGNITUDE * quake(generator, origin + later, 1), SECOND)
    assert sorted(found(scan(samples)), key=lambda row: row[1]) == [at(origin, FIRST), at(origin + later, SECOND)]


def test_the_map_is_the_square_law_beam_power():
    generator = np.random.default_rng(0)
    samples = noise(generator) + recorded(30 * quake(generator, 200, 1), FIRST)
    results = scan(samples * np.geomspace(1e-3, 1e3, 8)[:, None], maps=True)
    (row,), (strength,) = results["source_scan"], results["source_scan.maps"]["strength"]
    power = {}
    for north, east in [(1, 2), (1, 1), (2, 2), (0, 3)]:
        times = [travel_time((45 + north / 2, 151 + east / 2), place) for place in PLACES]
        beam = references.advance(samples, times, 20).sum(axis=0)
        power[north, east] = np.square(beam).reshape(-1, 8).sum(axis=1)
    windows = {node: np.convolve(cells, np.ones(4), "valid") / (32 * 8) for node, cells in power.items()}
    peak = windows[1, 2].argmax()
    assert [strength[node] for node in windows] == pytest.approx([w[peak] for w in windows.values()], rel=0.15, abs=1)
    assert (row["strength"], row["channels"]) == (pytest.approx(windows[1, 2][peak], rel=0.1), 8)


def test_envelopes_find_an_event_between_nodes_with_unlike_waveforms():
    generator = np.random.default_rng(0)
    samples = noise(generator) + recorded(50 * quake(generator, 200, 2, shape=(8,)), (45.6, 152.1))
    ((origin, *place),) = found(scan(samples, stack="envelope"))
    assert (origin, place) == (pytest.approx(200, abs=2.5), pytest.approx([45.6, 152.1], abs=0.45))


def test_an_event_between_nodes_is_placed_there():
    generator, place = np.random.default_rng(0), (45.5037, 152.0131)
    samples = noise(generator) + recorded(30 * quake(generator, 200, 2), place)
    grid = {"latitude": [45.44, 45.56], "longitude": [151.94, 152.06], "grid_step": 0.02}
    assert found(scan(samples, **grid)) == [at(200, [pytest.approx(each, abs=0.001) for each in place], 0.2)]
    assert found(scan(samples, refine=False, **grid))[0] == at(200, (45.5, pytest.approx(152.02)))


def test_later_phases_give_no_rows_and_a_later_event_does():
    generator, places = np.random.default_rng(0), [(49 + y / 4, 11 + x / 3) for x, y in XY]
    sent, source = 60 * quake(generator, 100, 1, 1500), (46.0, 152.0)
    sizes = {"P": 1, "pP": 1.3, "sP": 0.5}
    samples = sum(size * recorded(sent, source, places, depth=200, phase=phase) for phase, size in sizes.items())
    samples += noise(generator, 9, 1500) + recorded(20 * quake(generator, 210, 1, 1500), source, places, depth=200)
    results = scan(samples, places=places, depth=200)
    assert [row[0] for row in found(results)] == pytest.approx([100, 210], abs=6)
    cut = scan(samples, places=places, depth=200, cuts=range(1, 30_000, 777))
    assert cut["source_scan"].tobytes() == results["source_scan"].tobytes()
    for earlier in ({"later_phases": True}, {"defaults": 1}):
        assert len(found(scan(samples, places=places, depth=200, **earlier))) >= 4


def test_events_at_one_node_come_apart_for_any_blocks():
    generator = np.random.default_rng(0)
    sent = sum(size * quake(generator, origin, 2) for size, origin in [(20, 100), (200, 125), (10, 170)])
    samples = noise(generator) + recorded(sent, FIRST)
    results = scan(samples)
    assert found(results) == [at(100, FIRST), at(125, FIRST), at(170, FIRST)]
    assert scan(samples, cuts=range(1, 24_000, 777))["source_scan"].tobytes() == results["source_scan"].tobytes()


@pytest.mark.parametrize("stack", ["coherent", "envelope"])
def test_noise_spikes_and_gaps_give_no_rows(stack):
    samples = noise(np.random.default_rng(1), seconds=3600)
    samples[3, 30_000] += 1e5
    samples[5, 40_000:40_400] *= 100
    valid = np.ones(samples.shape, bool)
    valid[:, 50_000:52_000] = valid[:4, 20_000:26_000] = False
    assert found(scan(samples, valid, stack=stack)) == []


def test_shadowed_dead_late_and_reversed_stations(caplog):
    places, generator = [*PLACES, SHADOWED], np.random.default_rng(0)
    samples = noise(generator, 9) + recorded(30 * quake(generator, 200, 2), FIRST, places)
    samples[0], samples[1], samples[2] = 0, -samples[1], np.roll(samples[2], 6)
    results = scan(samples, places=places, polarity={"S001": -1}, corrections={"S002": 0.3})
    assert found(results) == [at(200, FIRST)]
    assert (results["source_scan"]["channels"], results["source_scan"]["semblance"]) == (7, pytest.approx(1, abs=0.03))
    assert "Leaving out XX.S008..SHZ" in caplog.text
    assert "misaligned by about" in caplog.text


def test_a_grid_across_the_date_line():
    generator = np.random.default_rng(0)
    samples = noise(generator) + recorded(30 * quake(generator, 200, 2), (51.0, -179.5))
    assert found(scan(samples, latitude=[50, 52], longitude=[179, -179])) == [at(200, (51, -179.5))]


def test_a_grid_in_km_with_one_velocity():
    generator = np.random.default_rng(0)
    times = np.sqrt(np.square(XY - (1.5, -2)).sum(axis=1) + 1) / 2
    samples = noise(generator, 9, 200) + references.advance(30 * quake(generator, 100, 1, 200), -times, 20)
    entry = {"type": "source_scan", "x_km": [-3, 3], "y_km": [-3, 3], "grid_step": 0.25, "velocity": 2, "depth": 1}
    (row,) = run(make_chain(entry, band=BAND), whole(samples, start=0))["source_scan"]
    assert (row["time"].astype(np.int64) / 1e9, row["x_km"], row["y_km"]) == at(100, (1.5, -2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": "xyz"}, "no phase 'xyz'"),
        ({"phase": "PKIKP"}, "there is no PKIKP"),
        ({"model": "moon"}, "no model 'moon'"),
        ({"grid_step": 1e-4}, r"20,001 by 20,001 nodes for 8 sensors would need [\d,.]+ GiB"),
        ({"latitude": [47, 45]}, "must come first"),
        ({"latitude": 45}, "two ends"),
        ({"longitude": None}, "give the grid's latitude and longitude"),
        ({"velocity": 6, "phase": "S"}, "either velocity, or phase"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UserError, match=message):
        make_chain(GRID | options, array=network(), band=BAND)


def test_it_needs_a_band_and_places():
    with pytest.raises(UserError, match="needs a bandpass"):
        make_chain(GRID, array=network())
    with pytest.raises(UserError, match="needs stations with latitude"):
        make_chain(GRID, band=BAND)
