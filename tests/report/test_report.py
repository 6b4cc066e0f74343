import csv
import json
import re
import tarfile
from pathlib import Path

import numpy as np
import obspy
import pytest

from streamproc.catalog.record import read_record
from streamproc.catalog.run import Run
from streamproc.catalog.table_files import read_csv
from streamproc.engine.data import Packet
from streamproc.report.loading.closeups import PickWindow, closeup, stored_closeup
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.section import Direction
from streamproc.report.loading.table_digest import MOST_LISTED, TableDigest
from streamproc.report.loading.timeline import COLUMNS, Timeline
from streamproc.report.pages.listings import Column
from streamproc.report.plots import charts
from streamproc.report.plots.event_map import EventMap
from streamproc.times import DAY, SECOND, parse_time
from tests.arrivals import vector
from tests.browser import rendered
from tests.folders import covered_run, folder_with
from tests.support import command, write_config, write_stations

START = parse_time("2000-01-01T23:57")
WHOLE = Timeline(START, START + 400 * SECOND)
WAVE = {"backazimuth": 60, "slowness": 0.07, "time": "2000-01-02T00:01", "amplitude": 5}


def replayed(folder, *chain):
    config = {
        "source": {"type": "synthetic", "start": "2000-01-01T23:57", "duration": 400, "waves": [WAVE]},
        "array": {"stations": str(write_stations(folder / "stations.csv"))},
        "chain": [{"type": "quality"}, {"type": "bandpass", "band": [0.5, 2]}, *chain],
    }
    assert command("replay", write_config(folder, config)).code == 0
    return folder / "out"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return replayed(
        tmp_path_factory.mktemp("run"),
        {"name": "toward", "type": "beam", "steer": {"backazimuth": 60, "slowness": 0.07}},
        {"name": "scan", "type": "fk", "max_slowness": 0.1, "slowness_step": 0.005, "maps": True},
        {"name": "arrivals", "type": "detect", "max_slowness": 0.1},
    )


def digest(out, name):
    return TableDigest.read(Run(out), name, WHOLE)


def amend(out, change):
    change(record := read_record(out))
    (out / "run.json").write_text(json.dumps(record))


def test_chromium_shows_every_part_from_the_one_file(out, tmp_path):
    assert command("report", out).code == 0
    text = (out / "report.html").read_text()
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', text))
    assert "<script" not in text
    probe = "<script>onload = () => document.title = [...document.images].map(i => i.naturalWidth > 300)</script>"
    (tmp_path / "alone.html").write_text(text + probe)
    page = rendered((tmp_path / "alone.html").as_uri())
    assert re.search("<title>(.*)</title>", page)[1] == ",".join(["true"] * 8)
    parts = ["directions", "detections", "bulletin", "array", "availability", "tables", "outputs"]
    assert re.findall('<h2 id="(.*?)"', page) == [*parts, "configuration"]
    (row,) = csv.DictReader((out / "arrivals/2000-01-02.csv").read_text().splitlines())
    assert f"<td>{float(row['backazimuth']):.4g}</td>" in page
    assert "type: detect" in page


@pytest.mark.parametrize("origin", ["scan.maps", "the recordings"])
def test_a_detections_map_peaks_at_its_wave(out, origin):
    folder = RunFolder(out)
    recordings = Recordings(folder.record)
    arrival = PickWindow.of("arrivals", digest(out, "arrivals").listed[0], folder, recordings)
    found = (stored_closeup(arrival, folder) if origin == "scan.maps" else closeup(arrival, folder, recordings)).map
    north, east = np.unravel_index(found.power.argmax(), found.power.shape)
    peak = found.axes["north_slowness"][north] + 1j * found.axes["east_slowness"][east]
    assert (found.origin.startswith(origin), abs(peak - vector(60, 0.07)) < 0.005) == (True, True)


def test_a_trace_keeps_each_columns_extremes_across_midnight(out):
    (trace,) = obspy.read(out / "toward/*.mseed").merge()
    stored = RunFolder(out).traces["toward"]
    (kept,), columns = stored.display_traces(WHOLE, 1), trace.data.reshape(COLUMNS, -1)
    assert np.array_equal([kept.lows, kept.highs], [columns.min(axis=1), columns.max(axis=1)])
    (close,) = stored.display_traces(Timeline(START + 170 * SECOND, START + 190 * SECOND), 1)
    assert np.allclose(close.curve(), [np.arange(400) / 20, trace.data[3400:3800]], rtol=1e-7, atol=0)


def test_the_beam_from_the_recordings_is_the_beam_stages_and_turns_with_the_bulletin(out):
    (trace,) = obspy.read(out / "toward/*.mseed").merge()
    span = START + 230 * SECOND, START + 290 * SECOND
    section = Recordings(read_record(out)).section(span, (0.5, 2))
    steers = [(START, Direction(60, 0.07)), (START + 274 * SECOND, Direction(200, 0.1))]
    (packet,) = section.tracking_beam(span, steers)
    errors = np.abs(packet.samples - trace.data[4600:5800])
    assert (packet.start, errors[:640].max() < 1e-5, errors[800:].mean() > 0.01) == (span[0], True, True)


@pytest.mark.parametrize("seconds", [40, 4000])
def test_a_spectrogram_has_a_tone_at_its_time_frequency_and_power(seconds):
    times = np.arange(seconds * 50) / 50
    tone = Packet(
        "", 0, 50, (3 * np.sin(2 * np.pi * 4 * times) + np.sin(2 * np.pi * 9 * times) * (times > seconds / 2))
    )
    levels, (low, high), _ = DisplayTrace(Timeline(0, seconds * SECOND), "", "", 12).extended([tone]).spectrogram()
    step, power = (high - low) / len(levels), 10 ** (levels / 10)
    hertz = low + step * (np.arange(len(levels)) + 0.5)
    assert (hertz[power[:, 250].argmax()], step * power[:, 250].sum()) == pytest.approx((4, 4.5), rel=0.01)
    assert step * power[hertz > 7][:, [250, 750]].sum(axis=0) == pytest.approx([0, 0.5], abs=0.01)


def test_availability_is_drawn_from_the_runs_first_sample(out, monkeypatch):
    monkeypatch.setattr(charts, "both_widths", lambda figure: figure.axes[0].images[0].get_array())
    health = digest(out, "quality.health")
    assert np.allclose(charts.availability(health, WHOLE, WHOLE).filled(0), 1, atol=0.01)


def test_the_map_keeps_distances_and_finds_the_coast():
    # From Greenwich's meridian at the equator, Cape Agulhas (34.8 S, 20.0 E) is 39.5 degrees away at 153.8.
    events = np.array([(153.8, 39.5, 500)], [("backazimuth", float), ("distance", float), ("error_km", float)])
    projection = EventMap.about({"latitude": 0, "longitude": 0}, events)
    assert abs(projection.events[0]) == pytest.approx(39.5 * 111.195, rel=1e-4)
    assert np.nanmin(np.abs(projection.coasts - projection.events[0])) < 40
    assert np.abs(projection.regions[0] - projection.events[0]) == pytest.approx(520, abs=25)
    assert not len(EventMap.about(None, events).coasts)


def test_an_event_counts_by_its_first_arrival_and_not_its_origin(tmp_path):
    text = "time,event,phases,snr\n1999-12-31T23:50:00.000000Z,20000101T000100.000Z,P,3\n"
    run = folder_with(tmp_path, a=("events", {"1999-12-31": text}))
    starts = [parse_time(f"2000-01-01T00:0{minute}") for minute in (0, 2)]
    assert [TableDigest.read(run, "a", Timeline(start, start + DAY)).count for start in starts] == [1, 0]


def test_a_released_folder_opens(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "samples/output-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    assert command("report", tmp_path / "out").code == 0
    assert "its spectrogram" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("last", ["power", "duration"])
def test_a_month_of_rows_is_bounded_and_keeps_its_strongest(tmp_path, last):
    columns = ["time", "backazimuth", "slowness", "velocity", "semblance", "fstat", "channels", last]
    times = np.datetime64("2000-01-01T00:00:00.000000") + np.arange(30 * 1440).reshape(30, -1).astype("m8[m]")
    fstats = np.random.default_rng(0).permutation(times.size).reshape(times.shape)
    days = {}
    for day, of_day in zip(times.astype(str), fstats, strict=True):
        lines = [f"{time}Z,,0,,0.5,{fstat},9,1" for time, fstat in zip(day, of_day, strict=True)]
        days[day[0][:10]] = "\n".join([",".join(columns), *lines, ""])
    start = parse_time("2000-01-01")
    table = TableDigest.read(folder_with(tmp_path, a=(None, days)), "a", Timeline(start, start + 30 * DAY))
    assert (table.count, COLUMNS <= len(table.dots) <= 3 * COLUMNS) == (times.size, True)
    assert set(fstats.max(axis=1)) <= set(table.dots["fstat"])
    if last == "duration":
        assert table.listed["fstat"].tolist() == list(range(times.size))[: -MOST_LISTED - 1 : -1]


@pytest.mark.parametrize("text", ["plain", '"a, b"'])
def test_a_table_is_read_back_without_a_half_written_line(tmp_path, text):
    time = "2000-01-01T00:00:01.500000"
    (path := tmp_path / "day.csv").write_text(f"time,a,b,note\n{time}Z,,,{text}\n{time}Z,1e-9,,\n{time}Z,2")
    rows = read_csv(path)
    assert (rows["time"] == np.datetime64(time)).tolist() == [True, True]
    assert np.array_equal([rows["a"], rows["b"]], [[np.nan, 1e-9], [np.nan, np.nan]], equal_nan=True)
    assert rows["note"].tolist() == [text.strip('"'), ""]


def test_a_live_folder_with_unknown_and_damaged_outputs(tmp_path):
    out = replayed(tmp_path, {"name": "arrivals", "type": "detect", "max_slowness": 0.1})
    for name in ("words", "spectra", "levels"):
        (out / name).mkdir()
    (out / "words/2000-01-01.csv").write_bytes(b"\xff\xfe")
    (out / "words/2000-01-02.csv").write_text("time,$x^$,note\n2000-01-02T00:00:01.000000Z,1,<b>bold</b>\n2000-01")
    (out / "levels/2000-01-02.csv").write_text("time,frequency,level\n" + "2000-01-02T00:00:01.000000Z,1,2\n" * 6000)
    spectra = np.ones(3, [("time", "M8[ns]"), ("level", "f4", (5,)), ("matrix", "f4", (2, 3, 4)), ("z", "c8")])
    spectra["time"] = np.datetime64("2000-01-02")
    np.save(out / "spectra/2000-01-02.npy", spectra)

    def as_a_daemon(record):
        table = {"kind": "table", "rows": 1, "latency": 0}
        record["status"], record["configuration"]["source"] = "running", {"type": "seedlink"}
        record["outputs"]["words"] = table | {"columns": ["time", "$x^$", "note"], "formats": ["csv"]}
        record["outputs"]["levels"] = table | {"columns": ["time", "frequency", "level"], "formats": ["csv"]}
        record["outputs"]["spectra"] = table | {"columns": list(spectra.dtype.names), "formats": ["npy"]}

    amend(out, as_a_daemon)
    result = command("report", out)
    page = (out / "report.html").read_text()
    assert (result.code, "words/2000-01-01.csv is left out" in result.err) == (0, True)
    for expected in (
        "&lt;b&gt;bold",
        "words against time",
        "The mean of spectra",
        "maps: true",
        "1 detection<",
        "kept no recordings",
    ):
        assert expected in page
    assert ("levels against frequency" in page, len(digest(out, "levels").dots)) == (True, 5000)


def test_a_mistake_gets_one_message(out, tmp_path):
    assert "there is no" in command("report", tmp_path).err
    assert "no output in that span" in command("report", out, "--start", "2001-01-01").err
    for contents in ("{", '{"format_version": 1, "outputs": {}}'):
        (tmp_path / "run.json").write_text(contents)
        result = command("report", tmp_path)
        assert (result.code, result.err.count("\n")) == (2, 1)


def test_a_covered_pick_is_shown_with_its_cover_stripped(tmp_path):
    out = covered_run(tmp_path)
    assert command("report", out).code == 0
    page = rendered((out / "report.html").as_uri())
    assert re.search(
        r"Beneath a stronger wave from 1[23]\d\.\d°, [\d.]+ s/km: arrivals-20000101T000200.* stripped", page
    )
    assert "Beneath,&nbsp;°" in page
    folder = RunFolder(out)
    rows = TableDigest.read(folder, "arrivals", folder.timeline()).listed
    arrival = PickWindow.of("arrivals", rows[np.isfinite(rows["cover_slowness"])][0], folder, Recordings(folder.record))
    found, stored = closeup(arrival, folder, Recordings(folder.record)), stored_closeup(arrival, folder)
    assert found.map.peaks[0]["backazimuth"] == pytest.approx(290, abs=3)
    assert (stored.beams[0].label, stored.separation_note) == ("arrivals.covered", "The trace is the separated wave.")
    assert np.nanmax(found.beams[0].highs) == pytest.approx(np.nanmax(stored.beams[0].highs), rel=0.1)


def test_a_vague_backazimuth_is_listed_with_its_error():
    rows = np.array([(128, 95.2), (60, 0.3), (np.nan, 180)], [("backazimuth", float), ("backazimuth_error", float)])
    assert Column("backazimuth", "From", 1).cells(rows) == ["128.0 ± 95", "60.0", ""]
