import json
from unittest import mock

import numpy as np
import pytest

from tests import references
from tests.support import ROOT, as_stream, command, write_config, write_stations

CROSS = np.array([(x, 0) for x in range(-2, 3)] + [(0, y) for y in (-2, -1, 1, 2)], float)
STEER = {"backazimuth": 40, "slowness": 0.1}
TRAIN = ["2020-03-01T12:00:10", "2020-03-01T12:03:00"]
BANDPASS = {"type": "bandpass", "band": [0.5, 3]}


@pytest.fixture(autouse=True)
def quick_pictures():
    """Every picture is drawn, but without its ticks and the passes that arrange its panels, which are slow."""
    with (
        mock.patch("matplotlib.layout_engine.ConstrainedLayoutEngine.execute"),
        mock.patch("matplotlib.axis.Axis._update_ticks", return_value=[]),
    ):
        yield


@pytest.fixture
def analyze(tmp_path):
    """On five minutes of one white wave of unit power, and as much independent noise."""
    generator = np.random.default_rng(0)
    samples = references.plane_wave(generator.standard_normal(6000), CROSS, **STEER)
    as_stream(samples + generator.standard_normal(samples.shape)).write(tmp_path / "data.mseed")
    write_stations(tmp_path / "stations.csv", CROSS)

    def run(study, *flags, chain=()):
        config = {"source": {"type": "files", "paths": ["data.mseed"]}, "array": {"stations": "stations.csv"}}
        words = [study] if study in ("replay", "check") else ["analyze", study]
        return command(*words, write_config(tmp_path, {**config, "chain": list(chain)}), *flags)

    return run


def written(folder, name):
    assert (folder / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = np.genfromtxt(folder / f"out/{name}.csv", delimiter=",", names=True)
    return rows, json.loads((folder / f"out/{name}.json").read_text())


def test_spectrum(analyze, tmp_path):
    assert analyze("spectrum", "--band", 1, 3).code == 0
    rows, _ = written(tmp_path, "spectrum")
    assert rows["power"].mean() == pytest.approx(2 / 10, rel=0.05)
    assert rows["coherence"].mean() == pytest.approx(1 / 4, abs=0.04)


def test_group_coherence(analyze, tmp_path):
    assert analyze("group-coherence", "--groups", "S00[0-4]", "S005,S00[6-8]", chain=[BANDPASS]).code == 0
    assert written(tmp_path, "group_coherence")[0]["coherence"].mean() == pytest.approx(5 / 6 * 4 / 5, abs=0.06)
    assert np.load(tmp_path / "out/group_coherence.filters.npy")["h"].shape[1:] == (4, 4, 2)


def test_kline(analyze, tmp_path):
    assert analyze("kline", "--band", 1, 3, chain=[{"type": "beam", "steer": STEER}]).code == 0
    rows, _ = written(tmp_path, "kline")
    assert np.median(rows["backazimuth"][rows["alias"] == 0]) == pytest.approx(40, abs=2)


def test_mcf_saves_a_filter_that_a_replay_loads(analyze, tmp_path):
    design = {"type": "mcf", "steer": {"backazimuth": 100, "slowness": 0.1}, "train": TRAIN, "taps": 31}
    assert analyze("mcf", "--start", "2020-03-01T12:03:00", chain=[BANDPASS, design]).code == 0
    numbers = written(tmp_path, "mcf")[1]
    assert numbers["test_gain"] > numbers["test_beam_gain"] + 1
    assert numbers["held_out_gain"] == pytest.approx(numbers["test_gain"], abs=1)
    loaded = {"type": "mcf", "load": "out/mcf.npz"}
    assert analyze("replay", "--output", tmp_path / "run", chain=[BANDPASS, loaded]).code == 0


def test_equalize(analyze, tmp_path):
    design = {"type": "equalize", "steer": STEER, "train": TRAIN, "method": "gain"}
    assert analyze("equalize", chain=[BANDPASS, design]).code == 0
    np.testing.assert_allclose(written(tmp_path, "equalize")[0]["gain"], 1, atol=0.06)
    assert analyze("check", chain=[{"type": "equalize", "load": "out/equalize.npz", "write": True}]).code == 0


def test_the_reports_hexagon_has_its_published_gains(tmp_path):
    example = ROOT / "examples/hexagon.yaml"
    assert command("analyze", "gain", example, "--band", 0.002, 0.2, "--output", tmp_path / "out").code == 0
    rows = written(tmp_path, "gain")[0][[9, 24, 99]]
    np.testing.assert_allclose(rows["frequency"], [0.02, 0.05, 0.2])
    np.testing.assert_allclose(rows["beam_gain"], [2.4, 6.7, 7.6], atol=0.05)
    np.testing.assert_allclose(rows["optimum_gain"], [6.7, 7.3, 7.7], atol=0.05)


def test_noise_needed(analyze, tmp_path):
    assert analyze("noise-needed", "--channels", 12, "--resolution", 0.1).code == 0
    rows, numbers = written(tmp_path, "noise_needed")
    assert rows["probability"][rows["freedom"] == 60] == pytest.approx(0.714, abs=5e-4)
    assert numbers["seconds"] == pytest.approx(10 * rows["freedom"][rows["probability"] >= 0.9].min())


LATE = {"type": "mcf", "steer": STEER, "train": ["2020-03-01T12:03:00", "2020-03-01T12:30:00"]}
EARLY = {"type": "equalize", "steer": STEER, "train": ["2019-01-01T00:00", "2019-01-01T00:01"], "write": True}


@pytest.mark.parametrize(
    ("arguments", "entry", "message"),
    [
        (["replay"], LATE, "chain[0].train: the design span is outside the data"),
        (["check"], EARLY, "the design span is outside the data"),
        (["mcf"], LATE, "the design span is outside the data"),
        (["equalize"], EARLY, "the design span is outside the data"),
        (["mcf"], BANDPASS, "no mcf stage"),
        (["gain", "--band", 1, 2], LATE, "`noise` model"),
        (["spectrum", "--start", "2021-01-01"], BANDPASS, "outside the data"),
        (["spectrum", "--stage", "other"], BANDPASS, "no spectrum stage called"),
        (["group-coherence", "--groups", "S00*", "S001"], BANDPASS, "overlap"),
        (["kline"], {"type": "kline", "channels": "S00[0156]", "band": [1, 2]}, "no straight arm"),
    ],
)
def test_a_mistake_is_named(analyze, tmp_path, arguments, entry, message):
    result = analyze(*arguments, chain=[entry])
    assert (result.code, message in result.err) == (2, True), result.err
    assert not (tmp_path / "out").exists()
