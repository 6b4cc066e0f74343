import numpy as np
import pytest

import streamproc
from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from streamproc.stages.learning.false_gain import false_gain
from tests import references
from tests.support import XY, as_stream, decibels, make_chain, refused, run, run_stage, whole

STAGE = {"type": "predict", "target": "S000", "leakage": 0, "freeze": False}


def test_it_converges_to_its_normal_equations_whatever_the_references_units():
    samples = np.random.default_rng(0).standard_normal((3, 200_000))
    samples[2] += 0.5 * np.roll(samples[1], 1)
    samples[0] = 0.3 * samples[0] + np.roll(samples[1], 2) - 0.7 * np.roll(samples[2], -1)
    vectors = np.lib.stride_tricks.sliding_window_view(samples[1:], 7, axis=1).transpose(1, 0, 2).reshape(-1, 14)
    expected = np.linalg.lstsq(vectors, samples[0, 3:-3])[0].reshape(2, 7)
    units = np.array([[1e-9], [1], [1e5]])
    chain = make_chain({**STAGE, "taps": 7, "rate": 0.003}, xy=XY[:3])
    chain.process(whole(samples * units))
    found = chain.nodes[0].stage.state["weights"][0, :, :7] * units[1:] / units[0]
    assert decibels(found - expected, expected) < -30


@pytest.mark.parametrize(("channels", "taps", "k"), [(2, 21, 5e-4), (2, 21, 1e-3), (7, 3, 1e-3), (7, 21, 2e-4)])
def test_the_excess_error_is_widrows(channels, taps, k):
    """The report's step is 2 k on data of unit power, so rate = 2 k channels taps."""
    samples = np.random.default_rng(1).standard_normal((channels + 1, 200_000))
    errors = run_stage({**STAGE, "taps": taps, "rate": 2 * k * channels * taps}, samples, xy=XY[: channels + 1])
    assert np.mean((errors - samples[0])[20_000:] ** 2) == pytest.approx(k * channels * taps, rel=0.15)


def test_oversampled_data_give_false_gain_and_a_warning(caplog):
    """Figure IV-1: independent channels, so any fall in the error is false."""

    def change(oversampling):
        samples = references.band_noise(np.random.default_rng(2), (8, 60_000), (0, 10 / oversampling))
        return decibels(run_stage({**STAGE, "taps": 3, "rate": 0.1}, samples, xy=XY[:8]), samples[0])

    assert change(1) > 0
    assert change(4) < 0
    assert not caplog.text
    assert -false_gain(0.1, 20) < change(20) < -2
    assert "oversampled about" in caplog.text


def test_the_freeze_keeps_a_large_signal_out_of_the_weights():
    generator = np.random.default_rng(3)
    noise, signal = references.band_noise(generator, (2, 20_000))
    signal[:15_000] = signal[15_200:] = 0
    samples = np.array([np.roll(noise, 3) + 30 * signal, noise]) + 0.03 * generator.standard_normal((2, 20_000))

    def error(freeze):
        found = run_stage({**STAGE, "rate": 0.1, "freeze": freeze}, samples, xy=XY[:2])
        return decibels((found - 30 * signal)[15_000:15_600], noise)

    assert error(4) < -20
    assert error(False) > 0


def test_each_vertical_is_cleaned_by_its_own_horizontal():
    stations = [Station(f"XX.S{n}..BH{c}", x_km=n, y_km=0) for n in range(2) for c in "EZ"]
    array = select_array(ArrayOptions(), stations, [station.id for station in stations])
    noise = references.band_noise(np.random.default_rng(4), (2, 20_000))
    chain = make_chain({**STAGE, "target": "*Z", "same_station": True}, array=array)
    found = run(chain, whole([noise[0], -noise[0], noise[1], np.roll(noise[1], 4)]))["predict"]
    assert chain.outputs["predict"].array.ids == ("XX.S0..BHZ", "XX.S1..BHZ")
    assert decibels(found[:, 15_000:-50], noise) < -25


def test_weights_that_no_longer_fit_are_cleared(caplog):
    samples = np.tile(references.band_noise(np.random.default_rng(5), 30_000), (2, 1))
    samples[1, 20_000:] *= 1e4
    found = run_stage({**STAGE, "freeze": 4}, samples, xy=XY[:2])
    assert "diverged" in caplog.text
    assert decibels(found[22_000:], samples[0]) < 3


def test_a_target_needs_a_reference():
    with refused(r"references: .*no reference"):
        make_chain({"type": "predict", "target": "S000", "references": "S000"})


def test_a_pressure_sensor_cleans_a_seismometer_but_is_not_mixed_with_it():
    pressure = references.band_noise(np.random.default_rng(6), 20_000)
    stream = as_stream(np.array([np.roll(pressure, 2), pressure]))
    stream[1].stats.channel = "BDF"
    kinds = zip(stream, ("M/S", "PA"), strict=True)
    stations = [{"id": t.id, "x_km": n, "y_km": 0, "gain": 1, "units": units} for n, (t, units) in enumerate(kinds)]
    band = {"type": "bandpass", "band": [0.3, 4]}
    result = streamproc.replay({"chain": [band, STAGE]}, stream, stations=stations)
    assert result.record["outputs"]["predict"]["units"] == "M/S"
    assert decibels(result.traces["predict"][0].data[15_000:-50], pressure) < -25
    with refused("units differ"):
        streamproc.replay({"chain": [band, {"type": "whiten", "write": True}]}, stream, stations=stations)


@pytest.mark.parametrize("same_station", [False, True])
def test_same_station_shuts_out_another_stations_references(same_station):
    """Each target holds only what the other station's reference hears."""
    ids = ["XX.A..BHN", "XX.A..BHZ", "XX.B..BHN", "XX.B..BHZ"]
    stations = [Station(channel, x_km=n // 2, y_km=0) for n, channel in enumerate(ids)]
    samples = np.random.default_rng(0).standard_normal((2, 8000))[[0, 1, 1, 0]]
    entry = {**STAGE, "target": "*.BHZ", "taps": 3, "same_station": same_station}
    left = decibels(run_stage(entry, samples, array=select_array(ArrayOptions(), stations, ids))[:, 4000:], samples)
    assert abs(left) < 0.5 if same_station else left < -30
