import json

import pytest

from tests.support import command, write_config, write_stations

CHAIN = [
    {"name": "band", "type": "bandpass", "band": [0.5, 3]},
    {"name": "north", "type": "beam", "steer": {"backazimuth": 0, "slowness": 0.1}},
    {"name": "learner", "type": "frost", "steer": {"backazimuth": 0, "slowness": 0.1}, "save": "weights.npz"},
]


def configured(folder, source):
    array = {"stations": str(write_stations(folder / "stations.csv")), "rate": 20}
    return write_config(folder, {"source": source, "array": array, "chain": CHAIN})


def test_the_parts_add_up_and_nothing_is_left_behind(tmp_path):
    config = configured(tmp_path, {"type": "synthetic", "duration": 1e6})
    figures = json.loads(command("bench", config, "--json", "--duration", 300).out)
    assert (figures["data"], figures["channels"], figures["data_seconds"]) == ("source", 9, 300)
    assert [stage["name"] for stage in figures["stages"]] == ["band", "north", "learner"]
    assert sum(part["share"] for part in figures["stages"] + figures["overheads"]) == pytest.approx(1)
    assert figures["times_real_time"] == pytest.approx(300 / figures["cpu_seconds"])
    assert f"{figures['latency_seconds']['north']:.2f} s" in command("check", config).out
    memory = figures["memory_bytes"]
    assert 0 < memory["state"] < memory["working"] < memory["process"]
    assert 9 * 6000 * 8 < memory["working"] < 50 * 9 * 6000 * 8
    assert sorted(path.name for path in tmp_path.iterdir()) == ["config.yaml", "stations.csv"]


def test_noise_stands_in_for_a_live_feed(tmp_path):
    config = configured(tmp_path, {"type": "seedlink", "address": "127.0.0.1:18000"})
    config.write_text(config.read_text().replace("rate: 20", "rate: 20\n  channels: ['XX.*..SHZ']"))
    (tmp_path / "stations.csv").write_text("id,x_km,y_km\nXX.A..SHZ,0,0\nXX.B..SHZ,1,0\nXX.C..SHZ,0,1\n")
    result = command("bench", config, "--duration", 100)
    assert ("white noise" in result.out, "100 s of 3 channels at 20 Hz" in result.out) == (True, True), result.err


@pytest.mark.parametrize("flags", [("--duration", 0), ("--block", -1), ("--start", "soon"), ("--start", "2100-01-01")])
def test_a_bad_flag_gets_one_message(tmp_path, flags):
    result = command("bench", configured(tmp_path, {"type": "synthetic", "duration": 60}), *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
