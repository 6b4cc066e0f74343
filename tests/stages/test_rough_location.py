import subprocess
import sys

import numpy as np
from obspy.geodetics import locations2degrees

import streamproc
from tests.support import write_config

CHAIN = [{"type": "bandpass", "band": [0.8, 3]}, {"type": "detect", "max_slowness": 0.1}]
OKHOTSK = (49.8, 145.064)


def test_the_okhotsk_p_is_placed_and_a_core_phase_is_not(yka):
    rows = streamproc.replay(yka | {"chain": CHAIN}).tables["detect"]
    okhotsk, core = (
        rows[np.abs(rows["time"] - np.datetime64(f"2012-08-14T{t}")).argmin()] for t in ("03:07:50", "02:33:13")
    )
    miss = locations2degrees(okhotsk["latitude"], okhotsk["longitude"], *OKHOTSK)
    print(f"Okhotsk is placed {miss:.1f} degrees off")
    assert miss < 12
    assert okhotsk["assumes_p"] == 1
    assert (core["assumes_p"], np.isnan([core["latitude"], core["longitude"], core["distance"]]).all()) == (0, True)


def test_a_bulletin_does_not_load_taup(yka, tmp_path):
    config = write_config(tmp_path, yka | {"chain": CHAIN})
    script = (
        "import sys, streamproc; rows = streamproc.replay(sys.argv[1]).tables['detect'];"
        "print(rows['assumes_p'].any(), 'obspy.taup' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, config], text=True).split() == ["True", "False"]
