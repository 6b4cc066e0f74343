"""What a few stations close together can mistake: noise before P, a distant P, and the repeats of a swarm."""

import math
from dataclasses import replace

import numpy as np
import pytest

from streamproc.array.sphere import destination, distances
from streamproc.array.taup import travel_times
from streamproc.catalog.grades import CLEAR, WEAK
from streamproc.catalog.model import Pick, Site
from streamproc.location.locator import locate
from streamproc.location.network import reasons
from streamproc.times import SECOND
from tests.location.test_network import sorted_out
from tests.network_days import START, Source, miss

KM = 1 / 111.2  # Degrees, on the equator.
SPEEDS = {"P": 5.9, "S": 3.42}
PLACES = np.array([14 + 2j, -3 + 12j, -13 - 4j, 4 - 11j, 2 + 1j, -6 + 3j, 8 + 9j])
"""Km east and north."""


def sites_at(places):
    return [Site(f"S{n}", at.imag * KM, at.real * KM) for n, at in enumerate(places)]


def onset(name, site, seconds, snr=20.0, error=0.05):
    grade = CLEAR if snr >= 4 else WEAK
    return Pick(
        f"{site.code}-{name}", START + round(seconds * SECOND), site=site, time_error=error, snr=snr, grade=grade
    )


def local_event(places, at, seconds=0.0, waves="PS"):
    """Nameless picks of a source 5 km deep in a half-space, and that source."""
    random = np.random.default_rng(round(seconds))
    picks = [
        onset(
            f"{wave}{seconds:g}", site, seconds + math.hypot(abs(place - at), 5) / SPEEDS[wave] + random.normal(0, 0.03)
        )
        for place, site in zip(places, sites_at(places), strict=True)
        for wave in waves
    ]
    return picks, Source(START + round(seconds * SECOND), at.imag * KM, at.real * KM, 5)


def distant_event(places, azimuth, degrees, waves="P", seconds=0.0):
    """Nameless picks at TauP's times in iasp91, and their source."""
    random, sites, place = np.random.default_rng(azimuth), sites_at(places), destination((0, 0), azimuth, degrees)
    apart = distances(np.array([place]), np.array([(site.latitude, site.longitude) for site in sites]))[0]
    picks = [
        onset(f"{wave}{seconds:g}", site, seconds + time + random.normal(0, 0.1), error=0.1)
        for wave in waves
        for site, time in zip(sites, travel_times("iasp91", wave, 10).arrivals(apart)[0], strict=True)
    ]
    return picks, Source(START, *place, 10)


def without(picks, *names):
    return [pick for pick in picks if pick.id not in names]


def test_a_weak_pick_before_a_loud_p_does_not_make_that_an_s():
    """It comes just when a P would, from a source beyond the far side."""
    picks, source = local_event(PLACES[:4], -2 - 3j)
    picks = without(picks, "S0-S0", "S1-S0")
    (first,) = (pick for pick in picks if pick.id == "S0-P0")
    for seconds in (2.0, 2.5, 3.0):
        swell = replace(first, id="swell", time=first.time - round(seconds * SECOND), snr=2.4, grade=WEAK)
        (event,), left = sorted_out([*picks, swell], window=30)
        assert list(left) == ["swell"]
        assert miss(event.origin, source)[0] < 2


def test_a_weak_p_before_a_loud_s_is_kept_where_the_others_bear_it_out():
    picks, source = local_event(PLACES[:4], -2 - 3j)
    (event,), left = sorted_out([replace(picks[0], snr=2.4, grade=WEAK), *picks[1:]], window=30)
    assert not left
    assert {each.pick_id: each.phase for each in event.associations}["S0-P0"] == "Pg"
    assert miss(event.origin, source)[0] < 2


@pytest.mark.parametrize(("sites", "azimuth", "snr"), [(4, 40, 20), (4, 200, 6), (7, 300, 20)])
def test_a_distant_p_is_no_event_beneath_the_sites(sites, azimuth, snr):
    picks, source = distant_event(PLACES[:sites], azimuth, 60)
    (event,), _ = sorted_out([replace(pick, snr=snr) for pick in picks])
    assert event.origin.distance > 20
    assert miss(event.origin, source)[0] < event.origin.error_km
    assert abs((event.origin.backazimuth - azimuth + 180) % 360 - 180) < 20


def test_p_alone_places_a_local_event_whose_front_is_curved():
    picks, source = local_event(PLACES, 3 + 2j, waves="P")
    origin = locate(picks).origin
    assert miss(origin, source)[0] < origin.error_km < 5


def test_where_p_alone_fits_both_a_local_network_takes_its_own_event_and_the_error_allows_for_the_other():
    picks, source = local_event(PLACES[:4], 1 + 1j, waves="P")
    assert locate(picks, widest_km=20_000).origin.error_km > 1000
    (event,), _ = sorted_out(picks, window=30)
    assert miss(event.origin, source)[0] < 3


@pytest.mark.parametrize(("waves", "times"), [("P", (0, 150, 300, 450)), ("PS", (0, 32, 45, 52))])
def test_a_swarm_is_not_the_later_phases_of_a_distant_source(waves, times):
    made = [local_event(PLACES[:6], 3 + 2j, seconds, waves) for seconds in times]
    events, _ = sorted_out([pick for picks, _ in made for pick in picks])
    origins = sorted((event.origin for event in events), key=lambda origin: origin.time)
    assert [(origin.time - START) / SECOND for origin in origins] == pytest.approx(times, abs=1.5)
    assert max(miss(origin, made[0][1])[0] for origin in origins) < 3


def test_a_regional_events_s_is_no_repeat():
    picks, source = distant_event(PLACES[:4], 70, 4, "PS")
    (event,), left = sorted_out(picks)
    assert not left
    assert miss(event.origin, source)[0] < event.origin.error_km < 400


def test_a_distant_repeat_at_the_time_of_s_is_a_second_event():
    places = 12 * PLACES
    events, _ = sorted_out([pick for t in (0, 240) for pick in distant_event(places, 140, 21, seconds=t)[0]])
    assert [len(event.picks) for event in events] == [7, 7]


def test_a_site_that_missed_a_swarms_first_event_has_no_wrong_clock():
    first, _ = local_event(PLACES, 3 + 2j, waves="P")
    events, left = sorted_out(without(first, "S4-P0") + local_event(PLACES, 3 + 2j, 40)[0])
    assert not left
    assert sorted(len(event.picks) for event in events) == [6, 14]


def test_a_pulse_at_one_instant_on_a_wide_network_is_no_event():
    picks = [onset("pulse", site, 0.05 * n) for n, site in enumerate(sites_at(35 * PLACES))]
    events, left = sorted_out(picks)
    assert (events, set(left.values())) == ([], {reasons.SIMULTANEOUS})
