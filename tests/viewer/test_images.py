"""A dense array in the report and in the viewer, as the browser paints it."""

import re

import numpy as np
import pytest

from streamproc.times import SECOND
from tests.browser import Tab, viewer
from tests.dense_runs import (
    BLANK_KM,
    DETECT,
    LENGTH_KM,
    PEAK,
    PLACES,
    SECONDS,
    SLOWNESS,
    START,
    colours,
    framed,
    is_grey,
    orange,
    replay_line,
    ridge,
    yellow,
)
from tests.support import command

WEST = -PLACES.mean()


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = replay_line(tmp_path_factory.mktemp("line"), DETECT)
    assert command("report", out).code == 0
    return out


def test_a_report_draws_the_planted_wave_at_its_slope_with_its_moveout(browser, out):
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.goto((out / "report.html").as_uri())
    whole, close = (framed(colours(page.locator(each).first.screenshot())) for each in ("picture", ".traces"))
    page.close()
    height, width = whole.shape[:2]
    slope, first = ridge(yellow(whole))
    assert slope * height / width * SECONDS / LENGTH_KM == pytest.approx(SLOWNESS, rel=0.05)
    assert first / width * SECONDS == pytest.approx((PEAK - START) / SECOND, abs=0.2)
    blank = np.flatnonzero(is_grey(whole).mean(axis=1) > 0.9)
    assert blank[[0, -1]] / height * LENGTH_KM == pytest.approx(BLANK_KM, abs=0.04)

    inside = close[4:-4, 4:-4]
    rows, columns = np.nonzero((inside < 0.15).all(axis=2) & (np.ptp(inside, axis=2) < 0.02))
    dashes, wave = np.polyfit(rows, columns, 1), ridge(orange(inside))
    assert dashes[0] == pytest.approx(wave[0], rel=0.03)
    # The dashes are the onset, under two periods before the peak.
    assert 0 < wave[1] - dashes[1] < 0.5 / (SLOWNESS * LENGTH_KM) * wave[0] * len(inside)


def painted_wave(tab, name, times, distances):
    """The wave's time at the first of two distances, and its slowness, from the pixels in that box of a plot."""
    (left, top), (right, bottom) = (tab.pixel(name, *corner) for corner in zip(times, distances, strict=True))
    tab.page.mouse.move(0, 0)
    box = {"x": left, "y": top, "width": right - left, "height": bottom - top}
    slope, first = ridge(orange(colours(tab.page.screenshot(clip=box))))
    a_column, a_row = (times[1] - times[0]) / box["width"], (distances[1] - distances[0]) / box["height"]
    return times[0] + first * a_column, slope * a_column / a_row


def test_the_image_follows_the_zoom_reads_out_distance_and_lets_a_pick_be_moved(browser, out):
    with viewer(out) as server:
        tab = Tab(browser, server.address, 1920, 1080)
        tab.text("sensors note", "Energy of 105 channels at 2-8 Hz")
        tab.zoom(PEAK - SECOND, PEAK + 3 * SECOND)
        tab.text("sensors note", "Waveforms")
        tab.value(f"model('sensors').y_range.setv({{start: {WEST + 0.7}, end: {WEST + 0.1}}})")
        tab.wait("Math.abs(data('sensors image').dh[0] - 0.6) < 1e-6")
        assert tab.value("data('sensors image').image[0].shape[0] - view('sensors').frame.bbox.height") == 0
        peak = PEAK / 1e6
        time, slowness = painted_wave(tab, "sensors", (peak - 100, peak + 900), (WEST + 0.15, WEST + 0.65))
        assert (time - peak, slowness) == (pytest.approx(150 * SLOWNESS, abs=20), pytest.approx(1000 * SLOWNESS, 0.05))
        tab.page.mouse.move(*tab.pixel("sensors", peak + 2000, WEST + 0.4), steps=2)
        readout = tab.page.locator(".bk-tooltip-content", has_text="Along the line").inner_text()
        assert float(re.search(r"(\S+) km", readout)[1]) == pytest.approx(WEST + 0.4, abs=0.01)

        tab.row("12:00:45").click()
        tab.wait("data('onset handle').id.length")
        tab.text("image note", "Waveforms")
        assert painted_wave(tab, "aligned", (-1.2, 1.7), (WEST, WEST + 2.2))[1] == pytest.approx(SLOWNESS, rel=0.03)
        tab.drag_on("aligned", (0, 0.5), (0.3, 0.5))
        assert float(re.search(r"by (\S+) s", tab.saved("Moved"))[1]) == pytest.approx(0.3, abs=0.03)
        tab.drag(PEAK + SECOND // 2, PEAK + 2 * SECOND)
        tab.text("heading", "+ 1.")
        tab.text("finding", "f-k peak of the shaded 1.")
        assert painted_wave(tab, "aligned", (-0.45, 1.6), (WEST + 0.2, WEST + 2.2))[1] == pytest.approx(SLOWNESS, 0.03)
        tab.close()
