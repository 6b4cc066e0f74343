"""An alert has a bounded number of tries, is split to fit, and never holds up another."""

import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import closing, contextmanager

import numpy as np
import pytest

from streamproc.config.alert_options import RuleOptions
from streamproc.config.model import Config
from streamproc.runners.live.alerts import outbox
from streamproc.runners.live.alerts.destinations import destinations
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.message import Message
from streamproc.runners.live.alerts.receipts import Attempt
from streamproc.runners.live.alerts.service import Alerts
from streamproc.runners.live.metrics import Metrics
from streamproc.runners.live.status import Status
from tests.runners.live.recipients import ChoosyWebhook, MailServer
from tests.runners.live.rig import daemon, get, running, wait_for
from tests.runners.live.scene import server
from tests.runners.live.test_alerts import events, with_rules
from tests.support import ROOT, T0

ANN, BOB, CAT, GONE, LEFT = (f"{name}-s3cr3t@example.org" for name in ("ann", "bob", "cat", "gone", "left"))
WORDS = " ".join(f"w{number:04d}" for number in range(333))
DISK = {"name": "Disk", "health": "disk", "every": 0}


def test_a_daemon_with_refused_addresses_and_a_short_webhook_tells_the_rest_everything_once(scene, monkeypatch):
    def refuses(post):
        """What is long, and one part at its first try."""
        return len(post["message"]) > 600 or (post["title"].endswith("Disk [3/6]") and post not in hook.refused)

    with_rules(
        scene,
        DISK | {"limit": 1e9, "message": WORDS},
        {"name": "Row", "table": "scan", "every": 0},
        to_env=["MAIL", "HOOK"],
    )
    with (
        running(MailServer(GONE, LEFT)) as mail,
        running(ChoosyWebhook(refuses)) as hook,
        server(scene.records, scene.port),
    ):
        monkeypatch.setenv("MAIL", mail.url(f"to={GONE},{ANN}&cc={LEFT},{BOB}&bcc={CAT}"))
        monkeypatch.setenv("HOOK", hook.url)
        with daemon(scene.config, "--start", T0 + 20) as process:
            process.wait_until(lambda: "<YKA>: Disk [6/6]" in hook.titles() and mail.refusals > 8)
            process.wait_until(lambda: "<YKA>: Row" in mail.subjects(CAT) and scene.status["rows"]["scan"] == 5)
            shown = get(scene.http, "/status.json")[1] + process.stop()

        mail.unknown.remove(GONE)
        monkeypatch.setattr("apprise.NotifyBase.request_rate_per_sec", 0)
        monkeypatch.setattr("streamproc.runners.live.alerts.service._CLOSE_TIMEOUT", 0)
        with scene.daemon():
            scene.wait_until(lambda: rows_told(mail, GONE) == rows_told(mail, CAT) == 5)
            scene.wait_until(lambda: "<YKA>: Disk" in mail.subjects(GONE))

    for address in (ANN, BOB, CAT, GONE):
        assert (mail.subjects(address).count("<YKA>: Disk"), rows_told(mail, address)) == (1, 5), address
    parts = [post["message"] for post in hook.received if "Disk" in post["title"]]
    assert (len(parts), " ".join(parts).startswith(WORDS)) == (6, True)
    assert sum(post["message"].count("Wave at ") for post in hook.received) == 5
    assert (BOB in mail.mailboxes[ANN][0]["Cc"], CAT in mail.mailboxes[ANN][0].as_string()) == (True, False)
    assert set(re.findall(r"Could not send an alert to MAIL, recipient (\d) of 5.", shown)) == {"1", "3"}
    assert "s3cr3t" not in shown + scene.log + (scene.out / "alerts.json").read_text()


def rows_told(mail, address):
    return sum(each.get_content().count("Wave at ") for each in mail.mailboxes[address])


def test_the_test_alert_names_the_recipient_by_its_place_in_the_url(scene, monkeypatch):
    with_rules(scene, DISK, to_env=["MAIL", "CHAT"])
    with running(MailServer(ANN)) as mail, running(ChoosyWebhook(lambda post: post["channel"] == "alpha")) as chat:
        monkeypatch.setenv("MAIL", mail.url(f"to={CAT}&bcc={BOB},{ANN}"))
        monkeypatch.setenv("CHAT", f"{chat.chat_url}&channels=zulu,alpha,mike")
        command = [sys.executable, "-m", "streamproc", "test-alert", scene.config]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, len(mail.subjects(BOB)), len(chat.received)) == (1, 1, 2)
    assert ("MAIL, recipient 3 of 3" in result.stderr, "CHAT, recipient 2 of 3" in result.stderr) == (True, True)
    assert "s3cr3t" not in result.stdout + result.stderr


def test_a_long_alert_is_split_to_a_service_s_limit_and_no_recipient_gets_a_part_twice(scene, monkeypatch):
    def refuses(post):
        return len(post["text"]) > 4000 or (is_picky and post["channel"] == "b" and "w1000" in post["text"])

    with_rules(scene, DISK)
    words, receipts = [f"w{number:04d}" for number in range(1800)], []
    with running(ChoosyWebhook(refuses)) as chat:
        monkeypatch.setenv("HOOK", f"{chat.chat_url}&channels=a,b,c")
        for is_picky in (True, True, False, False):
            (destination,) = destinations(Config(scene.config))  # As after a restart.
            message = Message("title", " ".join(words), "warning")
            assert destination.deliver([message], Attempt(receipts, receipts.append)) != is_picky
    for channel in "abc":
        parts = [post["text"] for post in chat.received if post["channel"] == channel]
        assert (len(parts), sorted(" ".join(parts).split())) == (4, ["title", *words])


@pytest.fixture
def sending(scene, monkeypatch):
    """Alerts without a daemon. A retry is an hour away unless the test shortens the pause."""

    @contextmanager
    def start(refuses, *rules, pause=3600):
        monkeypatch.setattr("streamproc.io.address.Backoff.next", lambda _: pause)
        monkeypatch.setattr("streamproc.runners.live.alerts.service._POLL_INTERVAL", 0.01)
        with_rules(scene, *rules)
        status, config = Status(stall_after=100, has_output=True), Config(scene.config)
        with running(ChoosyWebhook(refuses)) as hook, closing(Alerts(scene.folder, status)) as alerts:
            monkeypatch.setenv("HOOK", hook.url)
            alerts.configure(config.alerts, destinations(config))
            yield alerts, status, hook

    return start


ROW = {"name": "Row", "table": "events", "every": 0}
STALL = {"name": "Stall", "health": "stall", "every": 0}


def test_a_refused_alert_holds_up_no_other(sending):
    with sending(lambda post: "magnitude 9" in post["message"], ROW) as (alerts, _, hook):
        alerts.observe("events", events([0], magnitude=9))
        wait_for(lambda: hook.refused, seconds=20)
        for count in (1, 2, 3):
            alerts.observe("events", events([count]))
            wait_for(lambda count=count: len(hook.received) == count, seconds=20)
    assert len(hook.refused) == 2


def test_an_alert_is_split_for_a_webhook_that_takes_less_than_a_row(sending):
    with sending(lambda post: len(post["message"]) > 160, ROW | {"message": WORDS[:299]}, pause=0) as (alerts, _, hook):
        alerts.observe("events", events([0]))
        wait_for(lambda: "streamproc: Row [3/3]" in hook.titles(), seconds=20)
    assert " ".join(post["message"] for post in hook.received).startswith(WORDS[:299] + "\nRow of")


@pytest.fixture
def mailing(scene, monkeypatch):
    with_rules(scene, ROW)
    monkeypatch.setattr("streamproc.runners.live.alerts.service._POLL_INTERVAL", 0.01)
    monkeypatch.setattr("streamproc.runners.live.alerts.service._CLOSE_TIMEOUT", 0)
    monkeypatch.setattr("apprise.NotifyBase.request_rate_per_sec", 0)

    @contextmanager
    def start(*recipients):
        monkeypatch.setenv("HOOK", " ".join(map(mail.url, recipients)))
        with closing(Alerts(scene.folder, status := Status())) as alerts:
            alerts.configure((config := Config(scene.config)).alerts, destinations(config))
            yield alerts, status

    with running(mail := MailServer(GONE)):
        yield mail, start


def test_an_address_that_hangs_holds_up_no_other_and_its_alerts_pass_to_the_mended_one(mailing):
    mail, start = mailing
    mail.may_refuse.clear()
    with start(f"to={GONE},{ANN}") as (alerts, status):
        for count in (1, 2, 3):
            alerts.observe("events", events([count]))
            wait_for(lambda count=count: status.alerts["sent"] == count, seconds=10)
    mail.may_refuse.set()
    with start(f"to={ANN}", f"to={BOB}"):
        wait_for(lambda: len(mail.subjects(BOB)) == 3, seconds=20)
    assert len(mail.subjects(ANN)) == 3


def test_what_waits_for_an_address_that_is_removed_is_given_up(mailing, scene):
    _, start = mailing
    with start(f"to={GONE},{ANN}") as (alerts, status):
        alerts.observe("events", events([1]))
        wait_for(lambda: status.alerts["sent"], seconds=20)
    with start(f"to={ANN}") as (_, status):
        assert (status.alerts["given_up"], "in HOOK, which has been removed" in scene.log) == (1, True)


def test_what_a_ledger_of_format_1_has_for_a_url_goes_to_each_of_its_addresses(mailing, scene):
    mail, start = mailing
    (scene.folder / "alerts.json").write_text(
        (ROOT / "tests/samples/alerts-1.json").read_text().replace("MAIL", "HOOK")
    )
    with start(f"to={ANN}&cc={BOB}"):
        wait_for(lambda: mail.subjects(ANN) == mail.subjects(BOB) == ["YKA: big"], seconds=20)


@pytest.mark.parametrize(
    ("recipients", "numbers", "mistyped"),
    [
        (f"?to={BOB},typo-example.org,{ANN}", ["1 of 3", "3 of 3"], ["2 of 3"]),
        (f"?to={ANN},{ANN},{BOB}&cc={ANN}", ["1 of 4", "3 of 4"], []),
        (f"/{ANN}?bcc=Bob%20B%20<{BOB}>&cc=cat", ["1 of 3", "2 of 3"], ["3 of 3"]),
        (f"?to={ANN}%20{BOB}", ["1 of 2", "2 of 2"], []),
    ],
)
def test_recipients_are_counted_as_written_and_a_mistyped_one_is_told(
    scene, monkeypatch, recipients, numbers, mistyped
):
    with_rules(scene, ROW)
    monkeypatch.setenv("HOOK", f"mailto://127.0.0.1:1{recipients}&from=daemon@example.org")
    assert sorted(each.name for each in destinations(Config(scene.config))) == [f"HOOK, recipient {n}" for n in numbers]
    assert re.findall(r"recipient (. of .) is not a mail address", scene.log) == mistyped


def test_an_alert_is_given_up_after_its_tries_and_that_is_logged_and_counted(sending, scene):
    with sending(lambda _: True, ROW, pause=0) as (alerts, status, hook):
        alerts.observe("events", events([0]))
        wait_for(lambda: "Gave up" in scene.log, seconds=20)
    assert "Gave up the alert 'streamproc: Row' to HOOK, after 80 tries." in scene.log
    assert (len(hook.refused), status.summary()["alerts"]) == (80, {"sent": 0, "failed": 80, "given_up": 1})
    samples = {sample.name: sample.value for metric in Metrics(status).collect() for sample in metric.samples}
    assert samples["streamproc_alerts_given_up_total"] == 1
    assert list(Ledger(scene.folder / "alerts.json").unsent.values()) == [[]]


def test_after_an_outage_a_fault_comes_before_its_end(sending):
    with sending(lambda _: not hook.refused, STALL) as (_, status, hook):
        status.progressed_at -= 1000
        wait_for(lambda: hook.refused, seconds=20)
        status.progressed_at += 1000
        wait_for(lambda: len(hook.received) == 2, seconds=20)
    assert hook.titles() == ["streamproc: Stall", "streamproc: Stall is over"]


def test_a_fault_that_its_end_has_overtaken_says_so_even_after_a_restart(sending):
    with sending(lambda post: post["type"] == "failure", STALL) as (_, status, hook):
        status.progressed_at -= 1000
        wait_for(lambda: hook.refused, seconds=20)
        status.progressed_at += 1000
        wait_for(lambda: hook.received, seconds=20)
    assert hook.titles() == ["streamproc: Stall is over"]
    with sending(lambda _: False, STALL) as (_, _, hook):
        wait_for(lambda: hook.received, seconds=20)
    assert [(post["title"], post["type"]) for post in hook.received] == [("Out of date: streamproc: Stall", "info")]


@pytest.mark.parametrize(("hours", "lost"), [(1, 0), (5.5, 0), (7, 8)])
def test_an_outage_of_hours_loses_nothing_and_a_longer_one_only_the_oldest(hours, lost):
    queue, outcomes = outbox.Outbox(), Counter()
    for now in range(0, 8 * 3600, 5):
        if now % 600 == 0 and now < 3600 * hours:
            queue.post(Message("title", "", "warning"))
        while queue.pause(now) == 0:
            if now >= 3600 * hours:
                queue.discard(queue.next_due())
                outcomes["sent"] += 1
            elif not queue.postpone(queue.next_due(), now):
                outcomes["lost"] += 1
    assert (outcomes["sent"], outcomes["lost"]) == (6 * hours - lost, lost)


def test_a_full_outbox_gives_up_an_alert_that_somebody_has_before_one_that_nobody_has():
    queue = outbox.Outbox()
    assert not any(queue.post(Message(str(number), "", "warning")) for number in range(1000))
    queue.add_receipt(queue[5], "receipt", None)
    assert [queue.post(Message("new", "", "warning")).title for _ in range(2)] == ["5", "0"]


@pytest.mark.parametrize(
    ("change", "is_news"),
    [
        ({}, False),
        ({"magnitude": 6.00006}, False),
        ({"phase": "S"}, True),
        ({"magnitude": 6.1}, True),
        ({"backazimuth": np.nan}, True),
    ],
)
def test_after_a_restart_another_row_of_the_same_time_is_news(tmp_path, change, is_news):
    rule, ledger = RuleOptions(**ROW), Ledger(tmp_path / "alerts.json")
    ledger.queue_rows(rule, events([1]))
    ledger.save()
    assert Ledger(tmp_path / "alerts.json").queue_rows(rule, events([1], **change)) == is_news


def test_a_ledger_of_format_2_opens(tmp_path):
    ledger = Ledger(shutil.copy(ROOT / "tests/samples/alerts-2.json", tmp_path / "alerts.json"))
    rule, (alert,) = RuleOptions(name="big", table="events"), ledger.unsent["MAIL"]
    assert (ledger.queue_rows(rule, events([1])), ledger.queue_rows(rule, events([2], phase="S"))) == (False, True)
    assert (alert.worded().title, alert.tries, alert.receipts) == ("Out of date: YKA: Stall", 3, ["0.1.5d41402a"])


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ('{"format_version": 1, "rules": {"big"', "is damaged"),
        ("", "is damaged"),
        ('{"format_version": 2, "rules": {"big": {"held": "many"}}, "unsent": {}}', "is damaged"),
        ('{"format_version": 3, "rules": {}, "unsent": {}}', "was written by a later streamproc"),
    ],
)
def test_a_ledger_that_cannot_be_read_is_set_aside(tmp_path, caplog, content, reason):
    (tmp_path / "alerts.1.json").write_text("an earlier one")
    (path := tmp_path / "alerts.json").write_text(content)
    Ledger(path).save()
    assert [(tmp_path / f"alerts.{number}.json").read_text() for number in (1, 2)] == ["an earlier one", content]
    assert f"{reason}. It is now alerts.2.json." in caplog.text
    assert (json.loads(path.read_text())["format_version"], path.stat().st_mode & 0o077) == (2, 0)
