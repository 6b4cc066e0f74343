import numpy as np
import pytest

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.array.steering import Steer
from streamproc.errors import UserError
from streamproc.metadata.station import Station
from streamproc.metadata.station_files import read_stations
from tests.support import TFO, make_array

CROSS = make_array([(1, 0), (-1, 0), (0, 2), (0, -2)])


def array_of(stations, **options):
    return select_array(ArrayOptions(**options), stations, [station.id for station in stations])


def test_the_sensor_nearest_the_source_is_first():
    np.testing.assert_allclose(Steer(backazimuth=90, velocity=4).delays(CROSS), [-0.25, 0.25, 0, 0], atol=1e-12)
    steer = Steer(backazimuth=0, slowness=0.1, corrections={"S001": 0.03})
    np.testing.assert_allclose(steer.delays(CROSS), [0, 0.03, -0.2, 0.2], atol=1e-12)


def test_heights_count_only_with_a_surface_velocity():
    stations = [
        Station("XX.A..Z", x_km=0, y_km=0, elevation_m=500),
        Station("XX.B..Z", x_km=0, y_km=0, elevation_m=500, depth_m=1000),
    ]
    steer = Steer(backazimuth=0, slowness=0.3)
    assert not steer.delays(array_of(stations)).any()
    np.testing.assert_allclose(steer.delays(array_of(stations, surface_velocity=2)), [0.2, -0.2])


@pytest.mark.parametrize(
    ("source", "expected"), [((52.5, -168.6, 33), (312.5, 0.0721)), ((-18.1, -172.5, 30), (238.5, 0.0497))]
)
def test_the_reports_two_earthquakes_at_tfo(source, expected):
    steer = Steer(**dict(zip(("latitude", "longitude", "depth"), source, strict=True)))
    backazimuth, slowness = steer.direction(array_of(read_stations(TFO)))
    assert (backazimuth, slowness) == (pytest.approx(expected[0], abs=0.3), pytest.approx(expected[1], abs=3e-4))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"phase": "PKIKP"}, "there is no PKIKP"), ({"phase": "xyz"}, "no phase 'xyz'"), ({"model": "moon"}, "no model")],
)
def test_a_phase_that_is_not_there(options, message):
    with pytest.raises(UserError, match=message):
        Steer(latitude=52.5, longitude=-168.6, **options).direction(array_of(read_stations(TFO)))
