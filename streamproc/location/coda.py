"""Coda suppression: the picks that an earlier event accounts for, though they do not help to locate it."""

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.covers import COVER_SLOWNESS
from streamproc.catalog.grades import CONTINUATION, GRADE
from streamproc.location.held_picks import Status, is_doubtful
from streamproc.location.phases import LATE_CORE_PHASES
from streamproc.location.pick_statistics import (
    Picks,
    has_like_slowness,
    slowness_components,
    slowness_separation,
)
from streamproc.location.second_waves import are_its_cover, is_second_wave, is_their_cover
from streamproc.location.travel_times import late_core_phases
from streamproc.location.tuning import TUNING
from streamproc.times import SECOND

_LATE_CORE_SECONDS = TUNING.gate_sigmas * np.array([[phase.time_error] for phase in LATE_CORE_PHASES])


def coda_ends(named: Picks, is_near: bool) -> NDArray[np.int64]:
    """Return when the coda of each of an event's phases has fallen to the noise: later with the log of its size."""
    spread = (named["time"][-1] - named["time"][0]) / SECOND
    scale = TUNING.near_coda_share * spread if is_near else TUNING.far_coda_seconds
    lasts = np.nan_to_num(named["duration"]) + scale * (TUNING.least_coda + np.log10(np.fmax(named["snr"], 1)) ** 2)
    lasts = np.maximum(lasts, TUNING.later_coda_share * lasts[0])
    return np.asarray(named["time"] + (lasts * SECOND).astype(np.int64))


def continued_by(earlier: Picks, pick: np.void) -> Picks:
    """Return the earlier picks that this one merely continues.

    They end where it begins, and either they are `ongoing` or it is graded as a continuation. But a wave and its cover
    do not continue each other: where only the other ends there, a continuation goes back to its own wave's picks.
    """
    gap = (pick["time"] - earlier["time"]) / SECOND - earlier["duration"]
    goes_on = (earlier["ongoing"] == 1) & has_like_slowness(earlier, pick, TUNING.continuation_spread)
    goes_on |= pick[GRADE] == CONTINUATION
    goes_on &= np.abs(gap) < TUNING.continuation_gap_periods * earlier["period"]
    if not goes_on.any():
        return earlier[:0]
    is_own = ~(are_its_cover(earlier, pick) | is_their_cover(earlier, pick))
    if pick[GRADE] == CONTINUATION and not (goes_on & is_own).any():
        goes_on = has_like_slowness(earlier, pick, TUNING.continuation_spread)
    return earlier.compress(goes_on & is_own)


def coda_parents(associated: Picks, pick: np.void, status: Status) -> Picks:
    """Return the phases of earlier events in whose coda this pick lies."""
    associations = associated[status]
    is_louder = pick["amplitude"] > TUNING.new_event_amplitude_ratio * associations["event_amplitude"]
    is_alike = has_like_slowness(associated, pick, TUNING.coda_spread)
    if is_second_wave(pick):
        is_alike &= ~are_its_cover(associated, pick)
    begins_second = (associations["event"] == associated["key"]) & np.isfinite(associated[COVER_SLOWNESS])
    if begins_second.any():
        is_alike &= ~(begins_second & is_their_cover(associated, pick))
    may_be_coda = (associations["coda_until"] > pick["time"]) & (is_growing(associated, pick) | ~is_louder)
    parents = associated.compress(may_be_coda & is_alike)
    if begins_second.any() and np.isin(parents[status]["event"], associated["key"][begins_second]).any():
        # Two codas overlap, so the latest phase is no likelier a parent than any other.
        parents = parents[[slowness_separation(parents, pick).argmin()]]
    return np.asarray(parents)


def is_growing(earlier: Picks | np.void, later: Picks | np.void) -> NDArray[np.bool_]:
    """Return which later picks follow so soon that they may be the growth of the earlier ones' ruptures."""
    seconds = earlier["duration"] + TUNING.growth_periods * earlier["period"]
    return np.asarray(later["time"] - earlier["time"] < seconds * SECOND)


def far_first_picks(picks: Picks, status: Status) -> Picks:
    """Return the picks that begin far events."""
    is_first = picks[status]["event"] == picks["key"]
    return picks.compress(is_first & (picks[status]["distance"] >= TUNING.near_degrees))


def wake_parents(firsts: Picks, pick: np.void, bias: float, status: Status) -> Picks:
    """Return those of these far events' first picks of which this one may be a later phase that has no table here.

    A large earthquake sends many: PPP, sS, PS, SS and more. They come along its great circle, slower than its first
    phase and no later than SS. As P they are far fainter than it, and emerge slowly; as S they may be of any size.
    """
    associations = firsts[status]
    along, across = slowness_components(firsts, pick["backazimuth"])
    shared = np.hypot(firsts["error"], bias) / np.maximum(firsts["slowness"], bias)
    turn = np.hypot(shared, np.hypot(pick["error"], bias) / max(pick["slowness"], bias))
    is_wake = np.abs(np.arctan2(across, along)) < np.minimum(TUNING.gate_sigmas * turn, np.radians(TUNING.wake_degrees))
    is_wake &= (firsts["slowness"] < pick["slowness"]) & ~has_like_slowness(firsts, pick, 0)
    base, a_degree = TUNING.ss_delay
    is_wake &= pick["time"] - firsts["time"] < (base + a_degree * associations["distance"]) * SECOND
    may_be_p = pick["amplitude"] * TUNING.wake_amplitude_ratio < associations["event_amplitude"]
    may_be_p &= (pick["time"] - firsts["time"] < TUNING.longest_p_wake * SECOND) & (
        pick["snr"] < TUNING.least_repeat_snr
    )
    is_large = (firsts["snr"] > TUNING.wake_snr) | (associations["phase"] == "Pdiff")
    return firsts.compress(is_wake & is_large & (may_be_p | (pick["slowness"] > TUNING.fastest_far_s)))


def late_core_phase(first: np.void, pick: np.void, model: str, bias: float, status: Status) -> str | None:
    """Return the name of the core phase from the far side, if any, that `first`'s event would send as this pick."""
    association = first[status]
    along, across = slowness_components(pick, first["backazimuth"])
    error = TUNING.gate_sigmas * np.hypot(pick["error"], bias)
    if along > 0 or abs(across) > error or pick["amplitude"] > association["event_amplitude"] or is_doubtful(pick):
        return None
    source = float(association["distance"]), float(association["depth"])
    delays, slownesses = late_core_phases(model, *source, str(association["phase"]))
    late = (pick["time"] - first["time"]) / SECOND - delays
    fits = ((np.abs(late) < _LATE_CORE_SECONDS) & (np.abs(along - slownesses) < error)).any(axis=1)
    return LATE_CORE_PHASES[fits.argmax()].name if fits.any() else None
