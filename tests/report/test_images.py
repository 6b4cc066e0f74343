"""Dense arrays as images of distance against time."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot

import streamproc
from streamproc.catalog.record import read_record
from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.report.loading.distance_image import DistanceImage
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.wavefield import DenseChannels, WavefieldCollector, read_wavefield
from streamproc.times import SECOND
from tests.browser import driven_browser
from tests.dense_runs import (
    BLANK_KM,
    DETECT,
    LENGTH_KM,
    PEAK,
    SECONDS,
    SLOWNESS,
    START,
    colours,
    is_grey,
    orange,
    replay_line,
    ridge,
    yellow,
)
from tests.support import command

BEAM = {"type": "beam", "steer": {"backazimuth": 270, "slowness": SLOWNESS}}


def fibre(distances, band=(5, 20)):
    layout = Layout(np.outer(distances, (1e-3, 0, 0)), np.array(distances, float))
    return DenseChannels(layout, Grid.at(100), "strain/s", band, "made up")


def gathered(channels, samples, valid=None, cuts=()):
    collector = WavefieldCollector(channels, (0, samples.shape[1] * SECOND // 100))
    block, edges = Block(0, samples, np.ones(samples.shape, bool) if valid is None else valid), [0, *cuts, 10**9]
    for first, stop in pairwise(edges):
        collector.write(block.between(first, stop))
    return collector.wavefield()


def framed(pixels):
    """The top panel of a figure, which the grey stretch spans, between its black lines or its white margins."""
    columns = np.flatnonzero(is_grey(pixels).sum(axis=0) > 10)
    is_inside = np.r_[(pixels[:, columns[0] + 4 : columns[-1] - 4] < 0.99).any(axis=2).mean(axis=1) > 0.9, False]
    first = is_inside.argmax()
    return pixels[first : first + is_inside[first:].argmin(), columns[0] : columns[-1] + 1]


def test_a_report_draws_the_planted_wave_at_its_slope_with_its_moveout(tmp_path):
    out = replay_line(tmp_path, DETECT)
    assert command("report", out).code == 0
    with driven_browser() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.goto((out / "report.html").as_uri())
        whole, close = (framed(colours(page.locator(each).first.screenshot())) for each in ("picture", ".traces"))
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


def test_without_recordings_the_image_is_of_written_channels_or_says_why_not(tmp_path):
    for write, words in ((True, "as the run wrote them in bandpass"), (False, "There is no image: the run&#39;s rec")):
        (folder := tmp_path / str(write)).mkdir()
        out = replay_line(folder, BEAM, write=write)
        (folder / "line.mseed").unlink()
        assert command("report", out).code == 0
        assert words in (out / "report.html").read_text()


def test_a_notebook_and_output_plot_show_the_wave_beside_loud_channels(tmp_path):
    out = replay_line(tmp_path, loud=1000, write=True, plot={"start": "2024-03-01T12:00:43", "duration": 6})
    picture = framed(colours((out / "traces.png").read_bytes()))
    quiet = picture[: round(len(picture) * 0.75)]
    assert ridge(orange(quiet))[0] * len(picture) / picture.shape[1] * 6 / LENGTH_KM == pytest.approx(SLOWNESS, 0.05)
    pyplot.close(figure := streamproc.replay(tmp_path / "config.yaml").plot())
    energy = figure.axes[0].images[0].get_array()
    peaks = energy[[0, -1]].argmax(axis=1) / energy.shape[1] * SECONDS
    assert peaks == pytest.approx([45, 45 + SLOWNESS * LENGTH_KM], abs=0.15)
    # Every channel's samples are in the files, in their order, so the recordings give the same picture.
    again = DistanceImage.of(
        Recordings(read_record(out)).wavefield((START, START + 60 * SECOND), (2, 8), 1e9), (1250, 400)
    )
    np.testing.assert_allclose(again.pixels, energy.filled(np.nan), atol=0.01)


def test_the_rule_for_dense_and_the_axis_of_spread_sensors():
    grid = np.array([(x, 2 * y, 0) for x in range(10) for y in range(10)], float)
    spread = Layout(grid, np.full(100, np.nan))
    three_components = Layout(np.repeat(grid[:99], 3, axis=0), np.full(297, np.nan))
    assert (spread.is_dense, three_components.is_dense, fibre([0, 1]).layout.is_dense) == (True, False, True)
    assert (spread.axis().title, spread.axis(90).title) == (
        "Along the longest axis, to 0°, km",
        "Along the wave's path, to 270°, km",
    )
    np.testing.assert_allclose(spread.axis(90).places, -grid[:, 0], atol=1e-9)
    field = gathered(replace(fibre([0, 1]), layout=spread), np.ones((100, 50)))
    assert [DistanceImage.of(field, (500, 100), each).is_energy for each in (None, 90)] == [True, False]
    assert np.isfinite(DistanceImage.of(field, (500, 100), 90).pixels).all()


def test_masked_samples_and_left_out_stretches_are_not_zero():
    samples, valid = np.zeros((20, 100)), np.ones((20, 100), bool)
    valid[:5, 40:60] = False
    image = DistanceImage.of(gathered(fibre([*range(10), *range(20, 30)]), samples, valid), (100, 30))
    expected = np.zeros((30, 100))
    expected[10:20], expected[:5, 40:60] = np.nan, np.nan
    np.testing.assert_array_equal(image.pixels, expected)


def test_waveforms_keep_their_units_whatever_the_blocks_and_a_loud_channel_is_scaled():
    samples = 3e-9 * np.sin(np.arange(3000) * 2 * np.pi / 20 + np.zeros((9, 1)))
    samples[4] *= 1000
    field = gathered(fibre(range(9), (2, 8)), samples, cuts=(1, 7, 1001))
    np.testing.assert_allclose(field.values, samples.reshape(9, -1, 2).mean(axis=2), rtol=1e-5, atol=1e-15)
    image = DistanceImage.of(field, (1500, 9))
    np.testing.assert_allclose(image.pixels, np.tile(field.values[0], (9, 1)), rtol=1e-3, atol=1e-12)
    assert (image.unit, "1 with over 3 times" in image.note) == ("strain/s", True)


def test_what_pixels_cannot_resolve_does_not_alias():
    # Every tenth channel or sample of these would look like a slow, strong wave.
    stripes = np.cos(2 * np.pi * 0.104 * np.add.outer(np.arange(1000), np.arange(1000)))
    across = DistanceImage.of(gathered(fibre(range(1000)), stripes[:, :100]), (100, 100))
    assert np.abs(across.pixels[2:-2]).max() < 0.01
    along = DistanceImage.of(gathered(fibre([0, 1]), stripes[:2]), (100, 2))
    assert (along.is_energy, np.abs(along.pixels[:, 2:-2]).max() < 0.1) == (True, True)


def test_a_long_span_is_sampled_within_its_budget_and_says_so():
    read = []

    def fill(span, collector):
        read.append((span[1] - span[0]) / SECOND + 5)
        first, stop = (time * 100 // SECOND for time in span)
        samples = np.full((2, stop - first), 10.0 if span[0] > 0.75e6 * SECOND else 1.0)
        collector.write(Block(first, samples, np.ones(samples.shape, bool)))

    image = DistanceImage.of(read_wavefield(fibre([0, 1]), (0, 10**6 * SECOND), fill, 400, 5), (1000, 2))
    assert (sum(read), "It is sampled: each column of 25,000 s shows only the 5 s" in image.note) == (400, True)
    np.testing.assert_allclose(image.pixels[0], [0] * 30 + [20] * 10, atol=1e-4)
