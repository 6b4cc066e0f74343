from dataclasses import replace

import numpy as np
import pytest

from streamproc.array.selection import ArrayOptions, divisor, select_array
from streamproc.errors import UserError
from streamproc.metadata.station import Station

STATIONS = [Station(code, x_km=x, y_km=0) for code, x in (("A", 0), ("B", 1), ("C", 5))]
IDS = ["XX.A..SHZ", "XX.B..SHZ", "XX.C..SHZ"]


def select(stations=STATIONS, recorded=IDS, span=(0, 100), **options):
    return select_array(ArrayOptions(**options), stations, recorded, span)


def test_a_sensor_with_no_data_keeps_the_centre_where_it_is(caplog):
    array = select(recorded=IDS[:2])
    assert array.ids == tuple(IDS)
    np.testing.assert_allclose(array.positions[:, 0], [-2, -1, 3])
    assert "No data for XX.C..SHZ" in caplog.text


def test_a_channel_without_coordinates_is_left_out_unless_it_was_asked_for(caplog):
    assert select(recorded=[*IDS, "XX.D..SHZ"]).ids == tuple(IDS)
    assert "Leaving out XX.D..SHZ" in caplog.text
    with pytest.raises(UserError, match=r"no coordinates for XX\.D\.\.SHZ"):
        select(recorded=[*IDS, "XX.D..SHZ"], channels=["XX.*"])


@pytest.mark.parametrize("channels", [["A", "C"], ["XX.[AC]"], "XX.[!B].--.S?Z"])
def test_patterns(channels):
    assert select(channels=channels).ids == (IDS[0], IDS[2])


def test_the_epoch_is_chosen_by_the_datas_time():
    stations = [replace(s, gain=gain, start=a, end=b) for s in STATIONS for gain, a, b in ((2, 0, 100), (3, 100, 200))]
    assert [select(stations, span=span).stations[0].gain for span in ((0, 100), (150, 160))] == [2, 3]


def test_mixed_units_are_refused():
    with pytest.raises(UserError, match="units differ"):
        select([replace(STATIONS[0], gain=5, units="m/s"), *STATIONS[1:]])


def test_a_sensor_that_points_down_is_turned_over():
    assert [divisor(Station("A", gain=4, dip=dip)) for dip in (-90, 0, 90, None)] == [4, 4, -4, 4]


@pytest.mark.parametrize(("last", "message"), [((10.1, 60.1), "may be swapped"), ((60.1, -10.1), "of the wrong sign")])
def test_a_slip_in_one_row_is_pointed_out(caplog, last, message):
    select([Station(code, *place) for code, place in zip("ABC", [(60, 10), (60.05, 10.1), last], strict=True)])
    assert "XX.C..SHZ is" in caplog.text
    assert message in caplog.text


def test_metres_given_as_km_are_pointed_out(caplog):
    select([replace(station, x_km=30 * station.x_km) for station in STATIONS], [f"XX.{code}..BDF" for code in "ABC"])
    assert "If they are in metres" in caplog.text
