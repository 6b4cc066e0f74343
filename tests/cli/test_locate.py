"""`streamproc locate` on real picks, and its folder in the other commands."""

import csv
import json
import math
from pathlib import Path

import obspy
import pytest
from geographiclib.geodesic import Geodesic

from streamproc.catalog.run import Run
from tests.browser import Tab, driven_browser, viewer
from tests.support import command, files_in

DPRK, UTTR, HRR5 = (41.2874, 129.1083), (41.131, -112.896), (33.5377, -106.3340)
STAGE_COLUMNS = (
    "time,latitude,longitude,depth,distance,backazimuth,magnitude,magnitude_type,phases,error_km,depth_min,depth_max,"
    "default_depth,snr,semblance,event,"
)


def rows_of(folder):
    return [row for path in sorted(folder.glob("*.csv")) for row in csv.DictReader(path.read_text().splitlines())]


def write_rows(path, rows, without=()):
    with path.open("w") as file:
        writer = csv.DictWriter(file, [name for name in rows[0] if name not in without], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def offset(event, place):
    """The km from an event to a place, and that over its ellipse's radius in that direction."""
    line = Geodesic.WGS84.Inverse(float(event["latitude"]), float(event["longitude"]), *place)
    km, turn = line["s12"] / 1000, math.radians(line["azi1"] - float(event["ellipse_azimuth"]))
    major, minor = float(event["ellipse_major_km"]), float(event["ellipse_minor_km"])
    return km, math.hypot(km * math.cos(turn) / major, km * math.sin(turn) / minor)


def locate(output, *arguments):
    result = command("locate", *arguments, "--output", output)
    assert result.code == 0, result.err
    result.events, result.arrivals = rows_of(output / "events"), rows_of(output / "events.arrivals")
    return result


@pytest.fixture(scope="module")
def picks(data):
    return list(csv.DictReader((data / "picks/dprk-2006.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def folder(data, picks, tmp_path_factory):
    """The test of 2006, with a pick at an unknown station."""
    home = tmp_path_factory.mktemp("located")
    (stray := home / "stray.csv").write_text("station,time\nNOWHERE,2006-10-09T01:36:00\n")
    locate(home / "out", data / "picks/dprk-2006.csv", stray)
    return home / "out"


def test_the_2006_test_with_its_phase_names(folder, picks):
    (event,) = rows_of(folder / "events")
    assert offset(event, DPRK)[0] < 20
    assert (",".join(event).startswith(STAGE_COLUMNS), event["sites"], event["picks"]) == (True, "21", "22")
    named = [(row["site"], row["phase"]) for row in rows_of(folder / "events.arrivals") if row["event"]]
    assert named == [(row["station"], row["phase"]) for row in picks]
    (ours,) = Run(folder).events("events")
    assert {pick.grade for pick in ours.picks.values()} == {""}  # With no SNR, they are still no continuations.
    (theirs,) = obspy.read_events(folder / "events/2006-10-09.xml")
    assert theirs.origins[0].latitude == pytest.approx(float(event["latitude"]))
    assert [pick.waveform_id.station_code for pick in theirs.picks] == [row["station"] for row in picks]


def test_the_2006_test_without_names_and_with_a_station_list(picks, tmp_path):
    bare = write_rows(tmp_path / "picks.csv", picks, without=("phase", "latitude", "longitude", "elevation_m"))
    refusal = command("locate", bare, "--output", tmp_path / "out")
    assert (refusal.code, "--stations" in refusal.err, (tmp_path / "out").exists()) == (2, True, False)
    places = {row["station"]: {key: row[key] for key in ("station", "latitude", "longitude")} for row in picks}
    del places["INK"]
    result = locate(tmp_path / "out", bare, "--stations", write_rows(tmp_path / "stations.csv", list(places.values())))
    assert offset(*result.events, DPRK)[0] < 20
    assert [(row["site"], row["reason"]) for row in result.arrivals if not row["event"]] == [
        ("INK", "the station INK is unknown")
    ]
    assert ("left out: INK" in result.err, "1 event from 21 of 22 picks" in result.out) == (True, True)


def test_sound_is_located_apart_from_seismic_picks(data, tmp_path):
    result = locate(tmp_path, *(data / "picks").glob("*.json"), data / "picks/dprk-2006.csv")
    uttr, dprk, hrr5 = result.events
    assert (offset(uttr, UTTR)[0] < 50, offset(dprk, DPRK)[0] < 20, offset(hrr5, HRR5)[1] < 1) == (True, True, True)
    assert "acoustic at ARR2, ARR3, ARR1, NCPA.W220" in result.err
    assert "seismic at JNU" in result.err


def test_a_bulletins_own_events_and_names_are_kept(picks, tmp_path):
    rows = [row | {"event": "lone" if row["station"] == "INK" else "main"} for row in picks]
    rows[4] |= {"phase": "SS"}
    rows[2] |= {"phase": "P"}
    path = write_rows(tmp_path / "picks.csv", rows, without=("backazimuth", "slowness"))
    result = locate(tmp_path / "out", path, "--keep-events", "--keep-phases", "--depth", "1")
    (event,) = result.events
    assert (offset(event, DPRK)[0] < 20, event["depth"], result.arrivals[2]["phase"]) == (True, "1", "P")
    reasons = {row["site"]: row["reason"] for row in result.arrivals if not row["event"]}
    assert reasons.keys() == {"SONM", "INK"}
    assert ("phase SS" in reasons["SONM"], "is not located" in reasons["INK"]) == (True, True)


def test_magnitudes_are_the_agencys_unless_the_unit_is_wrong(tmp_path):
    """The Czech bulletin that comes with ObsPy says ML 1.2. Its stations' places are the ISC's."""
    text = (Path(obspy.__file__).parent / "io/iaspei/tests/data/ipe202409sel_ims.txt").read_text()
    (path := tmp_path / "bulletin").write_text(text)
    (stations := tmp_path / "stations.csv").write_text(
        "station,latitude,longitude\nMORC,49.777,17.543\nJAVC,48.859,17.671\nVRAC,49.308,16.594\nKRUC,49.062,16.395\n"
    )
    event = locate(tmp_path / "out", path, "--stations", stations, "--keep-events").events[1]
    assert (event["magnitude_type"], float(event["magnitude"])) == ("ML", pytest.approx(1.2, abs=0.2))
    path.write_text(text.replace("   4.7  0", "4700.0  0").replace("   3.0  0", "3000.0  0"))
    result = locate(tmp_path / "wrong", path, "--stations", stations, "--keep-events")
    assert (result.events[1]["magnitude"], "its file says 1.3" in result.err) == ("", True)


def test_picks_that_fix_no_place_say_so(picks, tmp_path):
    path = write_rows(tmp_path / "picks.csv", picks[:2], without=("backazimuth", "slowness"))
    result = locate(tmp_path / "out", path, "--one-event")
    assert (result.events, "2 picks at JNU, MJAR, each because the event" in result.out) == ([], True)
    assert command("report", tmp_path / "out").code == 0
    assert "No event was located" in (tmp_path / "out/report.html").read_text()


def test_earlier_output_is_kept_unless_it_is_replaced(folder, data):
    before = files_in(folder)
    for arguments, message in (
        ([data / "picks/dprk-2006.csv"], "Give --overwrite"),
        ([folder, "--overwrite"], "Choose another --output"),
        ([folder / "missing.csv", "--overwrite"], "there is no file"),
    ):
        result = command("locate", *arguments, "--output", folder)
        assert (result.code, message in result.err) == (2, True)
    assert files_in(folder) == before


def test_compare_predicts_at_each_site_and_scores_the_ellipse(folder, tmp_path):
    (event,) = rows_of(folder / "events")
    centre, strike = (float(event["latitude"]), float(event["longitude"])), float(event["ellipse_azimuth"])
    km = (float(event["ellipse_major_km"]) + float(event["ellipse_minor_km"])) / 2
    for turn, holds in ((0, 1), (90, 0)):
        place = Geodesic.WGS84.Direct(*centre, strike + turn, 1000 * km)
        reference = tmp_path / "reference.csv"
        reference.write_text(f"time,latitude,longitude,depth\n2006-10-09T01:35:28,{place['lat2']},{place['lon2']},0\n")
        assert command("compare", folder, reference, "--output", tmp_path).code == 0
        numbers = json.loads((tmp_path / "compare.json").read_text())
        assert numbers["ellipses"] == {"stated": 1, "hold": holds}
    residuals = {pick["site"]: pick["time_residual"] for pick in numbers["picks"] if pick["status"] == "first"}
    assert (len(residuals) >= 20, max(map(abs, residuals.values())) < 4) == (True, True)


def test_the_pages_draw_the_sites_and_the_ellipse_and_a_rejection_carries(folder, picks, tmp_path):
    (event,) = rows_of(folder / "events")
    major, minor, strike = (float(event[f"ellipse_{name}"]) for name in ("major_km", "minor_km", "azimuth"))
    assert command("report", folder).code == 0
    with driven_browser() as browser, viewer(folder) as server:
        page = browser.new_page()
        page.goto((folder / "report.html").as_uri())
        middle = "e => (b => [b.x + b.width / 2, b.y + b.height / 2])(e.getBoundingClientRect())"
        x, y = page.locator(".network use.epicentre").evaluate(middle)
        for row in picks[:4]:
            east, south = page.locator(".network use", has_text=row["station"]).evaluate(middle)
            line = Geodesic.WGS84.Inverse(*DPRK, float(row["latitude"]), float(row["longitude"]))
            assert math.degrees(math.atan2(east - x, y - south)) == pytest.approx(line["azi1"], abs=2)
        rim = page.locator(".close .ellipse").evaluate("""e => [...Array(360).keys()].map(
            n => e.getPointAtLength(e.getTotalLength() * n / 360)).map(p => [p.x / 4 - 250, 250 - p.y / 4])""")
        bar = page.locator(".close .scale")
        km_a_pixel = float(bar.text_content().split()[0]) / bar.locator("line").evaluate("e => e.getTotalLength()")
        near, *_, far = sorted(rim, key=lambda point: math.hypot(*point))
        assert [km_a_pixel * math.hypot(*each) for each in (far, near)] == pytest.approx([major, minor], rel=0.02)
        assert math.degrees(math.atan2(*far)) % 180 == pytest.approx(strike, abs=3)
        assert "NOWHERE is unknown" in page.locator("#reasons").inner_text()

        tab = Tab(browser, server.address)
        tab.text("heading", "Event of 2006-10-09 01:35")
        tab.origin("Automatic")
        assert "MJAR" in [row["Site"] for row in tab.members()]
        tab.text("section state", "the picks came from a file")
        tab.page.get_by_role("button", name="Ellipse").click()
        tab.wait(f"Math.abs(model('network').x_range.end / {major} - 1.5) < 0.02")
        tab.page.locator("review-list").get_by_text("arrivals", exact=True).click()
        tab.row("01:36:00.00").click()
        tab.text("heading", "in no event: the station NOWHERE is unknown")
        tab.row("01:37:30.10").click()
        tab.page.get_by_role("button", name="Reject").click()
        tab.told("count", "1 reviewed")
        assert tab.errors == []
    result = locate(tmp_path, folder)
    assert ("JNU" in [row["site"] for row in result.arrivals], result.events[0]["picks"]) == (False, "21")
    assert "1 row, because the analyst rejected it" in result.out


def test_a_folders_own_coda_and_names_do_not_bind_a_new_association(data, tmp_path):
    (event,) = locate(tmp_path / "first", data / "picks/dprk-2006.csv").events
    (path,) = (tmp_path / "first/events.arrivals").glob("*.csv")
    write_rows(path, [row | {"phase": "coda" if n > 2 else "S"} for n, row in enumerate(rows_of(path.parent))])
    (again,) = locate(tmp_path / "again", tmp_path / "first").events
    assert (again["picks"], again["phases"]) == (event["picks"], event["phases"])
