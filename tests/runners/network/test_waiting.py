"""The rule by which final events wait for each site."""

from streamproc.runners.network.bulletin.waiting import Moment, Progress, Wait
from streamproc.times import SECOND, parse_time

NOW = parse_time("2024-05-01T00:00:00Z")
MAX_DELAY, PATIENCE, DAY = 7200, 240, 86400


def run(seconds, begin=0, **sites):
    """Return the time that was settled at every 10 s, and the last waits. Times are in seconds from NOW.

    Each site gives its data's time as a function of the host's, and checkpoints once a minute.
    """
    wait, settled, history = Wait(), None, {}
    for now in range(0, seconds + 1, 10):
        reached = {name: site(now - now % 60) for name, site in sites.items()}
        progress = {n: Progress(None if t is None else NOW + t * SECOND, None, PATIENCE) for n, t in reached.items()}
        watermark = wait.judge(progress, settled, NOW + begin * SECOND, MAX_DELAY, Moment(now, NOW + now * SECOND))
        settled = max(filter(None, (watermark, settled)), default=None)
        history[now] = settled and (settled - NOW) // SECOND
    return history, wait.sites


def prompt(now):
    return now


def test_a_site_within_max_delay_is_always_awaited():
    settled, waits = run(DAY, a=prompt, b=prompt, late=lambda now: now - 3600)
    assert all(time == now - now % 60 - 3600 for now, time in settled.items())
    assert (waits["late"].behind, waits["late"].is_awaited) == (3600, True)


def test_a_site_that_never_starts_or_dies_delays_events_by_a_bounded_time():
    for dead, stopped in ((lambda _: None, 0), (lambda now: min(now, 600), 600)):
        settled, waits = run(4 * 3600, a=prompt, b=prompt, dead=dead)
        assert (settled[stopped + MAX_DELAY] or 0) == stopped
        assert all(time > now - 60 for now, time in settled.items() if now > stopped + MAX_DELAY + PATIENCE + 70)
        assert not waits["dead"].is_awaited


def test_a_site_that_only_keeps_pace_beyond_max_delay_is_not_awaited():
    settled, _ = run(3600, -3 * 3600, a=prompt, b=prompt, slow=lambda now: now - 3 * 3600)
    assert all(time > now - 60 for now, time in settled.items() if now > 2 * PATIENCE)


def test_no_site_is_left_behind_while_it_catches_up():
    def at(speed, after=0):
        return lambda now: min(int(speed * max(now - after, 0)) - DAY, now)

    sites = {"a": at(1000), "b": at(500), "slow": at(1.5), "tardy": at(30, after=120), "dead": at(0)}
    settled, waits = run(3 * DAY, -DAY, **sites)
    assert all(time <= min(sites[name](now) for name in ("slow", "tardy")) for now, time in settled.items())
    assert settled[3600] == sites["slow"](3600)
    assert settled[3 * DAY] == 3 * DAY
    assert [name for name, wait in waits.items() if not wait.is_awaited] == ["dead"]


def test_one_clock_in_the_future_puts_nobody_behind(caplog):
    settled, waits = run(3600, a=prompt, wrong=lambda now: now + 365 * DAY)
    assert (settled[3600], waits["a"].is_awaited) == (3600, True)
    assert caplog.text.count("in this host's future") == 1
    # Where all data are a day old, the host's clock cannot tell.
    settled, waits = run(3600, -DAY, a=lambda now: now - DAY, b=lambda now: now - DAY - 600, wrong=prompt)
    assert (settled[3600], waits["b"].is_awaited) == (3000 - DAY, True)


def test_time_stands_still_while_all_are_dead_and_none_loses_by_returning_last():
    def back_at(time):
        return lambda now: min(now, 600) if now < time else now

    settled, waits = run(DAY + 600, a=back_at(DAY), b=back_at(DAY), c=back_at(DAY + 180))
    assert (settled[DAY + 170], settled[DAY + 600]) == (600, DAY + 600)
    assert all(wait.is_awaited for wait in waits.values())


def test_a_lone_survivor_goes_on():
    settled, _ = run(3 * 3600, a=prompt, b=lambda _: 0, c=lambda _: 0)
    assert settled[3 * 3600] == 3 * 3600


def test_a_site_that_returns_with_a_long_backlog_holds_nothing_up_until_it_is_near():
    settled, waits = run(3 * DAY, a=prompt, b=prompt, back=lambda now: min(2 * max(now - DAY, 0), now))
    assert all(now - time <= MAX_DELAY + PATIENCE + 120 for now, time in settled.items())
    assert waits["back"].is_awaited
