from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.fibre_scenes import Wave, detected, write_scene
from tests.support import command

pytest.importorskip("dascore")

BENT = [(0, 1), (0, 0), (1, 0)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def started(*flags):
    """What `init` printed, its `array` section, and its stages by type."""
    result = command("init", "data", *flags)
    assert result.code == 0, result.err
    config = yaml.safe_load(Path("config.yaml").read_text())
    return result.out, config.get("array"), {entry["type"]: entry for entry in config["chain"]}


def test_waves_under_common_noise_give_their_directions_on_a_bent_fibre(tmp_path):
    waves = [Wave(2, "P", 300, 0.17), Wave(3, "SH", 300, 0.3)]
    write_scene(tmp_path, BENT, 5, 50, 5, waves, common=10)
    *_, stages = started("--stations", "survey.csv")
    assert list(stages)[:2] == ["stack", "quality"]
    assert "common_mode" in stages
    assert stages["stack"]["length"] < 1000 / (stages["bandpass"]["band"][1] * stages["detect"]["max_slowness"]) / 3
    assert command("replay", "config.yaml").code == 0
    for wave in waves:
        backazimuth, slowness = detected(tmp_path, wave)
        assert (backazimuth, slowness) == (pytest.approx(300, abs=2), pytest.approx(wave.slowness, rel=0.03))


def test_a_clean_fibre_keeps_its_common_mode_and_the_flags_choose_channels(tmp_path):
    write_scene(tmp_path, [(0, 0), (1, 0)], 5, 50, 2, [Wave(1, "P", 90, 0.05, size=30)])
    said, array, stages = started("--distance", 100, 700, "--stride", 2)
    assert array == {"distance": [100, 700], "stride": 2}
    assert said.startswith("61 channels of a fibre")
    assert "common_mode" not in stages


def test_a_wave_longer_than_the_fibre_is_spared(tmp_path):
    write_scene(tmp_path, [(0, 0), (1, 0)], 10, 50, 3, [Wave(2, "P", 90, 0.05, size=30)], common=1)
    said, _, stages = started("--band", 3, 12)
    assert "It is left in" in said
    assert "common_mode" not in stages


def test_a_long_fibre_is_cut_to_the_bend_if_no_wave_is_followed_across_it(tmp_path):
    write_scene(tmp_path, [(0, 2), (0, 0), (10, 0)], 20, 50, 3, [Wave(2, "P", 300, 0.3, (8, 16))])
    said, array, _ = started("--stations", "survey.csv", "--band", 8, 16)
    assert "--distance 0 12000" in said
    assert np.allclose(array["distance"], (500, 3500), atol=500)


def test_the_flags_mistakes_are_named(tmp_path):
    write_scene(tmp_path, [(0, 0), (0.1, 0)], 10, 50, 1, [])
    assert "--distance: no channel" in command("init", "data", "--distance", 500, 600).err
    assert "takes 3 channels" in command("init", "data", "--stride", 9).err
    assert "--network takes no fibre" in command("init", "data", "--network").err


def test_the_band_takes_in_a_p_far_above_its_s(tmp_path):
    waves = [Wave(1, "P", 300, 0.17, (22, 32), 10), Wave(2, "SH", 300, 0.3, (4, 7), 10)]
    write_scene(tmp_path, [(0, 0.5), (0, 0), (0.5, 0)], 10, 100, 3, waves)
    low, high = started("--stations", "survey.csv")[2]["bandpass"]["band"]
    assert (low <= 4, high >= 28) == (True, True)


def test_a_deaf_leg_does_not_widen_the_search(tmp_path):
    write_scene(tmp_path, [(0, 1.5), (0, 0), (1.5, 0)], 30, 50, 3, [Wave(2, "P", 90, 0.2, size=10)])
    assert started("--stations", "survey.csv")[2]["detect"]["max_slowness"] < 0.7


def test_a_long_fibre_s_search_reaches_the_s_of_a_slow_p(tmp_path):
    write_scene(tmp_path, [(0, 4), (0, 0), (4, 0)], 40, 50, 3, [Wave(2, "P", 300, 0.31, (2, 6), 10)])
    assert started("--stations", "survey.csv", "--band", 2, 10)[2]["detect"]["max_slowness"] > 0.31 * 1.8
