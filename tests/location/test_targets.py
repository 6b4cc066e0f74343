"""Which picks and events bear a target's name. Bearings are geographiclib's, and slownesses ak135's by TauP."""

import csv
import math

import numpy as np
import obspy
import pytest
from geographiclib.geodesic import Geodesic

from streamproc.catalog.model import Event, Origin, Pick, Site
from streamproc.config.target_options import TargetOptions
from streamproc.location.targets import sightings, target_of, target_of_event
from streamproc.times import SECOND
from tests.support import command, write_config, write_stations

YKA = Site("YKA", 62.49, -114.6, slowness_bias=0.004)
MICROPHONES = Site("M", 60.0, 179.9, is_acoustic=True, slowness_bias=0.03)
OKHOTSK = TargetOptions(name="Okhotsk", latitude=49.8, longitude=145.06, radius_km=50)


def away(start, azimuth, km, name="A", **options):
    end = Geodesic.WGS84.Direct(start.latitude, start.longitude, azimuth, 1000 * km)
    return TargetOptions(name=name, latitude=end["lat2"], longitude=end["lon2"], **options)


def pick(backazimuth, slowness, site=YKA, error=1.0):
    return Pick("p", 0, backazimuth, error, slowness, slowness / 50, site=site)


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (pick(306.3, 0.0608), "Okhotsk"),  # As ObsPy measures it.
        (pick(306.3, math.nan), "Okhotsk"),
        (pick(326, 0.0608), ""),
        (pick(326, 0.0608, error=10), "Okhotsk"),
        (pick(306.3, 0.0608, error=60), ""),
        (pick(306.3, 0.02), ""),  # A PKP.
        (pick(306.3, 0.125), ""),  # A Pn.
        (pick(math.nan, 0.0608), ""),
        (pick(306.3, 0.0608, Site("in km")), ""),
    ],
)
def test_a_teleseism_needs_the_direction_and_the_slowness(found, expected):
    assert target_of(found, [OKHOTSK]) == expected


def test_sound_across_north_and_the_date_line_names_every_target_that_fits_the_best_first():
    targets = [away(MICROPHONES, azimuth, 200, name) for name, azimuth in (("A", 356), ("B", 2), ("C", 30))]
    cells = [target_of(pick(azimuth, 2.9, MICROPHONES), targets) for azimuth in (357, 1, 28, 180)]
    assert cells == ["A; B", "B; A", "C", ""]
    assert target_of(pick(1, 0.15, MICROPHONES), targets) == ""  # The ground shook the microphones.


def test_a_wide_target_is_a_wide_sector_until_the_site_is_inside():
    named = [target_of(pick(130, 2.9, MICROPHONES), [away(MICROPHONES, 90, 20, radius_km=km)]) for km in (1, 14, 21)]
    assert named == ["", "A", ""]


def test_picks_with_the_stated_errors_are_named_and_few_others():
    rng, target = np.random.default_rng(0), away(YKA, 200, 5000, radius_km=5)  # ak135 has 0.0716 s/km, 496 s.
    vectors = 0.0716 * np.exp(1j * np.radians(200)) + rng.normal(0, math.hypot(0.004, 0.0014), (300, 2)) @ [1, 1j]
    own = [sightings(pick(np.degrees(np.angle(each)) % 360, abs(each)), [target]) for each in vectors]
    chance = [target_of(pick(azimuth, 0.0716), [target]) for azimuth in range(360)]
    assert np.mean([bool(each) for each in own]) > 0.98
    assert np.mean([bool(each) for each in chance]) < 0.07
    ((first, last),) = next(filter(None, own))[0].origins
    assert -502 < first / SECOND < -496 < last / SECOND < -490


@pytest.mark.parametrize(
    ("azimuth", "km", "errors", "expected"),
    [
        (60, 205, (200, 20), "A"),
        (60, 215, (200, 20), ""),
        (150, 28, (200, 20), "A"),
        (150, 35, (200, 20), ""),
        (60, 0, (3000, 900), ""),
        (0, 9, (math.nan, math.nan), "A"),
        (0, 11, (math.nan, math.nan), ""),
    ],
)
def test_an_event_is_near_if_its_ellipse_reaches(azimuth, km, errors, expected):
    major, minor = errors
    origin = Origin(0, False, 73.0, 55.0, ellipse_major_km=major, ellipse_minor_km=minor, ellipse_azimuth=60)
    assert target_of_event(Event("e", origin, None), [away(origin, azimuth, km)]) == expected


def rows_of(folder):
    return list(csv.DictReader(next(folder.glob("*.csv")).read_text().splitlines()))


def test_a_real_earthquake_bears_the_name_in_tables_and_exports_and_nothing_else_changes(yka, tmp_path):
    chain = [{"type": "bandpass", "band": [0.8, 3]}, {"name": "arrivals", "type": "detect", "max_slowness": 0.1}]
    chain += [{"name": "events", "type": "events", "detections": "arrivals"}]
    name = 'Okhotsk, "deep" <&>'
    targets = [OKHOTSK.model_dump() | {"name": name, "radius_km": 300}, away(YKA, 200, 5000).model_dump()]
    for out, sections in (("plain", {}), ("named", {"targets": targets})):
        config = write_config(tmp_path, {**yka, "chain": chain, **sections})
        span = "--start", "2012-08-14T03:04", "--end", "2012-08-14T03:13"
        assert command("replay", config, "--output", tmp_path / out, *span).code == 0
    for table in ("arrivals", "events", "events.provisional"):
        named = rows_of(tmp_path / "named" / table)
        assert list(named[0])[-1] == "target"
        assert {row.pop("target") for row in named} - {""} == {name}
        assert named == rows_of(tmp_path / "plain" / table)
    for suffix in ("xml", "ims", "csv"):
        assert command("export", tmp_path / "named", tmp_path / f"b.{suffix}").code == 0
    for path in (tmp_path / "b.xml", tmp_path / "named/events/2012-08-14.xml"):
        assert obspy.read_events(path)[0].event_descriptions[0].text == name
    assert (f"target: {name}" in (tmp_path / "b.ims").read_text(), rows_of(tmp_path)[0]["event_target"]) == (True, name)


def test_stations_in_km_and_a_name_that_cannot_be_kept_are_told_of(tmp_path):
    config = {
        "source": {"type": "synthetic", "duration": 60},
        "array": {"stations": str(write_stations(tmp_path / "stations.csv"))},
        "chain": [{"type": "bandpass", "band": [1, 3]}, {"type": "detect", "max_slowness": 0.1}],
    }
    result = command("check", write_config(tmp_path, config | {"targets": [OKHOTSK.model_dump()]}))
    assert (result.code, "no pick or event bears a target's name" in result.err) == (0, True)
    result = command("check", write_config(tmp_path, config | {"targets": [OKHOTSK.model_dump() | {"name": "A; B"}]}))
    assert (result.code, "targets[0].name" in result.err) == (2, True)
