"""Counts, long signals, agreement and a network's events, on rows made by hand and with a restart at every step."""

import math
import re
import shutil
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from streamproc.catalog.model import Association, Event, Magnitude, Origin, Pick, Site
from streamproc.catalog.provisional import EventNotice
from streamproc.config.network import NetworkConfig
from streamproc.engine.data import Table
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.sentences import describe
from streamproc.runners.live.alerts.tables import WatchedTable
from streamproc.runners.live.alerts.watch import Watch
from streamproc.times import SECOND, parse_time
from tests.support import ROOT

PICKS = Table({"backazimuth": float, "duration": float, "amplitude": float, "grade": "U12", "target": "U64"})
AT_A = WatchedTable("arrivals", "picks", "A", "PA", is_built_in=True)
TARGETS = [
    {"name": "Vent", "latitude": 0, "longitude": 0, "radius_km": 2},
    {"name": "Novaya Zemlya", "latitude": 73.4, "longitude": 54.9, "radius_km": 50},
]
# Each is 111.2 km from the vent, which sound crosses in about 345 s.
SITES = {
    "A": (Site("A", 1, 0, is_acoustic=True), 180),
    "B": (Site("B", 0, 1, is_acoustic=True), 270),
    "C": (Site("C", -1, 0, is_acoustic=True), 0),
}


class Rig:
    """One rule, whose ledger is saved and read again around everything that it is given."""

    def __init__(self, folder, **rule):
        sites = {name: {"follow": name} for name in SITES}
        alerts = {"rules": [{"name": "r", "every": 0, **rule}]}
        self.config = NetworkConfig({"sites": sites, "targets": TARGETS, "alerts": alerts})
        self.path = folder / "alerts.json"

    def __call__(self, method, *arguments):
        watch = Watch(ledger := Ledger(self.path))
        watch.configure(self.config.alerts, self.config)
        getattr(watch, method)(*arguments)
        lines = [line for alert in watch.due(None, 0, {}) for line in alert.message.body.splitlines()]
        ledger.save()
        return lines


def row(second, duration=5, grade="clear", target="Vent", amplitude=0.5):
    values = {"duration": duration, "grade": grade, "target": target, "amplitude": amplitude}
    return PICKS.rows(np.array([second * SECOND]), backazimuth=180, **values)


def heard(site, second, grade="clear", turn=0):
    place, backazimuth = SITES[site]
    return Pick(f"{site}/{second}", second * SECOND, backazimuth + turn, 1, 2.9, 0.05, grade=grade, site=place)


def notice(status, revision, key="k", latitude=73.4, error=120.0, magnitude=None, picks="ABCDE"):
    found = {code: Pick(code, 0, site=Site(code)) for code in picks}
    origin = Origin(parse_time("1988-12-04T05:19:53.4"), latitude=latitude, longitude=55.0, error_km=error)
    size = magnitude and Magnitude(magnitude, "mb")
    event = Event(key, origin, size, tuple(Association(code, key, "P") for code in picks), found)
    return EventNotice(event, status, key, revision)


def test_a_count_is_of_detections_within_its_time_and_uses_each_once(tmp_path):
    rig, told = Rig(tmp_path, table="arrivals", target=True, count=3, within=100), {}
    rows = [row(second) for second in (0, 60, 120, 130, 140, 150, 160, 400, 450, 501)]
    rows[3:3] = [row(121, grade="continuation"), row(122, target=""), row(123, target="Novaya Zemlya")]
    for position, each in enumerate(rows):
        assert rig("take_rows", AT_A, np.concatenate([each[:0], *rows[max(position - 3, 0) : position]])) == []
        assert rig("take_rows", replace(AT_A, site="B"), each[: position == 1]) == []
        told |= dict.fromkeys(rig("take_rows", AT_A, each))
    assert [line.partition(" UTC")[0] for line in told] == [
        "3 detections at A towards Vent in 1 min 10 s, between 00:01:00 and 00:02:10",
        "3 detections at A towards Vent in 20 s, between 00:02:20 and 00:02:40",
    ]


def test_a_long_signal_alerts_once_it_has_lasted_then_at_intervals_and_at_its_end(tmp_path):
    rig = Rig(tmp_path, table="arrivals", target="Vent", lasting=120, repeat=300, where={"grade": {"one_of": "clear"}})
    rows = [row(0), row(200, 60, "continuation"), row(1000, 60)]
    rows += [row(1060 + 60 * n, 60, "continuation", amplitude=n) for n in range(9)]
    told = {}
    for position, each in enumerate(rows):
        assert rig("take_rows", AT_A, np.concatenate([each[:0], *rows[:position]])) == []
        told |= dict.fromkeys(rig("take_rows", AT_A, each), position)
    assert rig("advance", AT_A, 1720 * SECOND) == []
    told |= dict.fromkeys(rig("advance", AT_A, 1721 * SECOND), "end")
    assert rig("take_rows", AT_A, np.concatenate(rows)) + rig("advance", AT_A, 9999 * SECOND) == []
    assert [(when, line.partition(".")[0]) for line, when in told.items()] == [
        (3, "A signal at A from Vent is under way"),
        (8, "The signal at A from Vent goes on"),
        ("end", "The signal at A from Vent has ended"),
    ]
    assert "00:16:40 UTC on 1970-01-01, and had lasted 10 min when" in list(told)[-1]
    assert "Amplitude up to 8 Pa" in list(told)[-1]


@pytest.mark.parametrize("order", list(permutations("ABC"))[::2])
def test_sites_agree_once_for_each_source_whichever_is_late(tmp_path, order):
    rig = Rig(tmp_path, agree=2, target="Vent")
    times = {"A": (345, 375, 2000, 5345), "B": (350, 380, 3000), "C": (340, 4000, 5350)}
    told = [line for site in order * 2 for s in times[site] for line in rig("take_picks", [heard(site, s)])]
    assert [line.partition(",")[0] for line in told] == ["2 sites agree on a source at Vent"] * 2


@pytest.mark.parametrize(
    ("picks", "is_agreed"),
    [
        ([heard("A", 345), heard("B", 350, "weak")], True),
        ([heard("A", 345, "weak"), heard("B", 350, "weak")], False),
        ([heard("A", 345), heard("B", 350, "continuation")], False),
        ([heard("A", 345), heard("A", 350)], False),
        ([heard("A", 345), heard("B", 350, turn=20)], False),
        ([heard("A", 345), heard("B", 700)], False),
    ],
)
def test_agreement_needs_the_place_the_time_and_one_sure_onset(tmp_path, picks, is_agreed):
    assert len(Rig(tmp_path, agree=2, target=True)("take_picks", picks)) == is_agreed


def test_two_small_arrays_agree_on_a_real_explosion_though_one_measures_its_p_as_slow_as_s(tmp_path):
    ktk, mor = Site("KTK", 69.011, 23.237, slowness_bias=0.021), Site("MOR", 66.238, 14.774, slowness_bias=0.022)
    picks = [
        Pick("P", parse_time("1988-12-04T05:22:30.06"), 27.9, 11.6, 0.060, 0.012, site=ktk),
        Pick("coda", parse_time("1988-12-04T05:22:53.28"), 51.1, 15.6, 0.120, 0.033, grade="weak", site=ktk),
        Pick("P", parse_time("1988-12-04T05:23:26.10"), 30.0, 4.8, 0.215, 0.018, site=mor),
    ]
    (line,) = Rig(tmp_path, agree=2, target=True)("take_picks", picks)
    first, last = re.search(r"between (\S+) and (\S+)", line).groups()
    assert "05:19:30" < first <= "05:19:53" <= last < "05:20:15"


LIFE = [
    notice("provisional", 0),
    notice("revised", 1, latitude=73.6),
    notice("revised", 2, magnitude=5.7),
    notice("provisional", 0),  # After a kill,
    notice("provisional", 0, "other", magnitude=5.7),  # and under another key.
    notice("final", 1, "other", magnitude=5.7),
    notice("final", 1, "other", magnitude=5.7),
    notice("provisional", 0, "false", picks="FG"),
    notice("withdrawn", 1, "false", picks="FG"),
    notice("provisional", 0, "far", latitude=10, picks="HI"),
    notice("withdrawn", 1, "far", latitude=10, picks="HI"),
    notice("provisional", 0, "moved", picks="JK"),
    notice("final", 1, "moved", latitude=10, picks="JK"),
]


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (None, {0: "Pro", 2: "Rev", 5: "Fin", 7: "Pro", 8: "Wit", 11: "Pro", 12: "Wit"}),
        (["final", "withdrawn"], {5: "Fin"}),
        ("provisional", {0: "Pro", 7: "Pro", 11: "Pro"}),
    ],
)
def test_each_version_of_an_event_that_matters_is_told_once(tmp_path, status, expected):
    rig = Rig(tmp_path, table="events", target="Novaya Zemlya", status=status)
    told = {n: line for n, each in enumerate(LIFE) for line in rig("take_notices", [each])}
    assert {n: line[:3] for n, line in told.items()} == expected
    if status is None:
        assert told[0].startswith(
            "Provisional event at 05:19:53 UTC on 1988-12-04, 73.4 N 55.0 E, within 120 km, near Novaya Zemlya, "
            "from 5 sites. Detected by P at A, B, C, D and E."
        )
        assert ("Magnitude mb 5.7" in told[2], told[12].endswith("no longer meets this rule.")) == (True, True)


def test_an_event_counts_once_however_often_it_is_revised(tmp_path):
    rig = Rig(tmp_path, table="events", count=2, within=60)
    assert [n for n, each in enumerate(LIFE) if rig("take_notices", [each])] == [7, 11]


def blast(key, second, is_acoustic, latitude=0.0):
    origin = Origin(round(second * SECOND), latitude=latitude, longitude=0, depth=1, error_km=2, origin_error=0.3)
    picks = {key: Pick(key, 0, site=Site("A", is_acoustic=is_acoustic))}
    return EventNotice(Event(key, origin, None, (Association(key, key, "P"),), picks), "provisional", key)


@pytest.mark.parametrize(
    ("other", "counts"),
    [
        (blast("b", 100.6, True), False),
        (blast("b", 110, True), True),
        (blast("b", 100, True, 0.1), True),
        (blast("b", 100.6, False), True),
    ],
)
def test_an_explosion_that_is_placed_by_its_sound_too_counts_once(tmp_path, other, counts):
    rig = Rig(tmp_path, table="events", count=2, within=60)
    assert len(rig("take_notices", [blast("a", 100, False)]) + rig("take_notices", [other])) == counts


def test_a_count_that_a_late_event_completes_does_not_call_it_the_latest(tmp_path):
    rig = Rig(tmp_path, table="events", count=2, within=60)
    rig.config.network = rig.config.network.model_copy(update={"depth": 1})
    (line,) = rig("take_notices", [blast("a", 130, False), blast("b", 100, False)])
    assert "One of them: Provisional event at 00:01:40" in line
    assert "Depth held at 1 km" in line


def test_an_event_that_was_final_at_the_end_of_a_run_is_told_again_if_the_next_makes_more_of_it(tmp_path):
    rig = Rig(tmp_path, table="events")
    finals = [notice("final", 0), notice("final", 0), *[notice("final", 2, magnitude=5.7)] * 2]
    told = [rig("take_notices", [each]) for each in finals]
    assert list(map(len, told)) == [1, 0, 1, 0]
    assert told[2][0].endswith("The last alert had no magnitude.")


def test_a_followed_site_has_its_picks_watched(tmp_path):
    rig = Rig(tmp_path, table="arrivals", sites="B", target="Vent")
    picks = [heard("A", 345), heard("B", 350), heard("B", 360, turn=90)]
    assert rig("take_picks", picks) + rig("take_picks", picks) == [
        "Clear detection at B at 00:05:50.0 UTC on 1970-01-01, from back-azimuth 270 degrees (+/- 1) at 0.345 km/s, "
        "towards Vent. Its id is B/350."
    ]


def test_a_plugins_columns_all_appear_and_a_built_in_stages_when_asked_about():
    table = Table({"amplitude": float, "band_low": float, "mood": "U9", "gone": float})
    (each,) = table.rows(np.array([0]), amplitude=2.5e-6, band_low=2, mood="{calm}", gone=math.nan)
    opening = "Detection at 00:00:00.0 UTC on 1970-01-01. Amplitude 2,500 nm/s."
    plugin = WatchedTable("x", "picks", units="M/S")
    assert describe(each, plugin) == f"{opening} Also: band_low 2, mood {{calm}}."
    assert describe(each, replace(plugin, is_built_in=True), ["band_low"]) == f"{opening} Also: band_low 2 Hz."


def sample_steps(folder):
    """Yield a rig for each kind of rule, what it has had in alerts-2-states.json, and what then makes it alert."""
    for name, rule, method, before, after in (
        ("count", {"table": "arrivals", "count": 2, "within": 60}, "take_rows", (AT_A, row(0)), (AT_A, row(9))),
        ("long", {"table": "arrivals", "lasting": 0}, "take_rows", (AT_A, row(0)), (AT_A, row(999))),
        ("agree", {"agree": 2, "target": True}, "take_picks", ([heard("A", 345)],), ([heard("B", 350)],)),
        ("event", {"table": "events"}, "take_notices", (LIFE[:1],), ([notice("withdrawn", 1)],)),
    ):
        yield Rig(folder, name=name, **rule), method, before, after


def test_a_kept_ledger_goes_on_with_each_kind_of_rule(tmp_path):
    shutil.copy(ROOT / "tests/samples/alerts-2-states.json", tmp_path / "alerts.json")
    told = [rig(method, *before) + rig(method, *after) for rig, method, before, after in sample_steps(tmp_path)]
    assert [lines[0][:15] for lines in told] == [
        "2 detections at",
        "The signal at A",
        "2 sites agree o",
        "Withdrawn event",
    ]


def test_a_withdrawal_is_shown_however_long_the_digest(tmp_path):
    rig = Rig(tmp_path, table="events")
    rig("take_notices", [notice("provisional", 0, "false")])
    swarm = [notice("provisional", 0, f"e{n}", picks=[f"a{n}", f"b{n}"]) for n in range(14)]
    lines = rig("take_notices", [*swarm[:12], notice("withdrawn", 1, "false"), *swarm[12:]])
    assert [line[:3] for line in lines[:-1]] == [*["Pro"] * 10, "Wit"]
    assert lines[-1] == "and 4 more in 'events'"
