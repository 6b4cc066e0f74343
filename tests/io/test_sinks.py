import numpy as np
import obspy
import pymseed
import pytest

from streamproc.engine.data import Table
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sinks.ids import assign_ids, check_ids
from streamproc.io.sinks.miniseed import MiniseedSink
from streamproc.io.sinks.table import CsvSink
from tests.support import files_in, make_chain, split, whole

SAMPLES = np.random.default_rng(0).standard_normal((2, 9000)).astype(np.float32)
IDS = ["XX.A.01.SHZ", "XX.B..SHZ"]


def write(folder, block, cuts=(), rate=20, version=2):
    folder.mkdir(exist_ok=True)
    sink = MiniseedSink(folder, IDS, Grid.at(rate), version)
    for part in split(block, cuts):
        sink.write(part)
    sink.close()
    return files_in(folder, "*")


@pytest.mark.parametrize("rate", [20, 0.1, 30])
def test_traces_are_cut_at_midnight_and_read_back_by_obspy(tmp_path, rate):
    assert list(write(tmp_path, whole(SAMPLES, start=-4500), rate=rate)) == ["1969-12-31.mseed", "1970-01-01.mseed"]
    before, after = (obspy.read(path).select(id=IDS[0]) for path in sorted(tmp_path.iterdir()))
    assert (len(before), len(after), after[0].stats.starttime) == (1, 1, obspy.UTCDateTime(0))
    assert after[0].stats.sampling_rate == pytest.approx(rate)
    assert np.hstack([before[0].data, after[0].data]).tobytes() == SAMPLES[0].tobytes()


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
