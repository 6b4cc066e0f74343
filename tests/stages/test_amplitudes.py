"""The `amplitudes` stage: from ground motion of a known size to a network's picks and magnitudes."""

import math

import numpy as np
import obspy
import pytest
from obspy.signal.invsim import paz_2_amplitude_value_of_freq_resp

import streamproc
from streamproc.catalog.model import Association, Event, Origin
from streamproc.catalog.run import Run
from streamproc.location.magnitude import network_magnitude, with_fitting_amplitudes
from tests import inventories
from tests.stages.test_event_magnitudes import read_by_obspy, record
from tests.support import command, make_chain, refused, write_config

PICK = [{"type": "bandpass", "band": [1, 6]}, {"name": "arrivals", "type": "pick"}]
AMPLITUDES = {"type": "amplitudes", "detections": "arrivals"}
WOOD_ANDERSON = {"poles": [-5.49779 + 5.60886j, -5.49779 - 5.60886j], "zeros": [0j, 0j], "gain": 1.0028}


def test_each_pick_gets_both_scales_and_the_event_takes_the_one_that_holds(tmp_path):
    config = record(tmp_path, [(60, 100, 2, 0), (72, 900, 3, 0)], [inventories.SHORT_PERIOD] * 9)
    config["array"]["channels"] = ["S000"]
    assert command("replay", write_config(tmp_path, config | {"chain": [*PICK, AMPLITUDES]})).code == 0
    run = Run(tmp_path / "out")
    p, s = run.picks("arrivals")
    on_paper = [nm * paz_2_amplitude_value_of_freq_resp(WOOD_ANDERSON, hertz) for nm, hertz in ((100, 2), (900, 3))]
    assert (p.amplitude_type, p.local_amplitude_type) == ("IAmb", "AMLv")
    assert (p.local_amplitude_nm, s.local_amplitude_nm) == pytest.approx(on_paper, rel=0.08)
    assert (s.amplitude_nm, s.amplitude_period) == pytest.approx((900, 1 / 3), rel=0.08)
    assert run.record["outputs"]["amplitudes"]["latency"] < 60

    def event(degrees, *phases):
        named = tuple(Association(pick.id, "e", phase, distance=degrees) for pick, phase in phases)
        return Event("e", Origin(0, depth=0), None, named, {pick.id: pick for pick, _ in phases})

    near, far = event(100 / 111.19, (p, "Pg"), (s, "Sg")), event(60, (s, "P"))
    size = network_magnitude(near)
    assert (size.type, size.value) == ("MLv", pytest.approx(math.log10(on_paper[1]) + 0.319, abs=0.04))
    assert {pick.amplitude_type for pick in with_fitting_amplitudes(near).picks.values()} == {"AMLv"}
    assert (network_magnitude(far).type, with_fitting_amplitudes(far)) == ("mb", far)


@pytest.mark.parametrize("detector", [PICK[1], {"name": "arrivals", "type": "detect", "max_slowness": 0.1}])
def test_the_okhotsk_amplitude_is_that_of_obspys_simulation(data, detector):
    onset, stations = obspy.UTCDateTime("2012-08-14T03:07:51"), data / "yka/stations.xml"
    stream = obspy.read(data / "yka/*.mseed", starttime=onset - 150, endtime=onset + 120)
    stream = stream.select(station="YKR3" if detector["type"] == "pick" else "YK[BR][1-3]")
    array = {"stations": str(stations), "channels": [each.id for each in stream]}
    chain = [{"type": "bandpass", "band": [0.8, 3]}, detector, AMPLITUDES]
    tables = streamproc.replay({"array": array, "chain": chain}, stream).tables
    assert tables["amplitudes"]["id"].tolist() == tables["arrivals"]["id"].tolist()
    row = tables["amplitudes"][np.nanargmax(tables["arrivals"]["snr"])]
    expected = read_by_obspy(stream, obspy.read_inventory(stations), onset - 1, onset + 20)
    assert math.log10(row["amplitude_nm"] / row["amplitude_period"] / expected) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("off_grid", [0, 0.018])
def test_a_clipped_wave_has_no_amplitude_and_says_so(tmp_path, off_grid):
    config = record(tmp_path, [(60, 2000, 1, 0)], [inventories.SHORT_PERIOD] * 9)
    stream = obspy.read(tmp_path / "data.mseed")[:1]
    stream[0].stats.starttime += off_grid
    limit = np.abs(stream[0].data).max() / 2
    stream[0].data = np.rint(stream[0].data.clip(-limit, limit))
    row = streamproc.replay(
        {"array": config["array"] | {"channels": ["S000"]}, "chain": [*PICK, AMPLITUDES]}, stream
    ).tables["amplitudes"][0]
    assert (row["clipped"], np.isnan(row["amplitude_nm"]), row["amplitude_type"]) == (1, True, "")


def test_it_says_why_it_can_measure_nothing(caplog):
    make_chain(*PICK, AMPLITUDES, xy=[(0, 0)])
    assert "the metadata hold no instrument response" in caplog.text
    with refused("detections: 'fk' is not a bulletin"):
        make_chain({"type": "fk", "band": [1, 3], "max_slowness": 0.1}, AMPLITUDES | {"detections": "fk"})
