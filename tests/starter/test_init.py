from pathlib import Path

import numpy as np
import pytest
import yaml

from streamproc.io.sinks.folder import read_record
from tests.arrivals import ARRIVALS, YKA_QUIET, between, miss, seconds_after
from tests.support import ROOT, TFO, XY, as_stream, command, read_table, write_stations


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written():
    config = yaml.safe_load(Path("config.yaml").read_text())
    return config | {entry["type"]: entry for entry in config["chain"]}


def record(xy=XY, rate=20.0, codes=("SHZ",), name="a.mseed"):
    for code in codes:
        stream = as_stream(np.random.default_rng(0).standard_normal((len(xy), 500)), rate=rate)
        for trace in stream:
            trace.stats.channel = code
        stream.write(f"{code}{name}", "MSEED")
    return [*(f"{code}{name}" for code in codes), "--stations", write_stations(Path("stations.csv"), xy)]


@pytest.mark.parametrize(("array", "sensors"), [("yka", 18), ("grf", 13), ("brp", 4)])
def test_init_then_replay_finds_the_known_arrivals(data, array, sensors):
    folder = data / array
    given = [folder / "waveforms.mseed", "--stations", folder / "stations.xml"]
    assert command("init", *(sorted(folder.glob("*.SAC")) if array == "brp" else given)).code == 0
    assert command("replay", "config.yaml").code == 0
    run = read_record(Path("out"))
    rows = read_table(Path("out/arrivals"), run["outputs"]["arrivals"]["columns"])
    assert len(run["array"]["sensors"]) == sensors
    for known in (each for each in ARRIVALS if each.array == array and each.name != "Kuril sP"):
        near = rows[(seconds_after(rows, known.start) > -2) & (seconds_after(rows, known.start) < known.seconds)]
        assert (miss(near, known.backazimuth, known.slowness) < max(0.005, 0.1 * known.slowness)).any(), known.name
    assert [len(between(rows, *quiet)) for quiet in YKA_QUIET] == [0, 0]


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
def test_the_settings_hold_the_waves_that_such_an_array_is_for(scale, rate, code, frequency, velocity):
    assert command("init", *record(XY * scale, rate, [code])).code == 0
    config = written()
    low, high = config["bandpass"]["band"]
    assert low < frequency < high < rate / config.get("decimate", {"factor": 1})["factor"] / 2
    assert 1 / velocity < config["fk"]["max_slowness"] < 5 / velocity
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
