import io

import numpy as np
import obspy
import pymseed
import pytest

import streamproc
from streamproc.errors import UserError
from streamproc.io.packing import pack
from streamproc.io.sources import miniseed
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.recording import CHUNK_SAMPLES
from streamproc.times import EARLIEST, LATEST
from tests.support import XY, as_stream, make_array, write_stations

COUNTS = np.random.default_rng(0).integers(-5000, 5000, (len(XY), 6000), np.int32)
CHAIN = [{"type": "bandpass", "band": [0.5, 3], "write": True}]


def records(stream, length=512):
    stream.write(content := io.BytesIO(), "MSEED", reclen=length)
    return [content.getvalue()[first : first + length] for first in range(0, content.tell(), length)]


def replay(folder, data=None):
    stations = write_stations(folder.parent / f"{folder.name}.csv")
    config = {"source": {"type": "files", "paths": folder}, "array": {"stations": stations}, "chain": CHAIN}
    return streamproc.replay(config, data)


def contents(stream):
    return [(trace.id, trace.stats.starttime, trace.data.tobytes()) for trace in stream]


def as_version_3(record):
    parsed = pymseed.MS3Record.parse(record, unpack_data=True)
    parsed.formatversion, parsed.reclen = 3, 4096
    return b"".join(parsed.generate())


@pytest.mark.parametrize("layout", ["by channel", "shuffled and repeated", "many files", "version 3", "<", ">"])
def test_every_layout_gives_the_same_bits(tmp_path, layout, monkeypatch):
    monkeypatch.setattr(miniseed, "_READ_BYTES", 5000)
    stream = as_stream(COUNTS)
    parts = records(stream)
    if layout in "<>":
        for trace in stream:
            trace.write(str(tmp_path / f"{trace.id}.sac"), "SAC", byteorder=layout)
    elif layout == "many files":
        for number in range(7):
            (tmp_path / f"[{number}]").write_bytes(b"".join(parts[6 - number :: 7]))
    else:
        if layout == "shuffled and repeated":
            parts = [parts[k % len(parts)] for k in np.random.default_rng(0).permutation(len(parts) + 40)]
        (tmp_path / "data").write_bytes(b"".join(map(as_version_3, parts) if layout == "version 3" else parts))
    assert contents(replay(tmp_path).traces["bandpass"]) == contents(replay(tmp_path, stream).traces["bandpass"])


def test_one_channel_after_another_is_streamed_in_time_order(tmp_path):
    as_stream(np.zeros((3, 8 * CHUNK_SAMPLES), np.float32)).write(tmp_path / "data", "MSEED")
    source = FilesSource(FilesOptions(type="files", paths=[tmp_path / "data"]))
    promised, samples = EARLIEST, 0
    for batch in source.read(make_array(XY[:3]), None, (EARLIEST, LATEST)):
        for packet in batch.packets:
            assert packet.start >= promised
            assert len(packet.samples) <= CHUNK_SAMPLES
            samples += len(packet.samples)
        promised = batch.complete_until
    assert samples == 24 * CHUNK_SAMPLES


@pytest.mark.parametrize("damage", ["zeroed", "payload", "cut off"])
def test_damage_costs_only_its_own_record(tmp_path, damage):
    parts = records(as_stream(COUNTS))
    victim = len(parts) - 1 if damage == "cut off" else 5
    lost = pymseed.MS3Record.parse(parts[victim]).samplecnt
    parts[victim] = {"zeroed": bytes(512), "payload": parts[victim][:64] + bytes(448), "cut off": parts[victim][:100]}[
        damage
    ]
    (tmp_path / "data").write_bytes(b"".join(parts))
    with pytest.warns(UserWarning, match="skipped"):
        channels = replay(tmp_path).record["channels"]
    assert sum(tally["missing"] for tally in channels.values()) == lost


def test_the_formats_own_test_files_decode_as_libmseed_does(data):
    checked = 0
    for path in sorted((data / "miniseed").iterdir()):
        expected = {}
        for record in pymseed.MS3Record.from_file(str(path), unpack_data=True):
            if record.numsamples and record.sampletype != "t":
                channel = ".".join(pymseed.sourceid2nslc(record.sourceid))
                expected.setdefault(channel, []).append((record.starttime, record.np_datasamples.copy()))
        recording = miniseed.MiniseedRecording(path, path)
        assert recording.channels.keys() == expected.keys()
        packets = [p for chunk in recording.chunks.tolist() for p in recording.read(*chunk[2:], expected)]
        for channel, parts in expected.items():
            ours = [packet for packet in packets if packet.channel == channel]
            assert np.array_equal(np.hstack([p.samples for p in ours]), np.hstack([samples for _, samples in parts]))
            assert {packet.start for packet in ours} <= {start for start, _ in parts}
            checked += 1
    assert checked >= 25


@pytest.mark.parametrize("length", [100_000, 1_500_000])
def test_one_large_record_of_miniseed_3(tmp_path, length):
    samples = np.random.default_rng(0).standard_normal(length).astype(np.float32)
    (record,) = pack("XX.S000..SHZ", 10**18, 500, samples, 1 << 23, 3)
    (tmp_path / "large.mseed").write_bytes(record)
    source = FilesSource(FilesOptions(type="files", paths=[tmp_path / "large.mseed"]))
    batches = source.read(make_array(XY[:3]), None, (EARLIEST, LATEST))
    np.testing.assert_array_equal(
        np.concatenate([each.samples for batch in batches for each in batch.packets]), samples
    )


def test_sac_headers_give_the_coordinates(data):
    source = {"type": "files", "paths": [data / "brp/*.SAC"]}
    chain = [{"type": "beam", "steer": {"backazimuth": 250.8, "slowness": 2.99}}]
    headers, listed = (
        streamproc.replay({"source": source, "array": array, "chain": chain}).traces["beam"][0]
        for array in ({}, {"stations": data / "brp/stations.csv"})
    )
    assert headers.stats.starttime == obspy.UTCDateTime("2012-04-09T18:00:00.01")
    assert np.corrcoef(headers.data, listed.data)[0, 1] > 0.9999


def test_a_file_that_is_no_recording(tmp_path):
    (tmp_path / "notes").write_text("hello " * 200)
    with pytest.raises(UserError, match="not a miniSEED or SAC"):
        FilesSource(FilesOptions(type="files", paths=[tmp_path / "notes"]))


def test_only_a_file_that_might_be_a_recording_is_warned_of(tmp_path, caplog):
    as_stream(np.ones((1, 100), np.int32)).write(tmp_path / "good.mseed", "MSEED")
    for name in ("stations.xml", "broken.dat"):
        (tmp_path / name).write_text("no samples here")
    FilesSource(FilesOptions(type="files", paths=[tmp_path]))
    assert ["broken.dat" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
def test_many_channels_are_read_in_smaller_parts(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("streamproc.io.sources.recording._HELD_SAMPLES", 3 * 5000)
    stream = as_stream(np.random.default_rng(0).standard_normal((3, 3 * CHUNK_SAMPLES), np.float32))
    for trace in stream:
        trace.write(str(tmp_path / trace.id), kind)
    source, promised, read = FilesSource(FilesOptions(type="files", paths=[tmp_path])), EARLIEST, {}
    for batch in source.read(make_array(XY[:3]), None, (EARLIEST, LATEST)):
        for packet in batch.packets:
            assert (packet.start >= promised, len(packet.samples) <= 5000) == (True, True)
            read.setdefault(packet.channel, []).append(packet.samples)
        promised = batch.complete_until
    assert all(np.array_equal(np.concatenate(read[trace.id]), trace.data) for trace in stream)
