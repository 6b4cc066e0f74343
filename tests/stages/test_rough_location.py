import subprocess
import sys

import numpy as np
from obspy.geodetics import locations2degrees

import streamproc
from tests.arrivals import miss
from tests.stages.test_detect import arrival, noise
from tests.support import XY, as_stream, write_config

CHAIN = [{"type": "bandpass", "band": [0.8, 3]}, {"type": "detect", "max_slowness": 0.1}]
OKHOTSK = (49.8, 145.064)


def test_the_okhotsk_p_is_placed_and_a_core_phase_is_not(yka):
    rows = streamproc.replay(yka | {"chain": CHAIN}).tables["detect"]
    okhotsk, core = (
        rows[np.abs(rows["time"] - np.datetime64(f"2012-08-14T{t}")).argmin()] for t in ("03:07:50", "02:33:13")
    )
    off = locations2degrees(okhotsk["latitude"], okhotsk["longitude"], *OKHOTSK)
    print(f"Okhotsk is placed {off:.1f} degrees off")
    assert off < 12
    assert okhotsk["assumes_p"] == 1
    assert (core["assumes_p"], np.isnan([core["latitude"], core["longitude"], core["distance"]]).all()) == (0, True)


def test_a_bulletin_and_its_events_load_no_slow_library(yka, data, tmp_path):
    chain = [{"type": "quality"}, *CHAIN, {"type": "events", "detections": "detect"}]
    config = write_config(tmp_path, yka | {"array": {"stations": str(data / "yka/stations.xml")}, "chain": chain})
    script = (
        "import sys, streamproc; tables = streamproc.replay(sys.argv[1]).tables;"
        "print(tables['detect']['assumes_p'].any() and 'mb' in tables['events']['magnitude_type'],"
        "any(name in sys.modules for name in ('obspy.taup', 'obspy.signal', 'scipy.fft', 'scipy.spatial')))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, config], text=True).split() == ["True", "False"]


def test_an_array_too_small_to_fix_a_distance_gives_no_place():
    def place(scale):
        latitudes, longitudes = 60 + XY[:, 1] * scale / 111.4, 10 + XY[:, 0] * scale / 55.8
        stations = [
            {"id": f"S{n:03d}", "latitude": a, "longitude": b}
            for n, (a, b) in enumerate(zip(latitudes, longitudes, strict=True))
        ]
        stream = as_stream(noise() + arrival(500, 1000, xy=XY * scale))
        (row,) = streamproc.replay({"chain": CHAIN}, stream, stations=stations).tables["detect"]
        assert miss(row, 130, 0.07) < 0.003
        return row["assumes_p"], bool(np.isfinite(row["latitude"]))

    assert (place(1), place(0.05)) == ((1, True), (0, False))
