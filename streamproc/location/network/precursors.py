"""Telling a weak first arrival from a swell of the noise just before a loud one.

The search knows a pick's SNR only as a sign that it is no chance. So at a few sites it gains a pick by taking a swell
for P, and the true P for S, although an event that is loud elsewhere is seldom weak at one site.
"""

import math
from collections.abc import Iterator

import numpy as np

from streamproc.catalog.grades import WEAK
from streamproc.location.network.nucleation import Nucleator, Nucleus
from streamproc.location.network.pool import Pool
from streamproc.location.network.repeats import without_repeats
from streamproc.location.network.tuning import TUNING
from streamproc.location.source_grid import Indices


def without_precursors(pool: Pool, nucleator: Nucleator, nucleus: Nucleus, seed: int, floor: float) -> Nucleus:
    """Return the source that has loud onsets in place of this one's outshone first arrivals, where that is likelier."""
    dropped = nucleus.rows[:0]
    for weak, loud in list(_outshone(pool, nucleus)):
        if weak not in nucleus.rows:
            continue
        without, other_seed = np.append(dropped, weak), loud if weak == seed else seed
        is_hidden = np.zeros(len(pool.rows), bool)
        is_hidden[without] = is_hidden[nucleus.rejected] = True
        # Both are weighed against the same rates of chance, which in a short file one pick would raise manyfold.
        other = nucleator.nucleate(other_seed, floor, is_hidden, ignored=without)
        # What the weak pick added to the odds, beyond what one so unlike the others is worth.
        (chance,) = pool.chances(nucleus.rows, are_one_event=True)[nucleus.rows == weak]
        unearned = max(-math.log(chance * TUNING.outshone_seconds), 0.0)
        if other and loud in other.rows[other.phases == 0] and other.log_odds > nucleus.log_odds - unearned:
            nucleus = other._replace(rejected=np.union1d(other.rejected, np.flatnonzero(is_hidden)))
            dropped, seed = without, other_seed
    return without_repeats(pool, nucleator, nucleus, seed, floor) if len(dropped) else nucleus


def _outshone(pool: Pool, nucleus: Nucleus) -> Iterator[tuple[int, int]]:
    """Yield the rows of each weak first arrival that is far fainter than most, and of a far louder pick after it."""
    rows, firsts = pool.rows, nucleus.rows[nucleus.phases == 0]
    weak = [row for row in firsts.tolist() if pool.picks[int(rows["number"][row])].grade == WEAK]
    if not weak or len(firsts) < 2:
        return
    times = rows["time"][nucleus.rows]
    is_free = ~rows["is_taken"] & ~rows["is_reported"] & (rows["time"] < times.max() + np.ptp(times) + pool.timing.lag)
    for row in weak:
        least = TUNING.outshining_ratio * _snrs(pool, np.array([row]))[0]
        later = np.flatnonzero(is_free & (rows["site"] == rows["site"][row]) & (rows["time"] > rows["time"][row]))
        louder = later[(_snrs(pool, later) >= least) & rows["is_seed"][later]]
        if len(louder) and np.mean(_snrs(pool, firsts[firsts != row]) >= least) >= 0.5:
            yield row, int(louder[0])


def _snrs(pool: Pool, rows: Indices) -> np.ndarray:
    return np.array([pool.picks[number].snr for number in pool.rows["number"][rows].tolist()])
