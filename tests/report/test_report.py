import csv
import json
import re

import numpy as np
import obspy
import pytest

from streamproc.io.sinks.folder import read_record
from streamproc.io.sources.tables import read_csv
from streamproc.report.detection_maps import DetectionMaps
from streamproc.report.table_digest import MOST_LISTED, TableDigest
from streamproc.report.timeline import COLUMNS, Timeline
from streamproc.report.trace_digest import TraceDigest
from streamproc.times import DAY, SECOND, parse_time
from tests.arrivals import vector
from tests.browser import rendered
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
    return TableDigest(out / name, read_record(out)["outputs"][name], WHOLE)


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
    assert re.search("<title>(.*)</title>", page)[1] == ",".join(["true"] * 7)
    parts = ["array", "availability", "traces", "directions", "detections", "bulletin", "tables", "outputs"]
    assert re.findall('<h2 id="(.*?)"', page) == [*parts, "configuration"]
    (row,) = csv.DictReader((out / "arrivals/2000-01-02.csv").read_text().splitlines())
    assert f"<td>{float(row['backazimuth']):.4g}</td>" in page
    assert "type: detect" in page


@pytest.mark.parametrize("origin", ["scan.maps", "the recordings"])
def test_a_detections_map_peaks_at_its_wave(out, origin):
    maps = DetectionMaps(out, read_record(out), [digest(out, "scan.maps")] if origin == "scan.maps" else [])
    found = maps.at("arrivals", digest(out, "arrivals").listed[0])
    north, east = np.unravel_index(found.power.argmax(), found.power.shape)
    peak = found.axes["north_slowness"][north] + 1j * found.axes["east_slowness"][east]
    assert (found.origin.startswith(origin), abs(peak - vector(60, 0.07)) < 0.005) == (True, True)


def test_a_trace_keeps_each_columns_extremes_across_midnight(out):
    (trace,) = obspy.read(out / "toward/*.mseed").merge()
    span = (START + 170 * SECOND, START + 190 * SECOND)
    kept = TraceDigest(out / "toward", [trace.id], "", WHOLE, [span])
    columns = trace.data.reshape(COLUMNS, -1)
    assert np.array_equal([kept.lows[0], kept.highs[0]], [columns.min(axis=1), columns.max(axis=1)])
    assert np.array_equal(np.concatenate([packet.samples for packet in kept.closeups[span]]), trace.data[3400:3800])


@pytest.mark.parametrize("last", ["power", "duration"])
def test_a_month_of_rows_is_bounded_and_keeps_its_strongest(tmp_path, last):
    columns = ["time", "backazimuth", "slowness", "velocity", "semblance", "fstat", "channels", last]
    times = np.datetime64("2000-01-01T00:00:00.000000") + np.arange(30 * 1440).reshape(30, -1).astype("m8[m]")
    fstats = np.random.default_rng(0).permutation(times.size).reshape(times.shape)
    for day, of_day in zip(times.astype(str), fstats, strict=True):
        lines = [f"{time}Z,,0,,0.5,{fstat},9,1" for time, fstat in zip(day, of_day, strict=True)]
        (tmp_path / f"{day[0][:10]}.csv").write_text("\n".join([",".join(columns), *lines, ""]))
    start = parse_time("2000-01-01")
    table = TableDigest(tmp_path, {"columns": columns, "formats": ["csv"]}, Timeline(start, start + 30 * DAY))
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
    for expected in ("&lt;b&gt;bold", "words against time", "The mean of spectra", "maps: true", "1 detection<"):
        assert expected in page
    assert ("levels against frequency" in page, len(digest(out, "levels").dots)) == (True, 5000)


def test_a_mistake_gets_one_message(out, tmp_path):
    assert "there is no" in command("report", tmp_path).err
    assert "no output in that span" in command("report", out, "--start", "2001-01-01").err
    for contents in ("{", '{"format_version": 1, "outputs": {}}'):
        (tmp_path / "run.json").write_text(contents)
        result = command("report", tmp_path)
        assert (result.code, result.err.count("\n")) == (2, 1)
