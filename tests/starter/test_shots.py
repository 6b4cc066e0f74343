"""Real explosions: `init --network` and `replay`, with no edit, give one event inside its stated error."""

import pytest

from tests.shots import SHOTS, judge, run_network


@pytest.mark.parametrize(("name", "km"), [("nnsn", 100), ("1989-02-12", 300), ("1990-08-16", 400), ("hrr5", 40)])
def test_a_recording_gives_its_one_event(tmp_path, data, name, km):
    events = list(run_network(tmp_path, data, SHOTS[name]).events("events"))
    verdict = judge(events, SHOTS[name])
    assert (verdict.events, verdict.is_inside) == (1, True)
    assert verdict.miss_km < km
    for each in events[0].associations:  # The small arrays' slownesses are far off, and their stated bias says so.
        if each.phase in ("P", "Pn") and each.slowness_weight >= 0:
            assert abs(each.slowness_residual) < 2 * events[0].picks[each.pick_id].site.slowness_bias


def test_a_loud_onset_is_not_the_coda_of_a_later_pick_that_fits_better(tmp_path, data):
    (event,) = run_network(tmp_path, data, SHOTS["1988-08-22"]).events("events")  # LOF's clock is 14 s off.
    at_ktk = [each for each in event.associations if each.pick_id.startswith("KTK/")]
    assert at_ktk[0].phase == "P"
    assert event.picks[at_ktk[0].pick_id].snr > 100
