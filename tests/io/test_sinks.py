import csv
import io
import shutil

import numpy as np
import obspy
import pymseed
import pytest

from streamproc.engine.data import Table
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sinks.datalink import DataLinkSender
from streamproc.io.sinks.ids import assign_ids, check_ids
from streamproc.io.sinks.miniseed import MiniseedSink
from streamproc.io.sinks.table import CsvSink
from tests.runners.live.rig import DataLinkServer, free_port, running
from tests.support import files_in, make_chain, split, whole

SAMPLES = np.random.default_rng(0).standard_normal((2, 9000)).astype(np.float32)
IDS = ["XX.A.01.SHZ", "XX.B..SHZ"]


def write(folder, block, cuts=(), rate=20, version=2):
    folder.mkdir(exist_ok=True)
    sink = MiniseedSink(folder, IDS, Grid.at(rate), version)
    for part in split(block, cuts):
        sink.write(part)
    sink.flush()
    return files_in(folder, "*")


@pytest.mark.parametrize("rate", [20, 0.1, 30])
def test_traces_are_cut_at_midnight_and_read_back_by_obspy(tmp_path, rate):
    assert list(write(tmp_path, whole(SAMPLES, start=-4500), rate=rate)) == ["1969-12-31.mseed", "1970-01-01.mseed"]
    before, after = (obspy.read(path).select(id=IDS[0]) for path in sorted(tmp_path.iterdir()))
    assert (len(before), len(after), after[0].stats.starttime) == (1, 1, obspy.UTCDateTime(0))
    assert after[0].stats.sampling_rate == pytest.approx(rate)
    assert np.hstack([before[0].data, after[0].data]).tobytes() == SAMPLES[0].tobytes()


def test_a_table_of_numbers_alone_is_written_the_same(tmp_path):
    values = [1 / 3, np.nan, np.inf, -np.inf, -1e-9]
    CsvSink(tmp_path).write(Table({"value": float, "count": int}).rows(np.zeros(5, int), value=values, count=-7))
    expected = [f"1970-01-01T00:00:00.000000Z,{cell},-7" for cell in ("0.3333333", "", "", "", "-1e-09")]
    assert (tmp_path / "1970-01-01.csv").read_text().split() == ["time,value,count", *expected]


def test_masked_and_infinite_samples_are_gaps_and_blocks_leave_no_mark(tmp_path):
    block = whole(SAMPLES)
    block.valid[0, 100:200], block.samples[0, 5000] = False, np.nan
    assert write(tmp_path / "a", block) == write(tmp_path / "b", block, [1, 150, 4444])
    assert [len(trace) for trace in obspy.read(tmp_path / "a/*").select(id=IDS[0])] == [100, 4800, 3999]


def test_version_3(tmp_path):
    (content,) = write(tmp_path, whole(SAMPLES), version=3).values()
    assert content.startswith(b"MS\3")
    traces = pymseed.MS3TraceList.from_buffer(content, unpack_data=True)
    assert np.array_equal(traces.get_traceid("FDSN:XX_B__S_H_Z")[0].np_datasamples, SAMPLES[1])


def test_tables_have_a_header_a_day_and_empty_cells(tmp_path):
    table, sink = Table({"value": float, "count": int, "note": "U9"}), CsvSink(tmp_path)
    sink.write(table.rows(np.array([-1000, 0]), value=[np.nan, 1 / 3], count=[1, 2], note=["a,b", ""]))
    sink.write(table.rows(np.array([10**9]), value=np.inf, count=3, note="c"))
    assert files_in(tmp_path, "*") == {
        "1969-12-31.csv": b'time,value,count,note\n1969-12-31T23:59:59.999999Z,,1,"a,b"\n',
        "1970-01-01.csv": b"time,value,count,note\n1970-01-01T00:00:00.000000Z,0.3333333,2,\n"
        b"1970-01-01T00:00:01.000000Z,,3,c\n",
    }


def test_ids_are_distinct_and_do_not_depend_on_other_traces():
    sensors = make_chain().source
    outputs = {"low": sensors, "high": sensors, **{name: sensors.trace() for name in ("okhotsk", "a.weak", "b.weak")}}
    ids = assign_ids(outputs, sensors.array, {"b.weak": "YY.MINE..BHZ"})
    assert len({trace_id for of_output in ids.values() for trace_id in of_output}) == 21
    assert (ids["low"], ids["b.weak"]) == (sensors.array.ids, ("YY.MINE..BHZ",))
    assert assign_ids({"a.weak": sensors.trace()}, sensors.array, {})["a.weak"] == ids["a.weak"]
    check_ids({"long": ("XX.STATION..BHZ",)}, 3)
    with pytest.raises(UserError, match="does not fit miniSEED 2"):
        check_ids({"long": ("XX.STATION..BHZ",)}, 2)


def test_datalink_skips_samples_that_were_written_again_in_other_records(tmp_path):
    port, block = free_port(), whole(SAMPLES)
    with running(DataLinkServer(port)) as server:
        for stop, cut in ((1234, 50), (9000, 77)):
            shutil.rmtree(tmp_path / "beam", ignore_errors=True)
            (tmp_path / "beam").mkdir()
            sender = DataLinkSender(tmp_path, ["beam"], f"127.0.0.1:{port}", 2, {})
            sink = MiniseedSink(tmp_path / "beam", IDS, Grid.at(20), 2, 512)
            for part in split(block.between(block.start, block.start + stop), [cut]):
                sink.write(part)
                sink.flush()
            sender.close(to_the_end=True)
    received = obspy.read(io.BytesIO(b"".join(record for *_, record in server.written))).sort()
    assert [trace.data.tobytes() for trace in received] == [row.tobytes() for row in SAMPLES]


def test_text_cannot_pass_for_a_formula_or_break_a_row(tmp_path):
    notes = ["=1+1", '<b>"x",\n']
    CsvSink(tmp_path).write(Table({"note": "U20"}).rows(np.array([0, 1]), note=notes))
    with (tmp_path / "1970-01-01.csv").open(newline="") as file:
        assert [row["note"] for row in csv.DictReader(file)] == ["'=1+1", notes[1]]
