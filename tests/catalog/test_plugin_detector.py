"""A detector from another package gets the report, the viewer, the warnings and `events` by its declarations alone."""

import re

import numpy as np
import obspy
import pytest
from obspy.geodetics import locations2degrees

import streamproc
from streamproc import MAIN, Stage, StageOptions, Table, Waveforms
from streamproc.catalog.run import Run
from streamproc.report.pages.status_page import status_page
from streamproc.runners.live.status import Status
from streamproc.stages import BUILT_IN
from tests.browser import Tab, driven_browser, rendered, viewer
from tests.plugins import install_example
from tests.support import ROOT, XY, command, feed, make_chain, whole, write_config, write_stations

DETECTOR = {"name": "mine", "type": "coherent", "hertz": [0.5, 2]}
OKHOTSK = (49.80, 145.06)


@pytest.fixture
def replayed(tmp_path, monkeypatch, data):
    install_example(ROOT / "examples/plugin", tmp_path / "site", monkeypatch)

    def replay(*chain, start="03:06", end="03:09"):
        span = {"start": f"2012-08-14T{start}", "end": f"2012-08-14T{end}"}
        source = {"type": "files", "paths": [str(data / "yka/waveforms.mseed")], **span}
        config = {"source": source, "array": {"stations": str(data / "yka/stations.csv")}, "chain": list(chain)}
        result = command("replay", write_config(tmp_path, config), "--overwrite")
        assert result.code == 0, result.err
        return Run(tmp_path / "out")

    return replay


def test_its_picks_make_an_event_that_the_report_and_the_viewer_show(replayed):
    run = replayed(DETECTOR, {"type": "events", "detections": "mine"})
    event, out = next(run.events("events")), run.directory
    origin = event.origin
    assert origin.backazimuth == pytest.approx(305.6, abs=2)
    assert 111.2 * locations2degrees(origin.latitude, origin.longitude, *OKHOTSK) < origin.error_km < 2000
    p = event.associations[0]
    assert (p.phase, p.pick_id[:19]) == ("P", "mine-20120814T03075")
    in_bulletin, in_event = (obspy.read_events(out / name / "*.xml")[0].picks[0] for name in ("mine", "events"))
    assert in_bulletin.resource_id == in_event.resource_id
    assert str(in_event.resource_id).endswith(p.pick_id)

    assert command("report", out).code == 0
    page = rendered((out / "report.html").as_uri())
    assert re.search(r"1\. 2012-08-14 03:07:5\d.00 P</b>\s+from 30\d", page)
    assert "at 0.5-2 Hz" in page
    assert "The f-k map at" in page

    # The viewer's process does not have the plugin. It needs only the folder.
    with driven_browser() as browser, viewer(out) as server:
        tab = Tab(browser, server.address)
        tab.page.get_by_text("2012-08-14 03:07:5").first.click()
        assert re.search(r"03:07:5\d.00 P\b", tab.text("heading", "03:07:5"))
        assert "peak" in tab.text("finding", "f-k peak")
        tab.page.get_by_role("button", name="Accept").click()
        tab.told("count", "1 reviewed")
        assert tab.errors == []
    assert [(target.id, review.verdict) for target, review in run.reviews().items()] == [(p.pick_id, "accepted")]


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"hertz": [1.98, 2.02], "slowest": 0.5}, "mine: 1.98-2.02 Hz is aliased"),
        ({"slowest": 0.02}, "mine: strong coherent waves lie beyond max_slowness, 0.02"),
        ({"semblance": 0.999}, "mine gave nothing: nothing stood out from the noise"),
    ],
)
def test_it_is_warned_of_as_ours_are(replayed, options, warning):
    assert any(each.startswith(warning) for each in replayed(DETECTOR | options).record["warnings"])


class OnsetsOnly(Stage[StageOptions]):
    """A pick at each whole minute."""

    options_model = StageOptions
    table = Table({}, kind="picks")

    def __init__(self, options, source):
        super().__init__(options, source)
        self.outputs[MAIN] = self.table

    def process(self, window):
        due = window.instants(1200)
        times = self.source.grid.times(due[window.valid[0, window.column(due)]])
        return {MAIN: self.table.rows(times, **dict.fromkeys(self.table.columns, 0.06))}


class Undeclared(OnsetsOnly):
    """As a plugin for a release without kinds wrote a bulletin."""

    table = Table(dict.fromkeys(("backazimuth", "slowness", "duration"), float))

    def search(self):
        """A name that the contract has since taken."""


@pytest.fixture(params=["OnsetsOnly", "Undeclared"])
def plain(request, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "plain", f"{__name__}:{request.param}")
    return [{"type": "plain"}, {"type": "events", "detections": "plain"}]


def test_a_detector_with_few_columns_is_a_bulletin_everywhere(plain, tmp_path):
    source = {"type": "synthetic", "start": "2020-01-01T00:00:30", "duration": 120}
    config = {"source": source, "array": {"stations": str(write_stations(tmp_path / "s.csv"))}, "chain": plain}
    assert command("replay", write_config(tmp_path, config)).code == command("report", tmp_path / "out").code == 0
    assert "2020-01-01 00:02:00.00" in (tmp_path / "out/report.html").read_text()

    result = streamproc.replay({"chain": plain[:1]}, Waveforms(np.ones((len(XY), 1300)), 20, 1), stations=XY)
    assert "00:01:00.00" in result._repr_html_()
    assert result.plot().axes

    chain, status = make_chain(*plain), Status(processed_until=70 * 10**9)
    sinks = dict(status.watch(chain, {}))
    sinks["plain"].write(dict(feed(chain, [whole(np.ones((len(XY), 300)), start=1100)]))["plain"])
    assert "00:01:00" in status_page(status)
