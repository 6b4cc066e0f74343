"""`replay --alerts` against what a daemon sends to a webhook, for microphones about a vent that blasts, then roars."""

import csv
import threading
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from streamproc.catalog.run import Run
from streamproc.config.network import NetworkConfig
from streamproc.engine.data import Packet
from streamproc.io.playback.tape import pack_records
from streamproc.report.pages.network_status_page import PAGES
from streamproc.runners.live.status import Status
from streamproc.runners.network.live.alerts import NetworkAlerts
from streamproc.runners.network.live.daemon import NetworkControls, run_network
from streamproc.runners.record import collecting_warnings
from tests.runners.live.rig import Webhook, running
from tests.runners.live.scene import Gate, at, server
from tests.support import T0, command, files_in, write_config

RATE, SECONDS, SPEED = 10, 900, 0.34
VENT = {"name": "Vent", "latitude": 60.0, "longitude": -152.0, "radius_km": 1}
SITES = {"AAA": (10, 20), "BBB": (130, 25)}  # Degrees and km from the vent.
BLASTS, ROAR = (130, 170, 210), (400, 600)
CHAIN = [{"type": "bandpass", "band": [0.7, 2.5]}, {"name": "arrivals", "type": "detect", "max_slowness": 3.5}]
RULES = [
    {"name": "Each", "table": "arrivals", "target": "Vent", "where": {"grade": {"one_of": "clear"}}, "every": 0},
    {"name": "Many", "table": "arrivals", "target": "Vent", "count": 3, "within": 120, "every": 0},
    {"name": "Long", "table": "arrivals", "target": "Vent", "lasting": 100, "repeat": 30, "quiet": 20, "every": 0},
]


def record_the_vent(folder):
    """Write the stations and the waveforms, whose delays are those of the distances on the ellipsoid."""
    rng, time, earth = np.random.default_rng(1), np.arange(RATE * SECONDS) / RATE, Geodesic.WGS84
    level = sum(8 * np.exp(-np.abs(time - each)) * (time > each) for each in BLASTS)
    source = np.fft.rfft((level + 3 * ((time > ROAR[0]) & (time < ROAR[1]))) * rng.standard_normal(len(time)))
    lines, packets = ["id,latitude,longitude"], []
    for site, (azimuth, km) in SITES.items():
        centre = earth.Direct(VENT["latitude"], VENT["longitude"], azimuth, 1000 * km)
        for n, metres in enumerate((0, 70, 90, 80, 60)):
            sensor = earth.Direct(centre["lat2"], centre["lon2"], 95 * n, metres)
            delay = (
                earth.Inverse(VENT["latitude"], VENT["longitude"], sensor["lat2"], sensor["lon2"])["s12"] / 1e3 / SPEED
            )
            wave = np.fft.irfft(source * np.exp(-2j * np.pi * np.fft.rfftfreq(len(time), 1 / RATE) * delay))
            lines.append(f"XX.{site}{n}..BDF,{sensor['lat2']},{sensor['lon2']}")
            samples = (3000 * (wave + rng.standard_normal(len(time)))).astype(np.int32)
            packets.append(Packet(f"XX.{site}{n}..BDF", T0.ns, RATE, samples))
    (folder / "stations.csv").write_text("\n".join(lines) + "\n")
    records = pack_records(packets)
    (folder / "all.mseed").write_bytes(b"".join(each.content for each in records))
    return records


@pytest.fixture
def hook():
    with running(Webhook()) as hook:
        yield hook


def listed(scene, *flags):
    span = "--start", T0, "--end", T0 + SECONDS - 20
    out = scene.folder / "replayed"
    result = command("replay", scene.config, scene.folder / "all.mseed", "--alerts", "--output", out, *span, *flags)
    assert result.code == 0, result.err
    alerts = list(csv.DictReader((out / "alerts.csv").read_text().splitlines(keepends=True)))
    assert all(line in result.out for each in alerts for line in each["text"].splitlines())
    return alerts


def by_title(alerts, key):
    """Return each title's lines in order. Live, rows that come within a moment of each other share a message."""
    found = {}
    for each in alerts:
        found.setdefault(each["title"], []).extend(each[key].splitlines())
    return found


def test_one_arrays_list_is_what_its_daemon_sends_across_a_restart(scene, hook, monkeypatch):
    records, array = record_the_vent(scene.folder), {"stations": "stations.csv", "channels": "XX.AAA*"}
    slow = RULES[0] | {"name": "Slow", "every": 100}
    scene.configure(array=array, chain=CHAIN, targets=[VENT], alerts={"rules": [*RULES, slow]})
    alerts = listed(scene)
    expected = by_title([each for each in alerts if each["rule"] != "Slow"], "text")
    assert {title: len(lines) for title, lines in expected.items()} == {
        "streamproc: Each": 4,
        "streamproc: Many": 1,
        "streamproc: Long": 3,
    }
    first, second, _ = (each for each in alerts if each["rule"] == "Slow")
    waited = np.datetime64(second["time"][:-1]) - np.datetime64(first["time"][:-1])
    assert (round(waited / np.timedelta64(1, "s"), 2), len(second["text"].splitlines())) == (100, 2)
    assert 0 < type(T0)(first["time"]) - (T0 + BLASTS[0] + 20 / SPEED) < 30
    assert "have nowhere to go" in command("check", scene.config).err

    monkeypatch.setenv("HOOK", hook.url)
    scene.configure(array=array, chain=CHAIN, targets=[VENT], alerts={"to_env": "HOOK", "rules": RULES})
    gate = Gate(620)
    with server(records, scene.port, gate.session):
        with scene.daemon():
            scene.wait_for_data(590)
        gate.seconds = SECONDS
        scene.run(end=SECONDS - 20)
    assert by_title(hook.received, "message") == expected


def test_targets_come_and_go_by_reloads_and_no_pick_is_lost(scene):
    records, array = record_the_vent(scene.folder), {"stations": "stations.csv", "channels": "XX.AAA*"}
    scene.configure(array=array, chain=CHAIN, alerts={"rules": [{"name": "Any", "table": "arrivals"}]})
    listed(scene)
    gate = Gate(0)
    scene.configure(array=array, chain=CHAIN)
    with server(records, scene.port, gate.session), scene.daemon(end=SECONDS - 20):
        for count, (seconds, targets) in enumerate([(230, [VENT]), (400, [])], 1):
            gate.seconds = seconds + 20
            scene.wait_for_data(seconds - 10)
            scene.configure(array=array, chain=CHAIN, targets=targets)
            scene.controls.reload.set()
            scene.wait_for_log("Reloaded the configuration", count)
        gate.seconds = SECONDS
    live, replayed = (list(Run(scene.folder / name).picks("arrivals")) for name in ("out", "replayed"))
    assert [pick.id for pick in live] == [pick.id for pick in replayed]
    assert ([live[n].target for n in (0, 2, -1)], "afresh" in scene.log) == (["", "Vent", ""], False)


def configure_network(scene, *rules, **alerts):
    config = {
        "source": {"type": "seedlink", "address": f"127.0.0.1:{scene.port}", "max_wait": 10},
        "array": {"stations": "stations.csv"},
        "chain": CHAIN,
        "sites": {name: {"channels": f"XX.{name}*"} for name in SITES},
        "daemon": {"name": "Net"},
        "targets": [VENT],
        "alerts": {"rules": list(rules), **alerts},
    }
    return write_config(scene.folder, config)


def test_a_networks_list_is_what_its_daemon_sends(scene, hook, monkeypatch):
    records = record_the_vent(scene.folder)
    agree = {"name": "Two", "agree": 2, "target": "Vent", "every": 0}
    final = {"name": "Final", "table": "events", "status": "final", "every": 0}
    configure_network(scene, *RULES[:2], RULES[2] | {"sites": "BBB"}, agree, final, to_env="HOOK")
    expected = by_title(listed(scene), "text")
    assert sorted(expected) == [
        *("Net AAA: Each", "Net AAA: Many", "Net BBB: Each", "Net BBB: Long", "Net BBB: Many"),
        *("Net: Final", "Net: Two"),
    ]
    assert ("near Vent, from 2 sites" in expected["Net: Final"][0], len(expected["Net: Two"])) == (True, 2)
    monkeypatch.setenv("HOOK", hook.url)
    controls = NetworkControls(partial(NetworkConfig, scene.config))
    (timeout := threading.Timer(120, controls.stop.set)).start()
    with server(records, scene.port), collecting_warnings() as warnings:
        run_network(controls.read_config(), (at(0), at(SECONDS - 20)), 1, warnings, controls, PAGES)
    timeout.cancel()
    assert by_title(hook.received, "message") == expected
    assert files_in(scene.out, "[ae]*/*.csv") == files_in(scene.folder / "replayed", "[ae]*/*.csv")
    run = Run(scene.out)
    assert {each.target for each in (*run.events("events"), *run.picks("arrivals"))} - {""} == {"Vent"}
    assert all(event.target for event in run.events("events"))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"table": "arivals"}, "Did you mean 'arrivals'"),
        ({"table": "arrivals", "sites": "AAB"}, "rules[0].sites: no site is called 'AAB'"),
        ({"table": "arrivals", "target": "Bent"}, "Did you mean 'Vent'"),
        ({"table": "arrivals", "status": "final"}, "for the network's own `events`"),
        ({"table": "events", "where": {"magnitud": {"min": 3}}}, "Did you mean 'magnitude'"),
        ({"table": "events", "lasting": 60}, "no duration"),
        ({"table": "events", "count": 3}, "count and within together"),
        ({"agree": 3, "target": True}, "only 2 sites"),
        ({"agree": 2}, "Give a `target`"),
    ],
)
def test_check_finds_a_networks_rule_that_could_never_work(scene, rule, message):
    record_the_vent(scene.folder)
    result = command("check", configure_network(scene, {"name": "x", **rule}, to_env="HOOK"))
    assert (result.code, message in result.err) == (2, True), result.err


def test_each_site_has_its_own_health_and_the_disk_is_the_networks(scene, hook, monkeypatch):
    record_the_vent(scene.folder)
    monkeypatch.setenv("HOOK", hook.url)
    rules = {"name": "Stall", "health": "stall"}, {"name": "Disk", "health": "disk", "limit": 1e9}
    with closing(NetworkAlerts(scene.folder)) as alerts:
        alerts.configure(NetworkConfig(configure_network(scene, *rules, to_env="HOOK")))
        alerts.add_site("AAA", Status(stall_after=1e9, has_output=True))
        alerts.add_site("BBB", Status(stall_after=0))
    assert sorted(each["title"] for each in hook.received) == ["Net BBB: Stall", "Net: Disk"]
