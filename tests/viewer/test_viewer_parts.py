"""What lies behind the viewer's page. None of it needs Bokeh or a browser."""

import json

import numpy as np
import obspy
import pytest
import yaml

import streamproc
from streamproc.report.loading.section import Direction
from streamproc.report.loading.timeline import Timeline
from streamproc.times import DAY, SECOND, parse_time
from streamproc.viewer.run_cache import RunCache
from streamproc.viewer.selection import Selection
from tests.support import XY, as_stream, command, refused, write_config, write_stations

START = parse_time("2000-01-01T23:55")
STRONG, WEAK = Direction(240, 0.06), Direction(60, 0.07)
SPAN = START + 400 * SECOND, START + 410 * SECOND


def configuration(folder, waves, xy=XY):
    waves = [{**wave._asdict(), "time": "2000-01-02T00:01:40", "amplitude": size} for wave, size in waves.items()]
    return {
        "source": {"type": "synthetic", "start": "2000-01-01T23:55", "duration": 600, "noise": 0.02, "waves": waves},
        "array": {"stations": str(write_stations(folder / "stations.csv", xy))},
        "chain": [{"type": "bandpass", "band": [0.5, 2]}, {"type": "beam", "steer": WEAK._asdict()}],
    }


def held(folder, *arguments):
    assert command("replay", write_config(folder, configuration(folder, *arguments))).code == 0
    return RunCache(folder / "out")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return held(tmp_path_factory.mktemp("run"), {STRONG: 5, WEAK: 1})


def test_the_yaml_of_a_selection_replays_to_the_beams_that_are_shown(run, tmp_path):
    selection = Selection.make(run.recordings, SPAN, (0.5, 2), 0.1)
    assert abs(selection.steer.vector - STRONG.vector) < 0.002
    selection = selection.steered(WEAK)
    shown = {display.label: display.curve()[1] for display in selection.compare_beams(selection.padded_section())}
    traces = streamproc.replay(yaml.safe_load(selection.configuration())).traces
    first = -(-(selection.shown.start - START) * 20 // SECOND)
    during = slice(first, first + len(shown["plain"]))
    for label, output in {"plain": "plain", "adaptive": "adaptive", "separated": "separated.chosen"}.items():
        assert np.abs(traces[output][0].data[during] - shown[label]).max() < 0.02 * shown[label].max(), label


def test_a_map_is_of_the_selection_alone(run):
    before = Selection.make(run.recordings, (SPAN[0] - 30 * SECOND, SPAN[0] - 5 * SECOND), (0.5, 2), 0.1)
    long = Selection.make(run.recordings, (SPAN[1] - 300 * SECOND, SPAN[1]), (0.5, 2), 0.1)
    assert (before.map.peaks[0]["semblance"] < 0.3, long.map.entry["snapshots"] > 10) == (True, True)
    assert abs(long.steer.vector - STRONG.vector) < 0.003


def test_a_line_of_sensors_has_a_map_against_frequency(tmp_path):
    line = held(tmp_path, {Direction(90, 0.06): 5}, [(x, 0) for x in range(8)])
    selection = Selection.make(line.recordings, SPAN, (0.5, 2), 0.1)
    assert (selection.map.is_plane, selection.steer) == (False, pytest.approx((90, 0.06), rel=0.03))


@pytest.mark.parametrize(
    ("span", "band", "message"),
    [
        ((START, START + DAY), (0.5, 2), r"86,400 s long, and the limit for this array is \d+ s"),
        ((START + SECOND, START + 2 * SECOND), (0.5, 2), "too short"),
        ((START - DAY, START - DAY + 9 * SECOND), (0.5, 2), "no data at that time"),
        (SPAN, (2, 0.5), "the lower first"),
        (SPAN, (2, 50), "10 Hz"),
    ],
)
def test_a_bad_selection_is_refused(run, span, band, message):
    with refused(message):
        Selection.make(run.recordings, span, band, 0.1)


def test_days_are_summarised_without_losing_a_peak(run):
    (trace,) = obspy.read(run.folder.directory / "beam/*.mseed").merge()
    (display,) = run.display_traces("beam", Timeline(START - DAY, START + DAY))
    assert (np.nanmin(display.lows), np.nanmax(display.highs)) == (trace.data.min(), trace.data.max())
    assert np.nanargmax(display.highs) == np.nanargmax(display.spectrogram()[0].max(axis=0)) == 502


def test_an_output_outside_the_run_is_refused(run, tmp_path):
    record = run.folder.record
    (tmp_path / "run.json").write_text(json.dumps(record | {"outputs": {"../beam": record["outputs"]["beam"]}}))
    with refused("outside the run"):
        RunCache(tmp_path)


def test_flat_sensors_are_counted_and_a_brief_gap_is_not(tmp_path):
    samples = np.random.default_rng(0).normal(0, 100, (len(XY), 6000)).round().astype(np.int32)
    samples[:2, 3000:] = 7
    samples[2, 1000:1040] = 7
    as_stream(samples).write(tmp_path / "data.mseed", "MSEED")
    config = configuration(tmp_path, {}) | {"source": {"type": "files", "paths": ["data.mseed"]}}
    assert command("replay", write_config(tmp_path, config | {"chain": [{"type": "quality"}]})).code == 0
    assert (
        RunCache(tmp_path / "out").folder.sensor_losses() == "Sensors left out: 2 masked as flat for 50 % of the run."
    )
