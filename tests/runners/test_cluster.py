"""Replays in shards, on real Dask clusters on loopback."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import obspy
import psutil
import pytest
from distributed import LocalCluster

from streamproc.catalog.record import read_record
from streamproc.io.sinks.folder import SHARDS
from tests import references
from tests.arrivals import seconds_after
from tests.support import XY, as_stream, command, decibels, files_in, read_table, write_config, write_stations

A, B = {"backazimuth": 40, "slowness": 0.08}, {"backazimuth": 150, "slowness": 0.05}
MIDNIGHT = obspy.UTCDateTime("2020-03-02")
ONSETS = [-4000, -1800.5, -3, 1799, 2500]  # Seconds from midnight. Three lie at the edges of shards.
CHAIN = [
    {"type": "quality"},
    {"type": "bandpass", "band": [0.5, 3], "write": True},
    {"type": "beam", "steer": A},
    {"type": "separate", "signals": {"a": A, "b": B}},
    {"type": "frost", "steer": A},
    {"type": "fk", "window": 6, "step": 60, "max_slowness": 0.1, "slowness_step": 0.02, "maps": True},
    {"type": "detect", "max_slowness": 0.1},
]
SHARD = ["--shard", 1800]


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    """Three hours about midnight, with a gap on one sensor and one on all, and their replay in one piece."""
    folder, generator = tmp_path_factory.mktemp("archive"), np.random.default_rng(0)
    signal = np.zeros(216_000)
    for onset in ONSETS:
        signal[round(20 * (onset + 5400)) :][:100] = 3 * references.band_noise(generator, 100)
    samples = references.plane_wave(signal, XY, **A) + generator.standard_normal((len(XY), len(signal)))
    stream = as_stream((1000 * samples + 1e6).astype(np.int32), MIDNIGHT - 5400)
    stream = stream[:1].cutout(MIDNIGHT - 3700, MIDNIGHT - 3500) + stream[1:]
    stream.cutout(MIDNIGHT + 3550, MIDNIGHT + 3700).write(folder / "data.mseed", "MSEED")
    source, array = {"type": "files", "paths": "data.mseed"}, {"stations": write_stations(folder / "stations.csv").name}
    config = write_config(folder, {"source": source, "array": array, "chain": CHAIN})
    assert command("replay", config).code == 0
    return folder


@pytest.fixture(scope="module")
def scheduler():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def sharded(single, scheduler):
    result = command("replay", single / "config.yaml", "--scheduler", scheduler, *SHARD, "--output", single / "sharded")
    assert result.code == 0, result.err
    return single / "sharded"


@pytest.mark.parametrize(
    ("name", "limit"), [("bandpass", -100), ("beam", -100), ("separate.a", -100), ("separate.b", -100), ("frost", -35)]
)
def test_traces_are_the_single_runs(single, sharded, name, limit):
    expected, found = (obspy.read(folder / name / "*").merge(-1).sort() for folder in (single / "out", sharded))
    assert [(t.id, t.stats.starttime, len(t)) for t in found] == [(t.id, t.stats.starttime, len(t)) for t in expected]
    difference = np.concatenate([a.data - b.data for a, b in zip(found, expected, strict=True)])
    assert decibels(difference + 1e-20, expected[0].data) < limit


def test_tables_and_counts_are_the_single_runs(single, sharded):
    expected, found = read_record(single / "out"), read_record(sharded)
    for key in ("status", "start", "end", "outputs", "channels"):
        assert found[key] == expected[key]
    assert sorted(files_in(sharded)) == sorted(files_in(single / "out"))
    rows = read_table(sharded / "detect", found["outputs"]["detect"]["columns"])
    assert len(rows) == len(obspy.read_events(sharded / "detect/*.xml")) <= len(ONSETS) + 1  # One may be chance.
    np.testing.assert_allclose(seconds_after(rows[rows["snr"] > 1], "2020-03-02"), ONSETS, atol=0.5)
    for name in ("fk", "detect"):
        one, other = (read_table(each / name, found["outputs"][name]["columns"]) for each in (single / "out", sharded))
        np.testing.assert_array_equal(one["time"], other["time"])
        np.testing.assert_allclose(one["backazimuth"], other["backazimuth"], rtol=1e-5)
    maps = [np.load(each / "fk.maps/2020-03-02.npy")["power"] for each in (single / "out", sharded)]
    np.testing.assert_allclose(*maps, atol=1e-5)


def test_a_killed_worker_and_a_killed_run_change_nothing(single, sharded):
    out = single / "killed"
    arguments = [sys.executable, "-m", "streamproc", "replay", single / "config.yaml", "--output", out, *SHARD]
    arguments = [*map(str, arguments), "--workers", "1"]

    def wait_for_shards(count):
        while len(done := list((out / SHARDS).glob("[0-9]*"))) < count:
            assert run.poll() is None
            time.sleep(0.005)
        return done

    run = subprocess.Popen(arguments, start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        wait_for_shards(1)
        (worker,) = (child for child in psutil.Process(run.pid).children() if "spawn_main" in "".join(child.cmdline()))
        worker.kill()
        done = wait_for_shards(3)
    finally:
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert "--overwrite" in command("replay", single / "config.yaml", "--output", out).err
    resumed = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert f"Resuming: {len(done)} of 6" in resumed.stderr or "Resuming: 4 of 6" in resumed.stderr
    assert files_in(out) == files_in(sharded)


def test_what_cannot_be_sharded_is_refused(single, tmp_path):
    trained = {"type": "frost", "steer": A, "train": [str(MIDNIGHT), str(MIDNIGHT + 60)]}
    config = write_config(tmp_path, {"array": {"stations": str(single / "stations.csv")}, "chain": [trained]})
    for arguments, message in [
        ([config, single / "data.mseed", "--workers", 2], "chain[0]: its state depends on the whole run"),
        ([config, single / "data.mseed", "--workers", 2, "--scheduler", "127.0.0.1:1"], "either"),
    ]:
        result = command("replay", *arguments)
        assert result.code == 2
        assert message in result.err
    assert not (tmp_path / "out").exists()
