"""A loud, distant event on a small network, with wrong clocks and swells of the noise. Times are ObsPy's iasp91."""

from functools import cache

import pytest
from obspy.geodetics import locations2degrees
from obspy.taup import TauPyModel

from streamproc.catalog.grades import CLEAR, WEAK
from streamproc.catalog.model import Pick, Site
from streamproc.times import SECOND
from tests.location.test_network import sorted_out
from tests.network_days import Source, is_inside
from tests.shots import with_clocks

SOURCE = Source(10**18, 25.0, 75.0, 0)
NORTH = {"N1": (52.0, 21.0), "N2": (53.5, 17.0), "N3": (51.0, 14.5), "N4": (49.0, 18.5), "N5": (48.5, 12.0)}
SOUTH = {"S1": (45.0, 8.0), "S2": (45.6, 6.9), "S3": (44.3, 7.1), "S4": (46.2, 8.8)}


@cache
def onsets():
    model, picks = TauPyModel("iasp91"), []
    for code, place in (NORTH | SOUTH).items():
        seconds = model.get_travel_times(0, locations2degrees(SOURCE.latitude, SOURCE.longitude, *place), ["P"])[0].time
        time = SOURCE.time + round(seconds * SECOND)
        picks.append(Pick(code, time, snr=30, time_error=0.3, grade=CLEAR, site=Site(code, *place)))
    return picks


@pytest.mark.parametrize(("wrong", "seconds"), [((), 0), (tuple(SOUTH), 95), (tuple(SOUTH), -20)])
def test_sites_that_share_a_wrong_clock_are_named_and_make_no_event(wrong, seconds):
    (event,), reasons = sorted_out(with_clocks(onsets(), wrong, seconds))
    assert is_inside(event.origin, SOURCE)
    assert reasons.keys() == set(wrong)
    for reason in reasons.values():
        assert float(reason.split("clock seems to be ")[1].split()[0]) == pytest.approx(seconds, abs=8)


def test_swells_before_loud_onsets_are_not_taken_for_their_p():
    swells = [
        Pick(f"swell-{pick.id}", pick.time - lead * SECOND, snr=1.8, time_error=1, grade=WEAK, site=pick.site)
        for pick, lead in zip(onsets()[5:], (64, 66, 63), strict=False)
    ]
    (event,), _ = sorted_out(onsets() + swells)
    assert {each.pick_id: each.phase for each in event.associations} == dict.fromkeys(NORTH | SOUTH, "P")
    assert is_inside(event.origin, SOURCE)
