"""The network associator, on real bulletins and on days from another earth."""

import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from streamproc.catalog.grades import CLEAR, CONTINUATION, WEAK
from streamproc.catalog.model import Event, Origin, Pick, Site
from streamproc.catalog.pick_files.files import read_picks
from streamproc.errors import UserError
from streamproc.location.earth import Earth
from streamproc.location.locator.globe import vector_of
from streamproc.location.network import reasons
from streamproc.location.network.associator import Associator, NetworkSettings, associate
from streamproc.location.network.closing import OpenEvent, close
from streamproc.location.network.learning import Residuals, Seismicity, learn_directions
from streamproc.location.network.nucleation import Nucleator
from streamproc.location.network.pool import Pool
from streamproc.location.network.tables import medium_of
from streamproc.location.network.tuning import SEISMIC
from streamproc.times import SECOND
from streamproc_kernels.association import azimuth_likeness, bell
from tests.network_days import GLOBAL, INFRASOUND, LOCAL, REGIONAL, Source, is_inside, make_day, miss, score

DPRK = Source(0, 41.2874, 129.1083, 0)
UTTR, HRR5 = Source(0, 41.131, -112.896, 0), Source(0, 33.5377, -106.334, 0)


def sorted_out(picks, **settings):
    """The events, and the reasons by pick id. Every pick must come out once."""
    results = list(associate(sorted(picks, key=lambda pick: pick.time), NetworkSettings(**settings)))
    events = [each for each in results if isinstance(each, Event)]
    left = [each for each in results if not isinstance(each, Event)]
    ids = [each.pick.id for each in left] + [each.pick_id for event in events for each in event.associations]
    assert sorted(ids) == sorted(pick.id for pick in picks)
    return events, {each.pick.id: each.reason for each in left}


def listed(data, name):
    return sorted(read_picks([data / "picks" / name]).picks, key=lambda pick: pick.time)


def times_only(picks):
    return [Pick(pick.id, pick.time, site=pick.site) for pick in picks]


def at(picks, *codes):
    return [pick for pick in picks if pick.site.code in codes]


@cache
def large_event(scene=GLOBAL, seed=5, **changes):
    return make_day(replace(scene, events=1, hours=1, false_picks=0, least_size=2.5, **changes), seed)


@pytest.fixture
def dprk(data):
    return listed(data, "dprk-2006.csv")


@pytest.mark.parametrize("strip", [list, lambda picks: [replace(pick, phase="") for pick in picks], times_only])
def test_the_korean_test_is_one_event(dprk, strip):
    (event,), left = sorted_out(strip(dprk))
    assert not left
    assert miss(event.origin, DPRK)[0] < 20


def test_seismic_and_acoustic_picks_are_associated_apart(data, dprk):
    sound = listed(data, "uttr-2004.dets.json")
    sound = [replace(pick, time=pick.time - sound[0].time + dprk[0].time) for pick in sound]
    (quake, blast), _ = sorted_out(dprk + sound)
    assert (len(quake.picks), len(blast.picks)) == (22, 3)
    assert miss(blast.origin, UTTR)[0] < 50


def test_the_hrr5_list_holds_its_source(data):
    (event,), left = sorted_out(listed(data, "hrr5-2012.dets.json"))
    assert not left
    assert is_inside(event.origin, HRR5)


def test_two_crossing_bearings_make_an_event_unless_their_times_disagree(data):
    _, west, north = listed(data, "uttr-2004.dets.json")
    (event,), _ = sorted_out([west, north])
    assert is_inside(event.origin, UTTR)
    assert not sorted_out([west, replace(north, time=north.time + 3 * 3600 * SECOND)])[0]


def test_a_file_of_four_times_is_an_event_and_one_of_two_says_why_not(dprk):
    (event,), _ = sorted_out(times_only(at(dprk, "JNU", "MKAR", "WRA", "YKA")))
    assert miss(event.origin, DPRK)[0] < 50
    assert set(sorted_out(times_only(at(dprk, "JNU", "MJAR")))[1].values()) == {reasons.TOO_FEW}


def test_the_same_four_times_are_chance_at_busy_sites(dprk):
    four = times_only(at(dprk, "JNU", "MKAR", "WRA", "YKA"))
    random = np.random.default_rng(0)
    noise = [
        Pick(f"{pick.id}-{n}", pick.time - round(random.uniform(1500, 5000) * SECOND), site=pick.site, grade=WEAK)
        for pick in four
        for n in range(30)
    ]
    assert not sorted_out(four + noise)[0]


def weighed(picks, known=()):
    """The first pick's best source among 30 earlier chance picks a site, and the ids that it keeps and rejects."""
    random, pool = np.random.default_rng(0), Pool(medium_of(Earth(), False, None), SEISMIC, picks[0].time)
    sites = list(dict.fromkeys(pick.site for pick in picks))
    noise = [
        Pick("", picks[0].time - int(t) * SECOND, site=site) for site in sites for t in random.uniform(2e3, 6e3, 30)
    ]
    for pick in picks + noise:
        pool.add(pick, pick.site, 0)
    pool.refresh(1400)
    nucleator = Nucleator(pool)
    nucleator.refresh()
    for place in known:
        nucleator.remember(vector_of(*place), pool.live_sites())
    nucleus = nucleator.nucleate(int(pool.rows_of(np.array([0]))[0]), -12)
    kept, rejected = (
        {pool.picks[n].id for n in pool.rows["number"][rows]} for rows in (nucleus.rows, nucleus.rejected)
    )
    return nucleus, kept, rejected


def test_a_source_is_likelier_where_others_have_been(dprk):
    picks = at(dprk, "WRA", "YKA", "MKAR")
    here, elsewhere = [(DPRK.latitude, DPRK.longitude)] * 20, [(-20, -70)] * 20
    new, known, other = (weighed(picks, places)[0].log_odds for places in ([], here, elsewhere))
    assert known > new + 2
    assert new - 1.5 < other < new


def test_a_pick_that_fits_only_by_moving_the_source_is_rejected_at_a_busy_site(dprk):
    picks, (true,) = at(dprk, "WRA", "YKA", "MKAR"), times_only(at(dprk, "JNU"))
    busy = [replace(true, id=str(n), time=true.time - (2000 + 15 * n) * SECOND) for n in range(100)]
    assert true.id in weighed([*picks, true, *busy])[1]
    _, kept, rejected = weighed([*picks, replace(true, time=true.time + 40 * SECOND), *busy])
    assert (kept, rejected) == ({pick.id for pick in picks}, {true.id})


def test_a_lone_epicentre_counts_for_less_than_one_of_a_cluster_and_new_places_keep_a_share():
    seismicity = Seismicity()
    for place in [(10, 10)] * 600 + [(-40, 100)]:
        seismicity.add(vector_of(*place), 100)
    shares = seismicity.shares()
    assert len(shares) == 500
    assert shares[-1] < shares[0] / 5
    assert shares.sum() == pytest.approx(0.7)


def test_each_sites_scatter_of_direction_is_learned():
    random, scales, sites = np.random.default_rng(0), np.ones((2, 2)), np.arange(8) % 2
    for _ in range(300):
        squares = random.standard_t(3, (8, 2)) ** 2 * np.array([[0.5, np.nan], [2, 1]])[sites] / scales[sites]
        scales = learn_directions(scales, Residuals(sites, *np.ones((3, 8)), sites, squares))
    assert scales == pytest.approx(np.array([[0.65, 1], [2.6, 1.3]]), rel=0.4)
    assert scales[0, 1] == 1


def test_weak_picks_and_continuations_join_an_event_and_make_none(dprk):
    weak = [replace(pick, grade=WEAK) for pick in dprk]
    assert set(sorted_out(weak)[1].values()) == {reasons.ALL_WEAK}
    assert set(sorted_out([replace(pick, grade=CONTINUATION) for pick in dprk])[1].values()) == {reasons.CONTINUES}
    more = replace(dprk[8], id="more", time=dprk[8].time + 20 * SECOND, grade=CONTINUATION)
    (event,), left = sorted_out([*dprk[:4], *weak[4:], more])
    assert not left
    assert [each.phase for each in event.associations if each.pick_id == "more"] == ["coda"]


def test_a_lone_arrays_p_is_an_event_only_if_it_is_clear(dprk):
    (pick,) = at(dprk, "WRA")
    assert sorted_out([pick])[1] == {pick.id: reasons.ALONE}
    (event,), _ = sorted_out([replace(pick, grade=CLEAR)])
    assert is_inside(event.origin, DPRK)


def test_picks_that_cannot_be_used_say_so_and_the_rest_are_located(dprk):
    odd = [
        replace(dprk[3], id="surface", phase="LR"),
        replace(dprk[3], id="lost", site=None),
        replace(dprk[3], id="unmapped", site=Site("KM")),
        replace(dprk[4], time=dprk[4].time + SECOND),
    ]
    (event,), left = sorted_out(dprk + odd)
    assert len(event.picks) == 22
    assert "LR" in left["surface"]
    assert (left["lost"], left[dprk[4].id]) == (reasons.NO_SITE, reasons.SAME_ID)
    assert "unmapped" in left


def test_a_wrong_clock_and_a_wild_direction_do_not_move_the_event(dprk):
    picks = [replace(pick, time=pick.time - 40 * SECOND) if pick.site.code == "JNU" else pick for pick in dprk]
    picks = [replace(pick, backazimuth=170.0) if pick.site.code == "WRA" else pick for pick in picks]
    (event,), left = sorted_out(picks)
    assert list(left) == [dprk[0].id]
    assert miss(event.origin, DPRK)[0] < 25


@pytest.mark.parametrize("scene", [GLOBAL, REGIONAL, LOCAL])
def test_later_phases_and_coda_make_no_second_event(scene):
    day = large_event(scene, coda_picks=3)
    (event,), _ = sorted_out(day.picks)
    assert miss(event.origin, day.sources[0])[0] < 2 * event.origin.error_km


@pytest.mark.parametrize(("scene", "seconds"), [(GLOBAL, 14), (REGIONAL, 10), (LOCAL, 1.5)])
def test_an_event_is_not_split_by_late_sites_or_by_a_second_picker(scene, seconds):
    picks = large_event(scene).picks
    late = [
        replace(pick, time=pick.time + round(seconds * SECOND) * (int(pick.site.code[1:]) % 2 == 0)) for pick in picks
    ]
    assert len(sorted_out(late)[0]) == 1
    again = [replace(pick, id=f"{pick.id}b", time=pick.time + SECOND // 20) for pick in picks]
    assert len(sorted_out(picks + again)[0]) == 1


@pytest.mark.parametrize(("scene", "seconds"), [(GLOBAL, 300), (REGIONAL, 30), (LOCAL, 8)])
def test_a_repeat_is_a_second_event(scene, seconds):
    picks = large_event(scene).picks
    events, _ = sorted_out(
        picks + [replace(pick, id=f"{pick.id}b", time=pick.time + seconds * SECOND) for pick in picks]
    )
    first, second = sorted(event.origin.time for event in events)
    assert (second - first) / SECOND == pytest.approx(seconds, rel=0.15)


@pytest.mark.parametrize(
    "scene",
    [
        replace(GLOBAL, events=12, hours=1, least_size=0.6),
        replace(REGIONAL, events=12, hours=1, least_size=0.6),
        replace(LOCAL, events=12, hours=1),
        replace(INFRASOUND, events=10, hours=40, least_size=0.6),
    ],
)
def test_events_are_found_among_false_picks(scene):
    day = make_day(scene, 21)
    tally = score(day, sorted_out(day.picks)[0])
    assert tally.findable >= 9
    assert tally.found >= tally.findable - 1
    assert tally.false <= 1


def test_the_result_does_not_depend_on_how_time_is_advanced_and_state_is_bounded():
    picks = make_day(replace(LOCAL, events=8, hours=12, sites=6), 3).picks
    associator, results, sizes = Associator(), [], []
    for pick in picks:
        results += associator.advance(pick.time - 100 * SECOND) + associator.add(pick)
        sizes.append(len(associator._streams[False]._pool.rows))
    results += associator.advance(picks[-1].time + 3 * 3600 * SECOND)
    assert associator.flush() == []
    assert repr(results) == repr(list(associate(picks)))
    assert 0 < max(sizes) < 0.6 * len(picks)


def test_a_short_window_settles_a_local_event_sooner():
    day, associator = large_event(LOCAL), Associator(NetworkSettings(window=20))
    results = [each for pick in day.picks for each in associator.add(pick)]
    (event,) = results + associator.advance(day.sources[0].time + 90 * SECOND)
    assert is_inside(event.origin, day.sources[0])
    assert associator.add(replace(day.picks[0], id="late"))[0].reason == reasons.TOO_LATE


def test_a_depth_can_be_held(dprk):
    assert sorted_out(dprk, depth=1.0)[0][0].origin.depth == 1
    with pytest.raises(UserError, match="a depth must be"):
        NetworkSettings(depth=-5)


def test_the_densities_are_students_and_hold_all_directions():
    assert bell(np.array([0, 1, 9.0]), 4.0) == pytest.approx(stats.t(3, scale=2).pdf([0, 1, 3]))
    cosines = np.cos(np.linspace(-np.pi, np.pi, 3600))
    for degrees in (2, 10, 45, math.inf):
        assert azimuth_likeness(cosines, math.radians(degrees) ** 2).mean() == pytest.approx(1, abs=0.25)


def test_a_dense_networks_own_event_is_not_taken_for_a_far_one():
    """Whatever the search made of it."""
    picks = sorted(large_event(LOCAL).picks, key=lambda pick: pick.time)
    far = SimpleNamespace(
        doubts={}, is_local=False, rough_origin=lambda: Origin(0, latitude=0, longitude=0, depth=30, error_km=99)
    )
    event, *_ = close(OpenEvent(0, parts=[far], phases=picks), Earth(), None, set())
    assert miss(event.origin, large_event(LOCAL).sources[0])[0] < 3
