"""The weights of trial sources, against the model written out for one source at a time."""

import numpy as np
import pytest
from scipy import stats

from streamproc.location.association import ARRIVAL, COMPRESSION, NEAR_BIAS, NEAR_SCATTER, SHEAR
from streamproc.location.likelihood import Weigher
from streamproc.location.travel_times import trial_sources
from streamproc.times import SECOND

BIAS, ERROR, PERIOD, CLUTTER = 0.004, 0.003, 0.5, 0.05
FAR = [(0, 0.06, 0), (21, 0.061, 0), (23, 0.063, 0), (31, 0.06, 0), (44, 0.036, 0), (140, 0.08, 0), (490, 0.115, 0)]
NEAR = [(0, 0.125, 0), (6, 0.16, COMPRESSION), (31, 0.22, SHEAR), (33, 0.2, COMPRESSION), (42, 0.26, 0)]


def arrivals_of(rows):
    """From seconds, slowness and motion. Each is a degree clockwise of the last."""
    return np.array(
        [
            (seconds * SECOND, 50 + place, slowness, ERROR, PERIOD, np.inf, 5, motion, CLUTTER)
            for place, (seconds, slowness, motion) in enumerate(rows)
        ],
        ARRIVAL,
    )


def gain(group, source, row, first, later):
    phase, delay = group.phases[row], group.time[row, source] - group.time[0, source]
    is_shear = phase.name in ("S", "Sg", "Sn", "Lg", "ScS", "SKS")
    if np.isnan(delay) or later["motion"] == (COMPRESSION if is_shear else SHEAR):
        return 0
    leading, own = group.slowness[[0, row], source]
    share, scatter = (NEAR_BIAS, NEAR_SCATTER) if group.is_near else (0, 0.025)
    biases = np.hypot(BIAS, share * np.array([leading, own]))
    joint = np.outer(biases, biases) + np.diag([ERROR**2, ERROR**2 + (scatter * own) ** 2])
    mean = own + joint[0, 1] / joint[0, 0] * (first["slowness"] - leading)
    lever = mean / first["slowness"]
    across = ERROR**2 * (1 + lever**2) + (scatter * own) ** 2 + ((lever - 1) * BIAS) ** 2
    variances = np.array([joint[1, 1] - joint[0, 1] ** 2 / joint[0, 0], across])
    turn = np.radians(later["backazimuth"] - first["backazimuth"])
    off = later["slowness"] * np.array([np.cos(turn), np.sin(turn)]) - (mean, 0)
    late, spread = later["time"] / SECOND - delay, np.linalg.norm([phase.seconds, phase.share * delay, PERIOD / 2])
    if abs(late) > 4 * spread or (off**2 / variances).sum() > 16:
        return 0
    density = stats.norm.pdf(late, scale=spread) * stats.multivariate_t.pdf(off, [0, 0], np.diag(variances), df=4)
    return found if (found := phase.chance * density / CLUTTER) > 0.02 else 0


@pytest.mark.parametrize("rows", [FAR, NEAR])
def test_each_phase_takes_its_best_arrival_and_each_arrival_its_best_phase(rows):
    trials, arrivals = trial_sources("ak135", 10, 180, None), arrivals_of(rows)
    fit = Weigher(trials, BIAS).fit(arrivals[0], arrivals[1:])
    factors, random = fit.weight / fit.allowed.alone, np.random.default_rng(0)
    assert factors.max() > 1000
    for column in [*random.choice(len(factors), 40), *random.choice(np.flatnonzero(factors > 30), 40)]:
        number = trials.group[fit.allowed.rows[column]]
        group, source = trials.groups[number], fit.allowed.rows[column] - trials.starts[number]
        best = {}
        for row in range(1, len(group.phases)):
            gains = [gain(group, source, row, arrivals[0], later) for later in arrivals[1:]]
            best[np.argmax(gains)] = max(best.get(np.argmax(gains), 0), *gains)
        assert factors[column] == pytest.approx(np.prod([1 + each for each in best.values()]), rel=1e-9)
