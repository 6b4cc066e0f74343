"""The second search through `replay` of a synthetic network, and its picks in every reader of the bulletin."""

import csv
import json
import shutil
from dataclasses import replace

import obspy
import pytest
from pymseed import MS3Record

from streamproc.catalog.arrivals import as_detected
from streamproc.catalog.pick_files import read_picks
from streamproc.catalog.run import Run
from streamproc.config.search_options import SearchOptions
from streamproc.location.earth import Earth
from streamproc.location.locator import locate
from streamproc.location.network.associator import associate
from streamproc.runners.network.search import SecondSearch, SiteFolder
from streamproc.times import SECOND, parse_time
from tests.searched_network import Faint, picks_at, replay_network, rows_of
from tests.support import command

THRESHOLD = -4.1
"""dB at which the array's detector finds half of the events, as bench/second_search.py measures it."""
LEVELS = [THRESHOLD - 3.9] * 12 + [THRESHOLD + 2.1] * 4
CONTROLS = {f"Q{letter}": Faint([None] * len(LEVELS), False, 100 + 40 * n) for n, letter in enumerate("ABCD")}


@pytest.fixture(scope="module")
def replayed(built_once):
    return built_once(
        "searched", lambda folder: replay_network(folder, {"ARR": Faint(LEVELS, True), **CONTROLS})["ARR"]
    )


@pytest.fixture
def event(replayed):
    """The first event that has a searched pick."""
    return next(each for each in Run(replayed[0] / "out").events("events") if as_detected(each) is not each)


def test_it_adds_a_site_over_3_db_under_its_threshold_and_seldom_one_with_no_signal(replayed):
    folder, onsets = replayed
    rows, searches = picks_at(folder, "ARR", onsets), rows_of(folder / "out/events.searches")
    found = [(row, onset) for row, onset in zip(rows[:12], onsets, strict=False) if row and row["grade"] == "searched"]
    assert len(found) >= 7
    assert sum(bool(row) and row["grade"] != "searched" for row in rows[12:]) >= 2
    for row, onset in found:
        assert abs(parse_time(row["time"]) - onset) / SECOND < 3 * float(row["time_error"]) < 11
        assert float(row["noise_chance"]) <= 0.01
        assert float(row["snr"]) > 1
    control = [row for row in searches if row["site"] in CONTROLS and row["result"] != "not searched"]
    assert len(control) > 50
    assert sum(row["result"] == "found" for row in control) <= 2  # More comes by chance in 3 % of such runs.
    assert sum(float(row["noise_chance"]) <= 0.2 for row in control) < 0.33 * len(control)
    picks = [parse_time(row["time"]) for row in rows_of(folder / "out/arrivals") if row["site"] == "ARR"]
    assert all(sum(abs(pick - onset) < 10 * SECOND for pick in picks) <= 1 for onset in onsets)


def test_a_searched_pick_is_no_evidence(replayed, event):
    out, detected = replayed[0] / "out", as_detected(event)
    row = next(row for row in rows_of(out / "events") if row["event"] == event.id)
    assert int(row["sites"]) == int(row["picks"]) == len(detected.picks) == len(event.picks) - 1
    assert (event.associations[-1].pick_id, event.associations[-1].time_weight) == (f"ARR/searched-{event.id}", 0)
    picks = sorted(event.picks.values(), key=lambda pick: pick.time)
    assert all("no evidence" in each.reason for each in associate(replace(pick, grade="searched") for pick in picks))
    searched = event.picks[f"ARR/searched-{event.id}"]
    fitted = locate(picks, near=event.origin)
    assert [each.time_weight for each in fitted.associations if each.pick_id == searched.id] == [0]


@pytest.mark.parametrize("name", ["", "bulletin.xml", "bulletin.ims", "bulletin.csv", "bulletin.css"])
def test_locate_leaves_searched_picks_out_of_the_folder_and_of_each_export(replayed, tmp_path, name):
    out = replayed[0] / "out"
    if name:
        assert command("export", out, tmp_path / name).code == 0
    read = read_picks([tmp_path if name else out])
    searched = sum(row["grade"] == "searched" for row in rows_of(out / "arrivals"))
    assert read.dropped["a second search found it where an earlier origin pointed"] == searched > 0
    if name.endswith(".xml"):
        marked = [
            p for each in obspy.read_events(tmp_path / name) for p in each.picks if "searched" in p.comments[0].text
        ]
        assert [pick.onset for pick in marked] == ["questionable"] * searched


def test_compare_does_not_count_a_searched_pick_as_a_detection(replayed, tmp_path):
    out = replayed[0] / "out"
    with (tmp_path / "reference.csv").open("w") as file:
        events = ([row[key] for key in ("time", "latitude", "longitude", "depth")] for row in rows_of(out / "events"))
        csv.writer(file).writerows([["time", "latitude", "longitude", "depth"], *events])
    assert command("compare", out, tmp_path / "reference.csv", "--output", tmp_path / "scores").code == 0
    scores = next(tmp_path.rglob("*.json")).read_text()
    assert "ARR/arrivals-" in json.dumps(json.loads(scores))
    assert "searched-" not in scores


def test_it_reads_nothing_after_the_time_that_it_asks_for(replayed, event, tmp_path):
    whole, detected, search = Run(replayed[0] / "out/ARR"), as_detected(event), SecondSearch(SearchOptions(), Earth())
    site = event.picks[f"ARR/searched-{event.id}"].site
    until = search.needs_until(detected, site)
    shutil.copytree(whole.directory, tmp_path / "ARR")
    for path in (tmp_path / "ARR/band").iterdir():
        content = path.read_bytes()
        records = [content[first : first + 4096] for first in range(0, len(content), 4096)]
        path.write_bytes(b"".join(each for each in records if MS3Record.parse(each).starttime < until))
    found = [search.search(detected, [SiteFolder(site, run, "arrivals")]) for run in (whole, Run(tmp_path / "ARR"))]
    assert found[0].picks
    assert repr(found[0]) == repr(found[1])
    assert search.needs_until(event, site) is None
