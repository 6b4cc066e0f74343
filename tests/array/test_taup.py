import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from obspy.geodetics import locations2degrees

from streamproc.array.sphere import destination, distances
from streamproc.array.steering import Steer
from streamproc.array.taup import delays_after_p, travel_times
from streamproc.errors import UserError
from streamproc.location.epicentre import P_DEPTH_KM, P_SLOWNESS, p_distance, rough_location
from tests.network import PLACES, network, taup, travel_time


@pytest.mark.parametrize(("phase", "depth"), [("P", 126), ("PKP", 0), ("PP", 600), ("Pdiff", 33), ("PKKP", 10)])
def test_the_curves_are_taups_through_triplications_shadows_and_the_long_way_round(phase, depth):
    degrees = np.array([5, 17.3, 23.1, 77.2, 110, 146, 170])
    arrivals = [taup().get_travel_times(depth, distance, [phase]) for distance in degrees]
    expected = np.array([(a[0].time, a[0].ray_param / 6371) if a else (np.nan, np.nan) for a in arrivals])
    times, slowness = travel_times("ak135", phase, depth).arrivals(degrees)
    np.testing.assert_allclose(times, expected[:, 0], atol=2e-3)
    np.testing.assert_allclose(np.abs(slowness), expected[:, 1], atol=5e-5)
    assert (slowness[np.isfinite(slowness)] < 0).all() == (phase == "PKKP")


def test_depth_phase_delays_between_the_tabulated_depths():
    depths = np.arange(1, 300.0)
    expected = [travel_time((0, 0), (0, 60), z, "sP") - travel_time((0, 0), (0, 60), z) for z in (27, 150, 271)]
    np.testing.assert_allclose(
        delays_after_p("ak135", "sP", depths, np.array([60.0]))[[26, 149, 270], 0], expected, atol=0.1
    )


def test_delays_are_true_travel_times_across_the_world():
    array, source = network(), (45.5, 152.0)
    expected = [travel_time(source, place) - travel_time(source, array.centre) for place in PLACES]
    np.testing.assert_allclose(Steer(latitude=45.5, longitude=152).delays(array), expected, atol=2e-3)


def test_a_centre_that_the_phase_does_not_reach():
    places = [(0, 130), (0, -130), (50, 180)]  # PKIKP reaches them from (0, 0), and no P does.
    near = network([(0, 60), (0, 80), *places])
    times = np.array([travel_time((0, 0), place) for place in [(0, 60), (0, 80)]])
    assert np.isnan(travel_time((0, 0), near.centre))
    np.testing.assert_allclose(Steer(latitude=0, longitude=0).delays(near)[:2], times - times.mean(), atol=2e-3)


@pytest.mark.parametrize("phase", ["", "p p", "Pq", "P^", "kmps", "0kmps"])
def test_malformed_phases_are_refused(phase):
    with pytest.raises(UserError, match=r"no phase|there is no"):
        Steer(latitude=45.5, longitude=152, phase=phase).delays(network())


def test_the_sphere_against_obspy_and_geographiclib():
    places = np.array(PLACES)
    expected = locations2degrees(places[:, :1], places[:, 1:], places[:, 0], places[:, 1])
    np.testing.assert_allclose(distances(places, places), expected, atol=1e-9)
    for place, azimuth in zip(PLACES, range(10, 360, 45), strict=True):
        line = Geodesic(1, 0).ArcDirect(*place, azimuth, 85)
        assert destination(place, azimuth, 85) == pytest.approx((line["lat2"], line["lon2"]))


def test_the_shipped_slowness_table_is_taups():
    def slowness(distance):
        return taup().get_travel_times(P_DEPTH_KM, distance, ["P"])[0].ray_param / 6371

    assert list(P_SLOWNESS.values()) == pytest.approx([slowness(distance) for distance in P_SLOWNESS], abs=6e-6)
    for distance in (27, 32.5, 47, 62.5, 83, 89):
        assert p_distance(slowness(distance)) == pytest.approx(distance, abs=0.5)


@pytest.mark.parametrize("slowness", [0, 0.02, 0.039, 0.1, 3])
def test_no_place_for_a_slowness_that_is_not_teleseismic_p(slowness):
    assert np.isnan(rough_location((62.5, -114.6), 300, slowness)).all()
