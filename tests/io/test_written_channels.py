"""Reading back the channels that a detector read, and the ids under which they are written."""

import json
import os

import numpy as np
import obspy
import pytest

import streamproc
from streamproc.catalog.run import Run
from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.io.sinks.miniseed import MiniseedSink, page_length
from streamproc.io.written_channels import NotWrittenError, WrittenChannels, WrittenSensor
from streamproc.times import DAY, SECOND
from tests.support import command, write_config

GRID, IDS, MIDNIGHT = Grid.at(40), ("XX.A..BHZ", "XX.B..BHZ", "XX.C..BHZ"), 18_000 * DAY


def written(folder, version, record_bytes, flush_every):
    """Write two hours about a midnight, with gaps, and return them and their reader."""
    generator = np.random.default_rng(version)
    whole = Block(
        GRID.index(MIDNIGHT) - 40_000, generator.standard_normal((3, 290_000), "f4"), np.ones((3, 290_000), bool)
    )
    whole.valid[1, 39_000:52_345] = whole.valid[:, 100_000:150_001] = whole.valid[2, 200_000::997] = False
    whole.samples[~whole.valid] = 0
    sink = MiniseedSink(folder, IDS, GRID, version, record_bytes)
    for start in range(whole.start, whole.stop, flush_every):
        sink.write(whole.between(start, start + flush_every))
        sink.flush()
    sensors = tuple(WrittenSensor(each, each, 0, 0, 0) for each in IDS)
    return whole, WrittenChannels(folder, GRID, "counts", sensors, page_length(len(IDS)))


@pytest.mark.parametrize("layout", [(2, 4096, 10**6), (3, 4096, 10**6), (2, 512, 777), (3, 512, 777)])
def test_any_span_is_what_was_written_and_little_else_is_read(tmp_path, monkeypatch, layout):
    whole, channels = written(tmp_path, *layout)
    for first in np.random.default_rng(0).integers(whole.start, whole.stop - 5000, 25).tolist():
        found, expected = channels.read(GRID.time(first), GRID.time(first + 5000)), whole.between(first, first + 5000)
        assert found.start == first
        assert np.array_equal(found.samples, expected.samples)
        assert np.array_equal(found.valid, expected.valid)
    across = channels.read(MIDNIGHT - 30 * SECOND, MIDNIGHT + 30 * SECOND, [2, 0])
    assert np.array_equal(across.samples, whole.samples[[2, 0], 38_800:41_200])
    assert not channels.read(MIDNIGHT + 3 * DAY, MIDNIGHT + 3 * DAY + SECOND).valid.any()

    sizes, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda file, size, offset: sizes.append(size) or pread(file, size, offset))
    assert channels.read(MIDNIGHT + 3500 * SECOND, MIDNIGHT + 3510 * SECOND).valid.all()
    assert sum(sizes) < max(path.stat().st_size for path in tmp_path.iterdir()) / 4


@pytest.mark.parametrize("version", [2, 3])
def test_a_half_written_record_is_masked_and_a_damaged_stretch_hides_nothing_else(tmp_path, version, caplog):
    whole, channels = written(tmp_path, version, 4096, 10**6)
    content = bytearray((path := max(tmp_path.iterdir())).read_bytes()[:-100])
    content[len(content) // 2 - 20_000 : len(content) // 2 + 20_000] = bytes(40_000)
    path.write_bytes(content)
    found, expected = channels.read(GRID.time(whole.stop - 3000), GRID.time(whole.stop)), whole.samples[:, -3000:]
    assert found.valid[:2].all()
    assert not found.valid[2, -1]
    assert found.valid[2, :1000].any()
    assert np.array_equal(found.samples[found.valid], expected[found.valid])
    assert not caplog.records


@pytest.fixture
def long_ids(tmp_path):
    ids = ["XX.N340C..HDF", "XX.N340CN..HDF", "XX.N340CNE..HDF", "XX.N340LONG..HDF", "XX.N340C.0001.HDF"]
    rows = (f"{each},{0.1 * n},{0.3 * (n % 2)}" for n, each in enumerate(ids))
    (tmp_path / "stations.csv").write_text("\n".join(["id,x_km,y_km", *rows]))
    chain = [
        {"name": "band", "type": "bandpass", "band": [1, 4], "write": True},
        {"name": "arrivals", "type": "detect", "max_slowness": 1},
    ]
    source = {"type": "synthetic", "duration": 60}
    return {"source": source, "array": {"stations": str(tmp_path / "stations.csv")}, "chain": chain}


def test_ids_too_long_for_miniseed_2_are_shortened_in_the_files_only(tmp_path, long_ids):
    assert command("replay", write_config(tmp_path, long_ids)).code == 0
    run, in_memory = Run(tmp_path / "out"), streamproc.replay(long_ids).traces["band"]
    output, files = run.record["outputs"]["band"], obspy.read(tmp_path / "out/band/*.mseed")
    short = dict(zip(output["sensors"], output["ids"], strict=True))
    assert (short["XX.N340C..HDF"], short["XX.N340CNE..HDF"]) == ("XX.N340C..HDF", "XX.N340C.NE.HDF")
    assert short["XX.N340LONG..HDF"] == "XX.N05TI.N6.HDF"  # Stored files depend on this hash.
    channels = WrittenChannels.of(run, "arrivals")
    for sensor, samples in zip(channels.sensors, channels.read(*run.span()).samples, strict=True):
        assert np.array_equal(samples, in_memory.select(id=sensor.id)[0].data)
        assert np.array_equal(samples, files.select(id=short[sensor.id]).merge()[0].data)


def test_a_released_record_gives_the_same_channels_and_an_unwritten_stage_is_named(tmp_path, long_ids):
    assert command("replay", write_config(tmp_path, long_ids | {"output": {"miniseed": 3}})).code == 0
    expected, record = WrittenChannels.of(Run(tmp_path / "out"), "arrivals"), Run(tmp_path / "out").record
    del record["outputs"]["arrivals"]["reads"], record["outputs"]["band"]["sensors"]
    (tmp_path / "out/run.json").write_text(json.dumps(record))
    assert WrittenChannels.of(Run(tmp_path / "out"), "arrivals") == expected

    del long_ids["chain"][0]["write"]
    assert command("replay", write_config(tmp_path, long_ids), "--overwrite").code == 0
    with pytest.raises(NotWrittenError, match="Give the stage 'band' `write: true`"):
        WrittenChannels.of(Run(tmp_path / "out"), "arrivals")
