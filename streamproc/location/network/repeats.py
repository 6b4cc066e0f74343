"""Telling several events, such as a swarm or a quarry's blasts, from the later phases of one distant source.

Each of those crosses the network as the last did, much as pP, PcP or S follows a distant P. The search weighs one
source at a time, so one that takes the picks of three events outweighs any of the three, however much better they fit.
"""

import math
from itertools import chain

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM
from streamproc.location.network.nucleation import Nucleator, Nucleus
from streamproc.location.network.pool import Pool
from streamproc.location.network.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc_kernels.travel_curves import UP


def without_repeats(pool: Pool, nucleator: Nucleator, nucleus: Nucleus, seed: int, floor: float) -> Nucleus:
    """Return the source of the seed's own wave train, if this one's other trains are other events. Else this one."""
    times, firsts = pool.rows["time"], nucleus.rows[nucleus.phases == 0]
    if min(len(firsts), len(nucleus.rows) - len(firsts)) < TUNING.least_train_picks or _is_among(pool, nucleus):
        return nucleus
    crossing = float(np.ptp(times[firsts])) + pool.timing.lag
    rows = nucleus.rows[np.argsort(times[nucleus.rows], kind="stable")]
    trains = np.split(rows, 1 + np.flatnonzero(np.diff(times[rows]) > crossing))
    own = next(each for each in trains if seed in each)
    others = [each for each in trains if each is not own and len(each) >= TUNING.least_train_picks]
    if not others:
        return nucleus

    def source_of(train: Indices) -> Nucleus | None:
        start, end = times[train[[0, -1]]]
        gap = np.abs(times[np.setdiff1d(rows, train), None] - [start, end]).min()
        margin = min(gap / 2, 2 * crossing)  # A near source's S takes nearly twice as long as its P.
        is_hidden = (times < start - margin) | (times > end + margin)
        is_hidden[nucleus.rejected] = True
        if train is own:
            return nucleator.nucleate(seed, floor, is_hidden)
        # The train may be another event's S waves, so its P may be none of these picks.
        seeds = np.flatnonzero(~is_hidden & pool.rows["is_seed"] & ~pool.rows["is_taken"] & ~pool.rows["is_reported"])
        seeds = seeds[np.isin(pool.rows["site"][seeds], pool.rows["site"][train])]
        surest = seeds[pool.rows["doubt"][seeds] <= np.median(pool.rows["doubt"][seeds])] if len(seeds) else seeds
        return nucleator.nucleate(int(surest[times[surest].argmin()]), floor, is_hidden) if len(seeds) else None

    if not (alone := source_of(own)):
        return nucleus
    alone = alone._replace(rejected=np.concatenate([alone.rejected, nucleus.rejected, *others]))
    if _has_false_lags(pool, nucleus):
        return alone
    apart, is_near = 0.0, False
    for found in filter(None, chain([alone], map(source_of, others))):
        # From afar, a depth phase and a repeat cannot be told apart, and the depth phase is the commoner.
        is_among = _is_among(pool, found)
        apart, is_near = apart + max(found.log_odds, 0.0), is_near or is_among
        if (is_near and apart > nucleus.log_odds) or (is_among and _has_own_shear(pool, found)):
            return alone
    return nucleus


def _has_own_shear(pool: Pool, nucleus: Nucleus) -> bool:
    """Return whether it is sure, with P and S at most of its sites. No single phase of a distant source looks so."""
    sites, names = pool.rows["site"][nucleus.rows], np.array(pool.medium.names)[nucleus.phases]
    both = len(np.intersect1d(sites[nucleus.phases == 0], sites[names == "S"]))
    is_enough = both >= max(TUNING.least_train_picks, TUNING.shear_share * len(np.unique(sites)))
    return is_enough and nucleus.log_odds > TUNING.sure_log_odds


def _is_among(pool: Pool, nucleus: Nucleus) -> bool:
    """Return whether a hypocentre is nearer to one of its sites than they are wide."""
    places = pool.frames[np.unique(pool.rows["site"][nucleus.rows]), UP]
    nearest = EARTH_RADIUS_KM * np.linalg.norm(places - nucleus.vector, axis=1).min()
    width = EARTH_RADIUS_KM * np.linalg.norm(places[:, None] - places, axis=2).max()
    return bool(np.hypot(nearest, nucleus.depth) < width)


def _has_false_lags(pool: Pool, nucleus: Nucleus) -> bool:
    """Return whether its later phases follow its first by one lag at all sites, where slower waves fall behind."""
    picks, tables = pool.rows[nucleus.rows], pool.medium.tables
    km = EARTH_RADIUS_KM * np.arccos(np.clip(pool.frames[picks["site"], UP] @ nucleus.vector, -1, 1))
    columns = (np.sqrt(km) / tables.root_step + 0.5).astype(np.int64)
    arrivals = tables.arrivals[tables.depth_edges[1:-1].searchsorted(nucleus.depth), columns, nucleus.phases]
    due = arrivals["time"] + arrivals["slowness"] * (km - (columns * tables.root_step) ** 2)
    firsts, log_odds = np.flatnonzero(nucleus.phases == 0), 0.0
    for phase in np.unique(nucleus.phases[nucleus.phases > 0]).tolist():
        later = np.flatnonzero(nucleus.phases == phase)
        _, at_first, at_later = np.intersect1d(picks["site"][firsts], picks["site"][later], return_indices=True)
        if len(at_first) < TUNING.least_train_picks:
            continue
        first, later = firsts[at_first], later[at_later]
        lags = picks["time"][later] - picks["time"][first]
        error = np.sqrt(np.median(picks["time_variance"][first] + picks["time_variance"][later]))
        as_repeat, as_phase = (
            np.abs(each - np.median(each)).mean() + error for each in (lags, lags - (due[later] - due[first]))
        )
        # The ratio of two Laplace likelihoods, each with its own scatter.
        log_odds += (len(lags) - 1) * math.log(as_phase / as_repeat)
    return log_odds > math.log(TUNING.repeat_odds)
