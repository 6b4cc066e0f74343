"""Other people's catalogues, as agencies, ObsPy and spreadsheets write them."""

import gzip
import math

import obspy
import pytest
from obspy.core.event import Catalog, Event, Magnitude, Origin, Pick, WaveformStreamID

from streamproc.catalog.reference import read_reference
from tests.folders import folder_with
from tests.support import refused

TIME = obspy.UTCDateTime("2012-08-14T02:59:38.5")
TABLES = {
    "usgs": "time,latitude,longitude,depth,mag,magType,place\n"
    '2012-08-14T02:59:38.500Z,49.8,145.06,583,7.7,mww,"Sea, of"\n',
    "fdsn": "#EventID | Time | Latitude | Longitude | Depth/km | Author | MagType | Magnitude | EventLocationName\n"
    '1|2012-08-14T02:59:38.5|49.8|145.06|583|"x|Mw|7.7|OKHOTSK\n',
    "isc": "Search summary\n\n  EVENTID,TYPE,AUTHOR ,DATE      ,TIME       ,LAT     ,LON      ,DEPTH,DEPFIX,TYPE,MAG\n"
    "601589346,ke,ISC,2012-08-14,02:59:38.50, 49.8000, 145.0600,583.0,  ,mb, 7.7,GCMT,MW,7.6\n\nSTOP\n",
    "spreadsheet": "\ufeffOrigin time;Lat;Lon;Depth (m);Mw\r\n"
    "2012/08/14 02:59:38,5;49,8N;145,06E;583000;7,7\r\n;;;;\r\n",
    "clock": "year month day hour minute second lon lat depth mag\n2012 8 14 2 59 38.5 145.06 49.8 583 7.7\n",
}


def assert_is_okhotsk(path):
    (event,) = read_reference(path).events
    origin = event.origin
    assert origin.time == pytest.approx(TIME.ns, abs=1e6)
    assert (origin.latitude, origin.longitude, origin.depth, event.magnitude.value) == (49.8, 145.06, 583, 7.7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_of_events(tmp_path, name, encoding):
    (path := tmp_path / "a[1].txt").write_bytes(TABLES[name].encode(encoding))
    assert_is_okhotsk(path)


@pytest.mark.parametrize("kind", ["QUAKEML", "SCML", "ZMAP", "NORDIC", "CSV", "EVENTTXT"])
def test_what_obspy_writes(tmp_path, kind):
    origin = Origin(time=TIME, latitude=49.8, longitude=145.06, depth=583e3)
    event = Event(origins=[origin], magnitudes=[Magnitude(mag=7.7, magnitude_type="Mw", origin_id=origin.resource_id)])
    Catalog([event]).write(str(path := tmp_path / "events"), kind)
    assert_is_okhotsk(path)


def test_a_hypocentre_counts_before_a_centroid_and_a_deleted_event_not_at_all(tmp_path):
    centroid = Origin(time=TIME + 18, latitude=50, longitude=145, depth=6e5, origin_type="centroid")
    origin = Origin(time=TIME, latitude=49.8, longitude=145.06, depth=583e3)
    event = Event(origins=[centroid, origin], magnitudes=[Magnitude(mag=7.7)], preferred_origin_id=centroid.resource_id)
    deleted = Event(origins=[Origin(time=TIME, latitude=0, longitude=0)], event_type="not existing")
    Catalog([event, deleted]).write(str(path := tmp_path / "events.gz"), "QUAKEML")
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_is_okhotsk(path)


def test_arrivals_from_a_table_and_from_quakeml(tmp_path):
    pick = Pick(
        time=TIME, phase_hint="P", backazimuth=306, horizontal_slowness=6.9, waveform_id=WaveformStreamID("CN", "YKA")
    )
    Catalog([Event(picks=[pick])]).write(str(tmp_path / "a.xml"), "QUAKEML")
    (tmp_path / "a.csv").write_text(f"station,time,phase,baz,slowness (s/deg)\nYKA,{TIME},P,-54,6.9\n")
    for name in ("a.xml", "a.csv"):
        (found,) = read_reference(tmp_path / name).arrivals
        assert (found.station, found.time, found.phase, found.backazimuth) == ("YKA", TIME.ns, "P", 306)
        assert (found.slowness, math.isnan(found.duration)) == (pytest.approx(6.9 / 111.195, rel=1e-5), True)


def test_our_own_bulletin_lists_only_its_onsets(tmp_path):
    text = f"time,backazimuth,snr,ongoing,latitude,longitude\n{TIME},30,9,1,,\n{TIME + 30},30,,0,,\n"
    folder_with(tmp_path, a=("picks", {"2012-08-14": text}))
    for path in (tmp_path, tmp_path / "a/2012-08-14.csv"):
        assert [each.time for each in read_reference(path).arrivals] == [TIME.ns]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("<?xml version='1.0'?><q:quakeml", "is damaged, or is neither"),
        ("time,lat,lon\n", "holds no event"),
        ("time,lat\n2012-08-14T02:59,3\n", "not the other coordinate"),
        ("time,lat,lon\n2012-08-14T02:59,145,49\n", "line 2: the latitude is 145"),
        ("time,lat,lon,depth\n2012-08-14T02:59,49,145,583000\n", "call the column depth_m"),
        ("time,lat,lon\n2012-08-14,49,145\n", "not a date with a time of day"),
        ("time,lat,lon\n2012-08-14T02:59,49,8,145,06\n", "line 2: it has 5 values"),
        ("time,lat,lon\n2012-08-14T02:59,,145\n", "no latitude and longitude"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (path := tmp_path / "a.csv").write_text(text)
    with refused(message):
        read_reference(path)
