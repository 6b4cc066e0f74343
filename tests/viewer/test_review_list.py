"""The list, as it is drawn: a released daemon's folder that has grown to 20,000 rows. One server and tab serve all."""

import csv
import getpass
import json
import tarfile
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from streamproc.catalog.edits import REVIEWS
from streamproc.times import SECOND, format_time, parse_time
from tests.browser import Tab, viewer
from tests.support import ROOT

ROWS, START, RELEASED = 20_000, parse_time("2020-03-02"), "2020-03-01T12:01:00.050000Z"
ONSET, FROM = "Onset, UTC", "From,\N{NO-BREAK SPACE}°"
CURRENT, SELECTED = "[aria-current=true]", "[aria-selected=true]"
NOTE = '+1 é <img src="x" onerror="document.title=1">'


class Daemon:
    """Writes the folder. A row's SNR is a shuffle of its number, so that sorting by it scatters new rows."""

    def __init__(self, folder):
        with tarfile.open(ROOT / "tests/samples/output-1.tar.gz") as archive:
            archive.extractall(folder, filter="data")
        self.out, self.count = folder / "out", 0
        record = json.loads((self.out / "run.json").read_text())
        (self.out / "run.json").write_text(json.dumps(record | {"status": "running"}))
        self.columns = record["outputs"]["detect"]["columns"]
        (self.out / "detect/2020-03-02.csv").write_text(",".join(self.columns) + "\n")
        review = {"output": "detect", "time": RELEASED, "place": 0, "verdict": "accepted", "note": "Of old"}
        (self.out / REVIEWS).write_text(json.dumps({"format_version": 1} | review) + "\n")
        self.detect(ROWS - 1)

    def detect(self, count, snr=None):
        with (self.out / "detect/2020-03-02.csv").open("a") as file:
            csv.DictWriter(file, self.columns).writerows(
                {"time": format_time(START + n * SECOND), "backazimuth": n % 360, "slowness": 0.05, "velocity": 20}
                | {"semblance": 0.5, "snr": snr or 1000 + n * 7919 % ROWS}
                for n in range(self.count, self.count + count)
            )
        self.count += count

    def saved(self):
        return [json.loads(line) for line in (self.out / REVIEWS).read_text().splitlines()]


def id_of(row):
    """The id of the pick whose onset is drawn in this row."""
    return "detect-" + row[ONSET].replace("-", "").replace(":", "").replace(" ", "T") + "0000Z"


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    return Daemon(tmp_path_factory.mktemp("long"))


@pytest.fixture(scope="module")
def server(daemon):
    with viewer(daemon.out) as server:
        yield server


@pytest.fixture(scope="module")
def tab(browser, server):
    tab = Tab(browser, f"{server.address}?view=2020-03-01T12:00_2020-03-01T12:02", 1280, 720)
    tab.told("count", "rows")
    yield tab
    tab.close()


def settle(tab):
    """Wait until the server has answered all that the list has been asked to do."""
    tab.page.locator("review-list").evaluate("list => list.turn")
    tab.page.locator("review-list #account").filter(has_not_text="Saving").wait_for()


def sort(tab, title, way):
    heading = tab.page.locator("th").get_by_text(title, exact=True)
    for _ in range(3):
        if heading.get_attribute("aria-sort") == way:
            return
        heading.click()
        settle(tab)
    pytest.fail(f"{title} does not sort")


def test_a_released_review_is_drawn_on_its_row(tab):
    sort(tab, ONSET, "ascending")
    assert [(row[ONSET], row["Review"], row["Note"]) for row in tab.listed()[:2]] == [
        ("2020-03-01 12:01:00.05", "accepted", "Of old"),
        ("2020-03-02 00:00:00.00", "", ""),
    ]
    tab.row("Of old").click()
    tab.text("trouble", "no aligned sensors")
    assert "kept no recordings" in tab.text("sensors note")
    assert "Seconds after 12:01:00.050" in tab.labels("beams", "Seconds after")


def test_fifty_rows_are_reviewed_by_keyboard_while_others_arrive_above_them(tab, daemon):
    sort(tab, "SNR", "descending")
    sizes = [float(row["SNR"]) for row in tab.listed()]
    top = tab.listed()[0][ONSET]
    assert (sizes[0] >= 999 + ROWS, sizes) == (True, sorted(sizes, reverse=True))
    tab.page.locator("review-list #rows").evaluate("box => box.scrollTop = 0.6 * box.scrollHeight")
    tab.row(top).wait_for(state="detached")
    rows = tab.listed()
    tab.row(rows[2][ONSET]).click()
    assert tab.text("heading", rows[2][ONSET])

    earlier, seen = len(daemon.saved()), []
    for number in range(50):
        if number % 5 == 0:
            daemon.detect(3, snr=10**6)
        if number == 25:  # At least once, rows surely arrive between seeing a row and judging it.
            before = tab.listed()
            tab.told("count", f"{daemon.count + 1:,} rows")
            assert [row[ONSET] for row in tab.listed()] == [row[ONSET] for row in before]
        (row,) = tab.listed(CURRENT)
        seen.append((id_of(row), verdict := ("accepted", "rejected")[number % 3 == 0]))
        tab.page.keyboard.press(verdict[0])
        tab.page.keyboard.press("ArrowDown")
        tab.page.locator("review-list").evaluate("list => list.turn")
    settle(tab)
    saved = daemon.saved()[earlier:]
    assert ([(each["id"], each["verdict"]) for each in saved], len(set(seen))) == (seen, 50)
    assert {each["analyst"] for each in saved} == {getpass.getuser()}
    drawn = [(id_of(row), row["Review"]) for row in tab.listed() if row["Review"]]
    assert (len(drawn) > 3, drawn) == (True, seen[-len(drawn) :])
    assert tab.text("heading", tab.listed(CURRENT)[0][ONSET])


def test_a_note_outlasts_new_rows_and_another_tabs_verdict(browser, tab, daemon):
    sort(tab, ONSET, "ascending")
    tab.row(onset := "2020-03-02 00:00:02.00").click()
    earlier = len(daemon.saved())
    tab.page.keyboard.press("n")
    tab.page.keyboard.type(NOTE[:5])
    daemon.detect(1)
    tab.page.wait_for_url("*://*/*row=detect-20200302T000002*")
    other = Tab(browser, tab.page.url, 390, 844)  # It opens on the same row, in the same order.
    other.text("heading", onset)
    tab.told("count", f"{daemon.count + 1:,} rows")
    tab.page.keyboard.type(NOTE[5:])
    assert len(daemon.saved()) == earlier
    other.page.get_by_placeholder("Note").fill("Mine")
    tab.page.keyboard.press("Enter")
    tab.told("account", "Note by")

    other.page.get_by_placeholder("Note").press("Enter")
    assert NOTE in other.told("problem", "someone has changed the note")
    other.page.get_by_placeholder("Note").press("Escape")
    other.page.get_by_label("Your name").fill("Åse")
    other.page.get_by_role("button", name="Accept").click()
    tab.told("account", "Accepted by Åse at")
    tab.page.keyboard.press("r")
    for each in (tab, other):
        each.told("account", "It was accepted by Åse")
        assert [(row[ONSET], row["Review"], row["Note"]) for row in each.listed(CURRENT)] == [(onset, "rejected", NOTE)]
    assert other.value("document.documentElement.scrollWidth") <= 390
    other.close()

    with tab.page.expect_download() as download:
        tab.page.get_by_role("button", name="Export CSV").click()
    text = download.value.path().read_text("utf-8")
    assert text.startswith("\N{BYTE ORDER MARK}time,")
    assert f"'{NOTE}" in [row["note"] for row in csv.DictReader(text.splitlines())]


def test_filters_and_a_verdict_on_many_rows(tab, daemon):
    def fill(first, last, least):
        for label, text in {"From back-azimuth": first, "To back-azimuth": last, "Least size": least}.items():
            tab.page.get_by_label(label).fill(text)
            tab.page.keyboard.press("Enter")
        settle(tab)

    sort(tab, ONSET, "descending")
    fill("358", "1", "20000")
    tab.page.get_by_label("Verdict").select_option("undecided")
    settle(tab)
    rows, earlier = tab.listed(), len(daemon.saved())
    assert {row[FROM] for row in rows} <= {"358.0", "359.0", "0.0", "1.0"}
    assert min(float(row["SNR"]) for row in rows) >= 20_000
    for place, keys in ((0, []), (2, ["Shift"]), (4, ["Control"]), (1, ["Control"])):
        tab.row(rows[place][ONSET]).click(modifiers=keys)
    tab.told("account", "3 selected")
    assert tab.listed(SELECTED) == (wanted := rows[0:5:2])
    tab.page.keyboard.press("r")
    settle(tab)
    assert sorted(each["id"] for each in daemon.saved()[earlier:]) == sorted(map(id_of, wanted))
    tab.page.get_by_label("Verdict").select_option("rejected")
    settle(tab)
    assert [(row[ONSET], row["Review"]) for row in tab.listed()] == [(row[ONSET], "rejected") for row in wanted]
    tab.page.get_by_label("Verdict").select_option("")
    fill("", "", "")


def test_a_save_that_fails_says_so_and_draws_no_verdict(tab, daemon):
    sort(tab, ONSET, "ascending")
    tab.row(onset := "2020-03-02 00:00:01.00").click()
    kept = (log := daemon.out / REVIEWS).rename(daemon.out / "kept")
    log.symlink_to(kept)
    tab.page.keyboard.press("a")
    assert "Cannot write" in tab.told("problem", f"Not saved: {onset}, accepted.")
    tab.page.keyboard.press("ArrowDown")
    tab.page.keyboard.press("ArrowUp")
    settle(tab)
    assert (tab.listed(CURRENT)[0]["Review"], onset in tab.told("problem")) == ("", True)
    kept.replace(log)
    tab.page.keyboard.press("a")
    tab.page.locator("review-list #problem").wait_for(state="hidden")
    assert tab.listed(CURRENT)[0]["Review"] == "accepted"


def test_the_server_answers_only_its_own_page(server):
    address = urlsplit(server.address)

    def status(path, **headers):
        connection = HTTPConnection(address.hostname, address.port)
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
            connection.close()
            return response.status

    export = "/bulletin.csv?output=detect"
    assert (address.hostname, status(export, Origin=server.address[:-1])) == ("127.0.0.1", 200)
    for path in ("/", "/ws", export):
        assert status(path, Origin="http://127.0.0.1:1") == status(path, Host=f"site.test:{address.port}") == 403
    for path in ("/run.json", "/autoload.js", "/bulletin.csv?output=../out/detect", "/static/js/../../__init__.py"):
        assert status(path) in (403, 404)
