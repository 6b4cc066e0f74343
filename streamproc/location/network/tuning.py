"""The associator's constants, each with its unit and what set it."""

from dataclasses import dataclass
from typing import NamedTuple


class Timing(NamedTuple):
    """One medium's scales of time, in seconds."""

    window: float
    """An event's picks are sought this long before and after its seed."""
    memory: float
    """How far back the rate of chance picks is measured."""
    lag: float
    """Picks closer than this at one site are one onset. A coda's picks follow for up to 300 times as long."""


SEISMIC = Timing(window=1400, memory=4 * 3600, lag=1)
"""PKPab reaches the antipode in 1,330 s."""
ACOUSTIC = Timing(window=6 * 3600, memory=48 * 3600, lag=10)
"""Sound crosses 6,000 km in six hours."""


@dataclass(frozen=True)
class NetworkTuning:
    """ "Fitted" values were set on seeds 1 to 3 of tests/network_days.py. The bench reports other seeds."""

    # Evidence.

    seed_odds: float = 0.3
    """That a pick is an event's first arrival, before any other is seen. Judgement: most automatic picks are not."""
    least_odds: float = 1.7
    """Of an event against chance. Fitted, for about 2 % of false events."""
    least_odds_of_sound: float = 3.5
    """The same for infrasound, whose loose times let more chance picks fit."""
    least_odds_at_few_sites: float = 20.0
    """At one site, or at two where more are silent. Judgement: a coda has many picks that could be later phases."""
    sure_log_odds: float = 10.0
    """What an event needs among another's phases and coda, or to mark a source region. Judgement: codas are uneven."""
    clear_doubt: float = 0.3
    weak_doubt: float = 3.0
    """Factors on the rate of chance picks, by grade. Judgement: few clear picks are noise, and many weak ones."""
    doubtful_snr: float = 2.5
    least_snr_doubt: float = 0.1
    """Above that SNR the factor falls as its square, to this share. Judgement: most chance picks are barely over their
    threshold, and a tenth are loud, as glitches and sources beside one site are.
    """
    first_snr: float = 3.0
    """What the P before a loud later phase has at least. Judgement: noise seldom gives a picker so much."""
    quietest_rate: float = 0.2
    """Chance picks in a `memory`, at a site that has shown none. Judgement: about one a day, for a seismometer."""
    following: float = 0.2
    """Picks that each pick brings on at its site. Judgement: codas and bursts of noise."""
    member_odds: float = 3.0
    """A pick joins an event if it is this much likelier to be that phase than anything else. Judgement."""
    sifted_log_odds: float = 20.0
    """Under this, a source's picks are each weighed over all its places. Judgement: above it, the place is firm."""
    member_chance: float = 0.6
    """What a pick then needs, of being that source's. Judgement: better than even."""
    lone_slowness: float = 0.085
    """s/km: a P from beyond 25 degrees, whose slowness tells its distance."""
    lone_slowness_error: float = 0.015
    lone_snr: float = 3.0
    """What else a pick needs to be an event by itself. Judgement: as at one array's `events` stage."""
    least_slowness: float = 0.002
    """s/km: the onsets' mean distance from their middle in time, over that in space. PKP has less only beyond 174°."""
    simultaneous_sites: int = 4
    """From which less than that is a fault. Judgement: a source is often about equally far from three."""

    # Wrong clocks. Judgement, tried by `make bench ONLY=shots`.

    wrong_clock_chance: float = 0.2
    """That some site of a small network has one. Of four explosions on the Norwegian network, one shows it."""
    widest_clock_seconds: float = 300.0
    clock_odds: float = 3.0
    """By which the picks must be likelier with a wrong clock than without."""
    clock_snr: float = 5.0
    """A site's onset is its first pick with this SNR. Half of the onsets must be loud, as the locator counts that."""
    clock_sites: range = range(5, 41)
    """The counts of onsets that are checked. Fewer fit anything, and among more, a few wrong clocks do little."""
    clock_share: float = 0.6
    """Of the live sites, that must have such an onset. A loud, distant event is heard everywhere."""
    shear_share: float = 0.5
    """Of a candidate's sites. If so many have an S and it has every onset, it is what it seems."""

    # Repeats of a source. Judgement, tried on synthetic swarms and on the doublet off Oregon.

    least_train_picks: int = 3
    """Of a wave train that may be an event of its own."""
    repeat_odds: float = 20.0
    """By which the lags of a source's later phases must fit a repeat of its first better."""

    # A weak pick before a loud one. Judgement, tried on synthetic networks of four and five sites.

    outshining_ratio: float = 2.0
    """By which the SNR of the next pick at its site, and of half of the other first arrivals, must be higher."""
    outshone_seconds: float = 6.0
    """It then counts as if chance gave one so often: noise does in 200 s, and one P in thirty is so near a node."""

    # The search. Fitted: more effort found hardly any more events.

    floor: float = -5.5
    """The log odds under which a cell is not split."""
    leftover_floor: float = -9.0
    """The same for a pick whose candidate lost others to an event. In that one's coda, a wide cell shows little."""
    weighing_floor: float = -13.0
    """The same when a few chosen picks are weighed, whose source must not be lost."""
    gate: float = -0.7
    """The log odds from which a seed's best source is weighed."""
    most_cells: int = 2000
    nearest_sites: int = 14
    most_sites: int = 32
    """A search uses the nearest sites to the seed's, and others spread over the network, up to this number."""
    few_sites: int = 2
    """With no more than these, an event stands on its later phases."""
    reseeded: int = 2
    """A candidate's first picks are seeds too, in case a chance pick has drawn them to a wrong place."""

    # Errors of direction, beside a pick's own. Judgement: the locator's, rounded up for a source not yet known.

    turn_degrees: float = 3.5
    slowness_share: float = 0.07
    """Of a slowness."""


TUNING = NetworkTuning()
