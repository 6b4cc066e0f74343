"""An output directory of format 1, as a daemon left it, still opens: its checkpoint, day files and records."""

import io
import shutil
import tarfile

import numpy as np
import obspy

from streamproc.catalog.record import read_record
from streamproc.runners.serve import load_tape
from tests.runners.live.rig import DataLinkServer, daemon, free_port, running, serving
from tests.support import ROOT, T0, XY, as_released, as_stream, command, decibels, write_config, write_stations

SAMPLE = ROOT / "tests/samples/output-1.tar.gz"
"""The folder `out` after `run_daemon` up to 100 s. Never make it anew: add one for each new format."""

STEER = {"backazimuth": 40, "slowness": 0.08}
CHAIN = [
    {"type": "quality", "report_every": 30},
    {"type": "bandpass", "band": [1, 4]},
    {"type": "beam", "steer": STEER, "weights": "inverse_noise"},
    {"type": "frost", "steer": STEER, "taps": 5},
    {"type": "wiener", "steer": STEER, "taps": 5},
    {"type": "mvdr", "steer": STEER, "window": 0.8},
    {"type": "predict", "target": "S000", "taps": 5},
    {"type": "fk", "window": 4, "step": 20, "max_slowness": 0.1, "slowness_step": 0.025, "maps": True},
    {"type": "detect", "max_slowness": 0.1, "max_duration": 8},
]
TRACES = ["beam", "frost", "wiener", "mvdr", "predict"]


def write_recording(folder):
    """RandomState's numbers are the same in every NumPy. An arrival comes at 60 s, and another at 160 s."""
    samples = np.random.RandomState(0).normal(0, 100, (5, 4000))
    for onset in (1200, 3200):
        samples[:, onset : onset + 60] += 4 * samples[0, :60]
    as_stream(samples.astype(np.int32)).write(folder / "data.mseed", "MSEED", reclen=512)
    write_stations(folder / "stations.csv", XY[:5])


def run_daemon(folder, seconds):
    port, link = free_port(), free_port()
    source, output = {"type": "seedlink", "address": f"127.0.0.1:{port}"}, {"datalink": f"127.0.0.1:{link}"}
    config = {"source": source, "array": {"stations": "stations.csv"}, "chain": CHAIN, "output": output}
    with (
        serving(load_tape([folder / "data.mseed"], 1).records, port=port),
        running(DataLinkServer(link)) as server,
        daemon(write_config(folder, config), "--start", T0, "--end", T0 + seconds) as process,
    ):
        return process.finish(), obspy.read(io.BytesIO(b"".join(record for *_, record in server.written)))


def test_a_daemon_resumes_from_format_1(tmp_path):
    with tarfile.open(SAMPLE) as archive:
        archive.extractall(tmp_path, filter="data")
    shutil.copytree(tmp_path / "out", tmp_path / "kept")
    assert read_record(tmp_path / "kept")["format_version"] == 1
    assert command("report", tmp_path / "kept").code == 0

    write_recording(tmp_path)
    log, sent = run_daemon(tmp_path, 200)
    assert "afresh" not in log
    assert min(trace.stats.starttime for trace in sent) > T0 + 50
    replayed = tmp_path / "replayed"
    released = {"array": {"stations": "stations.csv"}, "chain": [as_released(entry) for entry in CHAIN]}
    assert (
        command(
            "replay", write_config(tmp_path, released, "replay.yaml"), tmp_path / "data.mseed", "--output", replayed
        ).code
        == 0
    )
    for name in TRACES:
        (found,), (expected,) = (obspy.read(folder / name / "*") for folder in (tmp_path / "out", replayed))
        assert decibels(found.data - expected.data + 1e-9, expected.data) < -80, name
    assert len(obspy.read_events(tmp_path / "out/detect/*.xml")) == 2
    assert len(np.load(next((tmp_path / "out/fk.maps").iterdir()))) == read_record(replayed)["outputs"]["fk"]["rows"]
