import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import obspy
import pytest
import yaml

import streamproc
from streamproc.catalog.record import read_record
from streamproc.io.sinks.folder import claim
from tests.support import ROOT, T0, XY, as_stream, command, decibels, during, files_in, write_config, write_stations

CONFIG = """\
source: {type: files, paths: [data.mseed]}
array:
  stations: stations.csv
chain:
  - {name: band, type: bandpass, band: [0.5, 3.0]}
  - {name: north, type: beam, steer: {backazimuth: 10, slowness: 0.06}}
  - {name: quiet, type: frost, steer: {backazimuth: 10, slowness: 0.06}, taps: 31}
  - name: pair
    type: separate
    signals:
      a: {backazimuth: 10, slowness: 0.06}
      b: {backazimuth: 200, slowness: 0.07}
output: {directory: out}
"""


@pytest.fixture
def config(tmp_path):
    stream = as_stream(np.random.default_rng(0).integers(-999, 999, (len(XY), 4000), np.int32))
    stream += stream[2].slice(T0 + 110)
    stream[2].trim(endtime=T0 + 99.96)
    stream.write(tmp_path / "data.mseed", "MSEED")
    write_stations(tmp_path / "stations.csv")
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path / "config.yaml"


def test_a_plain_replay_imports_nothing_heavy_that_it_does_not_need(config):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
    script += "from streamproc.__main__ import main; main()"
    arguments = [sys.executable, "-c", script, "replay", config]
    assert command("replay", config).code == 0  # Compiling a kernel imports much more.
    imported = set(subprocess.check_output([*arguments, "--overwrite"], text=True).split())
    unused = {"obspy", "matplotlib", "dascore", "dask", "jinja2", "scipy.signal", "scipy.fft", "urllib.request"}
    unused |= {
        f"streamproc.{name}" for name in ("config.network", "io.sources.synthetic", "location.locator", "studies")
    }
    assert ("streamproc.stages.frost" in imported, imported & unused) == (True, set())


def test_layout_summary_and_record(config):
    result = command("replay", config)
    out = config.parent / "out"
    assert (result.code, result.err) == (0, "")
    assert "Missing: 200 samples, on XX.S002..SHZ" in result.out
    assert list(files_in(out)) == [f"{name}/2020-03-01.mseed" for name in ("north", "pair.a", "pair.b", "quiet")]
    record = read_record(out)
    assert (record["status"], record["start"]) == ("complete", "2020-03-01T12:00:00.000000Z")
    assert record["channels"]["XX.S002..SHZ"]["gaps"] == 1
    for name, in_memory in streamproc.replay(config).traces.items():
        (trace,) = obspy.read(out / name / "*")
        assert ([trace.id], trace.stats.starttime, len(trace)) == (record["outputs"][name]["ids"], T0, 4000)
        assert trace.data.tobytes() == in_memory[0].data.tobytes()


@pytest.mark.parametrize("options", [["--block", 0.35], ["--block", 1e6], ["--threads", 3, "--block", 17]])
def test_block_size_and_threads_change_no_byte(config, tmp_path, options):
    command("replay", config)
    assert command("replay", config, "--output", tmp_path / "other", *options).code == 0
    assert files_in(tmp_path / "other") == files_in(tmp_path / "out")


def test_the_recorded_configuration_runs_again(config, tmp_path):
    command("replay", config)
    again = write_config(tmp_path, read_record(tmp_path / "out")["configuration"], "again.yaml")
    assert command("replay", again, "--output", tmp_path / "again").code == 0
    assert files_in(tmp_path / "again") == files_in(tmp_path / "out")


def test_files_replace_any_source_and_a_span_cuts_them(config, tmp_path, monkeypatch):
    config.write_text(CONFIG.replace("type: files, paths: [data.mseed]", "type: seedlink, address: 'localhost:1'"))
    monkeypatch.chdir(tmp_path)
    assert command("replay", config, "data.mseed", "--start", T0 + 30, "--end", "2020-03-01 12:01:00").code == 0
    (trace,) = obspy.read("out/north/*")
    assert (trace.stats.starttime, len(trace)) == (T0 + 30, 600)


def test_an_earlier_run_is_kept_unless_overwrite_is_given(config, tmp_path):
    command("replay", config)
    out = tmp_path / "out"
    (out / "north/notes.txt").write_text("mine")
    before = files_in(out)
    config.write_text(CONFIG.replace("name: north", "name: other").replace("name: pair", "name: two"))
    refused = command("replay", config)
    assert (refused.code, "--overwrite" in refused.err) == (2, True)
    assert command("replay", config, "--overwrite", "--start", "2030-01-01").code == 2
    assert files_in(out) == before
    assert command("replay", config, "--overwrite").code == 0
    assert sorted(path.name for path in out.iterdir()) == ["north", "other", "quiet", "run.json", "two.a", "two.b"]
    assert files_in(out / "north", "*") == {"notes.txt": b"mine"}
    assert files_in(out / "quiet", "*")["2020-03-01.mseed"] == before["quiet/2020-03-01.mseed"]


def test_overwrite_spares_the_runs_own_input(config, tmp_path):
    (tmp_path / "out/north").mkdir(parents=True)
    recording = shutil.copy(tmp_path / "data.mseed", tmp_path / "out/north/2020-03-01.mseed")
    assert "an input of this run" in command("replay", config, recording, "--overwrite").err
    assert recording.exists()


def test_two_runs_cannot_share_a_directory(config, tmp_path):
    with claim(tmp_path / "out"):
        assert "another run is writing" in command("replay", config, "--overwrite").err


@pytest.mark.parametrize("verb", ["replay", "check"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("data.mseed", "gone.mseed", "line 1, source.paths[0]: there is no file"),
        ("stations.csv", "gone.csv", "line 3, array.stations: cannot read"),
        ("[0.5, 3.0]}", "[0.5, 3.0}", "line 5: not valid YAML"),
        ("taps:", "tapps:", "line 7, chain[2].tapps: unknown key 'tapps'. Did you mean 'taps'?"),
        ("output:", "outputs:", "Did you mean 'output'?"),
        ("type: frost", "type: forst", "unknown stage type 'forst'. Did you mean 'frost'?"),
        ("type: files", "type: file", "unknown source type"),
        ("3.0]", "12]", "line 5, chain[0].band: 12 Hz is not below the Nyquist frequency, 10 Hz"),
        ("[0.5, 3.0]", "[3, 0.5]", "low corner"),
        ("stations.csv", "few.csv\n  channels: ['XX.*']", "no coordinates for XX.S003..SHZ"),
        ("stations.csv", "point.csv", "sensors are at one point"),
        ("200, slowness: 0.07", "11, slowness: 0.06", "'a' and 'b' are too close to separate"),
        ("taps: 31", "taps: 30", "odd number"),
        ("taps: 31", "rate: 5", "Use a rate from 0 to 1"),
        ("taps: 31", "input: north", "needs sensor channels"),
        ("taps: 31", "input: bnad", "Did you mean 'band'?"),
        ("name: quiet", "name: north", "is taken"),
        ("name: quiet", "name: ../quiet", "names a folder"),
        ("10, slowness: 0.06}}", "10}}", "give backazimuth with either"),
        ("0.06}}", "0.06}, weights: {S99: 1}}", "'S99' is not a sensor"),
        ("directory: out", "plot: {columns: {a: nroth}}", "Did you mean 'north'?"),
        (CONFIG, "", "a configuration is a mapping"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_gives_one_message_and_no_output(config, tmp_path, verb, old, new, message):
    write_stations(tmp_path / "few.csv", XY[:3])
    write_stations(tmp_path / "point.csv", np.ones_like(XY))
    config.write_text(CONFIG.replace(old, new))
    result = command(verb, config)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert result.err.startswith(f"error: {config}")
    assert message in result.err
    assert not (tmp_path / "out").exists()


def test_check_lists_the_plan_and_writes_nothing(config, tmp_path):
    result = command("check", config)
    assert result.code == 0
    assert all(word in result.out for word in ("9 sensors at 20 Hz", "XX.S008..SHZ", "frost", "pair.b", "latency"))
    assert not (tmp_path / "out").exists()


def test_the_demo_finds_both_events_and_removes_the_overlap(tmp_path):
    assert command("replay", ROOT / "config.yaml", "--output", tmp_path).code == 0
    assert (tmp_path / "traces.png").read_bytes().startswith(b"\x89PNG")
    alone = yaml.safe_load((ROOT / "config.yaml").read_text())
    assert "backazimuth" not in str(alone["chain"])
    events = csv.DictReader((tmp_path / "events/1969-08-24.csv").read_text().splitlines())
    assert [float(event["backazimuth"]) for event in events] == pytest.approx([238.5, 312.5], abs=1)
    alone["source"]["waves"][0]["amplitude"] = alone["source"]["noise"] = 0
    alone["array"]["stations"] = ROOT / alone["array"]["stations"]
    alone["chain"][1:] = [{"type": "beam", "steer": {"backazimuth": 312.5, "slowness": 0.0721}}]
    del alone["output"]
    truth = during(streamproc.replay(alone).traces["beam"][0], "1969-08-24T00:54:05", 15)
    beam, separated = (
        decibels(during(obspy.read(tmp_path / name / "*")[0], "1969-08-24T00:54:05", 15) - truth, truth)
        for name in ("plain.weak", "separated.weak")
    )
    assert separated < -25 < -10 < beam


def test_the_yellowknife_example(data, tmp_path):
    text = (ROOT / "examples/yellowknife.yaml").read_text().replace("../../shared/data", str(data))
    (tmp_path / "config.yaml").write_text(text)
    assert command("replay", tmp_path / "config.yaml").code == 0
    outputs = json.loads((tmp_path / "out/yellowknife/run.json").read_text())["outputs"]
    assert {(output["samples"], output["units"]) for output in outputs.values()} == {(72000, "M/S")}


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "streamproc", "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "replay" in result.stdout
    assert not any(name in result.stderr for name in ("numba", "scipy", "obspy"))
