"""A fibre's geometry: a line, a survey or a list of its channels; and its units."""

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from scipy.spatial.distance import pdist

import streamproc
from streamproc import UserError
from streamproc.array.selection import ArrayOptions, select_array, units_of
from streamproc.array.separate import separate_arrays
from streamproc.metadata.responses import station_response
from streamproc.metadata.station import Station
from streamproc.metadata.station_files import read_stations
from streamproc.metadata.station_objects import as_stations
from streamproc.metadata.units import parse_unit

HEADERS = [Station(f"XX.{n:05d}..HSF", distance_m=10.0 * n, gain=1e9, units="strain/s") for n in range(101)]
L_WITH_A_LOOP = "100,0,0\n400,300,0\n500,300,0\n900,300,400\n"


def selected(stations=(), headers=HEADERS, **options):
    return select_array(ArrayOptions(**options), stations, {each.id for each in headers}, headers=headers)


@pytest.fixture
def surveyed(tmp_path):
    def select(text, headers=HEADERS, **options):
        (tmp_path / "survey.csv").write_text(text)
        return selected(read_stations(tmp_path / "survey.csv"), headers, **options)

    return select


def metres(array):
    return 1000 * (array.positions - array.positions[0])


def test_with_no_coordinates_a_fibre_is_a_line(caplog):
    array = selected(distance=[[0, 20], [980, 1000]])
    np.testing.assert_allclose(metres(array), [(x, 0, 0) for x in (0, 10, 20, 980, 990, 1000)], atol=1e-9)
    assert (array.is_fibre, selected(distance=[0, 50]).is_infrasound, len(array.components())) == (True, False, 1)
    assert not separate_arrays(array).any()
    assert {record.message[:28] for record in caplog.records} == {"The fibre has no coordinates"}


def test_numbered_channels_are_a_metre_apart_and_that_is_doubtful(caplog):
    assert selected(headers=[Station(each.id) for each in HEADERS]).aperture == pytest.approx(0.1)
    assert (caplog.records[0].severity, "taken as 1 m apart" in caplog.text) == ("doubtful", True)


@pytest.mark.parametrize(
    ("text", "is_numbered"),
    [
        ("distance_m,x_m,y_m\n" + L_WITH_A_LOOP, False),
        ("Fibre distance (km);x_km;y_km\n0,9;0,3;0,4\n0,5;0,3;0\n0,4;0,3;0\n0,1;0;0\n", False),
        ("distance_ft,x_m,y_m\n328.084,0,0\n1312.336,300,0\n1640.42,300,0\n1900,,\n2952.756,300,400\n", False),
        ("name,distance_m,x_m,y_m\n" + "".join(f"{n},{row}\n" for n, row in enumerate(L_WITH_A_LOOP.split())), False),
        ("channel,x_m,y_m\n10,0,0\n40,300,0\n50,300,0\n90,300,400\n", False),
        ("channel,x_m,y_m\n10,0,0\n40,300,0\n50,300,0\n90,300,400\n", True),
    ],
)
def test_a_survey_places_the_channels_and_leaves_out_a_loop(surveyed, caplog, text, is_numbered):
    array = surveyed(text, [Station(each.id) for each in HEADERS] if is_numbered else HEADERS)
    east, north = np.arange(0, 301, 10), np.arange(0, 401, 10)
    np.testing.assert_allclose(array.distances, np.r_[100 + east, 500 + north])
    np.testing.assert_allclose(metres(array), [(x, 0, 0) for x in east] + [(300, y, 0) for y in north], atol=1e-3)
    np.testing.assert_allclose(array.tangents, [(1, 0, 0)] * 31 + [(0, 1, 0)] * 41, atol=1e-9)
    (finding,) = caplog.messages
    assert "leaving out 20 beyond the survey, which runs from 100 to 900 m and 9 in slack loops" in finding
    assert "(400 to 500 m)" in finding


@pytest.mark.parametrize(
    ("rows", "count"),
    [("0,0,0\n500,500,0\n1000,500,430\n", 101), ("0,0,0\n1000,707,0\n", 101), ("0,0,0\n600,600,0\n1000,600,280\n", 61)],
    ids=["sinuous", "wound", "a loop somewhere"],
)
def test_what_counts_as_a_loop(surveyed, rows, count):
    assert len(surveyed("distance_m,x_m,y_m\n" + rows)) == count


def test_a_survey_of_every_metre_with_rounded_places_and_placeholders(surveyed):
    along = np.arange(1001)
    ground = np.interp(along, [0, 400, 500, 1000], [0, 400, 400, 900])
    rows = [f"{d},{327_000 + round(0.6 * g)},{4_400_000 + round(0.8 * g)}" for d, g in zip(along, ground, strict=True)]
    array = surveyed("\n".join(["distance_m,x_m,y_m", "-5,0,0", *rows]))
    assert array.distances.tolist() == [*range(0, 401, 10), *range(500, 1001, 10)]
    assert np.median(array.tangents @ (0.6, 0.8, 0)) > 0.995


def test_a_survey_in_degrees_crosses_the_date_line(caplog):
    line = Geodesic.WGS84.Line(-17, 179.996, 70)
    points = [(d, line.Position(d)) for d in (0, 1000)]
    array = selected(as_stations([{"distance_m": d, "lat": at["lat2"], "lon": at["lon2"]} for d, at in points]))
    direction = np.sin(np.radians(70)), np.cos(np.radians(70)), 0
    np.testing.assert_allclose(metres(array), np.outer(array.distances, direction), atol=0.05)
    assert not caplog.messages


def test_a_long_fibre_is_projected_as_geodesics_are():
    degrees = np.column_stack([np.linspace(59, 61, 101), 10 + 2 * np.sin(np.linspace(0, 3, 101))])
    array = selected([h.changed(latitude=a, longitude=o) for h, (a, o) in zip(HEADERS, degrees, strict=True)])
    lines = [Geodesic.WGS84.Inverse(*array.centre, *place) for place in degrees]
    exact = np.array([each["s12"] * np.exp(1j * np.radians(90 - each["azi1"])) for each in lines])
    assert np.abs(metres(array) @ (1, 1j, 0) - (exact - exact[0])).max() < 0.02
    assert array.aperture == pytest.approx(pdist(array.positions[:, :2]).max(), rel=1e-12)


def test_a_borehole_needs_only_depths(surveyed, caplog):
    array = surveyed("distance_m,depth_m\n0,0\n1000,1000\n", stride=50)
    np.testing.assert_allclose(metres(array), [(0, 0, 0), (0, 0, -500), (0, 0, -1000)], atol=1e-9)
    assert (array.tangents[1].tolist(), caplog.messages) == ([0, 0, -1], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("distance_m,x_m,y_m\n0,0,0\n500,400,0\n400,400,0\n900,800,0\n", "line 4: the distance 400 follows 500"),
        ("distance_m,x_m,y_m\n0,0,0\n500,400,0\n500,400,9\n", "line 4: the distance 500 is there twice"),
        ("distance_m,x_m,y_m\n0,0,0\n1,1000,0\n", "line 3: it is 1,000 m from the point before, with only 1 m of"),
        ("distance_m,x_m,y_m\n0,0,0\n", "needs two or more"),
        ("distance_m,x_m,y_m\n0,0,0\n,5,5\n9,7,7\n", "line 3: it has no distance_m"),
        ("distance_m,x_m,y_m\n0,0,0\n#REF!,5,5\n9,7,7\n", "line 3: #REF! is a spreadsheet's error"),
        ("distance_m,x_m,depth_m\n0,0,0\n9,7,7\n", "x_m lacks its pair"),
        ("distance_m,x_m,y_m\n2000,0,0\n3000,1000,0\n", "runs from 2000 to 3000 m along the fibre, and the channels"),
        ("distance_m,x_m,y_m\n-5,0,0\n1005,1,0\n", "places no channel"),
    ],
)
def test_a_faulty_survey_is_refused(surveyed, text, message):
    with pytest.raises(UserError, match=message):
        surveyed(text)


@pytest.mark.parametrize(
    ("text", "up", "finding"),
    [
        ("distance_m,TVD (ft),x_m,y_m\n0,0,0,0\n1000,2624.672,600,0\n", -800, ""),
        ("distance_m,RL (m),x_m,y_m\n0,20,0,0\n500,-9999,300,0\n1000,820,600,0\n", 800, ""),
        ("MD (m),TVD (m),East (m),North (m)\n0,0,0,0\n1000,800,600,0\n", -800, "If they count a lead-in"),
        ("KP,Water depth (m),x_m,y_m\n0,10,0,0\n1,810,600,0\n", -800, "If they count a lead-in"),
        ("distance_m,TVDSS,x_m,y_m\n0,0,0,0\n1000,99,995,0\n", 0, "'TVDSS' is not used, so the fibre is level"),
        ("distance_m,depth_m,Inc (deg)\n0,0,0\n1000,900,50\n", -900, "so the well is vertical"),
        ("distance_m,depth_m\n0,0\n1000,-1000\n", 1000, "taken as above the ground"),
        ("channel,distance_m,depth_m\n5,0,0\n105,1000,1000\n", -1000, "puts channel 5 at 0 m"),
        ("channel,distance_m,depth_m\n0,0,0\n100,1000,1000\n", -1000, ""),
    ],
)
def test_a_trades_own_columns_are_used_or_named(surveyed, caplog, text, up, finding):
    assert metres(surveyed(text))[-1, 2] == pytest.approx(up, abs=0.01)
    assert finding in caplog.text if finding else not caplog.text


def test_a_span_within_a_loop_names_the_nearest_channels(surveyed):
    with pytest.raises(UserError, match="The nearest are at 400 and 500 m"):
        surveyed("distance_m,x_m,y_m\n" + L_WITH_A_LOOP, distance=[410, 490])


def test_a_channel_may_not_move():
    with pytest.raises(UserError, match=r"XX.00003..HSF moves from 30.0 to 60.0 m"):
        selected(headers=[*HEADERS, HEADERS[3].changed(distance_m=60.0, start=10**18)])


def test_distance_and_stride_choose_channels():
    assert selected(distance=[95, 200], stride=4).distances.tolist() == [100, 140, 180]
    with pytest.raises(UserError, match=r"no channel in use lies from 2000 to 3000 m\. They run from 0 to 1000 m"):
        selected(distance=[2000, 3000])
    with pytest.raises(UserError, match="not a fibre's channels"):
        selected(places := [Station(f"XX.S{n}..SHZ", x_km=n, y_km=0) for n in range(3)], places, stride=2)


@pytest.mark.parametrize(
    ("column", "value", "spacing", "is_fibre"),
    [("units", "nanostrain/s", 5, True), ("distance_m", None, 5, True), ("units", "strain", 5000, False)],
)
def test_a_list_of_channels_makes_a_fibre(caplog, column, value, spacing, is_fibre):
    rows = [{"id": f"C{n}", "x_m": spacing * n, "y_m": 0, "gain": 2, column: value or 5 * n} for n in range(12)]
    array = selected(as_stations(rows), [Station(f"XX.C{n}..HHZ") for n in range(12)])
    assert (array.is_fibre, caplog.messages) == (is_fibre, [])
    if is_fibre:
        np.testing.assert_allclose(array.distances, [5 * int(each.split(".")[1][1:]) for each in array.ids])
    if value == "nanostrain/s":
        assert (units_of(array.stations), array.stations[0].gain) == ("strain/s", pytest.approx(2e9))
        assert station_response(array.stations[0], [1.0], assume_flat=True) is None


def test_distances_from_a_centre_make_no_fibre():
    places = np.random.default_rng(0).uniform(-300, 300, (12, 2))
    rows = [{"id": f"C{n}", "x_m": x, "y_m": y, "distance_m": np.hypot(x, y)} for n, (x, y) in enumerate(places)]
    array = selected(as_stations(rows), [Station(f"XX.C{n}..HHZ") for n in range(12)])
    assert {(each.distance_m, each.amplitude_fault) for each in array.stations} == {(None, None)}


def test_waveforms_with_a_survey_are_numbered_from_zero():
    samples = np.outer(np.arange(5), np.ones(50)) + np.sin(np.arange(50))
    survey = [{"channel": 0, "x_m": 0, "y_m": 0}, {"channel": 4, "x_m": 40, "y_m": 0}]
    config = {"array": {"distance": [25, 40]}, "chain": [{"type": "beam", "steer": {"backazimuth": 0, "slowness": 0}}]}
    (beam,) = streamproc.replay(config, streamproc.Waveforms(samples, 10), stations=survey).traces["beam"]
    np.testing.assert_allclose(beam.data, samples[3:].mean(axis=0), rtol=1e-6)


@pytest.mark.parametrize(
    ("spellings", "quantity", "size"),
    [
        ("strain|M/M|\N{GREEK SMALL LETTER EPSILON}", "strain", 1),
        ("microstrain|um/m|\N{MICRO SIGN}\N{GREEK SMALL LETTER EPSILON}|micro-strain|ue", "strain", 1e-6),
        ("strain/s|1/s|M/M/S|s^-1|strain rate|strain per second|(m/m)/s", "strain rate", 1),
        ("nanostrain/s|(nm/m)/s|nm/s/m|nanostrain s-1|NANOSTRAIN/SEC|ne/s", "strain rate", 1e-9),
    ],
)
def test_the_spellings_of_strain(spellings, quantity, size):
    assert {text: parse_unit(text) for text in spellings.split("|")} == dict.fromkeys(
        spellings.split("|"), (quantity, size)
    )
    assert [parse_unit(text) for text in ("rad/s", "Hz*nm/m**2/s", "", "s", "counts/s")] == [None] * 5
