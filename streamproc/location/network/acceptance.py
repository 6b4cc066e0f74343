"""Whether the picks that fit one source make an event."""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM
from streamproc.catalog.grades import CLEAR, WEAK
from streamproc.catalog.model import Pick
from streamproc.location.locator.tuning import TUNING as LOCATOR
from streamproc.location.network import reasons
from streamproc.location.network.nucleation import Nucleus
from streamproc.location.network.pool import Pool
from streamproc.location.network.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc.times import SECOND
from streamproc_kernels.travel_curves import UP

_UNKNOWNS = 3  # Latitude, longitude and origin time.
_WAKE_SECONDS, _WAKE_DEGREES, _WAKE_RATIO = (
    2400,
    25,
    10,
)  # Judgement: PPP, PKKP and PKPPKP are that late, near and faint.


def objection(pool: Pool, nucleus: Nucleus, earlier: Iterable[Pick]) -> str:
    """Return why these picks make no event, or nothing. `earlier` are the picks of open events."""
    rows = pool.rows[nucleus.rows]
    if are_weak(pool, rows["number"], nucleus.phases):
        return reasons.ALL_WEAK
    if len(pool.live_sites()) == 1 and any(_stands_alone(pool, row, earlier) for row in rows[nucleus.phases == 0]):
        return ""
    if len(rows) == 1:
        return reasons.ALONE
    if len(rows) + np.isfinite([rows["azimuth_variance"], rows["slowness_variance"]]).sum() < _UNKNOWNS:
        return reasons.TOO_FEW
    if _are_simultaneous(pool, nucleus):
        return reasons.SIMULTANEOUS
    if np.median(rows["explained"] / rows["chance"]) > 1 and nucleus.log_odds < TUNING.sure_log_odds:
        return reasons.IN_CODA
    sites = len(np.unique(rows["site"]))
    is_borne_out = sites > TUNING.few_sites or (sites > 1 and 2 * sites >= len(pool.live_sites()))
    usual = TUNING.least_odds_of_sound if pool.medium.is_acoustic else TUNING.least_odds
    needed = usual if is_borne_out else TUNING.least_odds_at_few_sites
    return reasons.BY_CHANCE if nucleus.log_odds < math.log(needed) else ""


def are_weak(pool: Pool, numbers: Indices, phases: Indices) -> bool:
    """Return whether all its P and S waves are weak. A reflection or a depth phase cannot bear out what they do not."""
    return all(pool.picks[number].grade == WEAK for number in numbers[phases < pool.medium.leading].tolist())


def _are_simultaneous(pool: Pool, nucleus: Nucleus) -> bool:
    """Return whether its first arrivals cross a wide network faster than any wave, and little else bears them out."""
    firsts = pool.rows[nucleus.rows[nucleus.phases == 0]]
    if pool.medium.is_acoustic or len(firsts) < TUNING.simultaneous_sites or 2 * len(firsts) <= len(nucleus.rows):
        return False
    places = EARTH_RADIUS_KM * pool.frames[firsts["site"], UP]
    km = np.linalg.norm(places - places.mean(axis=0), axis=1).mean()
    seconds = np.abs(firsts["time"] - np.median(firsts["time"])).mean()
    return bool(2 * km > LOCATOR.small_network_km and seconds < TUNING.least_slowness * km)


def _stands_alone(pool: Pool, row: np.void, earlier: Iterable[Pick]) -> bool:
    """Return whether this is a clear teleseismic P that no event explains. A lone array can do no better."""
    pick = pool.picks[int(row["number"])]
    if pick.grade != CLEAR or pick.snr < TUNING.lone_snr or row["explained"] > row["chance"]:
        return False
    is_sharp = math.isfinite(row["azimuth_variance"]) and row["slowness_variance"] < TUNING.lone_slowness_error**2
    if not (is_sharp and pick.slowness < TUNING.lone_slowness):
        return False
    return not any(
        0 < pick.time - other.time < _WAKE_SECONDS * SECOND
        and other.amplitude > _WAKE_RATIO * pick.amplitude
        and abs((pick.backazimuth - other.backazimuth + 90) % 180 - 90) < _WAKE_DEGREES
        for other in chain(pool.picks.values(), earlier)
    )
