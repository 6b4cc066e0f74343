"""The viewer as an analyst uses it: a real server, and a real browser."""

import csv
import io
import re
import shutil
import socket
import tarfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from streamproc.catalog.run import Run
from streamproc.cli import view
from streamproc.report.loading.section import Direction
from streamproc.report.pages.status_page import status_page
from streamproc.runners.live.status import RecentRows, Status
from streamproc.times import SECOND, parse_time
from tests.browser import Tab, viewer
from tests.folders import GRADED, graded_run
from tests.support import command, files_in, write_config

NOTE = '=1+1 <img src="x" onerror="document.title=1"> $$x$$'


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "samples/output-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "out"


def direction(text):
    return Direction(*map(float, re.search(r"([\d.]+)°, ([\d.]+) s/km", text).groups()))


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
        tab = Tab(browser, server.address)
        tab.wait("data('sensors data')?.ys.length == 18")

        tab.page.get_by_text("2012-08-14 03:07:5").click()
        assert abs(direction(tab.text("finding", "f-k peak")).vector - Direction(306.3, 0.0608).vector) < 0.004
        aligned = np.array(tab.value("data('aligned data').ys.map(ys => [...ys])"))
        assert (len(aligned), np.median(np.corrcoef(aligned)) > 0.6) == (18, True)
        tab.page.get_by_placeholder("Note").fill(NOTE)
        tab.page.get_by_role("button", name="Accept").click()
        tab.told("count", "1 reviewed")

        tab.page.get_by_text("PcP", exact=True).click()
        assert "arrivals-20120814T0307" in tab.text("heading", "Beneath a stronger wave from 30")
        assert direction(tab.text("finding", "is stripped")).slowness < 0.04
        assert direction(tab.text("beams note", "takes out the wave")).slowness > 0.055
        assert tab.page.get_by_text("Beneath,").count() == 1

        tab.page.get_by_role("button", name="events").click()
        tab.page.get_by_text("P PcP").click()
        assert re.search(r"Phases: P \+0 s, PcP \+6\d", tab.text("heading", "Event of"))

        hindu_kush = parse_time("2012-08-14T02:51:21")
        tab.zoom(hindu_kush - 20 * SECOND, hindu_kush + 30 * SECOND)
        tab.wait("data('beam data').x.length == 1000")
        tab.drag(hindu_kush, hindu_kush + 6 * SECOND)
        tab.text("heading", "02:51:2")
        tab.wait("data('steer').y[0] > 0.045")
        assert abs(direction(tab.text("finding")).vector - Direction(352.9, 0.0484).vector) < 0.004

        tab.page.mouse.click(*tab.pixel("map", 0.05, -0.05))
        steered = direction(tab.text("finding", "Steered to 13").partition("Steered")[2])
        assert abs(steered.vector - (0.05 - 0.05j)) < 0.003
        tab.text("yaml", "backazimuth: 13")
        plain, separated = (np.std(tab.value(f"[...data('{name} data').y]")) for name in ("plain", "separated"))
        assert 0 < separated < 2 * plain
        tab.close()

    recording.unlink()
    with viewer(out) as server:
        tab = Tab(browser, server.address)
        assert "waveforms.mseed" in tab.text("sensors note", "cannot be read")
        tab.page.get_by_text(NOTE).click()
        tab.text("trouble", "no aligned sensors")
        assert tab.value("data('plain data').y.length") > 100
        with tab.page.expect_download() as download:
            tab.page.get_by_role("button", name="Export CSV").click()
        rows = csv.DictReader(download.value.path().read_text().splitlines())
        reviewed = [(row["time"][11:18], row["review"], row["note"]) for row in rows if row["review"]]
        assert (reviewed, tab.page.title()) == ([("03:07:5", "accepted", f"'{NOTE}")], "streamproc: out")
        tab.close()
    assert (files_in(out), (out / "run.json").read_bytes()) == written


def test_both_pages_lead_with_the_clear_picks_and_the_viewer_filters_by_grade(browser, tmp_path):
    out = graded_run(tmp_path)
    assert command("report", out).code == 0
    (page := browser.new_page()).goto((out / "report.html").as_uri())
    found = " ".join(page.locator(".found").inner_text().split())
    assert "4 detections (2 clear, 1 weak, 1 continuation)" in found
    assert "strongest clear arrival was at 2000-01-01 00:01:40" in found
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
        screen = imread(io.BytesIO(tab.page.screenshot()))
        redness = np.maximum(screen[..., 0] - screen[..., 2], 0)
        return [redness[round(y) - 8 : round(y) + 8, round(x) - 8 : round(x) + 8].sum() for x, y in places]

    def listed():
        return [row["Grade"] for row in tab.listed()]

    with viewer(out) as server:
        tab = Tab(browser, server.address)
        tab.wait("data('marks')?.time.length == 4 && data('beam data').x.length")
        tab.page.get_by_text("2 clear, 1 weak, 1 continuation").wait_for()
        weak, clear, continuation, _ = ink()
        assert (listed(), clear > 2 * weak > 2, clear > 2 * continuation > 2) == (order, True, True)
        tab.page.get_by_role("button", name="clear").click()
        tab.wait("data('marks').time.length == 2")
        tab.page.get_by_text("The filter hides 2").wait_for()
        assert (listed(), [each > 1 for each in ink()]) == (order[2:], [True, False, True, False])
        tab.page.get_by_text("00:01:10.00").click()
        assert tab.text("heading") == "2000-01-01 00:01:10.00 (continuation)"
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
