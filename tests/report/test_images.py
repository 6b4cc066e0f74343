"""Dense arrays as images of distance against time."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot

import streamproc
from streamproc.catalog.record import read_record
from streamproc.engine.data import Block, Channels
from streamproc.engine.grid import Grid
from streamproc.report.loading.closeups import PickWindow, closeup
from streamproc.report.loading.distance_image import DistanceImage
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.section import Direction, Section
from streamproc.report.loading.wavefield import DenseChannels, WavefieldCollector, read_wavefield
from streamproc.times import SECOND
from tests.dense_runs import (
    LENGTH_KM,
    SECONDS,
    SLOWNESS,
    START,
    colours,
    framed,
    orange,
    replay_line,
    ridge,
)
from tests.fibres import body_wave, fibre_array, laid_out, strain_rate, write_fibre
from tests.support import command, write_config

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


def test_a_run_of_only_a_beam_says_why_it_has_no_image_once_its_recordings_are_gone(tmp_path):
    out = replay_line(tmp_path, BEAM)
    (tmp_path / "line.mseed").unlink()
    assert command("report", out).code == 0
    assert "There is no image: the run&#39;s recordings cannot be read" in (out / "report.html").read_text()


def test_a_borehole_fibres_close_up_is_of_its_stacks_with_the_wave_on_its_moveout(tmp_path):
    distances = np.arange(0, 1200, 2.0)
    phase = np.square(np.pi * 10 * (np.arange(600) / 100 - 3 - 0.4e-3 * (distances[:, None] - distances.mean())))
    write_fibre(tmp_path / "well.h5", ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32), distances, 100)
    (tmp_path / "well.csv").write_text("distance_m,x_km,y_km,depth_m\n0,0,0,0\n1200,0,0,1200\n")
    chain = [{"type": "bandpass", "band": [4, 20], "zero_phase": True}, {"type": "stack", "count": 5, "write": True}]
    sections = {"source": {"type": "files", "paths": ["well.h5"]}, "array": {"stations": "well.csv"}, "chain": chain}
    listed = command("check", config := write_config(tmp_path, sections)).out
    assert (listed.count("..HSF  "), "12 of the 600" in listed, "1198.00" in listed) == (12, True, True)
    assert command("replay", config).code == 0
    folder = RunFolder(tmp_path / "out")
    assert [each["distance_m"] for each in folder.record["array"]["sensors"]] == distances.tolist()
    columns = [("time", "datetime64[ns]"), ("slowness", float), ("vertical_slowness", float), ("snr", float)]
    row = np.array([(START + 3 * SECOND, 0.4, -0.4, 10)], columns)[0]
    for origin in ("from the recordings after stack", "as the run wrote them in stack"):
        recordings = Recordings(folder.record)
        found = closeup(PickWindow.of("arrivals", row, folder, recordings), folder, recordings)
        field = found.image.field
        peaks = (field.timeline.start - START) / SECOND + (field.values.argmax(axis=1) + 0.5) / 100
        np.testing.assert_allclose(field.channels.layout.axis().places, distances.reshape(-1, 5).mean(axis=1))
        np.testing.assert_allclose(peaks, 3 + found.image.delays, atol=0.006)
        assert origin in field.description
        (tmp_path / "well.h5").unlink(missing_ok=True)


def test_a_close_ups_beam_keeps_an_s_wave_whose_sign_turns_at_a_bend():
    distances, positions, tangents = laid_out([(0, 0), (1, 0), (1, 1)], 20)
    pulse = np.exp(-np.square((np.arange(600) - 300) / 5))
    samples = strain_rate(pulse, 100, positions, tangents, *body_wave("SH", 240, 0.28, 3)).astype(np.float32)
    channels = Channels(Grid.at(100), len(distances), "strain/s", fibre_array(distances, positions))
    section = Section(channels, Block(0, samples, np.ones(samples.shape, bool)))
    beam = section.beam(section.aligned((2 * SECOND, 4 * SECOND), Direction(240, 0.28))).samples
    assert np.abs(beam).max() == pytest.approx(np.abs(samples).max(), rel=0.05)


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
