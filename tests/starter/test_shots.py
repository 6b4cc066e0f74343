"""Real explosions: `init --network` and `replay`, with no edit, give one event inside its stated error."""

import pytest

from tests.shots import SHOTS, judge, run_network


@pytest.mark.parametrize(("name", "km"), [("nnsn", 100), ("1989-02-12", 300), ("1990-08-16", 400), ("hrr5", 40)])
def test_a_recording_gives_its_one_event(tmp_path, data, name, km):
    verdict = judge(list(run_network(tmp_path, data, SHOTS[name]).events("events")), SHOTS[name])
    assert (verdict.events, verdict.is_inside) == (1, True)
    assert verdict.miss_km < km
