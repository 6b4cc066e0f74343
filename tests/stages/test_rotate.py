import numpy as np
import pytest
from obspy.signal.rotate import rotate2zne, rotate_ne_rt

from streamproc.array.selection import ArrayOptions, divisor, select_array
from streamproc.errors import UserError
from streamproc.metadata.station import Station
from tests.support import make_chain, run, whole

PLACES = {"A": (0, 0), "B": (2, 2), "C": (-2, -2)}
ORIENTATIONS = {"1": (33, 0), "2": (118, 0), "Z": (0, 90)}
COUNTS = np.random.default_rng(0).standard_normal((9, 500))
BEAM = {"type": "beam", "steer": {"slowness": 0}}


def array_of(orientations=ORIENTATIONS):
    stations = [
        Station(f"XX.{name}..BH{code}", x_km=x, y_km=y, azimuth=azimuth, dip=dip)
        for name, (x, y) in PLACES.items()
        for code, (azimuth, dip) in orientations.items()
    ]
    return select_array(ArrayOptions(), stations, [station.id for station in stations])


def results(*entries, valid=None):
    array = array_of()
    chain = make_chain(*entries, array=array)
    return run(chain, whole(COUNTS / [[divisor(station)] for station in array.stations], valid)), chain


def by_obspy(sensor):
    return rotate2zne(
        *(value for row, pair in enumerate(ORIENTATIONS.values()) for value in (COUNTS[3 * sensor + row], *pair))
    )


def test_to_zne_and_zrt_equal_obspy():
    found, chain = results({"type": "rotate"}, {"name": "rt", "type": "rotate", "to": "ZRT", "backazimuth": 250})
    z, north, east = by_obspy(1)
    np.testing.assert_allclose(found["rotate"][3:6], [z, north, east], atol=1e-6)
    np.testing.assert_allclose(found["rt"][3:6], [z, *rotate_ne_rt(north, east, 250)], atol=1e-6)
    assert chain.outputs["rt"].array.ids[3:6] == ("XX.B..BHZ", "XX.B..BHR", "XX.B..BHT")


def test_radially_about_the_centre():
    found, chain = results({"type": "rotate", "to": "centre"})
    assert "".join(channel[-1] for channel in chain.outputs["rotate"].array.ids) == "ZNEZRTZRT"
    for sensor, sign in ((1, 1), (2, -1)):
        np.testing.assert_allclose(
            found["rotate"][3 * sensor + 1], sign * sum(by_obspy(sensor)[1:]) / np.sqrt(2), atol=1e-6
        )


def test_a_gap_in_one_horizontal_masks_both_but_not_the_vertical():
    valid = np.ones(COUNTS.shape, bool)
    valid[0, 100:200] = False
    assert (
        np.isnan(results({"type": "rotate"}, valid=valid)[0]["rotate"]).sum(axis=1).tolist() == [0, 100, 100] + [0] * 6
    )


def test_array_stages_take_one_component():
    found, chain = results(
        {"type": "rotate"}, BEAM, {**BEAM, "name": "north", "component": "n", "channels": ["B", "C"]}
    )
    np.testing.assert_allclose(found["beam"][0], -COUNTS[2::3].mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(found["north"][0], (by_obspy(1)[1] + by_obspy(2)[1]) / 2, atol=1e-6)
    assert chain.outputs["north"].code == "BHN"


@pytest.mark.parametrize(
    ("orientations", "entry", "message"),
    [
        ({"N": (0, 0), "E": (90, 0)}, BEAM, "Choose one with `component`"),
        (ORIENTATIONS, {**BEAM, "component": "R"}, "no component R"),
        ({"1": (None, 0), "2": (None, 0)}, {"type": "rotate"}, "has no azimuth"),
        ({"1": (10, 0), "2": (10, 0)}, {"type": "rotate"}, "not at right angles"),
        ({"1": (10, 0), "Z": (0, -90)}, {"type": "rotate"}, "without the sensor's other components"),
    ],
)
def test_refusals(orientations, entry, message):
    with pytest.raises(UserError, match=message):
        make_chain(entry, array=array_of(orientations))
