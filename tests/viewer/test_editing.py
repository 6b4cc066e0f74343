"""Each edit as an analyst makes it, with the mouse and the keys, and as the browser then draws it."""

import json
import re
import signal

import pytest

from streamproc.catalog.edits import REVIEWS
from streamproc.times import SECOND, parse_time
from tests.browser import Tab, viewer
from tests.desk import copy_of, replay_grf


@pytest.fixture(scope="module")
def grf(data, built_once):
    return built_once("grf", lambda folder: replay_grf(data, folder))[1]


def named(tab):
    return [row["Phase"] for row in tab.members() if row["Phase"] != "coda"]


def test_every_edit_is_drawn_and_can_be_undone(grf, browser, tmp_path):
    with viewer(out := copy_of(grf, tmp_path)) as server:
        tab = Tab(browser, server.address, 1920, 1080)
        page, sheet = tab.page, tab.page.locator("event-sheet")
        tab.row("06:50:39").click()
        tab.origin("Automatic:")

        tab.type_in("phase", "pP")
        assert "Named the pick at GRB2 1991-12-17 06:50:39.850 pP" in tab.saved()
        assert re.search("Manual, by .* 17\\d km deep", tab.origin("Manual"))
        assert "118 km deep" in sheet.locator("#automatic").inner_text()
        tab.row("pP").wait_for()
        tab.labels("aligned", "^pP predicted")
        page.keyboard.press("Control+z")
        tab.origin("Automatic:")
        tab.type_in("phase", "sP")
        assert float(re.search(r"(\d+) km deep", tab.origin("Manual"))[1]) == pytest.approx(126, abs=15)

        tab.wait("data('onset handle').id.length")
        tab.drag_on("aligned", (0, -3), (1, -3))
        assert float(re.search(r"by (\S+) s", tab.saved("Moved"))[1]) == pytest.approx(1, abs=0.1)
        tab.labels("aligned", r"Seconds after 06:50:40\.[789]")
        (row,) = tab.listed("tr[aria-current=true]")
        assert (row["Onset, UTC"][11:19], row["Phase"], row["Mode"]) == ("06:50:40", "sP", "manual")
        assert tab.members()[1]["Mode"] == "manual onset and name"

        tab.type_in("depth", "800")
        assert "Not saved. A depth must be from 0" in sheet.locator("#sheet_refusal:visible").inner_text()
        tab.type_in("depth", "60")
        tab.origin("60 km deep, as fixed")
        assert float(tab.members()[1]["Late, s"]) > 10
        tab.type_in("depth", "")
        tab.origin("km fit")

        sheet.locator("#members tr", has_text="PP").locator("input").check()
        sheet.get_by_role("button", name="Split off").click()
        tab.saved("Split the pick")
        tab.told("count", "2 rows")
        sheet.locator("#members tr:only-child").wait_for()
        tab.row("P sP").click()
        sheet.locator("#members tr", has_text="sP").wait_for()
        assert named(tab) == ["P", "sP"]
        sheet.locator("#merge").select_option(index=1)
        tab.told("count", "1 row,")
        sheet.locator("#members tr", has_text="PP").locator("input").check()
        sheet.get_by_role("button", name="Take away").click()
        sheet.locator("#members tr", has_text="PP").wait_for(state="detached")

        tab.drag(start := parse_time("1991-12-17T06:49:20"), start + 15 * SECOND)
        page.locator("edit-bar #add:enabled").click()
        assert "It is weak" in tab.saved("Added the pick at GRB2 1991-12-17 06:49:")
        page.locator("review-list tr[aria-current=true]", has_text="weak").wait_for()
        tab.row("06:52:52").click()
        page.locator("edit-bar #giving:not([inert])").wait_for()
        page.locator("edit-bar #event").select_option(index=1)
        sheet.locator("#members tr[aria-current=true]", has_text="PP").wait_for()
        tab.row("06:49:57").click(modifiers=["Control"])
        page.locator("edit-bar #giving:not([inert])", has_text="2 picks to").locator("select").select_option("new")
        assert "is gone" not in tab.saved("Split the pick at GRB2 1991-12-17 06:49:57.750 and 1 other")
        sheet.locator("#members tr", has_text="sP").wait_for(state="detached")
        assert named(tab) == ["P", "PP"]

        sheet.locator("summary").click()
        for left in range(len(out.joinpath(REVIEWS).read_text().splitlines()) - 2, 0, -1):
            sheet.locator("#lines:not([inert]) li:not(.past) button").first.click()
            tab.page.wait_for_function(
                f"lines => lines.querySelectorAll('.past').length == {11 - left + 1}",
                arg=sheet.locator("#lines").element_handle(),
            )
        tab.row("06:38:14.12").click()
        assert "118 km deep" in tab.origin("Automatic:")
        tab.close()


def test_two_analysts_both_see_their_conflict_and_a_save_that_fails_says_so(grf, browser, tmp_path):
    with viewer(out := copy_of(grf, tmp_path)) as server:
        tabs = {name: Tab(browser, server.address, 1280, 720) for name in ("ann", "<i>bo")}
        for name, tab in tabs.items():
            tab.page.get_by_label("Your name").fill(name)
            tab.row("06:50:39").click()
            tab.origin("Automatic:")
        ann, bo = tabs.values()
        bo.page.locator("edit-bar #phase").fill("pP")
        ann.type_in("phase", "sP")
        bo.origin("Manual, by ann")
        assert bo.page.locator("edit-bar #phase").input_value() == "pP"
        bo.page.keyboard.press("Enter")
        refusal = bo.page.locator("edit-bar #refusal:visible")
        assert re.match("Not saved. It conflicts with an edit by ann .* sP", refusal.inner_text())
        assert refusal.bounding_box()["y"] < 720
        notice = ann.page.locator("edit-bar #notices .bad")
        assert re.match('Conflict: an edit by <i>bo .* was refused.*"Name the pick pP', notice.inner_text())

        bo.type_in("phase", "pP")
        notice.filter(has_text="what you edited was changed by <i>bo").wait_for()
        saved = [json.loads(line) for line in (out / REVIEWS).read_text().splitlines()]
        assert [(each["analyst"], "lost_to" in each) for each in saved] == [("ann", 0), ("<i>bo", 1), ("<i>bo", 0)]

        # Faster than the next row can be read: its name must not go to the last, nor its R reject either.
        ann.row("06:49:57").click()
        ann.page.locator("edit-bar #giving:not([inert])").wait_for()
        box = ann.page.locator("edit-bar #phase").bounding_box()
        server.send_signal(signal.SIGSTOP)
        try:
            ann.page.keyboard.press("j")
            ann.page.mouse.click(box["x"] + 5, box["y"] + 5)
            ann.page.keyboard.type("Rg\n")
        finally:
            server.send_signal(signal.SIGCONT)
        assert "06:50:39.850 Rg" in ann.saved("Rg")
        ann.page.locator("edit-bar #giving:not([inert]) select").select_option("")
        ann.page.locator("event-sheet #shown").wait_for(state="hidden")
        assert "out of its event" in ann.saved()

        (out / REVIEWS).rename(out / "elsewhere")
        (out / REVIEWS).symlink_to("elsewhere")
        ann.row("06:49:57").click()
        ann.type_in("onset", "+0.1")
        assert REVIEWS in ann.page.locator("edit-bar #refusal:visible").inner_text()
        for tab in tabs.values():
            tab.close()
