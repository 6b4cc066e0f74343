"""A few of the schedules of bench/telemetry.py."""

from tests.runners.live.telemetry import Schedule, play


def test_within_the_stated_waits_the_output_equals_the_replay():
    for seed in range(20):
        outcome = play(Schedule(seed, is_fair=True))
        assert (outcome.equals_replay, outcome.late, outcome.logged) == (True, 0, {}), seed


def test_beyond_them_every_lost_sample_is_counted_and_logged():
    outcomes = [play(Schedule(seed, is_fair=False)) for seed in range(12)]
    assert all(outcome.missing == outcome.counted == outcome.logged for outcome in outcomes)
    assert sum(bool(outcome.missing) for outcome in outcomes) >= 9
