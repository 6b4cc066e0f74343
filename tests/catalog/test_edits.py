"""Reviews hold for a pick or an event by its id, whichever format they were stored in."""

import csv
import json
import subprocess
import sys

import pytest

from streamproc.catalog.edits import REVIEWS, Edit, EditLog, Review, Target, add_edit, read_edits
from streamproc.catalog.reviewed import reviewed_csv
from streamproc.catalog.targets import Targets
from streamproc.io.sinks.folder import prepare
from streamproc.times import parse_time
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


def test_the_samples_with_and_without_ids_open_as_one_log_and_outlast_a_torn_line(tmp_path):
    samples = "".join((ROOT / f"tests/samples/reviews-{version}.jsonl").read_text() for version in ("1", "1-ids"))
    (path := tmp_path / REVIEWS).write_text(samples + '{"format_ver')
    run = folder_with(tmp_path, arrivals=PICKS, events=events("40.120000"))
    add_edit(tmp_path, Edit(Target("events", EVENT, parse_time(ONSET)), Review("rejected", "a\nb")))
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
def test_a_review_with_no_id_finds_its_event_only_where_there_is_no_doubt(tmp_path, origins, verdicts):
    entry = {"format_version": 1, "output": "events", "time": f"{DAY}T02:59:40.120000Z", "place": 0}
    (tmp_path / REVIEWS).write_text(json.dumps(entry | {"verdict": "accepted", "note": ""}))
    run = folder_with(tmp_path, events=events(*origins))
    assert ([row[2] for row in exported(run, "events")[1:]], len(run.reviews())) == (verdicts, 1)


def test_overwriting_a_folder_first_gives_its_reviews_their_ids(tmp_path):
    entry = {"format_version": 1, "output": "events", "time": f"{DAY}T02:59:40.120000Z", "place": 0}
    (tmp_path / REVIEWS).write_text(json.dumps(entry | {"verdict": "accepted", "note": "", "reviewed": "then"}))
    for origin in ("40.120000", "10.000000"):
        folder_with(tmp_path, events=events(origin))
        prepare(tmp_path, ["events"], (), overwrite=True)
    assert exported(folder_with(tmp_path, events=events("20.000000")), "events")[1][2] == "accepted"
    assert [json.loads(line)["reviewed"] for line in (tmp_path / REVIEWS).read_text().splitlines()] == ["then"] * 2


@pytest.mark.parametrize("kind", ["picks", "events"])
def test_a_review_does_not_pass_to_a_simultaneous_neighbour(tmp_path, kind):
    def replayed(*backazimuths):
        lines = [f"{ONSET},{baz},0.06,20120814T030751.05{n}Z\n" for n, baz in enumerate(backazimuths)]
        return folder_with(tmp_path, a=(kind, {DAY: "time,backazimuth,slowness,event\n" + "".join(lines)}))

    run = replayed(10, 112, 246)
    for target, verdict in zip(run.targets("a", next(run.days("a")))[1:], ("rejected", "accepted"), strict=True):
        add_edit(tmp_path, Edit(target, Review(verdict)))
    run = replayed(10, 244)
    assert ([row[4] for row in exported(run, "a")[1:]], len(run.reviews())) == (["", "accepted"], 2)


def test_a_review_follows_a_moved_onset_but_not_to_a_like_neighbour_or_another_site(tmp_path):
    def replayed(*picks):
        lines = [f"{DAY}T03:07:{second:.6f}Z,30,0.06,0.5,{site}/a-{second}\n" for site, second in picks]
        return folder_with(tmp_path, a=("picks", {DAY: "time,backazimuth,slowness,period,id\n" + "".join(lines)}))

    run = replayed(("A", 10), ("A", 10.4), ("A", 30), ("A", 50))
    targets = run.targets("a", rows := next(run.days("a")))
    for target, row in zip(targets[1:], rows[1:], strict=True):
        add_edit(tmp_path, Edit(Targets(targets, are_events=False).with_reach(target, row), Review("rejected")))
    run = replayed(("A", 10.1), ("B", 30.1), ("A", 31.6), ("A", 51.4))
    assert [each.id for each in run.reviews() if each.time] == ["A/a-51.4"]


def test_an_export_keeps_every_cell_and_makes_no_formula(tmp_path):
    run = folder_with(tmp_path, arrivals=PICKS)
    add_edit(tmp_path, Edit(Target("arrivals", f"{FIRST}-2", parse_time(ONSET)), Review("accepted", ' =1+1,"é"')))
    assert exported(run, "arrivals") == [
        ["\N{BYTE ORDER MARK}time", "x", "review", "note", "id", "evaluation_mode"],
        [ONSET, "-1.5e-3", "", "", FIRST, "automatic"],
        [ONSET, "'@name", "accepted", '\' =1+1,"é"', f"{FIRST}-2", "automatic"],
    ]


def test_a_kill_loses_no_edit_that_was_saved_and_two_writers_lose_none_of_each_others(tmp_path):
    """Each adds one to the number in the last note, as a verdict builds on the last note."""
    script = """if True:
        import pathlib, sys
        from streamproc.catalog.edits import Edit, EditLog, Review, Target
        log = EditLog(pathlib.Path(sys.argv[1]))
        while True:
            log.add(lambda: [Edit(Target("a", "b"), Review("", str(len(log.edits))))])
            print(len(log.edits), flush=True)
    """
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE, text=True) as other:
        log = EditLog(tmp_path)
        for _ in range(20):
            other.stdout.readline()
            log.add(lambda: [Edit(Target("a", "b"), Review("", str(len(log.edits))))])
        other.kill()
        saved = max(map(int, [0, *other.stdout.read().split()]))
    notes = [edit.review.note for edit in read_edits(tmp_path)]
    assert (len(notes) >= max(saved, 40), notes) == (True, list(map(str, range(len(notes)))))
