"""Time and rate as the file means them."""

import struct

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

import streamproc
from streamproc.errors import UserError
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.rates import intended_rate
from streamproc.times import DAY, EARLIEST, LATEST, SECOND, parse_time
from tests.io.test_files import CHAIN, COUNTS, contents, records, replay
from tests.support import T0, as_stream, command, write_config, write_stations

DATE = {"nzyear": 2021, "nzjday": 63, "nzhour": 5, "nzmin": 0, "nzsec": 0, "nzmsec": 0}


def opened(path):
    return FilesSource(FilesOptions(type="files", paths=[path]))


def packets(source):
    return [p for batch in source.read_channels(set(source.channels), (EARLIEST, LATEST)) for p in batch.packets]


def write_sac(path, order="little", **header):
    sac = SACTrace(data=np.arange(50, dtype="f4"), kstnm="A", delta=0.05, **DATE)
    for key, value in header.items():
        setattr(sac, key, value)
    sac.write(str(path), byteorder=order)
    return path


@pytest.mark.parametrize("rate", [128, 60, 30, 3, 4096, 19.99, 62.5, 1 / 3, 0.1, 1 / 0.0156, 100 / 3, 200 / 7])
def test_a_single_precision_interval(rate):
    interval = np.float32(1 / rate)
    for written in (interval, np.nextafter(interval, np.float32(0))):
        assert intended_rate(float(written)) == pytest.approx(rate, rel=1e-15)


def test_an_odd_rate_stays_odd():
    assert intended_rate(float(np.float32(1 / 19.99973))) == pytest.approx(19.99973, rel=6e-7)


@pytest.mark.filterwarnings("ignore")
def test_128_hz_in_sac_files_and_in_obspys_streams_of_them(tmp_path):
    (packet,) = packets(opened(write_sac(tmp_path / "a", delta=1 / 128)))
    result = streamproc.replay(
        {"chain": CHAIN}, obspy.read(tmp_path / "a"), stations=[{"id": "A", "x_km": 0, "y_km": 0}]
    )
    assert (packet.rate, result.record["rate"], len(result.traces["bandpass"][0])) == (128, 128, 50)


@pytest.mark.parametrize(("order", "mark"), [("little", "<"), ("big", ">")])
def test_the_double_precision_footer_of_sac_7(tmp_path, order, mark):
    precise = {"delta": 0.0500000012, "b": 86000.123456, "stlo": 170.12345678, "stla": 46.12345678}
    content = bytearray(write_sac(tmp_path / "a", order, **precise).read_bytes())
    struct.pack_into(f"{mark}i", content, 304, 7)
    delta, begin, longitude, latitude = precise.values()
    footer = struct.pack(f"{mark}22d", delta, begin, *[-12345] * 16, longitude, latitude, -12345, -12345)
    (tmp_path / "a").write_bytes(content + footer)
    (packet,) = packets(source := opened(tmp_path / "a"))
    assert (packet.start, packet.rate) == (parse_time("2021-03-05T04:53:20.123456"), 1 / delta)
    assert (source.stations[0].latitude, source.stations[0].longitude) == (latitude, longitude)


def with_words(path, **words):
    content = bytearray(write_sac(path).read_bytes())
    for key, value in words.items():
        struct.pack_into("<i", content, 280 + 4 * [*DATE, "nvhdr"].index(key), value)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("words", "start", "warning"),
    [
        ({"nzsec": 59, "nzmsec": 1000}, "2021-03-04T05:01", "nzmsec is 1000"),
        ({"nzhour": 24}, "2021-03-05", "nzhour is 24"),
        ({"nzyear": 88}, "1988-03-03T05:00", "two digits"),
        ({"nzyear": -12345}, "1970-01-01", "date is unset"),
        ({"nzyear": 2020, "nzjday": 366, "nvhdr": 5}, "2020-12-31T05:00", ""),
    ],
)
def test_sac_dates_at_the_edge(tmp_path, caplog, words, start, warning):
    assert packets(opened(with_words(tmp_path / "a", **words)))[0].start == parse_time(start)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize("words", [{"nzjday": 366}, {"nzjday": 0}, {"nzmin": 75}, {"nzyear": 30000}])
def test_an_impossible_sac_date_is_refused(tmp_path, words):
    with pytest.raises(UserError, match=f"no valid date: its {next(iter(words))}"):
        opened(with_words(tmp_path / "a", **words))


@pytest.mark.parametrize("clock", [(11, 59, 59, 0, 10_000), (11, 60, 0, 0, 0)])
def test_a_miniseed_time_that_was_rounded_up(tmp_path, clock):
    parts = list(map(bytearray, records(stream := as_stream(COUNTS))))
    for part in parts:
        if part[24:30] == bytes([12, 0, 0, 0, 0, 0]):
            struct.pack_into(">BBBBH", part, 24, *clock)
    assert b"".join(parts) != b"".join(records(stream))
    (tmp_path / "data").write_bytes(b"".join(parts))
    assert contents(replay(tmp_path).traces["bandpass"]) == contents(replay(tmp_path, stream).traces["bandpass"])


@pytest.mark.parametrize(("days", "sensors"), [(-18_000, 9), (7168, 1), (1, 2)])
def test_wild_dates_decide_neither_the_span_nor_the_metadata(tmp_path, days, sensors):
    wild = as_stream(COUNTS[:sensors, :200], T0 + days * 86_400)
    (as_stream(COUNTS) + wild).write(tmp_path / "data", "MSEED")
    rows = [
        {"id": f"S00{n}", "x_km": n * stretch, "y_km": 0, **epoch}
        for n in range(9)
        for stretch, epoch in ((2, {"end": "2020-01-01"}), (1, {"start": "2020-01-01"}))
    ]
    config = {"source": {"type": "files", "paths": tmp_path}, "chain": CHAIN}
    for data in (None, as_stream(COUNTS) + wild):
        with pytest.warns(UserWarning, match="dated far from the rest"):
            record = streamproc.replay(config, data, stations=rows).record
        assert (record["start"], record["end"], record["array"]["aperture_km"]) == (str(T0), str(T0 + 300), 8)
    start = wild[0].stats.starttime
    if sensors == 9:
        assert streamproc.replay(config, stations=rows, start=start, end=start + 60).record["start"] == str(start)


def test_short_recordings_of_many_events_are_no_strays(tmp_path):
    for year, length in enumerate((600, 600, 3000, 600, 600, 600, 600, 600)):
        as_stream(COUNTS[:3, :length], T0 + year * 400 * 86_400).write(tmp_path / str(year), "MSEED")
    held = opened(tmp_path).channels["XX.S000..SHZ"]
    assert held.end - held.start == 7 * 400 * DAY + 30 * SECOND


@pytest.mark.parametrize(("code", "written"), [("", "BXX"), ("Z", "BXZ"), ("sz", "SXZ"), ("Z_UP1", "ZU1")])
def test_any_code_gives_valid_output_ids(tmp_path, code, written):
    for trace in as_stream(COUNTS[:3, :400]):
        trace.stats.update({"network": "", "channel": code})
        trace.write(str(tmp_path / f"{trace.stats.station}.sac"), "SAC")
    chain = [*CHAIN, {"type": "beam", "steer": {"backazimuth": 0, "slowness": 0.1}}]
    config = {"array": {"stations": str(write_stations(tmp_path / "list.csv"))}, "chain": chain}
    assert command("replay", write_config(tmp_path, config), *tmp_path.glob("*.sac")).code == 0
    assert obspy.read(tmp_path / "out/bandpass/*")[0].id == f".S000..{written}"
    assert obspy.read(tmp_path / "out/beam/*")[0].stats.channel.isalnum()
