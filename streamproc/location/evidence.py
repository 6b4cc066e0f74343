"""What it takes for a pick to have a phase name, and for one pick alone to make an event."""

import numpy as np

from streamproc.catalog.grades import CLEAR, GRADE
from streamproc.location.coda import coda_ends
from streamproc.location.held_picks import NO_EVENT, Status, is_doubtful
from streamproc.location.hypocentre import Hypocentre
from streamproc.location.phases import DEPTH_PHASES
from streamproc.location.pick_statistics import SHEAR, Picks, may_share_a_source
from streamproc.location.reasons import Reason
from streamproc.location.second_waves import covering_events, is_second_wave
from streamproc.location.source_grid import Indices
from streamproc.location.tuning import TUNING


def unsupported(found: Hypocentre, picks: Picks) -> Indices:
    """Return the places of the later picks that bear on a far event, though nothing bears them out.

    A doubtful pick must be a plane wave, must very probably be the event's, and must not be its only later phase.
    A lone depth phase must probably be the event's whatever its grade, since it lies in the coda of P.
    """
    later, doubts = found.named[1:], is_doubtful(picks)
    is_unsure = found.membership < TUNING.least_membership
    is_out = doubts & (is_unsure | (picks["fstat"] < TUNING.least_fstat) | (len(later) < 2))
    if len(depth_phases := later.compress([name in DEPTH_PHASES for name in found.phases[1:]])) == 1:
        is_out[depth_phases] |= found.membership[depth_phases] < TUNING.least_depth_phase_membership
    has_bearing = found.membership > TUNING.least_influence
    has_bearing[later] = True
    return np.flatnonzero(is_out & has_bearing)


def is_credible(found: Hypocentre, named: Picks) -> bool:
    """Return False if the event rests on doubtful picks: all that it names, or its first with little to bear it out."""
    doubts = is_doubtful(named)
    return not doubts.all() and (not doubts[0] or found.is_near or found.bayes_factor >= TUNING.decisive_bayes_factor)


def objection_to_lone_event(earlier: Picks, pick: np.void, bias: float, status: Status) -> Reason:
    """Return why this pick may not make a far event with no later phases, or Reason.NONE.

    Its direction alone then places the event, so it must be a sure plane wave, and stand out of the noise and any coda.
    Its cover's does not count: the detector has already told it from that wave's scatter.
    """
    if is_doubtful(pick):
        return Reason.DOUBTFUL
    if pick["motion"] == SHEAR:
        return Reason.SHEAR
    # Across a wide array even a loud P is not very coherent.
    if pick["fstat"] < TUNING.least_fstat and not (pick[GRADE] == CLEAR and pick["snr"] > TUNING.loud_snr):
        return Reason.NOT_PLANE
    associations = earlier[status]
    if len(covering := covering_events(earlier, pick, status)):
        associations = associations.compress(~np.isin(associations["event"], covering))
    loudest = associations["event_amplitude"]
    is_in_coda = ((associations["coda_until"] > pick["time"]) & (loudest > pick["amplitude"])).any()
    if pick["snr"] < (TUNING.least_snr_in_coda if is_in_coda else 0 if is_second_wave(pick) else TUNING.least_lone_snr):
        return Reason.FAINT
    # A great earthquake scatters waves from all sides, long after its own coda has faded.
    follows_great = (loudest > TUNING.great_event_amplitude_ratio * pick["amplitude"]).any()
    if follows_great and pick["snr"] < TUNING.least_snr_after_great_event:
        return Reason.FAINT_AFTER_GREAT_EVENT
    return Reason.FOLLOWS_LOUDER if _follows_louder(earlier, pick, bias, status) else Reason.NONE


def _follows_louder(earlier: Picks, pick: np.void, bias: float, status: Status) -> bool:
    """Return whether this pick may be the PcP or the coda of a loud one that has made no event."""
    if is_second_wave(pick):
        return False
    is_unplaced = earlier["is_onset"] & (earlier[status]["event"] == NO_EVENT)
    is_louder = (earlier["snr"] > TUNING.loud_snr) & (earlier["amplitude"] > pick["amplitude"])
    # One with no slowness to speak of is a glitch, and has no later phases.
    louder = earlier.compress(is_unplaced & is_louder & (earlier["slowness"] > bias))
    lasting = [each for each in louder if coda_ends(np.array([each]), is_near=False)[0] > pick["time"]]
    return any(may_share_a_source(np.array([pick]), each, bias)[0] for each in lasting)
