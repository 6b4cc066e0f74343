"""Reviews hold for a pick or an event by its id, whichever format they were stored in."""

import csv
import json

import pytest

from streamproc.catalog.edits import REVIEWS, Edit, Review, Target, add_edit
from streamproc.catalog.reviewed import reviewed_csv
from tests.folders import folder_with
from tests.support import ROOT, refused

DAY, ONSET = "2012-08-14", "2012-08-14T03:07:51.050000Z"
FIRST, EVENT = "arrivals-20120814T030751.050000Z", "20120814T030751.050Z"
PICKS = ("picks", {DAY: f"time,x\n{ONSET},-1.5e-3\n{ONSET},@name\n{ONSET[:9]}"})


def events(*origins):
    names = [EVENT, "20120814T030900.000Z"]
    lines = [f"{DAY}T02:59:{seconds}Z,{name}\n" for seconds, name in zip(origins, names, strict=False)]
    return "events", {DAY: "time,event\n" + "".join(lines)}


def exported(run, output):
    return list(csv.reader(reviewed_csv(run, output).splitlines()))


def test_the_samples_of_both_formats_open_as_one_log_and_outlast_a_torn_line(tmp_path):
    samples = "".join((ROOT / f"tests/samples/reviews-{version}.jsonl").read_text() for version in (1, 2))
    (path := tmp_path / REVIEWS).write_text(samples + '{"format_ver')
    run = folder_with(tmp_path, arrivals=PICKS, events=events("40.120000"))
    add_edit(tmp_path, Edit(Target("events", EVENT), Review("rejected", "a\nb")))
    assert run.reviews() == {
        Target("arrivals", FIRST): ("accepted", "Okhotsk"),
        Target("arrivals", f"{FIRST}-2"): ("rejected", ""),
        Target("events", EVENT): ("rejected", "a\nb"),
    }
    path.write_text('{"format_version": 3}\n')
    with refused("a later streamproc"):
        run.reviews()


def test_a_review_stays_with_an_event_whose_origin_moves(tmp_path):
    run = folder_with(tmp_path, events=events("40.120000", "50.000000"))
    add_edit(tmp_path, Edit(run.targets("events", next(run.days("events")))[0], Review("accepted")))
    run = folder_with(tmp_path, events=events("10.000000", "40.120000"))
    assert [row[1:3] for row in exported(run, "events")[1:]] == [[EVENT, "accepted"], ["20120814T030900.000Z", ""]]


@pytest.mark.parametrize(
    ("origins", "verdicts"),
    [
        (["40.121000", "50.000000"], ["accepted", ""]),
        (["39.900000", "40.120000"], ["", "accepted"]),
        (["39.900000", "40.121000"], ["", ""]),
        (["45.000000"], [""]),
    ],
    ids=["moved by 1 ms", "beside another", "either of two", "too far"],
)
def test_a_review_of_format_1_finds_its_event_only_where_there_is_no_doubt(tmp_path, origins, verdicts):
    entry = {"format_version": 1, "output": "events", "time": f"{DAY}T02:59:40.120000Z", "place": 0}
    (tmp_path / REVIEWS).write_text(json.dumps(entry | {"verdict": "accepted", "note": ""}))
    run = folder_with(tmp_path, events=events(*origins))
    assert ([row[2] for row in exported(run, "events")[1:]], len(run.reviews())) == (verdicts, 1)


def test_an_export_keeps_every_cell_and_makes_no_formula(tmp_path):
    run = folder_with(tmp_path, arrivals=PICKS)
    add_edit(tmp_path, Edit(Target("arrivals", f"{FIRST}-2"), Review("accepted", ' =1+1,"é"')))
    assert exported(run, "arrivals") == [
        ["time", "x", "review", "note", "id"],
        [ONSET, "-1.5e-3", "", "", FIRST],
        [ONSET, "'@name", "accepted", '\' =1+1,"é"', f"{FIRST}-2"],
    ]
