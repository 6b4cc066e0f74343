import shutil
import time

import numpy as np
import pytest

from streamproc.config.alert_options import RuleOptions
from streamproc.engine.data import Table
from streamproc.io.checkpoint import CURRENT, PREVIOUS
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.rules import HealthCheck, check_health, matching
from streamproc.runners.live.status import ChannelStatus, Status
from tests.runners.live.rig import Webhook, get, metrics, running
from tests.runners.live.scene import CHAIN, SECONDS, Gate, server
from tests.support import ROOT, command

EVENTS = Table({"magnitude": "f8", "backazimuth": "f8", "phase": "U4", "stations": "i4"})
SCAN = {"name": "scan", "type": "fk", "window": 4, "step": 100, "max_slowness": 0.1, "slowness_step": 0.05}
TEXT = "<b>{time} {0.__class__} %s $HOME \\n :smile:"


def events(seconds, magnitude=6.0, backazimuth=0.0, phase="P"):
    times = np.array(seconds) * 10**9
    return EVENTS.rows(times, magnitude=magnitude, backazimuth=backazimuth, phase=phase, stations=3)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({}, [0, 1, 2, 3]),
        ({"magnitude": {"min": 6}}, [1, 2]),
        ({"backazimuth": {"min": 350, "max": 10}}, [0, 1]),
        ({"backazimuth": {"min": 10, "max": 350}, "magnitude": {"max": 7.7}}, [2]),
        ({"phase": {"one_of": ["S", "PcP"]}, "stations": {"min": 3}}, [1, 3]),
    ],
)
def test_conditions(where, expected):
    rows = events(range(4), [5, 6, 7.7, np.nan], [355, 5, 180, np.nan], ["P", "S", "P", "PcP"])
    found = matching(RuleOptions(name="x", table="events", where=where), rows)
    assert (found["time"].astype(np.int64) // 10**9).tolist() == expected


def test_a_swarm_is_told_once_a_pause_and_no_row_twice_across_restarts(tmp_path):
    rule, ledger, told = RuleOptions(name="big", table="events", every=60), Ledger(tmp_path / "alerts.json"), {}
    for now in range(200):
        if now % 25 == 24:  # A restart makes the rows since its checkpoint again.
            ledger.save()
            ledger = Ledger(tmp_path / "alerts.json")
            assert not ledger.queue_rows(rule, events(range(min(now, 100) - 20, min(now, 100))))
        ledger.queue_rows(rule, events([now] * (now < 100)))
        if message := ledger.due(rule, None, "YKA", now):
            told[now] = message.body.splitlines()
    assert {now: len(lines) for now, lines in told.items()} == {0: 1, 60: 11, 120: 11}
    assert told[0] == [
        "Row of 'events' at 00:00:00.000 UTC on 1970-01-01: magnitude 6, backazimuth 0, phase P, stations 3."
    ]
    assert (told[60][-1], told[120][-1]) == ("and 50 more in 'events'", "and 29 more in 'events'")


def test_a_fault_is_told_when_it_begins_and_ends_whatever_the_restarts(tmp_path):
    rule, told = RuleOptions(name="stall", health="stall", every=60), {}
    for now in range(0, 600, 10):
        ledger = Ledger(tmp_path / "alerts.json")
        is_fault = 100 <= now < 400 and now not in (110, 130)
        if message := ledger.due(rule, None if now % 30 == 0 else HealthCheck(is_fault, ""), None, now):
            told[now] = message.title
        ledger.save()
    assert told == {100: "streamproc: stall", 400: "streamproc: stall is over"}


def test_a_ledger_of_format_1_opens(tmp_path):
    ledger = Ledger(shutil.copy(ROOT / "tests/samples/alerts-1.json", tmp_path / "alerts.json"))
    rule = RuleOptions(name="big", table="events")
    assert (ledger.queue_rows(rule, events([1, 2])), ledger.due(rule, None, None, 130)) == (False, None)
    assert "00:00:02.000Z" in ledger.due(rule, None, None, 160).body
    assert "00:00:01.000Z" in ledger.unsent["MAIL"][0].body


def test_each_kind_of_health(tmp_path):
    def faults(status, **limits):
        rules = [RuleOptions(name="x", health=k, limit=limits.get(k)) for k in ("stall", "sensors", "lag", "disk")]
        return [finding and finding.is_fault for finding in (check_health(rule, status, tmp_path) for rule in rules)]

    now, limits = time.monotonic(), {"stall_after": 100, "max_lag": 300, "min_channels": 2}
    assert faults(Status(**limits), disk=1e-9) == [None, None, None, False]
    heard = [ChannelStatus(f"XX.S{n}..SH{c}", 0, now - 60 * n, False, {}) for n in range(3) for c in "ZN"]
    status = Status(**limits, started_at=now - 999, has_output=True, channels=heard, lag=200)
    assert faults(status, disk=1e-9) == [False] * 4
    status.progressed_at -= 101
    assert faults(status, sensors=3, lag=100, disk=1e9) == [True] * 4


@pytest.fixture
def hook(monkeypatch):
    with running(Webhook()) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        yield hook
        hook.is_up.set()


def with_rules(scene, *rules, to_env="HOOK", **daemon):
    scene.configure(
        chain=[*CHAIN, SCAN], daemon={"name": "<YKA>", **daemon}, alerts={"to_env": to_env, "rules": list(rules)}
    )


def rows_in(scene):
    return sum(len(path.read_text().splitlines()) - 1 for path in scene.out.glob("scan/*.csv"))


def test_a_row_reaches_the_webhook_once_and_not_from_a_replay(scene, hook, caplog):
    caplog.set_level("DEBUG")
    with_rules(scene, {"name": "any", "table": "scan", "every": 0, "message": TEXT}, checkpoint_every=1e5)
    gate = Gate(60)
    with server(scene.records, scene.port, gate.session):
        with scene.daemon(start=20):
            scene.wait_for_data(40)
            first = (scene.out / CURRENT).read_bytes()
            gate.seconds = 140
            scene.wait_until(lambda: hook.received)
            written = next(scene.out.glob("scan/*.csv")).stat().st_mtime
            scene.wait_until(lambda: metrics(scene.http)["streamproc_alerts_sent_total", "<YKA>"] == 1)
            shown = "".join(get(scene.http, path)[1] for path in ("/", "/status.json", "/metrics"))
        (scene.out / CURRENT).write_bytes(first)  # As if it had been killed before its next checkpoint.
        (scene.out / PREVIOUS).unlink()
        gate.seconds = SECONDS
        scene.run(end=250)
    assert (len(hook.received), rows_in(scene)) == (2, 2)
    assert (hook.received[0]["title"], hook.received[0]["came"] - written < 2) == ("<YKA>: any", True)
    assert [each["message"].partition(" UTC on 2020-03-01, from back-azimuth")[0] for each in hook.received] == [
        f"{TEXT}\nWave at 12:{time}" for time in ("01:40.0", "03:20.0")
    ]
    assert "s3cr3t" not in shown + scene.log + "".join(path.read_text() for path in scene.out.glob("*.json"))
    assert "<YKA>" not in shown.partition("</html>")[0]
    (scene.folder / "all.mseed").write_bytes(b"".join(record.content for record in scene.records))
    assert command("replay", scene.config, scene.folder / "all.mseed", "--output", scene.folder / "replayed").code == 0
    assert len(hook.received) == 2


def test_a_dead_webhook_delays_nothing_else_and_loses_nothing(scene, hook, monkeypatch):
    with_rules(scene, {"name": "any", "table": "scan", "every": 1e5}, to_env=["DEAD", "HOOK"])
    with running(Webhook()) as dead, server(scene.records, scene.port):
        monkeypatch.setenv("DEAD", dead.url)
        monkeypatch.setattr("streamproc.runners.live.alerts.service._CLOSE_TIMEOUT", 0)
        dead.is_up.clear()
        dead.status = 500
        with scene.daemon():
            scene.wait_for_data(590)
            scene.wait_until(lambda: scene.status["alerts"] == {"sent": 1, "failed": 0, "given_up": 0})
            dead.is_up.set()
            scene.wait_for_log("Could not send an alert to DEAD")
        assert [key.split()[0] for key, alerts in Ledger(scene.out / "alerts.json").unsent.items() if alerts] == [
            "DEAD"
        ]
        dead.status = 200
        with scene.daemon():
            scene.wait_until(lambda: dead.received)
    assert [each["message"] for each in dead.received] == [each["message"] for each in hook.received]
    assert "s3cr3t" not in scene.log


def test_a_stall_is_told_even_before_any_data_and_so_is_its_end(scene, hook):
    with_rules(scene, {"name": "Stall", "health": "stall", "every": 0}, stall_after=0.8)
    with scene.daemon():
        scene.wait_until(lambda: hook.received)
        with server(scene.records, scene.port):
            scene.wait_until(lambda: len(hook.received) > 1)
    assert [(each["title"], each["type"]) for each in hook.received[:2]] == [
        ("<YKA>: Stall", "failure"),
        ("<YKA>: Stall is over", "success"),
    ]


def test_the_command_sends_a_test_alert(scene, hook, monkeypatch):
    assert "no `alerts`" in command("test-alert", scene.config).err
    with_rules(scene, {"name": "Stall", "health": "stall"})
    assert (command("test-alert", scene.config).out, hook.received[0]["title"]) == (
        "Sent to HOOK.\n",
        "<YKA>: test alert",
    )
    hook.status = 500
    results = [command("test-alert", scene.config)]
    for value in ("nosuch://s3cr3t", "s3cr3t", ""):
        monkeypatch.setenv("HOOK", value)
        results.append(command("test-alert", scene.config))
    assert [(result.code, "s3cr3t" in result.out + result.err) for result in results] == [(1, False), *[(2, False)] * 3]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"table": "scam"}, "Did you mean 'scan'"),
        ({"table": "scan", "where": {"fstats": {"min": 1}}}, "where.fstats: the table has no column"),
        ({"table": "scan", "where": {"fstat": {"min": 9, "max": 1}}}, "Swap them"),
        ({"table": "scan", "where": {"fstat": {"one_of": "P"}}}, "is a number"),
        ({"table": "scan", "where": {"backazimuth": {"min": -10, "max": 10}}}, "through north"),
        ({"table": "scan", "health": "disk"}, "either a table or a health"),
        ({"health": "disk", "to_env": "json://s3cr3t@127.0.0.1"}, "name of an environment variable"),
    ],
)
def test_check_finds_a_rule_that_could_never_work(scene, rule, message):
    with_rules(scene, {"name": "x", **rule})
    result = command("check", scene.config)
    assert (result.code, message in result.err, "s3cr3t" in result.err) == (2, True, False)
