"""What a network says when its associator fails, or a site stalls, lags or has a wrong clock."""

import logging
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from streamproc.catalog.run import WHOLE, Run
from streamproc.config.alert_options import RuleOptions
from streamproc.config.network import NetworkConfig
from streamproc.report.pages.network_status_page import PAGES
from streamproc.runners.live.alerts.outages import FedSite, Outages
from streamproc.runners.live.alerts.rules import HealthCheck, check_health
from streamproc.runners.live.status import Status
from streamproc.runners.network.bulletin import NetworkBulletin, board, tables
from streamproc.runners.network.live import associator, faults
from streamproc.runners.network.live.alerts import NetworkAlerts
from streamproc.runners.network.live.daemon import NetworkControls, run_network
from streamproc.runners.network.live.status import NetworkStatus
from streamproc.runners.network.notices import SiteWait, Update
from streamproc.runners.record import Warnings
from streamproc.times import DAY, SECOND
from tests.network_days import REGIONAL
from tests.runners.live.rig import Webhook, running, wait_for
from tests.site_folders import BEGIN, Clock, SiteFolder, following, seeded_picks

HOUR = 3600 * SECOND


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.setattr(board.Board, "has_work", False)
    picks = seeded_picks(replace(REGIONAL, sites=4, events=2, hours=1, array_share=1, false_picks=1, least_size=1), 3)
    return {name: SiteFolder(tmp_path / name, own) for name, own in picks.items()}


@contextmanager
def daemon_of(config):
    controls = NetworkControls(lambda: config)
    thread = threading.Thread(target=run_network, args=(config, WHOLE, 1, Warnings(), controls, PAGES))
    thread.start()
    try:
        yield
    finally:
        controls.stop.set()
        thread.join()


def test_an_associator_that_fails_halfway_is_alerted_of_and_goes_on_with_each_row_once(
    folders, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.INFO, "streamproc")
    write, is_full = tables.Tables.write, True

    def write_or_fail(self, settled):
        write(self, settled)
        if is_full and settled.picks:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(tables.Tables, "write", write_or_fail)
    monkeypatch.setattr(associator, "STEP", 0.02)
    monkeypatch.setattr(faults, "FIRST_PAUSE", 0.05)
    for folder in folders.values():
        folder.reach(BEGIN + 2 * HOUR)
    with running(Webhook()) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        alerts = {"to_env": "HOOK", "rules": [{"name": "Stall", "health": "stall", "every": 0}]}
        with daemon_of(following(tmp_path, [*folders], alerts=alerts)):
            wait_for(lambda: hook.received, "the alert", 20)
            is_full = False
            wait_for(lambda: len(hook.received) == 2 and "Final event" in caplog.text, "its end", 60)
    assert [each["title"] for each in hook.received] == ["streamproc: Stall", "streamproc: Stall is over"]
    assert "The associator has stopped" in (message := hook.received[0]["message"])
    assert "No space left on device" in message
    written = Counter((pick.site.code, pick.time) for pick in Run(tmp_path / "out").picks("arrivals"))
    assert written == Counter((name, pick.time) for name, folder in folders.items() for pick in folder.picks)


def test_followed_daemons_that_all_die_are_not_healthy_and_a_future_one_is_named(folders, tmp_path):
    clock, config = Clock(BEGIN + HOUR), following(tmp_path, [*folders])
    for name, folder in folders.items():
        folder.reach(BEGIN + (DAY if name == "S00" else SECOND))
    config.output.directory.mkdir()
    bulletin = NetworkBulletin(config, WHOLE, Warnings(), clock)
    status = NetworkStatus(config, SimpleNamespace(bulletin=bulletin, fault=None), Counter())
    assert ([site.state for site in status.sites], status.trouble) == (["failed", *["followed"] * 3], None)
    assert "future" in status.sites[0].fault
    clock.host += 601 * SECOND
    bulletin.step()
    assert ([site.state for site in status.sites[1:]], status.trouble) == (["stalled"] * 3, "no site gives output")


def test_an_own_site_that_keeps_pace_with_a_feed_hours_late_lags(tmp_path):
    rule = RuleOptions(name="Lag", health="lag")
    with closing(NetworkAlerts(tmp_path)) as alerts:
        site = alerts.add_site("A", Status(has_output=True, max_lag=60))
        assert site.health(rule) is None  # A restart is no recovery.
        alerts.observe(Update(), {"A": SiteWait(BEGIN, 3 * 3600, is_awaited=False)})
        assert site.health(rule) == (True, "It is 3 h behind the network, so final events go on without its picks.")
        alerts.observe(Update(), {"A": SiteWait(BEGIN, 3600, is_awaited=True)})
        assert not site.health(rule).is_fault


def test_a_site_that_waits_at_the_end_has_not_stalled(tmp_path):
    rule, status = RuleOptions(name="Stall", health="stall"), Status(stall_after=0, has_output=True)
    with closing(NetworkAlerts(tmp_path)) as alerts:
        assert (site := alerts.add_site("A", status)).health(rule).is_fault
        status.has_ended = True
        assert site.health(rule) is None


def test_a_site_that_can_never_start_is_alerted_of_with_its_fault(tmp_path, monkeypatch):
    (stations := tmp_path / "bad.xml").write_text("<x")
    source, chain = {"type": "seedlink", "address": "127.0.0.1:1"}, [{"name": "arrivals", "type": "pick"}]
    sites = {
        "FAR": {"follow": str(tmp_path / "far")},
        "BAD": {"stations": str(stations), "source": source, "chain": chain},
    }
    alerts = {"to_env": "HOOK", "rules": [{"name": "Stall", "health": "stall", "sites": "BAD"}]}
    sections = {"daemon": {"stall_after": 0.1}, "output": {"directory": str(tmp_path / "out")}}
    with running(Webhook()) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        with daemon_of(NetworkConfig({"sites": sites, "alerts": alerts, **sections})):
            wait_for(lambda: hook.received, "the alert", 20)
    assert "The site has stopped: " in hook.received[0]["message"]
    assert "bad.xml" in hook.received[0]["message"]


def test_a_stall_says_why_and_where_the_data_end(tmp_path):
    rule, status = RuleOptions(name="Stall", health="stall"), Status(stall_after=0, fault="The site has stopped: XML.")
    assert check_health(rule, status, tmp_path).text == "No valid output for 0 s. The site has stopped: XML."
    status.follow([SimpleNamespace(address="hill:18000", is_connected=False)])
    status.processed_until = HOUR
    assert check_health(rule, status, tmp_path).text.endswith(
        "s. There is no connection to hill:18000. The data end at 01:00:00 UTC on 1970-01-01."
    )
    status.source_name = "Folder"
    assert "Nothing can be listed in hill:18000." in check_health(rule, status, tmp_path).text


def test_an_outage_of_a_shared_server_is_one_alert_and_a_lone_stall_is_the_sites(tmp_path, monkeypatch):
    hosts = {"A": "127.0.0.1:1", "B": "127.0.0.1:1", "C": "127.0.0.1:1", "D": "127.0.0.1:2"}
    sites = {name: {"source": {"type": "seedlink", "address": host}} for name, host in hosts.items()}
    rules = {"to_env": "HOOK", "rules": [{"name": "Stall", "health": "stall", "every": 0}]}
    config = NetworkConfig({"sites": sites, "chain": [{"name": "arrivals", "type": "pick"}], "alerts": rules})
    monkeypatch.setattr("streamproc.runners.live.alerts.service._POLL_INTERVAL", 1e6)
    with running(Webhook()) as hook, closing(NetworkAlerts(tmp_path)) as alerts:
        monkeypatch.setenv("HOOK", hook.url)
        alerts.configure(config)
        statuses = {name: Status(stall_after=100, has_output=True) for name in hosts}
        for name, status in statuses.items():
            status.follow([SimpleNamespace(address=hosts[name], first_address=hosts[name], is_connected=True)])
            alerts.add_site(name, status)
        steps = [
            (101, 0, 0, 0),
            (0, 0, 0, 0),
            (101, 95, 90, 0),  # The server falls silent, and its sites stall one by one.
            (111, 105, 101, 101),
            (0, 205, 201, 0),  # They come back one by one.
            (0, 0, 0, 0),
        ]
        for silences in steps:
            for status, seconds in zip(statuses.values(), silences, strict=True):
                status.progressed_at = time.monotonic() - seconds
            alerts.service._post_what_is_due()
        wait_for(lambda: len(hook.received) >= 6, "the alerts", 20)
    assert Counter(each["title"] for each in hook.received) == Counter(
        f"{name}: Stall{over}" for name in ("A", "127.0.0.1:1", "D") for over in ("", " is over")
    )
    assert any("All sites of 127.0.0.1:1 are silent: A, B and C." in each["message"] for each in hook.received)


def test_a_site_that_does_not_come_back_with_its_server_has_its_own_alert():
    def sites(*silences):
        for name, seconds in zip("AB", silences, strict=True):
            status = Status(stall_after=100, progressed_at=time.monotonic() - seconds)
            status.follow([SimpleNamespace(is_connected=True)])
            yield FedSite(name, "hill:1", status, HealthCheck(seconds > 100, ""))

    outages = Outages()
    assert outages.checks([*sites(200, 200)], 0)["hill:1"].is_fault
    assert outages.checks([*sites(0, 290)], 90) == {"hill:1": (False, "Output is flowing from hill:1."), "B": None}
    assert "B" not in outages.checks([*sites(0, 310)], 110)
