"""File formats and sources from other packages, found through real entry-point metadata."""

import gzip
import json
import sqlite3
import sys
import tarfile
import zipfile
from contextlib import closing
from dataclasses import replace
from types import ModuleType

import numpy as np
import pytest
from distributed import LocalCluster
from pydantic import model_validator

import streamproc
from streamproc import FileFormat, Packet, Segment, Sensor, SourceOptions, UserError, Waveforms, WaveformSource
from streamproc.config.model import Config
from streamproc.io.sinks.folder import read_record
from streamproc.io.sources import recording
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.plugins import discovery
from streamproc.report.loading.recordings import Recordings
from streamproc.runners.serve import load_tape
from streamproc.times import EARLIEST, LATEST, SECOND, format_time
from tests.plugins import install_example, write_metadata
from tests.support import RATE, ROOT, T0, XY, as_stream, command, files_in, write_config, write_stations

EXAMPLE = ROOT / "examples/plugin-io"
IDS = [f"XX.S{n:03d}..SHZ" for n in range(len(XY))]
START = T0.ns + 25_000_000  # Half way between two points of the grid.
SAMPLES = np.random.default_rng(0).standard_normal((len(XY), 80_000)).astype(np.float32)  # Three reads long.
CHAIN = [
    {"type": "bandpass", "band": [0.5, 3], "write": True},
    {"type": "beam", "steer": {"backazimuth": 40, "slowness": 0.08}},
]


def time_of(sample):
    return START + round(sample * SECOND / RATE)


@pytest.fixture
def example(tmp_path, monkeypatch):
    install_example(EXAMPLE, tmp_path / "site", monkeypatch)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package with one plugin: a class, or the name of something that cannot be imported."""

    def add(group, name, target, package="acme"):
        if not isinstance(target, str):
            monkeypatch.setitem(sys.modules, package, module := ModuleType(package))
            module.Plugin, target = target, f"{package}:Plugin"
        write_metadata(tmp_path / package, package, {f"streamproc.{group}": {name: target}})
        monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / package)])

    return add


def write_multiplexed(path, first=0, stop=None, samples=SAMPLES, **metadata):
    places = np.resize(XY, (len(samples), 2)).tolist()
    sensors = [{"channel": f"XX.S{n:03d}..SHZ", "x_km": x, "y_km": y, **metadata} for n, (x, y) in enumerate(places)]
    header = {"start": format_time(time_of(first))[:-1], "rate": RATE, "sensors": sensors}
    path.write_bytes(f"MULTIPLEXED 1\n{json.dumps(header)}\n".encode() + samples[:, first:stop].T.tobytes())
    return path


def write_database(path):
    rows = [
        (channel, time_of(first), time_of(first + 1000), RATE, row[first : first + 1000].tobytes())
        for channel, row in zip(IDS, SAMPLES, strict=True)
        for first in range(0, len(row), 1000)
    ]
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("CREATE TABLE records (channel TEXT, start INTEGER, stop INTEGER, rate REAL, samples BLOB)")
        connection.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?)", rows[::-1])


def replayed(folder, source, *flags, stations=True):
    array = {"stations": str(write_stations(folder / "stations.csv"))} if stations else {}
    config = write_config(folder, {"source": source, "array": array, "chain": CHAIN})
    result = command("replay", config, "--overwrite", *flags)
    assert result.code == 0, result.err
    assert "warning" not in result.err
    assert [each for each in read_record(folder / "out")["channels"].values() if each.get("duplicate")] == []
    return files_in(folder / "out")


@pytest.fixture(scope="module")
def miniseed(tmp_path_factory):
    path = tmp_path_factory.mktemp("miniseed") / "data.mseed"
    as_stream(SAMPLES, T0 + 0.025).write(path, "MSEED")
    return path


@pytest.fixture(scope="module")
def expected(miniseed):
    found = replayed(miniseed.parent, {"type": "files", "paths": str(miniseed)})
    assert len(found) == 2
    return found


def files(*paths):
    return FilesSource(FilesOptions(type="files", paths=list(paths)))


def batches(source):
    return list(source.read_channels(set(source.channels), (EARLIEST, LATEST)))


@pytest.mark.parametrize("packing", ["plain", "gzip", "tar"])
def test_a_format_gives_the_bytes_that_miniseed_gives(example, expected, tmp_path, packing):
    (data := tmp_path / "data").mkdir()
    parts = [write_multiplexed(data / "b", 0, 70_001), write_multiplexed(data / "a", 70_001)]
    if packing == "gzip":
        parts[0].write_bytes(gzip.compress(parts[0].read_bytes(), 1))
    if packing == "tar":
        with tarfile.open(data := tmp_path / "data.tar", "w") as tar:
            tar.add(parts[0].parent, "data")
    assert replayed(tmp_path, {"type": "files", "paths": str(data)}, stations=False) == expected


def test_a_format_works_wherever_files_do(example, miniseed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_multiplexed(tmp_path / "data.mux", 0, 4000)
    assert command("init", path).code == 0
    assert command("check", "config.yaml").code == 0
    assert load_tape([path], 1).channels == IDS
    replayed(tmp_path, {"type": "files", "paths": "data.mux"}, stations=False)
    record, span = read_record(tmp_path / "out"), (time_of(2000), time_of(2400))
    own = Recordings(record).section(span, (0.5, 2)).block
    record["configuration"]["array"]["stations"] = str(write_stations(tmp_path / "stations.csv"))
    assert own.valid.all()
    np.testing.assert_array_equal(own.samples, Recordings(record, [miniseed]).section(span, (0.5, 2)).block.samples)


def test_a_source_gives_the_bytes_that_miniseed_gives(example, miniseed, expected, tmp_path):
    write_database(tmp_path / "records.db")
    source = {"type": "SQLite", "database": "records.db"}
    assert replayed(tmp_path, source, "--threads", 2) == expected
    assert command("check", tmp_path / "config.yaml").code == 0
    assert command("bench", tmp_path / "config.yaml", "--duration", 60).code == 0
    assert command("analyze", "spectrum", tmp_path / "config.yaml", "--output", tmp_path / "study").code == 0
    assert load_tape([tmp_path / "config.yaml"], 1).channels == IDS
    assert len(streamproc.replay(tmp_path / "config.yaml").traces["beam"]) == 1
    cut, end = {"start": format_time(time_of(5000))}, ["--end", format_time(time_of(9000))]
    part = replayed(tmp_path, {"type": "files", "paths": str(miniseed)} | cut, *end)
    assert replayed(tmp_path, source | cut, *end) == part != expected


def test_workers_find_the_plugins(example, miniseed, tmp_path):
    write_database(tmp_path / "records.db")
    write_multiplexed(tmp_path / "data.mux")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        flags = "--scheduler", cluster.scheduler_address, "--shard", 1800
        whole = replayed(tmp_path, {"type": "files", "paths": str(miniseed)}, *flags)
        assert replayed(tmp_path, {"type": "files", "paths": "data.mux"}, *flags) == whole
        assert replayed(tmp_path, {"type": "sqlite", "database": "records.db"}, *flags) == whole


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"type": "sqlit"}, "source.type: unknown source type 'sqlit'. Did you mean 'sqlite'?"),
        ({"type": "sqlite"}, "source: 'database' is required."),
        ({"type": "sqlite", "database": "a", "tabel": "b"}, "line 4, source.tabel: unknown key 'tabel'. Did you mean"),
        ({"type": "sqlite", "database": "a"}, "source.database: the source plugin 'sqlite' (streamproc-example-io): t"),
        ({"type": "seedlink", "address": "127.0.0.1:1", "backfill": {"type": "sqlite"}}, "'sqlite' (streamproc-ex"),
    ],
)
def test_a_sources_options_are_checked_like_the_built_ins(example, tmp_path, source, message):
    result = command("check", write_config(tmp_path, {"source": source, "chain": CHAIN}))
    assert (result.code, message in result.err) == (2, True), result.err


def test_the_daemon_refuses_a_source_plugin(example, tmp_path):
    result = command("daemon", write_config(tmp_path, {"source": {"type": "sqlite", "database": "a"}, "chain": CHAIN}))
    assert (result.code, "needs a source of the type seedlink" in result.err) == (2, True)


def test_the_schema_has_the_sources_that_work(example, install, caplog):
    install("sources", "broken", "no_such_module:Plugin")
    schema = json.loads(command("schema").out)
    assert schema["properties"]["source"]["anyOf"][0]["properties"]["type"]["enum"][-2:] == ["folder", "sqlite"]
    assert schema["$defs"]["SqliteOptions"]["properties"]["database"]["description"] == "The database's file."
    assert "'broken' (acme) failed when it was imported" in caplog.text


def test_many_channels_are_read_in_short_windows_and_described_once(example, tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_HELD_SAMPLES", 200 * 50)
    monkeypatch.setattr(recording, "_LEAST_SAMPLES", 1)
    samples = SAMPLES.reshape(-1, 400)[:200]
    gains = [2, 2, 5, 2]
    paths = [write_multiplexed(tmp_path / str(n), 100 * n, 100 * n + 100, samples, gain=gains[n]) for n in range(4)]
    source = files(*paths[::-1])
    epochs = [(each.start, each.gain) for each in source.headers if each.id == IDS[0]]
    assert epochs == [(EARLIEST, 2), (time_of(200), 5), (time_of(300), 2)]
    assert len(recording.described_by(list(source._recordings.values()))) == 3 * 200
    found = batches(source)
    assert [sum(len(packet.samples) for packet in batch.packets) for batch in found] == [200 * 50] * 8
    for position, batch in enumerate(found):
        assert all(packet.start >= batch.complete_until for later in found[position + 1 :] for packet in later.packets)


class Tiny(FileFormat):
    """Any file that is called *.tiny. It reuses its buffer, which at first is big-endian, and masks a sample."""

    SEGMENT = Segment(IDS[:2], START, 3, 100_000)

    @classmethod
    def is_format(cls, path, name):
        return name.suffix == ".tiny"

    def segments(self):
        return [self.SEGMENT]

    def read(self, channels, start, end):
        rows = self.SEGMENT.indices(start, end)
        buffer = np.ma.masked_array(np.zeros(len(rows), "=i4" if rows.start else ">i4"), np.array(rows) == 7)
        for channel in reversed(channels):
            buffer.data[:] = np.array(rows) * (1 + IDS.index(channel))
            yield Packet(channel, self.SEGMENT.time(rows.start), 3, buffer)


@pytest.fixture
def tiny(tmp_path):
    (path := tmp_path / "a.tiny").write_text("tiny")
    return path


@pytest.mark.parametrize("form", ["plain", "in parts", "member", "zip itself"])
def test_every_sample_comes_once(install, tiny, tmp_path, monkeypatch, form):
    install("formats", "tiny", Tiny)
    if form in ("member", "zip itself"):
        with zipfile.ZipFile(tiny := tmp_path / ("a.zip" if form == "member" else "b.tiny"), "w") as archive:
            archive.writestr("a.tiny" if form == "member" else "samples", "tiny")
    source = files(tiny)
    if form == "in parts":  # As when many other files are read at once.
        monkeypatch.setattr(recording, "_HELD_SAMPLES", 1)
    packets = [packet for batch in batches(source) for packet in batch.packets if packet.channel == IDS[1]]
    assert max(len(packet.samples) for packet in packets) <= (4097 if form == "in parts" else 32_769)
    assert all(abs(packet.start - Tiny.SEGMENT.time(packet.samples[0] // 2)) <= 1 for packet in packets)
    np.testing.assert_array_equal(np.concatenate([p.samples for p in packets]), 2 * np.delete(np.arange(100_000), 7))


class Block(Tiny):
    """The same channels at once, more than were asked for, and with time as the slow axis."""

    def read(self, channels, start, end):
        rows = np.array(self.SEGMENT.indices(start, end))
        samples = np.ma.masked_equal(np.outer(rows, [1, 2]), 14).T
        return [Waveforms(samples, 3, self.SEGMENT.time(rows[0]), IDS[:2])]


def test_waveforms_become_bundles_of_the_wanted_channels(install, tiny):
    install("formats", "tiny", Block)
    found = [each for batch in files(tiny).read_channels({IDS[1]}, (EARLIEST, LATEST)) for each in batch.packets]
    assert {each.channels for each in found} == {(IDS[1],)}
    assert [each.start for each in found[1:]] == pytest.approx([each.end for each in found[:-1]], abs=1)
    expected = np.where(np.arange(100_000) == 7, np.nan, 2 * np.arange(100_000))
    np.testing.assert_array_equal(np.hstack([each.samples[0] for each in found]), expected)


def with_waveforms(**changes):
    return {"read": lambda *arguments: [replace(each, **changes) for each in Block.read(*arguments)]}


def with_packets(**changes):
    return {"read": lambda *arguments: [replace(packet, **changes) for packet in Tiny.read(*arguments)]}


def with_segment(**changes):
    return {"segments": lambda self: [replace(Tiny.SEGMENT, **changes)]}


def with_sensors(*sensors):
    return {"sensors": lambda self: sensors}


FAULTS = {
    "returned NoneType from `segments`": {"segments": lambda self: None},
    "returned a tuple from `read`": {"read": lambda *_: [()]},
    "failed on .*a.tiny: ZeroDivisionError": {"read": lambda *_: 1 / 0},
    "failed on .*a.tiny: KeyError": {"is_format": classmethod(lambda *_: {}[0])},
    "returned NoneType from `is_format`": {"is_format": classmethod(lambda *_: None)},
    "does not define read": {"read": FileFormat.read},
    "not NET.STA.LOC.CHA": with_segment(channels=["A"]),
    "not a list of ids": with_segment(channels=IDS[0]),
    "names a channel twice": with_segment(channels=IDS[:1] * 2),
    "not integer nanoseconds": with_segment(start=1.6e9),
    "the rate nan": with_segment(rate=np.nan),
    "the length -1": with_segment(length=-1),
    "but its segments run": with_segment(length=99_999),
    "XX.S005..SHZ', which is in none of its segments": with_packets(channel=IDS[5]),
    "at 6 Hz": with_packets(rate=6),
    "not a NumPy array of one row": with_packets(samples=np.zeros((2, 2))),
    "when asked": with_packets(start=START),
    "Waveforms whose channels are None": with_waveforms(ids=None),
    "Waveforms of 'XX.S002..SHZ', which is in none": with_waveforms(ids=IDS[1:3]),
    "with a row for each id": with_waveforms(ids=IDS[:1]),
    "and others at 6 Hz": with_waveforms(rate=6),
    "91 as the latitude": with_sensors(Sensor(IDS[0], latitude=91, longitude=0)),
    "0 as the gain": with_sensors(Sensor(IDS[0], gain=0)),
    "by neither latitude and longitude": with_sensors(Sensor(IDS[0], x_km=0)),
    "two sensors for one channel": with_sensors(Sensor(IDS[0]), Sensor(IDS[0], gain=2)),
    "none is in its segments": with_sensors(Sensor(IDS[5])),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_format_is_named(install, tiny, message):
    install("formats", "tiny", type("Faulty", (Tiny,), FAULTS[message]))
    with pytest.raises(UserError, match=rf"format plugin 'tiny' \(acme\).* '?{message}"):
        batches(files(tiny))


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("a", "no_such_module:Plugin", "'a' (acme) failed when it was imported: ModuleNotFoundError"),
        ("a", int, "'a' (acme) is not a subclass of streamproc.FileFormat"),
        ("SAC", Tiny, "'sac' (acme) is not used: a built-in format has that name"),
    ],
)
def test_a_broken_format_matters_only_to_a_file_that_nothing_reads(
    example, install, tiny, tmp_path, caplog, name, target, message
):
    install("formats", name, target)
    good = write_multiplexed(tmp_path / "good", 0, 10)
    assert (list(files(good).channels), caplog.text) == (IDS, "")
    with pytest.raises(UserError) as caught:
        files(good, tiny)
    assert (message in str(caught.value), message in caplog.text) == (True, False)
    assert (list(files(tmp_path / "[ag][.o]*").channels), message in caplog.text) == (IDS, True)


def test_plugins_come_after_our_own_readers_and_before_obspy(install, miniseed, tmp_path, monkeypatch):
    install("formats", "tiny", Tiny)
    as_stream(SAMPLES[:1, :10]).write(str(tmp_path / "text.tiny"), "SLIST")
    as_stream(SAMPLES[:1, :10]).write(str(tmp_path / "sac.tiny"), "SAC")
    assert list(files(tmp_path / "text.tiny").channels) == IDS[:2]  # ObsPy would find one channel.
    monkeypatch.setattr(discovery, "entry_points", None)
    assert list(files(miniseed, tmp_path / "sac.tiny").channels) == IDS


def test_two_formats_that_claim_a_file_are_told_of(install, tiny, caplog):
    install("formats", "second", type("Other", (Tiny,), with_segment(channels=IDS[:1])), "other")
    install("formats", "first", Tiny)
    assert list(files(tiny).channels) == IDS[:2]
    assert "read by the format plugin 'first' (acme), the first by name, and not by 'second'" in caplog.text


class Memory(WaveformSource):
    """Declares only the run's own span, and reads far more."""

    def segments(self):
        whole = Segment(IDS, START, RATE, 2000)
        rows = whole.indices(self.options.start or START, self.options.end or LATEST)
        return [Segment(IDS, whole.time(rows.start), RATE, len(rows))]

    def sensors(self):
        return [Sensor(name, x_km=x, y_km=y, gain=4, units="m/s") for name, (x, y) in zip(IDS, XY, strict=True)]

    def read(self, channels, start, end):
        return [Packet(channel, START, RATE, row[:2000]) for channel, row in zip(IDS, SAMPLES, strict=True)]


def test_a_source_hears_of_the_runs_span_and_gives_positions_and_gains(install):
    install("sources", "memory", Memory)
    config = {"source": {"type": "memory"}, "chain": CHAIN}
    beam = streamproc.replay(config, start=time_of(500), end=time_of(1500)).traces["beam"][0]
    counts = streamproc.replay(
        {"chain": CHAIN}, streamproc.Waveforms(SAMPLES[:, 500:1500], RATE, time_of(500)), stations=XY
    )
    assert np.array_equal(4 * beam.data, counts.traces["beam"][0].data)
    with pytest.raises(UserError, match=r"'memory' \(acme\) has no data in that time"):
        streamproc.replay(config, start=time_of(3000))


class Raising(SourceOptions):
    @model_validator(mode="after")
    def _check(self):
        return {}["key"]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("no_such_module:Plugin", "failed when it was imported"),
        (Tiny, "is not a subclass of streamproc.WaveformSource"),
        (type("A", (Memory,), {"options_model": dict}), "has an options_model that is not"),
        (type("A", (Memory,), {"options_model": Raising}), "failed: KeyError"),
        (type("A", (Memory,), {"read": lambda *_: sys.exit()}), "failed: SystemExit"),
        (type("A", (Memory,), {"read": lambda *_: [Packet("A.B..C", START, RATE, SAMPLES[0])]}), "returned a packet"),
    ],
)
def test_a_faulty_source_is_named_and_stops_only_its_own_run(install, tmp_path, target, message):
    install("sources", "memory", target)
    Config({"source": {"type": "files", "paths": "a"}})
    result = command("replay", write_config(tmp_path, {"source": {"type": "memory"}, "chain": CHAIN}))
    assert (result.code, result.err.count(f"source plugin 'memory' (acme) {message}")) == (2, 1), result.err


def test_clashing_source_names(install, caplog):
    install("sources", "sds", Memory)
    assert type(Config({"source": {"type": "sds", "directory": "a"}}).source).__name__ == "SdsOptions"
    assert "source plugin 'sds' (acme) is not used" in caplog.text
    install("sources", "memory", Memory, "one")
    install("sources", "memory", Memory, "two")
    with pytest.raises(UserError, match=r"'memory' \(one, two\) is in more than one package"):
        Config({"source": {"type": "memory"}})
