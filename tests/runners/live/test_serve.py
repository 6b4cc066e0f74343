import time

import numpy as np
import obspy
import pymseed
import pytest
from obspy.clients.seedlink.basic_client import Client
from seedlink_client import Protocol, SeedLink

from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.seedlink.connection import offered_channels
from streamproc.runners.serve import load_tape
from tests.runners.live.rig import serving

START = obspy.UTCDateTime("2012-08-14T03:07:00")


def test_obspy_reads_the_recorded_samples_and_times(records, yka_stream, port):
    with serving(records, port=port):
        client = Client("127.0.0.1", port)
        found = client.get_waveforms("CN", "YKR?", "", "SHZ", START, START + 120).merge().sort()
        assert len(client.get_info(level="channel")) == 18
    for ours, recorded in zip(found, yka_stream.select(station="YKR?").slice(START, START + 120), strict=True):
        assert (ours.id, ours.stats.starttime) == (recorded.id, START)
        assert np.array_equal(ours.data, recorded.data)


@pytest.mark.parametrize("protocol", [3, 4])
def test_it_lists_its_channels_and_resumes_by_sequence_number(records, yka_stream, port, protocol):
    def listen(count, **position):
        with SeedLink("127.0.0.1", port, timeout=10, protocol=Protocol(str(protocol))) as client:
            client.add_stream("CN_YKB1", "SHZ", **position)
            return [
                (packet.seqnum, packet.payload) for _, packet in zip(range(count), client.collect(False), strict=False)
            ]

    with serving(records, port=port):
        options = SeedlinkOptions(type="seedlink", address=f"127.0.0.1:{port}", protocol=protocol)
        assert offered_channels(options) == {trace.id for trace in yka_stream}
        first = listen(10)
        assert [payload for _, payload in first] == [r.content for r in records if r.channel == "CN.YKB1..SHZ"][:10]
        assert listen(5, seqnum=first[4][0]) == first[5:]


def test_no_record_is_sent_before_its_time(records, port):
    with serving(records, 200, port):
        began = time.monotonic()
        Client("127.0.0.1", port).get_waveforms("CN", "YKB1", "", "SHZ", START, START + 200)
    assert time.monotonic() - began >= 1


def test_codes_too_long_for_miniseed_2_are_served_in_protocol_4_only(tmp_path, port):
    samples = np.arange(50, dtype=np.float32)
    for code in ("W220CW", "W220"):
        header = {"station": code, "channel": "HDF", "starttime": START}
        obspy.Trace(samples, header).write(str(tmp_path / f"{code}.sac"), "SAC")
    with serving(load_tape(sorted(tmp_path.glob("*.sac")), 1).records, port=port):
        options = (SeedlinkOptions(type="seedlink", address=f"127.0.0.1:{port}", protocol=each) for each in (3, 4))
        assert list(map(offered_channels, options)) == [{".W220..HDF"}, {".W220..HDF", ".W220CW..HDF"}]
        with SeedLink("127.0.0.1", port, timeout=10, protocol=Protocol("4")) as client:
            client.add_stream("_W220CW", "*", seqnum=0)
            packet = next(client.collect(False))
    record = pymseed.MS3Record.parse(packet.payload, unpack_data=True)
    assert (packet.payload_format, record.sourceid, record.starttime) == ("3", "FDSN:_W220CW__H_D_F", START.ns)
    assert np.array_equal(record.np_datasamples, samples)
