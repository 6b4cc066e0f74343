import functools
import json

import numpy as np
import pytest
import yaml
from scipy.interpolate import CubicSpline

from streamproc.studies.dispersion.wavenumbers import CaponSearch, WavenumberLimits, on_one_curve
from streamproc.theory.layers import Layer, phase_velocity
from tests.fields import MOTIONS, ZNE, polarised, write_field
from tests.support import command, write_config

pytestmark = pytest.mark.usefixtures("quick_pictures")

LAYERS = [{"thickness": 0.02, "vp": 0.5, "vs": 0.22, "density": 1.8}, {"vp": 1.2, "vs": 0.5, "density": 2.1}]
RATE = 40
XY = np.array([(0, 0), (24, 3), (9, 22), (-15, 19), (-25, -4), (-8, -23), (17, -18), (7, 6), (-9, 2), (2, -11)]) / 1000
GRID = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]) * 0.016
VERTICAL = {"Z": None}


@functools.cache
def slowness_curve(wave):
    nodes, layers = np.geomspace(1, 20, 28), [Layer(**layer) for layer in LAYERS]
    return nodes, [1 / phase_velocity(layers, wave.lower(), hertz) for hertz in nodes]


def slowness(wave, frequencies):
    return CubicSpline(*slowness_curve(wave))(np.clip(frequencies, 1, 20))


def field(waves, xy=XY, seconds=500, noise=0.2, azimuths=(0, 90), seed=0):
    """Steady noise from each (type, backazimuth)."""
    generator, length = np.random.default_rng(seed), seconds * RATE
    samples = noise * generator.standard_normal((len(xy), 3, length))
    for wave, angle in waves:
        signal, curve = generator.standard_normal(length), slowness(wave, np.fft.rfftfreq(length, 1 / RATE))
        samples += polarised(signal, xy, angle, curve, MOTIONS[wave], RATE, azimuths) / np.sqrt(len(waves))
    return samples


def analyze(folder, samples, *flags, xy=XY, channels=VERTICAL, band=(5, 12)):
    config = write_field(folder, samples[:, : len(channels)], xy, channels, RATE)
    chain = [{"type": "bandpass", "band": list(band)}] if band else []
    return command("analyze", "dispersion", write_config(folder, config | {"chain": chain}), *flags)


def curve(folder, name="dispersion"):
    return np.atleast_1d(np.genfromtxt(folder / f"out/{name}.csv", delimiter=",", names=True))


def errors(rows, wave="Rayleigh"):
    return np.abs(rows["velocity"] * slowness(wave, rows["frequency"]) - 1)


def test_rayleigh_and_love_waves_give_back_their_layers_curves(tmp_path):
    waves = [("Rayleigh", 20), ("Rayleigh", 170), ("Love", 100), ("Love", 290)]
    (tmp_path / "layers.yaml").write_text(yaml.safe_dump(LAYERS))
    samples, channels = field(waves, azimuths=(35, 125)), {"Z": None, "1": 35, "2": 125}
    result = analyze(tmp_path, samples, "--model", tmp_path / "layers.yaml", channels=channels)
    assert result.code == 0, result.err
    for name, wave in (("dispersion", "Rayleigh"), ("dispersion.love", "Love")):
        rows = curve(tmp_path, name)
        assert (len(rows), errors(rows, wave).max()) == (16, pytest.approx(0, abs=0.02))
        np.testing.assert_allclose(1 / rows["model_velocity"], slowness(wave, rows["frequency"]), rtol=0.005)


def test_noise_from_all_sides_gives_both_methods_one_curve_and_no_love_wave(tmp_path):
    samples = field([("Rayleigh", angle) for angle in range(0, 360, 15)], seconds=800)
    assert "Love waves by f-k: no curve" in analyze(tmp_path, samples, channels=ZNE).out
    for name in ("dispersion", "dispersion.spac"):
        assert len(rows := curve(tmp_path, name)) >= 14
        assert errors(rows).max() < 0.02


def test_a_regular_grids_aliases_are_no_curve(tmp_path):
    assert analyze(tmp_path, field([("Rayleigh", 80)], GRID, 400), xy=GRID, band=(5, 16)).code == 0
    rows = curve(tmp_path)
    assert len(rows) > 5
    assert errors(rows).max() < 0.02
    assert json.loads((tmp_path / "out/dispersion.json").read_text())["wavenumber_limits"][1] == pytest.approx(
        1 / 0.032, rel=0.01
    )


def test_an_alias_that_rises_like_a_mode_is_no_curve(tmp_path):
    """Past one cycle a spacing, at 9 Hz, a wave along the grid's rows looks like a long one again."""
    xy = 1.5 * GRID
    assert analyze(tmp_path, field([("Rayleigh", 90)], xy, 520), xy=xy, band=(4, 14)).code == 0
    rows = curve(tmp_path)
    assert errors(rows)[:5].max() < 0.02
    assert rows["frequency"].max() < 6  # The wave reaches the Nyquist wavenumber at 5.4 Hz.


def limits_of(xy):
    return WavenumberLimits.of(xy, np.linalg.norm(xy[:, None] - xy, axis=2).max())


def picked(xy, limits, wavenumbers):
    """The peak that the search finds for each plane wave."""
    search, waves = CaponSearch(xy, limits, False), np.exp(2j * np.pi * np.array(wavenumbers) @ xy.T)
    return [search.pick(np.outer(wave, wave.conj()), np.ones(len(xy), bool)) for wave in waves]


def test_of_a_wave_and_its_equal_aliases_the_longest_is_picked():
    angles = np.radians(np.arange(5, 360, 30))
    wavenumbers = 0.45 / 0.016 * np.column_stack([np.sin(angles), np.cos(angles)])
    np.testing.assert_allclose(picked(GRID, limits_of(GRID), wavenumbers), wavenumbers, atol=0.1)


def test_the_limit_is_the_first_lobe_of_half_power_and_a_wave_beyond_it_is_seen_there():
    radii, angles = np.arange(30, 200, 0.25), np.radians(np.arange(180))
    phases = 2 * np.pi * radii[:, None, None] * (np.column_stack([np.sin(angles), np.cos(angles)]) @ XY.T)
    powers = (np.abs(np.exp(1j * phases).mean(axis=2)) ** 2).max(axis=1)
    limit, limits = radii[np.argmax(powers >= 0.5)], limits_of(XY)
    assert limits.highest == pytest.approx(limit, rel=0.05)
    np.testing.assert_allclose(picked(XY, limits, [(1.3 * limit, 0)]), [(1.3 * limit, 0)], atol=0.1)


MODE = 10 * 1.1 ** np.arange(8)
"""Wavenumbers at twelve frequencies an octave, for a group velocity of 0.6 times the phase velocity."""


@pytest.mark.parametrize(
    ("wavenumbers", "kept"),
    [
        pytest.param([*MODE, *MODE[1:5]], 8, id="a later run from a lower wavenumber"),
        pytest.param([*MODE, 18, 16.5, 15, 13.5], 8, id="a curve folded back at the Nyquist wavenumber"),
        pytest.param([*MODE, 35], 8, id="a jump to a lobe further out"),
        pytest.param([*MODE, 33, 36], 8, id="two stray peaks in a row"),
        pytest.param(3 * MODE, 6, id="a mode that passes the limit"),
    ],
)
def test_only_the_unaliased_part_of_a_curve_is_kept(wavenumbers, kept):
    rows = np.arange(len(wavenumbers))
    found = on_one_curve(5 * 2 ** (rows / 12), np.array(wavenumbers), WavenumberLimits(5, 50, 7))
    assert found.tolist() == (rows < kept).tolist()


def test_it_outlives_gaps_a_dead_sensor_and_horizontals_with_no_azimuths(tmp_path):
    samples = field([("Rayleigh", 200)], seconds=300) + 1e3
    samples[3], samples[5, :, 2000:6000] = 0, np.nan
    result = analyze(tmp_path, samples, "--band", 6, 9, channels=dict.fromkeys("Z12"), band=None)
    assert "have no azimuths" in result.err
    assert errors(curve(tmp_path)).max() < 0.02
    assert not (tmp_path / "out/dispersion.love.csv").exists()


@pytest.mark.parametrize(
    ("waves", "xy", "seconds", "message"),
    [
        ([("Rayleigh", 20)], XY, 60, "too few windows"),
        ([("Rayleigh", 20)], XY / 10, 300, "its waves are too long"),
        ([("Rayleigh", 20)], XY * 30, 300, "cannot resolve this band"),
        ([], XY, 300, "agree on no velocity"),
        ([("Rayleigh", 20)], XY * (1, 0), 60, "lie on a line"),
        ([("Rayleigh", 20)], GRID * (1, 0.25), 60, "aliases every wave"),
    ],
)
def test_no_curve_is_drawn_where_it_would_mean_nothing(tmp_path, waves, xy, seconds, message):
    result = analyze(tmp_path, field(waves, xy, seconds), xy=xy, band=(7, 11))
    assert (result.code, message in result.err) == (2, True), result.out + result.err
    assert not (tmp_path / "out").exists()


def test_wghs_agrees_with_geopsy(tmp_path, data):
    config = {
        "source": {"type": "files", "paths": [str(data / "wghs/waveforms.mseed")]},
        "array": {"stations": str(data / "wghs/stations.txt")},
        "chain": [{"type": "bandpass", "band": [2, 15]}],
    }
    assert command("analyze", "dispersion", write_config(tmp_path, config)).code == 0
    for name in ("dispersion", "dispersion.spac"):
        rows = curve(tmp_path, name)
        found = np.interp([4.89, 6.13, 7.7, 8.62], rows["frequency"], rows["velocity"], np.nan, np.nan)
        np.testing.assert_allclose(found, [0.268, 0.249, 0.237, 0.225], rtol=0.07)
