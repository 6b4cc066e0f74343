"""Sites in trouble, reloads and resets of a network's daemon, which runs in a thread here."""

import logging
import re
import threading
from contextlib import contextmanager
from functools import partial

import pytest
import yaml

from streamproc.config.network import NetworkConfig
from streamproc.io.checkpoint import load_checkpoint
from streamproc.report.pages.network_status_page import PAGES
from streamproc.runners.network.live.daemon import NetworkControls, run_network
from streamproc.runners.record import collecting_warnings
from streamproc.stages.bandpass import Bandpass
from streamproc.times import LATEST
from tests.browser import driven_browser
from tests.runners.live.network_scene import LiveNetwork
from tests.runners.live.rig import (
    Webhook,
    assert_same_outputs,
    get,
    metrics,
    processed_until,
    rows_in,
    running,
    wait_for,
)
from tests.runners.live.scene import at
from tests.support import ROOT, T0, command, files_in, write_config


@pytest.fixture
def network(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "streamproc")
    monkeypatch.setattr("streamproc.engine.lateness.FIRST_PACKET_WAIT", 0.1)
    monkeypatch.setattr("streamproc.runners.network.live.associator.STEP", 0.1)
    network = LiveNetwork(tmp_path, seconds=900, every=1000)
    network.settings["daemon"] |= {"name": "north", "stall_after": 600}
    with network.server():
        yield network


class Threaded:
    def __init__(self, config, end):
        self.controls, self.errors = NetworkControls(partial(NetworkConfig, config)), []
        self.thread = threading.Thread(target=self._run, args=(end,), daemon=True)

    def _run(self, end):
        try:
            with collecting_warnings() as self.warnings:
                run_network(self.controls.read_config(), (at(0), end), 2, self.warnings, self.controls, PAGES)
        except Exception as error:
            self.errors.append(error)

    def wait_until(self, condition):
        def holds():
            assert not self.errors
            return condition()

        return wait_for(holds, "the network", 60)


@contextmanager
def threaded(network, end=LATEST):
    network.write()
    (run := Threaded(network.config, end)).thread.start()
    try:
        yield run
        run.wait_until(lambda: end == LATEST or not run.thread.is_alive())
    finally:
        run.controls.stop.set()
        run.thread.join(60)
    assert not run.errors


def states(network):
    return {name: site["state"] for name, site in network.status["sites"].items()}


def cells(page, table):
    return [[c.strip() for c in row.split("\t")] for row in page.locator(f"#{table} tbody tr").all_inner_texts()]


def test_troubled_sites_are_named_and_mended_by_reloads_while_the_others_carry_on(network, caplog, monkeypatch):
    broken, process = {"ARB"}, Bandpass.process

    def fragile(stage, window):
        if stage.site in broken:
            raise SystemExit("a full stop")
        return process(stage, window)

    monkeypatch.setattr(Bandpass, "process", fragile)
    monkeypatch.setattr("streamproc.runners.network.live.faults.FIRST_PAUSE", 0.2)
    (network.folder / "bad.csv").write_text("id,latitude,longitude\nXX.BAD00..SHZ,<b>north</b>,10\n")
    network.sites |= {"BAD": {"stations": "bad.csv"}, "WHO": {"channels": "XX.WHO00..SHZ"}, "CHK": {"channels": "DED*"}}
    (network.out / "CHK").mkdir(parents=True)
    (network.out / "CHK/checkpoint.npz").write_text("damaged")
    added = network.sites.pop("LAT")
    with threaded(network) as run:
        network.tape.seconds = 400
        expected = {"ARA": "running", "STA": "running", "DED": "disconnected"}
        run.wait_until(lambda: states(network) == expected | dict.fromkeys(("ARB", "BAD", "WHO", "CHK"), "failed"))
        faults = {"ARB": "SystemExit: a full stop", "BAD": "bad.csv", "WHO": "XX.WHO00", "CHK": "streamproc reset"}
        for name, text in faults.items():
            assert text in network.status["sites"][name]["fault"]
            assert any(line.startswith(f"{name}: ") and text in line for line in run.warnings.messages)
        assert any(line.startswith("DED: SeedLink") for line in run.warnings.messages)
        # A site that has never run keeps no event waiting. One that has run may yet be mended.
        run.wait_until(lambda: set(network.status["associator"]["awaited"]) == {"ARA", "STA", "DED", "ARB"})

        code, text = get(network.http, "/healthz")
        assert (code, text.splitlines()[:2]) == (200, ["ok", "ARB: failed"])
        assert [get(network.http, f"/sites/{name}/healthz")[0] for name in ("ARA", "BAD", "NONE")] == [200, 503, 404]
        found = metrics(network.http)
        assert [found["streamproc_site_up", "north", name] for name in ("ARA", "BAD")] == [1, 0]
        assert [found["streamproc_sensors", "north", name] for name in ("ARA", "STA")] == [6, 1]
        assert get(network.http, "/metrics")[1].count("# TYPE streamproc_sensors ") == 1
        rules = yaml.safe_load((ROOT / "examples/prometheus-network-rules.yml").read_text())["groups"][0]["rules"]
        assert set(re.findall(r"streamproc_\w+", " ".join(rule["expr"] for rule in rules))) <= {key[0] for key in found}

        broken.clear()  # It comes back by itself.
        run.wait_until(lambda: states(network)["ARB"] == "running")

        network.config.write_text("sites: [")
        run.controls.reload.set()
        run.wait_until(lambda: not network.status["last_reload_successful"])
        assert states(network)["ARA"] == "running"

        assert command("reset", network.write(), "--site", "CHK", "--start", T0).code == 0
        network.sites["LAT"] = added
        del network.sites["BAD"], network.sites["WHO"]
        network.write()
        run.controls.reload.set()
        network.tape.seconds = 900
        run.wait_until(lambda: network.has_reached(900, "ARA", "ARB", "STA", "LAT"))
        assert "Sites added: LAT. Sites removed: BAD, WHO. Sites changed or tried again: CHK." in caplog.text
        assert caplog.text.count(f"into {network.out / 'ARA'}") == 1
        assert network.status["last_reload_successful"]

        run.wait_until(lambda: [len(e["sites"]) for e in network.status["events"]["provisional"]] == [4])
        with driven_browser() as browser:
            (page := browser.new_page()).goto(f"http://127.0.0.1:{network.http}/")
            assert page.inner_text("h1") == "north: 4 of 6 sites are running"
            assert "which has given nothing yet" in page.inner_text("#wait")
            ((time, latitude, longitude, *_),) = cells(page, "provisional")
            assert time.startswith("2020-03-01 12:03:")
            assert (float(latitude), float(longitude)) == pytest.approx(network.events[0][1:3], abs=0.1)
            rows = {row[0]: row[1:] for row in cells(page, "sites")}
            assert rows["ARA"][:2] == ["running", "6 of 6"]
            assert (rows["DED"][0], rows["DED"][-1].endswith("is not connected.")) == ("disconnected", True)
            page.click("text=ARB >> xpath=self::a")
            assert page.inner_text("h1") == "ARB is running"
    assert all((network.out / name / "checkpoint.npz").exists() for name in ("ARA", "ARB", "STA", "LAT"))
    assert caplog.text.count("Stopped, with a checkpoint") >= 4


def test_a_site_that_falls_silent_ends_where_its_data_do_and_a_pure_associator_finds_the_same(network):
    del network.sites["DED"]
    network.settings["daemon"]["stall_after"] = 2
    network.tape.hold_back("LAT*", 1000)
    network.tape.seconds = 1400
    with threaded(network, at(900)) as run:
        pass
    assert any(line.startswith("LAT: It is silent") for line in run.warnings.messages)
    assert str(T0 + 380) < processed_until(network.out / "LAT") < str(T0 + 401)
    assert_same_outputs(network.out / "STA", network.replay() / "STA")
    assert len(rows_in(network.out / "events")) == 1

    own, sites = network.out, {name: {"follow": str(network.out / name)} for name in network.sites}
    network.settings = {"sites": sites, "network": network.settings["network"], "output": {"directory": "far"}}
    network.settings["daemon"] = {"stall_after": 1}
    with threaded(network, at(900)):
        pass
    assert files_in(network.folder / "far", "events*/*.csv") == files_in(own, "events*/*.csv")

    result = command("reset", write_config(network.folder, network.settings), "--site", "ARA")
    assert (result.code, "runs on its own" in result.err) == (2, True)


def test_a_network_of_which_no_site_can_run_is_refused(network):
    network.settings["array"]["stations"] = "absent.csv"
    (run := Threaded(network.write(), LATEST)).thread.start()
    run.thread.join(60)
    assert "absent.csv" in str(*run.errors)
    assert not network.out.exists()


def test_a_test_alert_bears_the_network_s_name(network, monkeypatch):
    network.settings["alerts"] = {"to_env": "HOOK", "rules": [{"name": "down", "health": "stall"}]}
    with running(Webhook()) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        result = command("test-alert", network.write(), "--name", "south")
    assert result.code == 0, result.err
    assert "south" in hook.received[0]["title"]


def test_reset_passes_over_a_site_that_has_never_run(network):
    for name in ("ARA", "STA"):
        (network.out / name).mkdir(parents=True)
        (network.out / name / "checkpoint.npz").write_text("damaged")
    result = command("reset", network.config, "--start", T0)
    assert [line.split()[0] for line in result.out.splitlines()] == ["ARA", "STA"]
    assert load_checkpoint(network.out / "STA").note["until"] == T0.ns
    assert "ARB: It is not reset" in result.err
    assert "Did you mean 'ARA'" in command("reset", network.config, "--site", "ARAA").err
