"""The network's bulletin, on folders that grow, roll back and stop as daemons' do."""

import json
import random
import shutil
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import obspy
import pytest

from streamproc.catalog.edits import REVIEWS, Edit, Review, Target, add_edit, read_edits
from streamproc.catalog.model import Event
from streamproc.catalog.provisional import read_provisional
from streamproc.catalog.run import WHOLE, Run
from streamproc.errors import UserError
from streamproc.io.checkpoint import CURRENT, PREVIOUS, load_checkpoint, save_checkpoint
from streamproc.location.network.associator import associate
from streamproc.location.network.reasons import TOO_LATE
from streamproc.runners.network import bulletin
from streamproc.runners.network.bulletin import NetworkBulletin, board, store
from streamproc.runners.record import Warnings
from streamproc.times import DAY, SECOND
from tests.network_days import INFRASOUND, REGIONAL
from tests.site_folders import BEGIN, LATENCIES, Clock, SiteFolder, following, seeded_picks

MINUTE, HOUR = 60 * SECOND, 3600 * SECOND
END = BEGIN + 4 * HOUR
FAR_AWAY = {"name": "Pole", "latitude": -90, "longitude": 0, "radius_km": 1}
SAMPLE = Path(__file__).parents[2] / "samples" / "network-1.tar.gz"


@pytest.fixture(scope="module")
def picks():
    return seeded_picks(replace(REGIONAL, sites=5, events=7, hours=4, array_share=0.8, false_picks=1, least_size=1), 3)


def folders_in(root, picks):
    return {name: SiteFolder(root / name, own) for name, own in picks.items()}


def replayed_in(root, picks, end=END, observer=None, **sections):
    for folder in folders_in(root, picks).values():
        folder.end(end, is_daemon=False)
    config = following(root, list(picks), **sections)
    config.output.directory.mkdir()
    bulletin.prepare(config, overwrite=False)
    bulletin.replay(config, {}, WHOLE, Warnings(), observer)
    return config.output.directory


@pytest.fixture(scope="module")
def replayed(picks, tmp_path_factory):
    return replayed_in(tmp_path_factory.mktemp("replay"), picks)


def day_files(directory):
    return {str(path.relative_to(directory)): path.read_text() for path in directory.glob("*/2*")}


def column(directory, table, name):
    return [cell for day in Run(directory).days(table) for cell in day[name].tolist()]


def start(config, clock, span=WHOLE):
    config.output.directory.mkdir(exist_ok=True)
    return NetworkBulletin(config, span, Warnings(), clock)


def assert_each_key_ends_once(notices):
    """A kill may repeat a notice, and that is all."""
    stories = defaultdict(dict)
    for each in notices:
        assert stories[each.key].setdefault(each.revision, each.status) == each.status
    for story in stories.values():
        *before, last = story.values()
        assert list(story) == list(range(len(story)))
        assert last in ("final", "withdrawn")
        assert before == ["provisional", *["revised"] * len(before)][: len(before)]


def assert_no_row_is_lost_or_repeated(directory, picks):
    expected = sorted(f"{name}/{pick.time}" for name, own in picks.items() for pick in own)
    found = {pick.id: f"{pick.site.code}/{pick.time}" for pick in Run(directory).picks("arrivals")}
    assert sorted(found.values()) == expected
    assert sorted(column(directory, "arrivals", "id")) == sorted(found)
    assert sorted(column(directory, "events.arrivals", "id")) == sorted(found)


def test_a_replay_has_the_events_of_all_its_picks_taken_at_once(replayed, picks):
    run = Run(replayed)
    config = following(replayed.parent, list(picks))
    read = [
        replace(pick, id=f"{name}/{pick.id}", site=replace(pick.site, code=name))
        for name in picks
        for pick in Run(replayed.parent / name).picks("arrivals")
    ]
    results = associate(sorted(read, key=lambda pick: pick.time), config.network.settings())
    expected = {each.id: set(each.picks) for each in results if isinstance(each, Event)}
    events = list(run.events("events"))
    assert len(expected) >= 5
    assert {each.id: set(each.picks) for each in events} == expected
    assert any(each.magnitude for each in events)
    assert sum(len(obspy.read_events(path)) for path in replayed.glob("events/*.xml")) == len(events)
    assert_no_row_is_lost_or_repeated(replayed, picks)
    assert (times := column(replayed, "events.arrivals", "time")) == sorted(times)
    assert {each["code"]: each["picks"] for each in run.record["located"]["sites"]} == {
        name: len(own) for name, own in picks.items()
    }


class KilledError(Exception):
    pass


def test_live_equals_the_replay_with_a_late_and_a_dead_site_across_kills_and_a_reload(
    replayed, picks, tmp_path, monkeypatch, caplog
):
    draw, clock, folders = random.Random(1), Clock(), folders_in(tmp_path, picks)
    names, notices, told, kills = [*picks, "DEAD"], [], [], Counter()
    saving = store.save_checkpoint
    monkeypatch.setitem(LATENCIES, "amplitudes", 300)  # So that most picks are checkpointed before their amplitudes.

    def save_or_die(*arguments):
        if is_mortal and draw.random() < 0.1:
            raise KilledError("before a checkpoint")
        saving(*arguments)
        if is_mortal and draw.random() < 0.1:
            raise KilledError("after a checkpoint")

    monkeypatch.setattr(store, "save_checkpoint", save_or_die)
    is_mortal, network = False, None
    for clock.host in range(BEGIN + 6 * MINUTE, END + HOUR + 1, 6 * MINUTE):
        for name, folder in folders.items():
            if BEGIN < (time := clock.host - HOUR * (name == "S01")) <= END:
                if draw.random() < 0.2:
                    folder.grow(time, is_doomed=True)
                else:
                    folder.reach(time)
        network = network or start(following(tmp_path, names), clock)
        if clock.host == BEGIN + 3 * HOUR:
            network.reconfigure(following(tmp_path, names, targets=[FAR_AWAY]), {})
        try:
            is_mortal, update = True, None
            update = network.step()
            notices += update.notices
            told += update.picks
        except KilledError as error:
            network = None
            kills[str(error)] += 1
        is_mortal = False
        for folder in folders.values():
            folder.roll_back()
    before_the_end = {each.event.id for each in notices if each.status == "final"}
    for folder in folders.values():
        folder.end(END)
    network = network or start(following(tmp_path, names), clock)
    notices += (update := network.finish()).notices

    assert len(kills) == 2
    assert "afresh" not in caplog.text
    assert day_files(tmp_path / "out") == day_files(replayed)
    assert len(before_the_end) >= 3
    assert_each_key_ends_once(notices)
    assert {each.event.id for each in notices if each.status == "final"} == set(column(replayed, "events", "event"))
    assert {pick.id for pick in told + update.picks} == set(column(replayed, "arrivals", "id"))
    assert list(Run(tmp_path / "out").record["network"]["sites"]) == names
    assert read_provisional(tmp_path / "out") == []


def test_a_later_start_takes_back_the_flush_at_the_end(replayed, picks, tmp_path):
    clock, folders, config = Clock(END), folders_in(tmp_path, picks), following(tmp_path, list(picks))
    third = sorted(Run(replayed).events("events"), key=lambda each: each.id)[2]
    middle = sorted(pick.time for pick in third.picks.values())[2] + 1
    for end in (middle, END):
        for folder in folders.values():
            folder.end(end)
        network = start(config, clock, (BEGIN, end))
        network.finish()
        network.close()
        assert max(pick.time for pick in Run(tmp_path / "out").picks("arrivals")) < end
        assert (third.id in column(tmp_path / "out", "events", "event")) or end == middle
    assert day_files(tmp_path / "out") == day_files(replayed)


def test_a_provisional_event_waits_for_nobody_and_a_late_pick_revises_it(replayed, picks, tmp_path, monkeypatch):
    final = max(Run(replayed).events("events"), key=lambda each: len({p.site.code for p in each.picks.values()}))
    last = max(pick.time for pick in final.picks.values())
    clock, folders = Clock(last + 21 * SECOND), folders_in(tmp_path, picks)
    for name, folder in folders.items():
        folder.reach(final.origin.time)
        folder.grow(final.origin.time if name == "S01" else clock.host)  # With no checkpoint.
    network = start(following(tmp_path, list(picks)), clock)
    (first,) = [each for each in network.step().notices if each.event.picks.keys() & final.picks.keys()]
    assert first.status == "provisional"
    assert not any(name.startswith("S01/") for name in first.event.picks)
    assert first.plain() in [each.plain() for each in read_provisional(tmp_path / "out")]
    assert final.id not in column(tmp_path / "out", "events", "event")

    folders["S01"].grow(clock.host)
    (second,) = network.step().notices
    assert (second.status, second.key, second.revision) == ("revised", first.key, 1)
    assert any(name.startswith("S01/") for name in second.event.picks)
    assert abs(second.event.origin.latitude - final.origin.latitude) < 0.1

    network.close()
    monkeypatch.setattr(board, "close", lambda *_: pytest.fail("an event that has not changed was located again"))
    network = start(following(tmp_path, list(picks)), clock)
    assert [each.plain() for each in network.step().notices] == [second.plain()]  # It may not have been delivered.
    assert network.step().notices == []


def test_an_event_whose_picks_are_taken_back_is_withdrawn(replayed, picks, tmp_path):
    event = next(Run(replayed).events("events"))
    times = {pick.time for pick in event.picks.values()}
    clock = Clock(max(times) + MINUTE)
    for folder in folders_in(tmp_path, picks).values():
        folder.reach(BEGIN + SECOND)
        folder.grow(clock.host)
    network = start(following(tmp_path, list(picks)), clock)
    (key,) = [each.key for each in network.step().notices if each.event.picks.keys() & event.picks.keys()]
    clock.host += 5 * MINUTE
    for folder in folders_in(
        tmp_path, {n: [p for p in own if p.time not in times] for n, own in picks.items()}
    ).values():
        shutil.rmtree(folder.directory)
        folder.reach(clock.host)
    assert [each.status for each in network.step().notices if each.key == key] == ["withdrawn"]
    assert key not in [each.key for each in read_provisional(tmp_path / "out")]


@pytest.mark.parametrize("new_name", [None, "NEW"])
def test_a_removed_site_keeps_the_picks_that_were_read_and_a_renamed_one_has_each_once(
    new_name, picks, tmp_path, monkeypatch
):
    monkeypatch.setattr(board.Board, "has_work", False)
    clock, folders, removal = Clock(END), folders_in(tmp_path, picks), BEGIN + 80 * MINUTE
    for name, folder in folders.items():
        folder.reach(BEGIN + MINUTE if name == "S01" else removal)  # The late one keeps all from being settled.
    network = start(following(tmp_path, list(picks)), clock)
    network.step()
    (tmp_path / "NEW").symlink_to("S02")
    config = following(tmp_path, [*filter(None, (new_name if name == "S02" else name for name in picks))])
    network.reconfigure(config, {})
    assert "S02" not in network.waits
    network.close()
    for folder in folders.values():
        folder.end(removal + 40 * MINUTE)
    start(config, clock).finish()
    found = [(each.site.code, each.time) for each in Run(tmp_path / "out").picks("arrivals")]
    stop = removal + 40 * MINUTE if new_name else removal - 20 * SECOND
    expected = [(new_name or "S02", pick.time) for pick in picks["S02"] if pick.time < stop]
    assert sorted(each for each in found if each[0] in ("S02", "NEW")) == expected != []


def test_a_review_stays_with_a_provisional_event_whose_id_changes(replayed, picks, tmp_path):
    final = max(Run(replayed).events("events"), key=lambda each: len({p.site.code for p in each.picks.values()}))
    nearest = min(final.picks.values(), key=lambda pick: pick.time).site.code
    clock = Clock(max(pick.time for pick in final.picks.values()) + 21 * SECOND)
    for name, folder in (folders := folders_in(tmp_path, picks)).items():
        folder.reach(final.origin.time if name == nearest else clock.host)
    network, out = start(following(tmp_path, list(picks)), clock), tmp_path / "out"
    (first,) = [each.event for each in network.step().notices if each.event.picks.keys() & final.picks.keys()]
    assert first.id != final.id
    assert not (out / REVIEWS).exists()
    review = Review("rejected", "A quarry")
    add_edit(
        out, Edit(Target("events", first.id, first.origin.time, 0, first.origin.backazimuth), review, analyst="Ana")
    )
    for folder in folders.values():
        folder.end(clock.host)
    network.step()
    network.finish()
    edit = Run(out).edits()[Target("events", final.id)]
    assert (edit.review, edit.analyst, len(list(read_edits(out)))) == (review, "Ana", 2)


def test_a_site_that_comes_back_has_its_old_picks_written_as_late(picks, tmp_path, caplog):
    clock, folders = Clock(), folders_in(tmp_path, picks)
    network = start(following(tmp_path, list(picks), network={"max_delay": 1800}), clock)
    for clock.host in range(BEGIN + 20 * MINUTE, END + 1, 20 * MINUTE):
        for name, folder in folders.items():
            if name != "S02" or not BEGIN + 20 * MINUTE < clock.host < BEGIN + 3 * HOUR:
                folder.reach(clock.host)
        network.step()
        if clock.host == BEGIN + 160 * MINUTE:
            assert not network.waits["S02"].is_awaited
            settled = network.final_until
            assert settled == clock.host - 90 * SECOND
    assert network.waits["S02"].is_awaited
    for folder in folders.values():
        folder.end(END)
    network.finish()
    out = tmp_path / "out"
    assert_no_row_is_lost_or_repeated(out, picks)
    late = [row for day in Run(out).days("events.arrivals") for row in day if row["reason"] == TOO_LATE]
    missed = [pick.time for pick in picks["S02"] if BEGIN + 20 * MINUTE - 20 * SECOND <= pick.time < settled]
    assert [int(row["time"]) for row in late] == missed != []
    assert caplog.text.count("came after their time was settled") == 1


def half_run(root, picks):
    for folder in (folders := folders_in(root, picks)).values():
        folder.reach(BEGIN + 130 * MINUTE)
    network = start(following(root, list(picks)), Clock(END))
    while network.final_until != BEGIN + 130 * MINUTE - 90 * SECOND or not network.provisional:
        network.step()
    network.close()
    for folder in folders.values():
        folder.end(END)


@pytest.mark.parametrize("mishap", ["settings", "release", "checkpoints"])
def test_without_its_state_the_associator_is_fed_again(mishap, replayed, picks, tmp_path, caplog):
    half_run(tmp_path, picks)
    out = tmp_path / "out"
    assert len(column(out, "events.arrivals", "id")) < len(column(out, "arrivals", "id"))
    if mishap == "release":
        saved = load_checkpoint(out)
        saved.note["network"]["settler"]["associator"]["layouts"]["Pool"].pop()
        save_checkpoint(out, saved)
    if mishap == "checkpoints":
        for name in (CURRENT, PREVIOUS):
            (out / name).write_bytes(b"damaged")
    start(following(tmp_path, list(picks), network={"window": 400 + (mishap == "settings")}), Clock(END)).finish()
    assert "The associator starts afresh" in caplog.text
    assert_no_row_is_lost_or_repeated(out, picks)
    assert sorted(column(out, "events", "event")) == sorted(column(replayed, "events", "event"))


def test_the_first_format_of_checkpoint_resumes(picks, tmp_path):
    """The sample is what `half_run` left in `out`."""
    shutil.unpack_archive(SAMPLE, out := tmp_path / "out", filter="data")
    standing = {each.key for each in read_provisional(out)}
    for folder in folders_in(tmp_path, picks).values():
        folder.end(END)
    notices = start(following(tmp_path, list(picks)), Clock(END)).finish().notices
    assert set() < standing <= {each.key for each in notices if each.status == "final"}
    assert_no_row_is_lost_or_repeated(out, picks)


def test_seismic_and_acoustic_rows_come_in_the_same_order_live(picks, tmp_path, monkeypatch):
    monkeypatch.setattr(board.Board, "has_work", False)
    sounds = seeded_picks(replace(INFRASOUND, sites=3, events=3, hours=4, radius=1, least_size=1), 2, "I")
    mixed, options = {name: picks[name] for name in ("S00", "S01")} | sounds, {"sound_window": 1100}
    expected = replayed_in(tmp_path / "replay", mixed, network=options)
    clock, folders = Clock(), folders_in(tmp_path, mixed)
    network = start(following(tmp_path, list(mixed), network=options), clock)
    for clock.host in range(BEGIN + 37 * MINUTE, END, 37 * MINUTE):
        for folder in folders.values():
            folder.reach(clock.host)
        network.step()
    assert "I" in column(tmp_path / "out", "events", "phases")
    for folder in folders.values():
        folder.end(END)
    network.finish()
    assert day_files(tmp_path / "out") == day_files(expected)


def test_a_replay_tells_an_observer_what_a_prompt_network_would_have_said(replayed, picks, tmp_path):
    updates = []
    out = replayed_in(tmp_path, picks, observer=updates.append)
    assert day_files(out) == day_files(replayed)
    assert_each_key_ends_once(notices := [each for update in updates for each in update.notices])
    assert [pick.id for update in updates for pick in update.picks] == column(out, "arrivals", "id")
    firsts = {each.key: each for each in reversed(notices)}
    for final in (each for each in notices if each.status == "final"):
        first = firsts[final.key]
        assert first.status == "provisional"
        assert 0 < first.time - max(pick.time for pick in first.event.picks.values()) <= 2 * MINUTE
        assert final.time - final.event.origin.time > 800 * SECOND


def test_keep_days_removes_the_networks_old_days(picks, tmp_path):
    few = {name: [own[0], replace(own[0], time=own[0].time + 5 * DAY)] for name, own in list(picks.items())[:1]}
    folders_in(tmp_path, few)["S00"].reach(BEGIN + 6 * DAY)
    network = start(following(tmp_path, list(few), daemon={"keep_days": 2}), Clock(BEGIN + 6 * DAY))
    network.step()
    network.close()
    assert [pick.time for pick in Run(tmp_path / "out").picks("arrivals")] == [few["S00"][1].time]


def test_a_run_with_no_event_says_why_and_lists_every_site(picks, tmp_path, caplog):
    lone = {"S04": picks["S04"][:1], "S03": [replace(picks["S03"][0], time=END + DAY)]}
    run = Run(replayed_in(tmp_path, lone))
    assert "There is no event. 1 of 2 sites have picks" in caplog.text
    assert [(each["code"], each["picks"]) for each in run.record["located"]["sites"]] == [("S03", 0), ("S04", 1)]
    assert (run.span(), list(run.events("events"))) == ((BEGIN, END), [])


def test_a_folder_that_cannot_be_followed_is_named_and_the_others_run(picks, tmp_path, caplog):
    for folder in folders_in(tmp_path, {name: picks[name][:1] for name in ("S00", "S01")}).values():
        folder.end(END, is_daemon=False)
    (tmp_path / "S01" / "run.json").write_text("{")
    (tmp_path / "out").mkdir()
    bulletin.prepare(config := following(tmp_path, ["S00", "S01", "GONE"]), overwrite=False)
    sites = bulletin.replay(config, {}, WHOLE, Warnings())["network"]["sites"]
    assert [bool(each["left_out"]) for each in sites.values()] == [False, True, True]
    assert "S01 gives the network no picks" in caplog.text
    assert "GONE is left out" in caplog.text
    assert len(column(tmp_path / "out", "arrivals", "id")) == 1


def test_overwrite_is_needed_for_a_daemons_folder_and_clears_sites_that_are_gone(picks, tmp_path):
    config = following(tmp_path, ["S00"])
    start(config, Clock()).close()
    with pytest.raises(UserError, match="is a daemon's archive"):
        bulletin.prepare(config, overwrite=False)
    out = config.output.directory
    for directory in (out / "OLD", out / "OTHER", tmp_path / "S00"):
        SiteFolder(directory, picks["S00"]).end(END)
    record = json.loads((out / "run.json").read_text())
    record["network"]["sites"]["OLD"] = {"directory": "OLD"}
    (out / "run.json").write_text(json.dumps(record))
    bulletin.prepare(following(tmp_path, ["S01"]), overwrite=True)
    assert not any((out / name).exists() for name in ("OLD", CURRENT, "provisional.json"))
    assert day_files(out / "OTHER") == day_files(tmp_path / "S00") != {}


def test_a_released_daemons_folder_is_followed(tmp_path):
    shutil.unpack_archive(SAMPLE.with_name("output-1.tar.gz"), tmp_path, filter="data")
    old = (tmp_path / "out").rename(tmp_path / "OLD")
    theirs = [pick.time for pick in Run(old).picks(Run(old).tables("picks")[0])]
    record = json.loads((old / "run.json").read_text())
    record["array"]["centre"] = {"latitude": 60.0, "longitude": 10.0}  # Its stations were in km.
    (old / "run.json").write_text(json.dumps(record))
    update = start(following(tmp_path, ["OLD"]), Clock()).finish()
    assert [pick.time for pick in update.picks] == theirs != []
    assert all(name.startswith("OLD/") for name in column(tmp_path / "out", "events.arrivals", "id"))


def test_a_replay_takes_only_what_a_running_daemon_has_checkpointed(picks, tmp_path, caplog):
    folder = SiteFolder(tmp_path / "S04", picks["S04"])
    folder.reach(picks["S04"][2].time + LATENCIES["amplitudes"] * SECOND)
    folder.grow(END)
    (tmp_path / "out").mkdir()
    bulletin.prepare(config := following(tmp_path, ["S04"]), overwrite=False)
    assert bulletin.replay(config, {}, WHOLE, Warnings())["outputs"]["arrivals"]["rows"] == 2
    assert "S04's run is not complete" in caplog.text


def test_no_row_is_hidden_when_a_release_appends_a_column(replayed, tmp_path):
    shutil.copytree(replayed, out := tmp_path / "out")
    header, *rows = (path := min(out.glob("events.arrivals/*.csv"))).read_text().splitlines()
    rows.sort(reverse=True)
    path.with_suffix(".1.csv").write_text("\n".join([header, *rows[:5], ""]))
    path.write_text("\n".join([f"{header},new", *(f"{row},1" for row in rows[5:]), ""]))
    assert column(out, "events.arrivals", "id") == column(replayed, "events.arrivals", "id")
