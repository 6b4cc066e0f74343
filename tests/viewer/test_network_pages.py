"""A network's report and viewer, as a browser draws them. Its earthquake is by the date line, with TauP's times."""

import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import obspy
import pytest
import yaml
from geographiclib.geodesic import Geodesic

from streamproc.catalog.provisional import EventNotice, write_provisional
from streamproc.catalog.run import Run
from streamproc.times import SECOND, format_time, parse_time
from streamproc.viewer.editing.sheet import Chosen, sheet
from streamproc.viewer.network_contents import NetworkContents
from tests.browser import Tab, driven_browser, viewer
from tests.desk import Analyst
from tests.networks import arrival, degrees_between, step
from tests.support import command

SOURCE, DEPTH, ORIGIN, RATE = (-17.0, 179.8), 10, obspy.UTCDateTime("2021-03-04T05:20:00"), 20
LEAD = 420
SITES = {
    "NEAR": (60, 90), "ARR": (200, 260), "TWIN": (310, 261), "OLD": (100, 330), "EAST": (20, 380), "QUIET": (250, 200),
    "SHORT": (150, 150),
}  # fmt: skip
"""Azimuth and km from the source. OLD writes no channels, QUIET hears nothing, and SHORT has stopped by then."""
PEAK = 1000


def travel_time(place):
    return float(arrival("P", DEPTH, degrees_between(SOURCE, place), "ak135")[0])


def record(folder):
    rng, stations, stream = np.random.default_rng(5), ["id,latitude,longitude"], obspy.Stream()
    for name, path in SITES.items():
        centre = step(SOURCE, *path)
        places = [centre, *(step(centre, 72 * n, 2) for n in range(5) if name in ("ARR", "OLD"))]
        for number, place in enumerate(places):
            late = np.arange((200 if name == "SHORT" else LEAD + 160) * RATE) / RATE - LEAD - travel_time(place)
            wave = np.where(late > 0, np.sin(2 * np.pi * 2.5 * late) * np.exp(-np.abs(late) / 3), 0)
            samples = PEAK * wave * (name != "QUIET") + 5 * rng.standard_normal(len(late))
            header = {"network": "XX", "station": f"{name}{number or ''}", "channel": "BHZ", "sampling_rate": RATE}
            stream += obspy.Trace(samples.astype(np.float32), header | {"starttime": ORIGIN - LEAD})
            stations.append(f"{stream[-1].id},{place[0]},{place[1]}")
    stream.write(folder / "all.mseed", "MSEED")
    (folder / "stations.csv").write_text("\n".join(stations))


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    record(folder := tmp_path_factory.mktemp("network"))
    band, detect = {"name": "band", "type": "bandpass", "band": [1, 6]}, {"type": "detect", "max_slowness": 0.3}
    chains = {"ARR": [band | {"write": True}, detect], "OLD": [band | {"write": False}, detect]}
    sites = {name: {"channels": f"XX.{name}*"} for name in (*SITES, "BAD")}
    config = {
        "source": {"type": "files", "paths": ["all.mseed"]},
        "array": {"stations": "stations.csv"},
        "chain": [band | {"write": True}, {"type": "pick"}],
        "sites": sites | {name: sites[name] | {"chain": chain} for name, chain in chains.items()},
        "network": {"depth": DEPTH},
        "targets": [{"name": "<b>Reef", "latitude": -17.1, "longitude": -179.9, "radius_km": 60}],
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    result = command("replay", folder / "config.yaml", "--output", folder / "out")
    assert result.code == 0, result.err
    rewrite(
        folder / "out/arrivals", lambda rows: [r | {"grade": "searched"} if r["site"] == "EAST" else r for r in rows]
    )
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    with driven_browser() as driven:
        yield driven


def rewrite(table, change):
    (path,) = table.glob("*.csv")
    rows = change(list(csv.DictReader(path.read_text().splitlines())))
    with path.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def report(browser, folder, *flags, width=1280):
    result = command("report", folder, *flags)
    assert result.code == 0, result.err
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto((folder / "report.html").as_uri())
    return page


def middle(locator):
    box = locator.evaluate("e => e.getBoundingClientRect().toJSON()")
    return complex(box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2)


def peaks(page):
    """What the section writes beside each site's trace."""
    rows = (each.locator("text").all_text_contents() for each in page.locator(".section .row").all())
    return {name: " ".join(rest) for name, _, *rest in rows}


def test_the_report_draws_the_network_and_its_record_section(network, browser):
    page, (event,) = report(browser, network), Run(network).events("events")
    bar, centre = page.locator(".network .scale"), middle(page.locator(".network use.epicentre"))
    km_a_pixel = float(bar.text_content().split()[0]) / bar.locator("line").evaluate(
        "e => e.getBoundingClientRect().width"
    )
    for name, kind in (("ARR", "array.is-used"), ("NEAR", "station.is-used"), ("QUIET", "station.is-silent")):
        line = Geodesic.WGS84.Inverse(event.origin.latitude, event.origin.longitude, *step(SOURCE, *SITES[name]))
        drawn = km_a_pixel * (middle(page.locator(f".network use.{kind}", has_text=name)) - centre)
        assert drawn == pytest.approx(1j * line["s12"] / 1000 * np.exp(-1j * np.radians(line["azi1"])), abs=8)
    assert km_a_pixel * page.locator(".network .radius").bounding_box()["width"] == pytest.approx(120, abs=8)
    assert {"<b>Reef", "180°", *SITES} <= set(page.locator(".network .name").all_text_contents())
    assert page.locator(".network .bearing").count() == page.locator(".network .wedge").count() == 2
    assert "near <b>Reef" in page.locator("h3").inner_text()

    # Each trace is loudest just after TauP's time, on the axis as it is drawn.
    (first, one), (second, other) = ((float(t.text_content()), middle(t).real) for t in page.locator(".tick").all()[:2])
    loudest = """e => { const at = [...Array(400).keys()].map(n => e.getPointAtLength(e.getTotalLength() * n / 400));
        return at.reduce((a, b) => a.y < b.y ? a : b).matrixTransform(e.getScreenCTM()).x }"""
    for name in ("NEAR", "ARR", "TWIN", "OLD", "EAST"):
        due = ORIGIN.timestamp + travel_time(step(SOURCE, *SITES[name])) - event.origin.time / SECOND
        pixels = page.locator(f".trace[data-site={name}]").evaluate(loudest)
        mark = middle(page.locator(".pick:not(.is-coda)", has_text=name).first).real
        seconds = first + (np.array([pixels, mark]) - one) * (second - first) / (other - one)
        assert seconds - due == pytest.approx([1, 0], abs=1)
    written = peaks(page)
    assert list(written)[:3] + list(written)[-2:] == ["NEAR", "SHORT", "QUIET", "OLD", "EAST"]
    for name in ("ARR", "OLD"):  # Aimed elsewhere, the beam would lose half of the wave or more.
        assert float(written[name].removeprefix("beam of 6 ").split()[0]) == pytest.approx(PEAK, rel=0.15)
    assert (
        abs(middle(page.locator("text.site", has_text="ARR")) - middle(page.locator("text.site", has_text="TWIN"))) > 40
    )
    assert page.locator(".wide .is-searched").text_content().endswith("searched")
    assert "Pg" in page.locator(".wide .phase").all_text_contents()
    said = page.locator(".event").inner_text()
    assert re.search("No pick at .*QUIET", said)
    assert "No waveform at SHORT: it ran only from 2021-03-04 05:13:00 to 2021-03-04 05:16:20" in said

    rows = {cells[0]: cells[1:] for cells in (r.split("\t") for r in page.locator("#site-table tr").all_inner_texts())}
    assert (rows["ARR"][:2], rows["QUIET"][:2], rows["ARR"][-1]) == (
        ["array", "6"],
        ["station", "1"],
        str(network / "ARR"),
    )
    assert "BAD left out" in rows
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_located_folder_has_its_runs_waveforms_and_says_which_are_gone(network, browser, tmp_path):
    runs = [shutil.copytree(network / name, tmp_path / name) for name in ("NEAR", "ARR", "TWIN", "OLD", "EAST")]
    assert command("locate", *runs, "--depth", DEPTH, "--output", tmp_path / "located").code == 0
    shutil.rmtree(tmp_path / "TWIN")
    path = tmp_path / "OLD/run.json"
    path.write_text(path.read_text().replace("all.mseed", "moved.mseed"))
    page = report(browser, tmp_path / "located")
    assert {name: text.split()[0] for name, text in peaks(page).items()} == {
        "NEAR": "BHZ", "ARR": "beam", "TWIN": "no", "OLD": "no", "EAST": "BHZ"
    }  # fmt: skip
    said = page.locator(".event").inner_text()
    assert f"No waveform at TWIN: {tmp_path / 'TWIN'}, which was located, is no longer there" in said
    assert re.search("No waveform at OLD: the run's recordings cannot be read.*`write: true`", said)


def repeat(folder, count):
    """Follow the folder's event with copies of it, 20 s apart."""

    def copies(rows):
        def moved(row, n):
            own = {key: f"{row[key]}-{n}" for key in ("id", "event") if row.get(key) and n}
            return row | own | {"time": format_time(parse_time(row["time"]) + 20 * n * SECOND)}

        return sorted((moved(row, n) for n in range(count) for row in rows), key=lambda row: row["time"])

    for table in ("arrivals", "events", "events.arrivals"):
        rewrite(folder / table, copies)


def test_a_report_of_many_events_is_bounded_and_says_how_to_get_the_rest(network, browser, tmp_path):
    repeat(folder := shutil.copytree(network, tmp_path / "out"), 1200)
    shutil.rmtree(folder / "OLD")
    page = report(browser, folder)
    assert (
        "Of 1,200 events, 1,000 are listed and mapped, and 20 are drawn below" in page.locator("#omitted").inner_text()
    )
    assert (folder / "report.html").stat().st_size < 1_500_000
    page = report(browser, folder, "--start", "2021-03-04T11:00:10", "--end", "2021-03-04T11:00:50")
    assert (page.locator(".event").count(), page.locator("#omitted").count()) == (2, 0)
    assert "there is no output in that span" in command("report", folder, "--start", "2022-01-01").err


def test_the_viewer_zooms_follows_a_live_folder_and_reviews_the_row_that_is_shown(network, browser, tmp_path):
    folder = shutil.copytree(network, tmp_path / "out")
    (event,) = Run(folder).events("events")
    with viewer(folder) as server:
        tab = Tab(browser, server.address, 1280, 900)
        assert {*SITES, "no waveform"} <= (painted := tab.labels("section", "searched")).keys()
        assert painted["NEAR"][1] < painted["QUIET"][1] < painted["EAST"][1]
        assert {"<b>Reef", *SITES} <= tab.labels("network", "Reef").keys()
        assert "BAD is left out" in tab.text("site table", "BAD")
        tab.page.get_by_role("button", name="Ellipse").click()
        tab.wait(f"Math.abs(model('network').x_range.end / {event.origin.ellipse_major_km} - 1.5) < 0.02")
        assert tab.value("view('network').frame.bbox.width - view('network').frame.bbox.height") in (-1, 0, 1)

        tab.page.get_by_role("button", name="Aligned").click()
        tab.labels("section", "after the predicted first arrival")
        assert tab.value("data('section picks').x") == pytest.approx([0] * 5, abs=0.5)
        tab.page.get_by_role("button", name="From origin").click()
        tab.labels("section", "after the origin")

        # A click on a pick's mark chooses that pick, zooms about it, and takes the verdict to it.
        near = next(event.picks[each.pick_id] for each in event.associations if each.pick_id.startswith("NEAR"))
        onset = (near.time - event.origin.time) / SECOND
        tab.page.mouse.click(*tab.pixel("section", onset, 0))
        tab.wait("data('section picks').width.includes(3)")
        for _ in range(3):
            tab.page.get_by_role("button", name="In", exact=True).click()
        tab.wait("data('section picks').x.length < 3 && (r => r.end - r.start < 12)(model('section').x_range)")
        assert tab.value("(r => (r.start + r.end) / 2)(model('section').x_range)") == pytest.approx(onset, abs=3)
        tab.page.get_by_role("button", name="Reject").click()
        assert "NEAR" in tab.page.locator("event-sheet #members tr", has_text="rejected").inner_text()

        later = replace(event.origin, time=event.origin.time + 60 * SECOND, latitude=-18.5)
        picks = {f"{name}-2": replace(p, id=f"{name}-2", time=p.time + 60 * SECOND) for name, p in event.picks.items()}
        members = tuple(
            replace(a, pick_id=f"{a.pick_id}-2", event_id="20210304T052115.000Z") for a in event.associations
        )
        pending = replace(event, id=members[0].event_id, origin=later, picks=picks, associations=members)
        write_provisional(folder, [EventNotice(pending, "provisional", pending.id)])
        tab.text("summary", "1 event and 1 provisional")
        assert tab.value("(r => r.end - r.start)(model('section').x_range)") < 12
        tab.page.locator("review-list").get_by_text("events", exact=True).click()
        tab.row("provisional").click()
        tab.text("heading", "Provisional event of 2021-03-04 05:2")
        tab.page.get_by_role("button", name="Accept").click()
        tab.told("count", "1 reviewed")
        assert "1 more event is provisional" in report(browser, folder).locator(".found").inner_text()
        write_provisional(folder, [])
        tab.text("heading", "withdrawn")
        tab.close()
    saved = [json.loads(line) for line in (folder / "reviews.jsonl").read_text().splitlines()]
    assert [(each["id"], each["verdict"]) for each in saved] == [(near.id, "rejected"), (pending.id, "accepted")]


def test_picks_are_dragged_and_added_on_the_section_with_no_recordings_at_hand(network, browser, tmp_path):
    folder = shutil.copytree(network, tmp_path / "out")
    for path in folder.glob("[AN]*/run.json"):  # As a daemon's sites have only the channels that they wrote.
        path.write_text(path.read_text().replace("all.mseed", "moved.mseed"))
    with viewer(folder) as server:
        tab = Tab(browser, server.address, 1920, 1080)
        tab.labels("section", "searched")
        marks = tab.value("data('section picks')")
        x, level = next(
            (x, top + 0.4) for name, x, top in zip(marks["id"], marks["x"], marks["top"], strict=True) if "ARR" in name
        )
        tab.drag_on("section", (x, level), (x + 1.2, level))
        assert float(re.search(r"Moved the pick at ARR .* by (\S+) s", tab.saved())[1]) == pytest.approx(1.2, abs=0.3)
        tab.origin("Manual")
        assert "ARR" in tab.page.locator("event-sheet #members tr[aria-current=true]").inner_text()
        assert {row["Site"]: row["Mode"] for row in tab.members() if row["Mode"]} == {"ARR": "manual onset"}
        assert abs(float(next(row for row in tab.members() if row["Site"] == "EAST")["Late, s"])) < 1.5
        tab.page.locator("event-sheet #members tr", has_text="ARR").first.locator("input").check()
        tab.page.get_by_role("button", name="Take away").click()
        tab.wait("data('section picks').id.every(id => !id.includes('ARR'))")

        tab.page.locator("edit-bar #add:not([inert])").click()
        level = tab.value("(axis => axis.ticker.ticks[axis.formatter.args.names.findIndex(n => n.startsWith('ARR'))])"
                          "(model('section').left[0])")  # fmt: skip
        tab.drag_on("section", (x - 4, level), (x + 6, level))
        onset, backazimuth = re.search(
            r"Added the pick at ARR (\S+ \S+)\. It is clear.* from (\S+)°", tab.saved("Added")
        ).groups()
        place = step(SOURCE, *SITES["ARR"])
        assert obspy.UTCDateTime(onset) - ORIGIN == pytest.approx(travel_time(place), abs=0.15)
        assert float(backazimuth) == pytest.approx(Geodesic.WGS84.Inverse(*place, *SOURCE)["azi1"] % 360, abs=2)
        tab.page.locator("event-sheet #members tr[aria-current=true]", has_text="manual onset").wait_for()
        assert "near <b>Reef" in tab.text("heading", "Event of")
        tab.close()
    page = report(browser, folder)
    assert "Manual: 1 origin, 2 onsets" in page.locator("#edits").inner_text()
    assert "manual onset" in page.locator(".phases").inner_text()


def test_picks_that_reach_a_provisional_event_after_an_edit_are_listed_and_can_be_given_to_it(network, tmp_path):
    folder = shutil.copytree(network, tmp_path / "out")
    (event,) = Run(folder).events("events")
    for path in folder.glob("[ae]*/*.csv"):
        path.unlink()
    *early, late = (each for each in event.associations if each.time_weight > 0 and "EAST" not in each.pick_id)
    first = replace(event, associations=tuple(early), picks={each.pick_id: event.picks[each.pick_id] for each in early})
    write_provisional(folder, [EventNotice(first, "provisional", event.id)])
    Analyst(folder).do("depth", event=event.id, text="5")
    write_provisional(folder, [EventNotice(event, "revised", event.id)])

    analyst = Analyst(folder)
    contents, shown = NetworkContents.read(analyst.run), sheet(analyst.look(), Chosen("arrivals", "", event.id), ())
    assert (sorted(each.id for each in contents.picks.targets), len(contents.events.rows)) == (sorted(event.picks), 1)
    assert "has gained 2 phases" in shown["event"]["gained"]
    analyst.do("assign", picks=[late.pick_id], event=event.id)
    assert analyst.look().event(event.id).associations[-1].time_weight > 0.5
    assert re.match(r"[A-Z]+, [A-Z]+, [A-Z]+ and 5 more", analyst.run.folder.network_name)
