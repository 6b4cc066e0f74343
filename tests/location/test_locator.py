"""The locator, against TauP, geodesics, EllipticiPy, and picks that analysts made."""

import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest
from ellipticipy import ellipticity_correction
from geographiclib.geodesic import Geodesic
from obspy.taup import TauPyModel

from streamproc.catalog.model import Origin, Pick, Site
from streamproc.errors import UserError
from streamproc.location.earth import Earth, phase_curves
from streamproc.location.ellipticity import ellipticity
from streamproc.location.locator import locate, search
from streamproc.location.locator.globe import vector_of
from streamproc.location.locator.readings import gather
from streamproc.location.locator.uncertainty import ellipse_of
from streamproc.location.source_grid import Crust
from streamproc.times import SECOND, parse_time
from tests.networks import EPOCH, KINDS, degrees_between, make_scene, miss, step

SOURCE = (42.0, 143.0)
AK135 = TauPyModel("ak135")


def exact(code, azimuth, km, phase="P", depth=100, elevation=0, is_array=False):
    """A pick with no error but the tables', on a flattened earth."""
    place = step(SOURCE, azimuth, km)
    ray = AK135.get_ray_paths(depth, degrees_between(SOURCE, place), [phase])[0]
    slowness = ray.ray_param / 6371
    time = (
        ray.time + ellipticity_correction(ray, azimuth, SOURCE[0]) + elevation / 1000 * (5.8**-2 - slowness**2) ** 0.5
    )
    direction = {"backazimuth": Geodesic.WGS84.Inverse(*place, *SOURCE)["azi1"] % 360, "slowness": slowness}
    direction |= {"backazimuth_error": 1, "slowness_error": 0.001}
    site = Site(code, *place, elevation)
    return Pick(f"{code}-{phase}", EPOCH + round(time * SECOND), site=site, **(direction if is_array else {}))


@pytest.fixture(scope="module")
def world():
    picks = [exact(f"S{n}", 53 * n, 3500 + 800 * n, elevation=4000 * (n % 2), is_array=n < 3) for n in range(7)]
    return [*picks, replace(exact("S0", 0, 3500, "pP"), phase="pP"), exact("S4", 212, 6700, "PcP")]


@pytest.fixture(scope="module")
def rough():
    return Origin(EPOCH, latitude=42.3, longitude=143.3, depth=105)


def test_exact_picks_give_the_source_and_their_names(world):
    found = locate(world)
    origin = found.origin
    assert miss(origin, *SOURCE)[0] < 2
    assert (origin.depth, (origin.time - EPOCH) / SECOND) == (pytest.approx(100, abs=3), pytest.approx(0, abs=0.3))
    assert [each.phase for each in found.associations] == ["P"] * 7 + ["pP", "PcP"]
    # Left out, the heights would give 0.3 s, and the flattening as much.
    assert max(abs(each.time_residual) for each in found.associations[:7]) < 0.08
    assert origin.azimuthal_gap == pytest.approx(53, abs=1)
    assert locate(world[::-1]).origin == origin


def test_a_wrong_clock_and_a_wild_direction_are_set_aside(world, rough):
    late, wild = replace(world[1], time=world[1].time - 40 * SECOND), replace(world[2], backazimuth=20)
    for held in ({}, {late.id: "P"}):
        found = locate([world[0], late, wild, *world[3:]], phases=held, near=rough)
        assert miss(found.origin, *SOURCE)[0] < 3
        _, clock, turned, *_ = found.associations
        assert (clock.phase, clock.time_weight) == ("P" if held else "", 0)
        assert (turned.phase, turned.time_weight, turned.backazimuth_weight) == ("P", 1, 0)
    assert (clock.time_residual, clock.backazimuth_weight) == (pytest.approx(-40, abs=0.5), 1)


def test_a_held_phase_or_depth_stays_and_a_wrong_hint_does_not(world, rough):
    as_sp = locate(world[:8], phases={"S0-pP": "sP"}, near=rough)
    assert (as_sp.associations[7].phase, as_sp.origin.depth) == ("sP", pytest.approx(67, abs=6))
    assert locate([*world[:8], replace(world[8], phase="PP")], near=rough).associations[8].phase == "PcP"
    origin = locate(world[:7], depth=250, near=rough).origin
    assert (origin.depth, origin.depth_min, origin.depth_max, origin.has_default_depth) == (250, 250, 250, False)


def test_one_nameless_pick_does_not_settle_the_depth(world):
    """It may be pP, or sP from 60 km, or coda."""
    origin = locate([*world[:7], replace(world[7], phase="")]).origin
    assert origin.depth_min < 20 < 100 < origin.depth_max


def test_a_surface_wave_is_given_no_name(world, rough):
    assert locate([*world[:8], replace(world[8], phase="LR")], near=rough).associations[8].phase == ""


def test_a_local_event_in_the_users_crust():
    picks = []
    for number in range(5):
        site, slant = Site(f"S{number}", *step(SOURCE, 75 * number, 1 + number)), np.hypot(1 + number, 2.5)
        picks += [
            Pick(f"{number}{v}", EPOCH + round(slant / v * SECOND), time_error=0.01, site=site) for v in (3.8, 1.9)
        ]
    found = locate(picks, earth=Earth(crust=Crust(3.8, 1.9)))
    assert (miss(found.origin, *SOURCE)[0], found.origin.depth) == pytest.approx((0, 2.5), abs=0.2)
    assert [each.phase for each in found.associations] == ["Pg", "Sg"] * 5
    assert found.origin.ellipse_minor_km > 0.29  # Exact picks cannot show that the rock is even.


def test_one_array_has_a_long_error_along_its_path_and_s_shortens_it():
    p, s = (exact("A", 30, 8000, phase, 20, is_array=True) for phase in "PS")
    alone, both = locate([p]).origin, locate([p, s]).origin
    assert alone.has_default_depth
    assert alone.error_km > 700 > miss(alone, *SOURCE)[0]
    assert both.ellipse_minor_km < alone.ellipse_minor_km / 3
    assert both.ellipse_azimuth == pytest.approx(120, abs=8)


def test_picks_that_fix_no_place_say_so(world):
    assert "take three" in locate(world[3:5]).reason
    found = locate(world[3:6])
    assert found.origin is None
    assert "fix no place" in found.reason
    assert len(found.associations) == 3
    assert "km from the best" in locate(world[:1], widest_km=100).reason


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"site": None}, {}, "no site for S0-P"),
        ({"site": Site("X")}, {}, "no latitude and longitude for X"),
        ({"site": Site("X", 1, 2, is_acoustic=True)}, {}, "some acoustic"),
        ({"id": "S1-P"}, {}, "same id"),
        ({}, {"phases": {"S0-P": "Q"}}, "no travel times for Q"),
        ({}, {"phases": {"S9": "P"}}, "no such pick"),
        ({}, {"depth": 900}, "0 to 700"),
    ],
)
def test_bad_input(world, change, settings, message):
    with pytest.raises(UserError, match=message):
        locate([replace(world[0], **change), *world[1:]], **settings)


@pytest.mark.parametrize("kind", ["Infrasound", "Two arrays"])
def test_the_ellipse_holds(kind):
    scenes = [make_scene(KINDS[kind], seed) for seed in range(30)]
    shares = [miss(origin, *each[1:3])[1] for each in scenes if (origin := locate(each.picks).origin)]
    assert len(shares) >= 27
    assert np.mean(np.less(shares, 1)) >= 0.8
    assert np.median(shares) > 0.25  # A normal law gives 0.55.


def test_the_ellipse_of_a_normal_law():
    along, across = np.random.default_rng(0).normal(0, (10, 2), (20_000, 2)).T
    points = np.outer(along, [0.5, 0.75**0.5]) + np.outer(across, [0.75**0.5, -0.5])
    assert ellipse_of(points, np.ones(len(points))) == pytest.approx((21.46, 4.29, 30), rel=0.03)


@pytest.mark.parametrize(("name", "ray", "degrees"), [("P", "P", 47), ("S", "S", 72), ("PKPdf", "PKIKP", 163)])
def test_ellipticity_is_ellipticipys(name, ray, degrees):
    expected = ellipticity_correction(AK135.get_ray_paths(220, degrees, [ray])[0], 140, -35)
    assert ellipticity([name], -35, 220, np.array([degrees]), np.array([140])) == pytest.approx(expected, abs=0.02)


def test_the_test_of_2006_from_onsets_alone(data):
    with (data / "picks/dprk-2006.csv").open() as file:
        rows = list(csv.DictReader(file))
    sites = [Site(row["station"], *(float(row[k]) for k in ("latitude", "longitude", "elevation_m"))) for row in rows]
    picks = [Pick(row["time"], parse_time(row["time"]), site=site) for row, site in zip(rows, sites, strict=True)]
    found = locate(picks)
    km, share = miss(found.origin, 41.2874, 129.1083)
    assert (km < 10, share < 1) == (True, True)
    assert [each.phase for each in found.associations][3:] == [row["phase"] for row in rows][3:]


def test_sites_with_undefined_values_are_equal():
    site = Site("A", 1, 2)
    assert len({site, Site("A", 1, 2, slowness_bias=float("nan")), pickle.loads(pickle.dumps(site))}) == 1


@pytest.mark.parametrize(("name", "km"), [("P", 5000), ("PKiKP", 6000), ("PKP", 16500), ("PKPdf", 5000)])
def test_a_held_name_gets_the_curve_that_the_search_gives_it(name, km):
    pick = Pick("one", EPOCH, site=Site("A", *step(SOURCE, 20, km)))
    event = gather([pick], {"one": name}, phase_curves(Earth()))
    source = search.Source(vector_of(*SOURCE), 100.0)
    assert search.name_phases(event, source).tolist() == search._scores_of(event, source)[1].tolist()
