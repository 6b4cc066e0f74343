"""The viewer as an analyst uses it: a real server, and a real browser."""

import io
import re
import shutil
import socket
import tarfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from streamproc.catalog.record import read_record, write_record
from streamproc.catalog.run import Run
from streamproc.cli import view
from streamproc.io.sinks.folder import claim
from streamproc.report.loading.section import Direction
from streamproc.report.pages.status_page import status_page
from streamproc.runners.live.status import RecentRows, Status
from streamproc.times import SECOND, parse_time
from streamproc.viewer import time_traces
from streamproc.viewer.run_cache import RunCache
from tests.browser import Tab, viewer
from tests.folders import GRADED, graded_run
from tests.support import command, files_in, write_config


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "samples/output-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "out"


def direction(text):
    return Direction(*map(float, re.search(r"([\d.]+)°, ([\d.]+) s/km", text).groups()))


def screen_of(tab):
    return imread(io.BytesIO(tab.page.screenshot()))[..., :3]


def brightest(tab, name, points):
    screen, pixels = screen_of(tab), {point: tab.pixel(name, *point) for point in points}
    return max(points, key=lambda point: screen[round(pixels[point][1]), round(pixels[point][0])].sum())


def test_an_analyst_reads_yellowknife(browser, data, tmp_path):
    recording = Path(shutil.copy(data / "yka/waveforms.mseed", tmp_path))
    config = {
        "source": {"type": "files", "paths": [recording.name], "start": "2012-08-14T02:45", "end": "2012-08-14T03:16"},
        "array": {"stations": str(data / "yka/stations.csv")},
        "chain": [
            {"type": "bandpass", "band": [0.8, 3]},
            {"name": "arrivals", "type": "detect", "max_slowness": 0.14, "beams": True},
            {"type": "events", "detections": "arrivals"},
        ],
    }
    assert command("replay", write_config(tmp_path, config)).code == 0
    written = files_in(out := tmp_path / "out"), (out / "run.json").read_bytes()
    with viewer(out) as server:
        tab = Tab(browser, server.address, 1280, 720)
        tab.row("2012-08-14 03:07:5").click()
        assert abs(direction(tab.text("finding", "f-k peak")).vector - Direction(306.3, 0.0608).vector) < 0.004
        stations = {line.split(",")[0].split(".")[1] for line in (data / "yka/stations.csv").read_text().split()[1:]}
        for name in ("sensors", "aligned"):
            assert (len(stations), stations - set(tab.labels(name, "YKR9"))) == (18, set())
        aligned = np.array(tab.value("data('aligned data').ys.map(ys => [...ys])"))
        assert np.median(np.corrcoef(aligned)) > 0.6
        tab.labels("vespagram", "from 30[67]°")
        assert brightest(tab, "vespagram", [(3, slowness) for slowness in (0.01, 0.061, 0.12)]) == (3, 0.061)
        assert abs(tab.labels("aligned", "^P predicted")["P predicted"][0] - tab.labels("aligned")["0"][0]) < 30
        assert any(re.fullmatch(r"03:0\d:\d\d", label) for label in tab.labels("semblance"))
        assert max(tab.box(name)["bottom"] for name in ("list", "map", "vespagram", "semblance")) <= 720
        assert tab.page.title() == "streamproc: CN.YKR6 array"

        tab.row("PcP").click()
        assert "arrivals-20120814T0307" in tab.text("heading", "Beneath a stronger wave from 30")
        assert direction(tab.text("finding", "is stripped")).slowness < 0.04
        assert direction(tab.text("beams note", "takes out the wave")).slowness > 0.055
        assert tab.page.get_by_text("Beneath,").count() == 1

        tab.page.get_by_role("button", name="events").click()
        tab.row("P PcP").click()
        assert re.search(r"after its first arrival, at 03:07:5\S+ P \+0, PcP \+6\d", tab.text("heading", "Event of"))
        assert {row["Depth, km"] for row in tab.listed() if row["Phases"] == "P"} == {"33 (default)"}
        tab.labels("beam", "^pP$")  # No pick has this name. By ak135 and the catalogue, it comes at 03:09:43.
        x = tab.pixel("beam", parse_time("2012-08-14T03:09:43") / 1e6, 0)[0] - tab.box("beam")["left"]
        assert tab.labels("beam")["pP"][0] == pytest.approx(x, abs=10)

        hindu_kush = parse_time("2012-08-14T02:51:21")
        tab.zoom(hindu_kush - 20 * SECOND, hindu_kush + 30 * SECOND)
        tab.labels("semblance", "02:51:[234]0")
        tab.drag(hindu_kush, hindu_kush + 6 * SECOND)
        tab.text("heading", "02:51:2")
        tab.labels("vespagram", "from 35")
        assert abs(direction(tab.text("finding")).vector - Direction(352.9, 0.0484).vector) < 0.004

        tab.page.mouse.click(*tab.pixel("map", 0.05, -0.05))
        steered = direction(tab.text("finding", "Steered to 13").partition("Steered")[2])
        assert abs(steered.vector - (0.05 - 0.05j)) < 0.003
        tab.text("yaml", "backazimuth: 13")
        plain, separated = (np.std(tab.value(f"[...data('{name} data').y]")) for name in ("plain", "separated"))
        assert 0 < separated < 2 * plain

        tab.page.get_by_label("To, Hz").fill("2")
        tab.page.keyboard.press("Enter")
        tab.row("P PcP").click()  # It was the chosen row already.
        tab.text("heading", "Event of")
        assert f"Steered to {steered}, which you set" in tab.text("finding", "at 0.8-2 Hz: 30")

        tab.zoom(hindu_kush, hindu_kush + SECOND // 2)
        tab.labels("semblance", r"^02:51:21\.[1-4]00$")
        tab.page.wait_for_url("*://*/*view=2012-08-14T02:51:21*")
        tab.page.reload()
        assert f"Steered to {steered}, which you set" in tab.text("finding", "at 0.8-2 Hz: 30")
        tab.labels("semblance", r"^02:51:21\.[1-4]00$")
        tab.page.get_by_role("button", name="Release your band and steer").click()
        assert "Steered to 30" in tab.text("finding", "at 0.8-3 Hz")
        tab.close()
    assert (files_in(out), (out / "run.json").read_bytes()) == written
    recording.unlink()
    run = RunCache(out)
    missing = time_traces.sensors(run, run.extent(), (0.8, 3), None, with_beam=True)
    assert ("waveforms.mseed" in missing.note, missing.beam.display.label) == (True, "arrivals.beam")


def test_a_long_family_gets_the_map_of_all_of_it_on_a_phone(browser, data, tmp_path):
    config = {
        "source": {"type": "files", "paths": [str(data / "kenai/waveforms.mseed")], "start": "2025-08-19T20:24:30"},
        "array": {"stations": str(data / "kenai/stations.xml"), "channels": ["*.KENI*.*.HDF"]},
        "chain": [{"type": "bandpass", "band": [0.88, 7.1]}, {"name": "families", "type": "pmcc", "max_slowness": 4}],
    }
    assert command("replay", write_config(tmp_path, config)).code == 0
    with viewer(tmp_path / "out") as server:
        tab = Tab(browser, f"{server.address}?sort=-duration", 390, 844, has_touch=True)
        tab.row("2025").tap()
        assert float(tab.listed()[0]["Lasts, s"]) > 270
        finding = tab.text("finding", "f-k peak")
        assert (34 < direction(finding).backazimuth < 40, bool(re.search(r"shaded 2[789]\d s", finding))) == (True,) * 2
        assert tab.value("document.documentElement.scrollWidth") <= 390
        tab.wait("getComputedStyle(view('beam').canvas_view.events_el).touchAction == 'auto'")
        tab.close()


def test_both_pages_lead_with_the_clear_picks_and_the_viewer_filters_by_grade(browser, tmp_path):
    record = read_record(out := graded_run(tmp_path))
    for counts in list(record["channels"].values())[:2]:
        counts["masked"] = {"quality.flat": counts["valid"]}
    write_record(out, record | {"status": "running"})
    losses = "Sensors left out: 2 masked as flat for 100 % of the run."
    assert command("report", out).code == 0
    (page := browser.new_page()).goto((out / "report.html").as_uri())
    found = " ".join(page.locator(".found").inner_text().split())
    assert "4 detections (2 clear, 1 weak, 1 continuation)" in found
    summary = page.locator(".note").first.inner_text()
    assert ("Status: killed" in summary, losses in summary) == (True, True)
    assert "strongest clear arrival, by SNR, was at 2000-01-01 00:01:40" in found
    order = ["clear", "clear", "weak", "continuation"]
    assert page.locator("td.grade").all_inner_texts() == page.locator("figcaption .badge").all_inner_texts() == order
    colours = page.locator("td.time").evaluate_all("cells => cells.map(each => getComputedStyle(each).color)")
    assert colours[0] == colours[1] != colours[2]
    page.close()

    status = Status(processed_until=parse_time("2000-01-01T00:02"), tables={"a": RecentRows(np.dtype([]), True)})
    (status.tables["a"].rows,) = Run(out).days("arrivals")
    (page := browser.new_page()).set_content(status_page(status))
    assert page.locator("td.grade").all_inner_texts() == [grade for *_, grade in reversed(GRADED)]
    weak, clear, _ = (each.bounding_box()["width"] for each in page.locator("circle").all())
    assert clear > 1.3 * weak
    page.close()

    def ink():
        """How red the screen is about each pick's mark."""
        places = [tab.pixel("backazimuth", parse_time("2000-01-01") / 1e6 + 1000 * t, baz) for t, baz, *_ in GRADED]
        screen = screen_of(tab)
        redness = np.maximum(screen[..., 0] - screen[..., 2], 0)
        return [redness[round(y) - 8 : round(y) + 8, round(x) - 8 : round(x) + 8].sum() for x, y in places]

    def listed():
        return [row["Grade"] for row in tab.listed()]

    with viewer(out) as server:
        with claim(out):
            tab = Tab(browser, server.address)
            tab.text("summary", "Status: running")
            assert tab.text("problems") == losses
        tab.labels("spectrogram", "dB")
        # A step between two beams would light up all frequencies. The noise has nothing as low as this.
        (left, y), (right, _) = (tab.pixel("spectrogram", parse_time("2000-01-01") / 1e6 + t, 0.3) for t in (2e4, 11e4))
        assert screen_of(tab)[round(y), round(left) : round(right)].sum(axis=1).max() < 0.15
        tab.page.get_by_text("2 clear, 1 weak, 1 continuation").wait_for()
        weak, clear, continuation, _ = ink()
        assert (listed(), clear > 2 * weak > 2, clear > 2 * continuation > 2) == (order, True, True)
        tab.page.get_by_role("button", name="clear").click()
        tab.wait("data('marks').time.length == 2")
        tab.page.get_by_text("The filter hides 2").wait_for()
        assert (listed(), [each > 1 for each in ink()]) == (order[2:], [True, False, True, False])
        tab.page.get_by_text("00:01:10.00").click()
        assert tab.text("heading") == "2000-01-01 00:01:10.00 (continuation)"
        tab.text("problems", "Status: killed")
        assert "running" not in tab.text("summary")
        tab.close()


def test_a_mistake_gets_one_message(released, monkeypatch):
    pytest.importorskip("bokeh")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another with --port" in command("view", released, "--port", taken.getsockname()[1]).err
    assert "there is no" in command("view", released / "fk").err
    assert "recordings cannot be read" in command("view", released, "nowhere.mseed").err
    monkeypatch.setattr(view, "find_spec", lambda name: None)
    result = command("view", released)
    assert (result.code, "pip install 'streamproc[view]'" in result.err) == (2, True)
