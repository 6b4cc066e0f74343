"""A network's map against geodesics on the ellipsoid, wherever it lies; and a record section's spacing."""

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from streamproc.catalog.model import Origin, Site
from streamproc.config.target_options import TargetOptions
from streamproc.report.loading.network_sites import NetworkSite
from streamproc.report.loading.predictions import Bearing
from streamproc.report.plots.event_map import ANTIPODE_KM, unprojected
from streamproc.report.plots.map_furniture import furniture
from streamproc.report.plots.network_map import MapEvent, NetworkMap
from streamproc.report.plots.section_layout import levels_of
from tests.networks import step


def seen_from(place, found, kind):
    """The km and azimuths from a place to the points of a map's first outline of this kind."""
    points = next(each.points for each in found.outlines if each.kind == kind)
    lines = [Geodesic.WGS84.Inverse(*place, *each) for each in unprojected(found.centre, points)]
    return np.array([(line["s12"] / 1000, line["azi1"] % 360) for line in lines]).T


@pytest.mark.parametrize(
    ("middle", "km"), [((60, 10), 10), ((-17, 179.9), 300), ((-89.5, 40), 1000), ((80, -170), 4000)]
)
def test_shapes_are_true_away_from_the_centre_and_the_view_fits(middle, km):
    sites = [NetworkSite(Site(f"S{turn}", *step(middle, turn, km)), picks=1) for turn in (0, 120, 240)]
    first, source, quarry = step(middle, 0, km), step(middle, 70, km / 2), step(middle, 200, km / 2)
    origin = Origin(0, False, *source, ellipse_major_km=km / 5, ellipse_minor_km=km / 20, ellipse_azimuth=35)
    target = TargetOptions(name="Quarry", latitude=quarry[0], longitude=quarry[1], radius_km=km / 10)
    bearing = Bearing(sites[0].site, 150, 10, km, is_used=True)
    found = NetworkMap.of(sites, [target], [MapEvent("a", origin)], [bearing], about_sites=True)

    reach, azimuths = seen_from(source, found, "ellipse")
    turns = np.radians(azimuths - 35)
    assert np.hypot(reach * np.cos(turns) * 5, reach * np.sin(turns) * 20) == pytest.approx(km, rel=0.015)
    assert seen_from(quarry, found, "radius")[0] == pytest.approx(km / 10, rel=0.01)
    assert seen_from(first, found, "bearing")[1][1:] == pytest.approx(150, abs=0.3)
    sides = seen_from(first, found, "wedge")[1][1:-1]
    assert (sides.min(), sides.max()) == pytest.approx((140, 160), abs=0.3)

    assert [each.kind for each in found.outlines if each.is_filled] == ["wedge", "ellipse"]

    view = found.whole_view()
    extras = furniture(found, view)
    assert 0.9 * km < view.radius < 1.2 * km
    assert {"S0", "S120", "S240", "Quarry"} <= {each.text for each in extras.labels}
    assert bool(len(extras.coasts)) == (km >= 300)
    for label in (each for each in extras.labels if each.kind == "degrees"):
        value = float(label.text.partition("°")[0]) * (-1 if label.text[-1] in "SW" else 1)
        latitude, longitude = unprojected(found.centre, np.array([label.at]))[0]
        named = (value, longitude) if label.text[-1] in "NS" else (latitude, value)
        assert Geodesic.WGS84.Inverse(latitude, longitude, *named)["s12"] / 1000 < 0.2 * view.radius


def test_a_far_target_does_not_shrink_a_local_network_and_a_global_one_gets_the_globe():
    local = [NetworkSite(Site(f"S{turn}", *step((60, 10), turn, 10))) for turn in (0, 120, 240)]
    far = TargetOptions(name="Far", latitude=73, longitude=55)
    assert NetworkMap.of(local, [far], []).whole_view().radius < 12
    wide = [NetworkSite(Site(f"S{turn}", *step((0, 0), turn, 17000))) for turn in (0, 120, 240)]
    through_the_antipode = Bearing(wide[0].site, 180, 5, 9000, is_used=True)
    found = NetworkMap.of(wide, [], [MapEvent("a", Origin(0, False, 0, 0))], [through_the_antipode])
    assert found.whole_view().radius >= ANTIPODE_KM
    assert not any(each.is_filled for each in found.outlines)


def test_traces_are_at_their_distances_unless_they_would_overlap():
    assert levels_of([10, 20, 40, 50]) / levels_of([10, 20, 40, 50])[-1] == pytest.approx([0, 0.25, 0.75, 1])
    gaps = np.diff(levels_of([10, 10, 10.1, 10.2, 80, 80.1]))
    assert gaps == pytest.approx([1, 1, 1, 4, 1])
