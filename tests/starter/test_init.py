from pathlib import Path

import numpy as np
import pytest
import yaml

from streamproc.catalog.record import read_record
from tests import references
from tests.support import ROOT, TFO, XY, as_stream, command, write_stations
from tests.synthetic_arrays import finds_its_wave


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written():
    config = yaml.safe_load(Path("config.yaml").read_text())
    return config | {entry["type"]: entry for entry in config["chain"]}


def record(xy=XY, rate=20.0, codes=("SHZ",), name="a.mseed", samples=500):
    for code in codes:
        stream = as_stream(np.random.default_rng(0).standard_normal((len(xy), samples)), rate=rate)
        for trace in stream:
            trace.stats.channel = code
        stream.write(f"{code}{name}", "MSEED")
    return [*(f"{code}{name}" for code in codes), "--stations", write_stations(Path("stations.csv"), xy)]


@pytest.mark.parametrize(
    ("scale", "rate", "code", "frequency", "velocity"),
    [
        (0.03, 500, "DPZ", 6, 0.6),  # Surface waves across nodes.
        (0.3, 40, "BHZ", 3, 3.3),  # Lg at a regional array.
        (10, 20, "BHZ", 1, 12),  # Teleseismic P.
        (100, 20, "BHZ", 0.04, 3.5),  # Rayleigh waves across a network.
        (3, 1, "LHZ", 0.04, 3.5),
        (0.2, 20, "BDF", 1, 0.3),
        (0.005, 10, "BDF", 3, 0.3),
    ],
)
def test_with_no_signal_the_settings_hold_the_waves_that_such_an_array_is_for(scale, rate, code, frequency, velocity):
    result = command("init", *record(XY * scale, rate, [code], samples=int(60 * rate / frequency * 2)))
    assert "No coherent wave was heard" in result.out
    config = written()
    low, high = config["bandpass"]["band"]
    assert low < frequency < high < rate / config.get("decimate", {"factor": 1})["factor"] / 2
    assert 1 / velocity < config["fk"]["max_slowness"] < 10 / velocity
    assert config["fk"]["window"] > 4.5 / low
    assert ("decimate" in config) == (rate > 40 * high)


@pytest.mark.parametrize("header", ["id,x_km,y_km,depth_m", "id,depth_m,y_km,x_km"], ids=["line", "borehole"])
def test_sensors_in_a_row_get_a_configuration_that_runs(header):
    given, apart = record(), 1 if header.endswith("depth_m") else 200
    Path("stations.csv").write_text("\n".join([header, *(f"S{n:03d},{n * apart},0,0" for n in range(len(XY)))]))
    assert [command("init", *given).code, command("replay", "config.yaml").code] == [0, 0]
    assert read_record(Path("out"))["outputs"]["scan"]["rows"] > 0


def test_it_takes_one_kind_of_channel_unless_told_which():
    given = record(codes=["BHE", "BHN", "BHZ", "VMZ"]) + record(rate=100.0, codes=["HHZ"])[:1]
    assert "BHE, BHN, HHZ, VMZ" in command("init", *given).out
    assert written()["array"] == {"stations": "stations.csv", "channels": ["*.*.*.BHZ"]}
    assert written()["source"]["paths"] == ["*.mseed"]
    assert command("init", *given, "--channels", "*.HH?", "--overwrite").code == 0
    assert "9 sensors at 100 Hz" in command("check", "config.yaml").out


def test_odd_names_are_found_from_a_configuration_elsewhere():
    record(name="other.mseed")
    assert command("init", *record(name=' "é" [1]: #.mseed'), "--config", "new/my.yaml").code == 0
    assert "9 sensors" in command("check", "new/my.yaml").out
    assert "other" not in Path("new/my.yaml").read_text()


def test_with_no_files_it_writes_the_demo():
    assert command("init").code == 0
    demo = yaml.safe_load((ROOT / "config.yaml").read_text())
    assert yaml.safe_load(Path("config.yaml").read_text()) == demo | {"array": {"stations": "tfo.csv"}}
    assert Path("tfo.csv").read_bytes() == TFO.read_bytes()
    assert command("check", "config.yaml").code == 0


@pytest.mark.parametrize("mine", ["config.yaml", "tfo.csv"])
def test_nothing_is_overwritten_unasked(mine):
    Path(mine).write_text("mine")
    result = command("init")
    assert (result.code, f"{mine} is already there" in result.err) == (2, True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {mine: "mine"}
    assert command("init", "--overwrite").code == 0
    assert Path(mine).read_text() != "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("SHZa.mseed", "Give --stations"),
        ("--stations stations.csv", "name the recordings"),
        ("none.mseed", "there is no file"),
        ("stations.csv", "not a miniSEED"),
        ("SHZa.mseed --stations none.xml", "cannot read"),
        (f"SHZa.mseed --stations {TFO}", "no coordinates for"),
        ("SHZa.mseed --stations stations.csv --channels Q*", "matches none"),
        ("SHZa.mseed --stations stations.csv --channels S00[01]", "takes 3 sensors"),
        ("SHZa.mseed --stations stations.csv --config stations.csv --overwrite", "one of the inputs"),
        ("--config . --overwrite", "is a folder"),
        ("--config stations.csv/config.yaml", "cannot write"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(arguments, message):
    record()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = command("init", *arguments.split())
    assert (result.code, result.err.count("\n"), message in result.err) == (2, 1, True), result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_flags_override_what_it_would_choose():
    flags = "--kind infrasound --band 1 2.5 --max-slowness 0.3 --picture heard.png"
    assert command("init", *record(samples=4000), *flags.split()).code == 0
    config = written()
    assert (config["bandpass"]["band"], config["pmcc"]["max_slowness"]) == ([1, 2.5], 0.3)
    assert Path("heard.png").read_bytes().startswith(b"\x89PNG")


def test_a_far_station_and_a_listed_one_with_no_data_do_not_size_the_array():
    given = record(np.vstack([XY / 10, [(60, 0)]]))
    Path("silent.csv").write_text("id,x_km,y_km\nQUIET,0,150\n")
    result = command("init", *given, "--stations", "silent.csv")
    assert "9 seismic sensors at 20 Hz, 0.901 km across" in result.out
    assert "far from the rest: S009" in result.out
    assert "9 sensors" in command("check", "config.yaml").out


def test_a_reversed_sensor_does_not_deafen_it():
    generator = np.random.default_rng(0)
    burst = references.band_noise(generator, 12_000, (3, 6)) * (np.abs(np.arange(12_000) - 8000) < 100)
    samples = generator.standard_normal((5, 12_000)) + references.plane_wave(2 * burst, XY[:5], 70, 0.05)
    samples[3] *= -1
    as_stream(samples).write("a.mseed", "MSEED")
    result = command("init", "a.mseed", "--stations", write_stations(Path("stations.csv"), XY[:5]))
    assert "Most waves were within 0.05 s/km" in result.out


def test_most_arrays_of_any_size_and_code_find_their_wave(tmp_path):
    """`python -m bench init` tries many more."""
    assert sum(finds_its_wave(tmp_path, seed) for seed in range(100, 120)) >= 18
