import time

import numpy as np
import obspy
import pytest
from obspy.clients.seedlink.basic_client import Client
from seedlink_client import Protocol, SeedLink

from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.seedlink.connection import offered_channels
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
