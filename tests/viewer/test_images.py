"""A dense array in the viewer, as the browser paints it."""

import re

import pytest

from streamproc.times import SECOND
from tests.browser import Tab, viewer
from tests.dense_runs import DETECT, PEAK, PLACES, SLOWNESS, colours, orange, replay_line, ridge

WEST = -PLACES.mean()


def painted_wave(tab, name, times, distances):
    """The wave's time at the first of two distances, and its slowness, from the pixels in that box of a plot."""
    (left, top), (right, bottom) = (tab.pixel(name, *corner) for corner in zip(times, distances, strict=True))
    tab.page.mouse.move(0, 0)
    box = {"x": left, "y": top, "width": right - left, "height": bottom - top}
    slope, first = ridge(orange(colours(tab.page.screenshot(clip=box))))
    a_column, a_row = (times[1] - times[0]) / box["width"], (distances[1] - distances[0]) / box["height"]
    return times[0] + first * a_column, slope * a_column / a_row


def test_the_image_follows_the_zoom_reads_out_distance_and_lets_a_pick_be_moved(browser, tmp_path):
    with viewer(replay_line(tmp_path, DETECT)) as server:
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
