"""Repeats: a second far event from the same place, and near P and S pairs that recur."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.location.coda import is_growing
from streamproc.location.held_picks import is_doubtful
from streamproc.location.hypocentre import Hypocentre
from streamproc.location.phases import DEPTH_PHASES, S_PHASES
from streamproc.location.pick_statistics import SHEAR, Picks, has_like_slowness
from streamproc.location.source_grid import Indices
from streamproc.location.tuning import TUNING
from streamproc.times import SECOND

_NEVER_ECHOED = S_PHASES | {"PcP", "ScP", "ScS", "SKS"}
"""Phases whose own depth phases are seldom picked, or come at another delay than pP's. PP's are common."""


def may_repeat(first: Picks | np.void, later: Picks | np.void) -> NDArray[np.bool_]:
    """Return which later picks look like a first pick again: sure, fresh onsets with its slowness vector."""
    is_fresh = (later["snr"] >= TUNING.least_repeat_snr) & ~is_doubtful(later) & ~is_growing(first, later)
    return np.asarray(is_fresh & (later["motion"] != SHEAR) & has_like_slowness(first, later, 0))


def possible_depth_phases(found: Hypocentre, picks: Picks) -> NDArray[np.bool_]:
    """Return which of a far event's picks look like repeats, but are soon and faint enough to be its depth phases."""
    deepest = found.depth_range[1] if found.phases[0] == "P" else TUNING.deepest_km
    base, a_km = TUNING.longest_depth_phase_delay
    is_soon = picks["time"] - picks["time"][0] < (base + a_km * deepest) * SECOND
    is_louder = picks["amplitude"] > TUNING.new_event_amplitude_ratio * picks["amplitude"][0]
    return np.asarray(may_repeat(picks[0], picks) & is_soon & ~is_louder)


def repeats_among(found: Hypocentre, picks: Picks, earlier_firsts: Picks) -> Indices:
    """Return the places of the picks that are repeats of this far event, though they could pass for its depth phases.

    One pick cannot tell the two apart, and a depth phase is the commoner. It is a repeat if the event's PcP or S comes
    again after the same delay. Later than a shallow source's sP, it is also one if it is the larger and no sure depth
    phase; or if it is about as large and the place is repeating: it has as many other repeats, before or after, as the
    event would have depth phases. `earlier_firsts` began recent events.
    """
    first, is_like = picks[0], may_repeat(picks[0], picks)
    if not is_like.any():
        return np.empty(0, int)
    names = np.full(len(picks), "", "U6")
    names[found.named] = found.phases
    is_depth_phase = np.array([name in DEPTH_PHASES for name in names.tolist()])
    is_like &= is_depth_phase | (names == "")
    is_late = is_like & (picks["time"] - first["time"] > TUNING.shallow_depth_phase_delay * SECOND)
    is_large = is_late & (picks["amplitude"] > TUNING.repeat_amplitude_share * first["amplitude"])
    others = (is_large & ~is_depth_phase).sum() + has_like_slowness(earlier_firsts, first, 0).sum()
    # With no depth phase to weigh against, a pick must not count as its own other repeat.
    is_repeat = is_large & (others >= (is_depth_phase.sum() or 2))
    if found.phases[0] == "P":  # All of PKP's branches and their depth phases are much alike in slowness.
        is_repeat |= is_late & (picks["amplitude"] > first["amplitude"]) & (found.membership < TUNING.least_membership)
    sure = picks.compress(~is_doubtful(picks))
    for place in np.flatnonzero(is_like & ~is_repeat):
        for phase in picks.compress([name in _NEVER_ECHOED for name in names.tolist()]):
            is_repeat[place] |= _have_the_same_delay(first, picks[place], phase, sure).any()
    return np.flatnonzero(is_repeat)


def _have_the_same_delay(first: np.void, repeat: np.void, phase: np.void, picks: Picks) -> NDArray[np.bool_]:
    """Return which picks are like `phase`, and follow `repeat` as that follows `first`."""
    late = ((picks["time"] - repeat["time"]) - (phase["time"] - first["time"])) / SECOND
    return np.asarray((np.abs(late) < _delay_tolerance(first, phase)) & has_like_slowness(picks, phase, 0))


def _delay_tolerance(first: np.void, later: np.void) -> float:
    """Return the seconds by which two measurements of the delay between such onsets may differ."""
    stated = np.hypot(first["time_error"], later["time_error"])
    return float(
        TUNING.same_delay_sigmas * math.sqrt(2) * np.fmax(stated, TUNING.onset_error_periods * first["period"])
    )


def pair_recurs(p: np.void, s: np.void, onsets: Picks) -> bool:
    """Return whether other onsets have this pair's two slowness vectors and its S less P, more often than by chance."""
    others = onsets.compress((onsets["key"] != p["key"]) & (onsets["key"] != s["key"]))
    like_p, like_s = (others["time"][has_like_slowness(others, each, TUNING.near_scatter)] for each in (p, s))
    delay = (s["time"] - p["time"]) / SECOND
    tolerance = min(_delay_tolerance(p, s), TUNING.widest_pair_share * delay)
    expected = like_p + s["time"] - p["time"]
    soonest, latest = (like_s.searchsorted(expected + round(side * tolerance * SECOND)) for side in (-1, 1))
    if not (pairs := int((latest > soonest).sum())):
        return False
    span = np.ptp(np.r_[like_p, like_s, p["time"], s["time"]]) / SECOND
    by_chance = len(like_p) * min(len(like_s) * 2 * tolerance / span, 1)
    from scipy.special import gammainc  # Poisson's chance of so many or more.

    return bool(gammainc(pairs, by_chance) < TUNING.chance_of_recurrence)
