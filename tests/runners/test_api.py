from datetime import datetime

import numpy as np
import obspy
import pytest

import streamproc
from streamproc import Packet, Processor, UserError, Waveforms
from tests.plugins import install_example
from tests.support import ROOT, T0, XY, as_stream, command, write_stations

BEAM = {"name": "north", "type": "beam", "steer": {"backazimuth": 10, "slowness": 0.08}}
CONFIG = {
    "chain": [
        {"type": "bandpass", "band": [0.5, 3]},
        BEAM,
        BEAM | {"name": "adaptive", "type": "frost"},
        {"name": "scan", "type": "fk", "max_slowness": 0.1, "step": 10},
    ]
}
ROWS = [{"id": f"S{n:03d}", "x_km": x, "y_km": y} for n, (x, y) in enumerate(XY)]
SAMPLES = np.random.default_rng(0).standard_normal((len(XY), 4000))


def packets(size=170, offset=0):
    return [
        Packet(f"XX.S{row:03d}..SHZ", T0.ns + offset * row + first * 50_000_000, 20, samples[first : first + size])
        for first in range(0, SAMPLES.shape[1], size)
        for row, samples in enumerate(SAMPLES)
    ]


def assert_same(parts, whole):
    for name, stream in whole.traces.items():
        (joined,) = sum((part.traces.get(name, obspy.Stream()) for part in parts), obspy.Stream()).merge()
        assert (joined.stats.starttime, joined.data.tobytes()) == (stream[0].stats.starttime, stream[0].data.tobytes())
    for name, rows in whole.tables.items():
        joined = np.concatenate([part.tables[name] for part in parts if name in part.tables])
        assert np.array_equal(joined["time"], rows["time"])
        np.testing.assert_allclose(joined["fstat"], rows["fstat"], rtol=1e-5)


def test_every_public_name_is_there():
    assert all(getattr(streamproc, name) is not None and name in dir(streamproc) for name in streamproc.__all__)


def test_an_inventory_gives_what_its_file_does(data, yka_stream):
    path, span = data / "yka/stations.xml", {"start": "2012-08-14T03:07", "end": datetime(2012, 8, 14, 3, 9)}
    inventory = obspy.read_inventory(path)
    from_file = streamproc.replay(CONFIG | {"array": {"stations": path}}, yka_stream, **span)
    assert (len(from_file.traces["north"][0]), from_file.record["outputs"]["north"]["units"]) == (2400, "M/S")
    assert_same([streamproc.replay(CONFIG, yka_stream, stations=inventory, **span)], from_file)
    assert_same([streamproc.replay(CONFIG | {"array": {"stations": inventory}}, yka_stream, **span)], from_file)


def test_arrays_give_what_a_stream_does(tmp_path):
    holed = SAMPLES.copy()
    holed[2, 1000:1500] = np.nan
    stream = as_stream(np.ma.masked_invalid(holed))
    whole = streamproc.replay(CONFIG, stream, stations=write_stations(tmp_path / "stations.csv"))
    ids = [row["id"] for row in ROWS]
    for waveforms, stations in [
        (Waveforms(holed, 20, T0), XY),
        (Waveforms(np.ma.masked_invalid(holed)[::-1], 20, np.datetime64(T0.datetime)), ROWS[::-1]),
        (Waveforms(holed[::-1], 20, str(T0), ids[::-1]), ROWS),
        (Waveforms(holed[::-1], 20, T0.ns, ids[::-1]), XY[::-1]),
    ]:
        assert_same([streamproc.replay(CONFIG, waveforms, stations=stations, threads=2)], whole)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SAMPLES, {}, "Waveforms"),
        ("file.mseed", {}, "not str"),
        (Waveforms(SAMPLES.T, 20), {}, "one row for each"),
        (Waveforms([[1, 2], [1]], 20), {}, "one length"),
        (Waveforms(SAMPLES, 0), {}, "positive"),
        (Waveforms(SAMPLES * 1j, 20), {}, "real numbers"),
        (Waveforms(SAMPLES, 20, "noon"), {}, "not a time"),
        (Packet("S000", 0, 20, SAMPLES[0]), {}, "NET.STA"),
        (Waveforms(SAMPLES, 20), {"stations": XY.T}, "shape"),
        (Waveforms(SAMPLES, 20), {"stations": XY * np.nan}, "no coordinates"),
        (Waveforms(SAMPLES, 20), {"stations": []}, "no stations"),
        (Waveforms(SAMPLES, 20), {"stations": {"a": 1}}, "Inventory"),
        (Waveforms(SAMPLES, 20), {"threads": 0}, "threads"),
    ],
)
def test_a_mistake_is_a_user_error(data, options, message):
    with pytest.raises(UserError, match=message):
        streamproc.replay(CONFIG, data, **{"stations": XY} | options)


@pytest.mark.parametrize("offset", [0, 3_000_000], ids=["on the grid", "off it"])
def test_pushed_packets_give_a_replays_bits_in_any_order_within_the_wait(offset):
    sent = packets(offset=offset)
    del sent[100]
    whole = streamproc.replay(CONFIG, sent, stations=ROWS)
    sent += sent[::7]
    delays = np.random.default_rng(1).uniform(0, 20e9, len(sent))
    processor, parts = Processor(CONFIG, stations=ROWS, max_wait=30), []
    for position in np.argsort([packet.start + delay for packet, delay in zip(sent, delays, strict=True)]):
        packet = sent[position]
        parts.append(processor.push(Packet(packet.channel, packet.start, 20, reused := packet.samples.copy())))
        reused[:] = 0
    assert sum(len(part.traces["north"][0]) for part in parts if "north" in part.traces) > 3900
    assert_same([*parts, processor.finish()], whole)
    assert processor.record["outputs"] == whole.record["outputs"]
    with pytest.raises(UserError, match="finished"):
        processor.push(sent[0])


def test_a_silent_sensor_or_a_wrong_date_does_not_stop_the_others():
    sent, late = packets(), packets()[9 * 5 + 3]
    sent = [packet for packet in sent if packet.channel != late.channel or packet.start < late.start]
    processor = Processor(CONFIG, stations=ROWS, max_wait=20)
    parts = [processor.push(sent[first : first + 9]) for first in range(0, len(sent), 9)]
    assert parts[-1].traces["north"][0].stats.endtime > T0 + 170
    with pytest.warns(UserWarning, match="late samples of XX.S003"):
        parts.append(processor.push(late))
    assert_same([*parts, processor.finish()], streamproc.replay(CONFIG, sent, stations=ROWS))

    processor = Processor(CONFIG, stations=ROWS, max_wait=20)
    for data in (packets()[:90], Packet(late.channel, T0.ns + 10**17, 20, late.samples), packets()[90:]):
        processor.push(data)
    assert {tally["late"] for tally in processor.record["channels"].values()} == {0}


def test_packets_longer_than_the_wait_are_not_late():
    processor = Processor(CONFIG, stations=ROWS, max_wait=1)
    parts = [processor.push(packet) for packet in packets(size=1000)]
    assert_same([*parts, processor.finish()], streamproc.replay(CONFIG, packets(), stations=ROWS))


def test_one_sensor_alone_is_not_held_for_ever():
    processor = Processor({"chain": [CONFIG["chain"][0] | {"write": True}]}, stations=XY[:1])
    parts = [processor.push(Waveforms(SAMPLES[0], 20, T0 + 200 * turn)) for turn in range(6)]
    assert parts[-1].traces["bandpass"][0].stats.endtime > T0 + 1199


def test_a_short_stream_comes_out_at_its_end():
    processor, waveforms = Processor(CONFIG, stations=XY), Waveforms(SAMPLES, 20)
    assert (processor.push(waveforms).traces, processor.record) == ({}, None)
    assert_same([processor.finish()], streamproc.replay(CONFIG, waveforms, stations=XY))


def test_finishing_saves_what_a_stage_has_learnt(tmp_path):
    processor = Processor({"chain": [BEAM | {"type": "frost", "save": tmp_path / "weights.npz"}]}, stations=XY)
    processor.push(Waveforms(SAMPLES, 20))
    processor.finish()
    assert (tmp_path / "weights.npz").exists()


def test_the_example_stage_is_found_through_its_entry_point(tmp_path, monkeypatch):
    config, waveforms = {"chain": [{"type": "rms", "window": 20}]}, Waveforms(SAMPLES, 20)
    with pytest.raises(UserError, match="unknown stage type"):
        streamproc.replay(config, waveforms, stations=XY)
    install_example(ROOT / "examples/plugin", tmp_path, monkeypatch)

    rows = streamproc.replay(config, waveforms, stations=XY).tables["rms"]
    expected = np.median(np.sqrt(np.square(SAMPLES[:, 200:3800]).reshape(9, 9, 400).mean(axis=2)), axis=0)
    np.testing.assert_allclose(rows["rms"], expected, rtol=1e-6)
    assert (rows["time"].astype(np.int64) / 1e9).tolist() == list(range(20, 200, 20))
    assert "RmsOptions" in command("schema").out
