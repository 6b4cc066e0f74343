"""The global search: cells all over the earth, of which the best are followed down to their peaks."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM, KM_A_DEGREE, Floats
from streamproc.location.locator.globe import frames_of, from_map, paths
from streamproc.location.locator.readings import EventPicks
from streamproc.location.locator.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc_kernels.source_search import Chance, Scratch, Trials, score_trials
from streamproc_kernels.travel_curves import TIME, UP

_NEAREST_KM, _RING_RATIO, _WIDEST_RING_KM = 0.3, 1.3, 440.0
_STARTS_A_BAND, _FAR_STARTS, _FEWEST_FOLLOWED = 5, 40, 10
_SHRINK, _LEVELS = 0.65, 12  # The last cells are 1/175 of the first: 1 km, far from the sites.
_REGION_SHARE = 0.15  # Of the distance from the first site.
_NEIGHBOURS = np.array(list(product((0.0, -1, 1), repeat=3)))


class Source(NamedTuple):
    vector: Floats
    depth: float


def _scores(event: EventPicks, trials: Trials) -> tuple[Floats, Indices]:
    sites, curves = len(event.sites), len(event.medium.curves)
    scratch = Scratch(
        np.zeros((sites, curves, 3)),
        np.empty((sites, 3)),
        np.empty((curves, 3)),
        np.empty(curves, int),
        np.zeros((sites, curves + 1), int),
    )
    seconds = TUNING.sound_chance_seconds if event.is_acoustic else TUNING.chance_seconds
    chance = Chance(
        seconds,
        max(seconds, TUNING.first_chance_seconds),
        TUNING.slowness_range,
        TUNING.wild_share,
        TUNING.gate_sigmas,
        not event.is_acoustic,
    )
    scores, named = np.empty(len(trials.depths)), np.empty(len(event.picks), int)
    trials = Trials(*map(np.ascontiguousarray, trials))
    score_trials(event.medium.tables, event.readings, chance, trials, scratch, scores, named)
    return scores, named


def name_phases(event: EventPicks, source: Source) -> Indices:
    """Return each pick's curve, or -1."""
    if (readings := event.readings).is_held.all():
        expected = event.medium.at(source.depth, paths(readings.sites, source.vector)[0])
        may_be = (readings.priors > 0) & ~np.isnan(expected[event.site, :, TIME])
        # Most of one array's events leave no choice, and so a first run need not compile the search.
        if (counts := may_be.sum(axis=1)).max() <= 1:
            return np.where(counts, may_be.argmax(axis=1), -1)
    return _scores_of(event, source)[1]


def log_density(event: EventPicks, source: Source) -> float:
    """Return the log posterior density of a source, with the names that suit it best."""
    return float(_scores_of(event, source)[0][0])


def _scores_of(event: EventPicks, source: Source) -> tuple[Floats, Indices]:
    return _scores(event, Trials(source.vector[None], np.array([source.depth]), np.zeros(1)))


@cache
def _rings() -> Floats:
    """Return rows of east, north and half the spacing in km: nodes whose spacing is a share of their distance."""
    rings, km = list[Floats](), _NEAREST_KM
    while km < np.pi * EARTH_RADIUS_KM:
        step = min((_RING_RATIO - 1) * km, _WIDEST_RING_KM)
        count = max(round(2 * np.pi * EARTH_RADIUS_KM * np.sin(km / EARTH_RADIUS_KM) / step), 1)
        turns = 2 * np.pi * (np.arange(count) + len(rings) / 2) / count
        rings.append(np.column_stack([km * np.sin(turns), km * np.cos(turns), np.full(count, step / 2)]))
        km += step
    return np.concatenate(rings)


def find_peaks(event: EventPicks, depth: float | None) -> list[Source]:
    """Return the posterior's peaks, the best of each region first. Rings about the first site suit any network."""
    event, rings = event.at_few_sites(TUNING.search_sites), _rings()
    if depth is None:
        # Each depth is tried with cells that are neither too small nor too large to tell it from the next.
        layers = [(3.0, 0, 4), (12.0, 1, 60), (30.0, 60, np.inf), (110.0, 5, 200), (450.0, 25, np.inf)]
        parts = [rings[(low <= rings[:, 2]) & (rings[:, 2] < high)] for _, low, high in layers]
        rings, depths = np.concatenate(parts), np.repeat([each for each, *_ in layers], [len(p) for p in parts])
    else:
        depths = np.full(len(rings), depth)
    trials = Trials(from_map(event.readings.sites[0], rings), depths, rings[:, 2])
    order = np.argsort(-_scores(event.at_few_sites(TUNING.search_sites // 2), trials)[0], kind="stable")
    # Cells of unlike sizes cannot be ranked together, so the best of each size are followed.
    bands = np.floor(np.log(rings[order, 2] / (_WIDEST_RING_KM / 2)) / np.log(4) + 0.99)
    counts = {band: _STARTS_A_BAND if band else _FAR_STARTS for band in np.unique(bands).tolist()}
    starts = [_varied(event, trials, order[bands == band][: 8 * count], count) for band, count in counts.items()]
    return _descend(event, Trials(*(each[np.concatenate(starts)] for each in trials)), depth is not None)


def peak_near(event: EventPicks, source: Source, km: float, holds_depth: bool) -> Source:
    """Return the peak that lies within about `km` of a source."""
    trials = Trials(source.vector[None], np.array([source.depth]), np.array([km]))
    return _descend(event.at_few_sites(TUNING.search_sites), trials, holds_depth, _LEVELS // 2)[0]


def _descend(event: EventPicks, trials: Trials, holds_depth: bool, levels: int = _LEVELS) -> list[Source]:
    """Move each cell to its best neighbour and shrink it, and follow ever fewer of them."""
    steps, deepest = _NEIGHBOURS[::3] if holds_depth else _NEIGHBOURS, event.medium.tables.depths[-1]
    for level in range(levels):
        moves = trials.cell_km[:, None, None] * steps
        vectors = from_map(frames_of(trials.vectors)[:, None], moves).reshape(-1, 3)
        depths = np.clip(trials.depths[:, None] + moves[..., 2], 0, deepest).ravel()
        tried = Trials(vectors, depths, np.repeat(_SHRINK * trials.cell_km, len(steps)))
        scores = _scores(event, tried)[0]
        best = scores.reshape(-1, len(steps)).argmax(axis=1) + len(steps) * np.arange(len(moves))
        if level >= 3:
            best = best[np.argsort(-_log_mass(event, tried, scores)[best], kind="stable")]
            best = _varied(event, tried, best, max(int(0.6 * len(best)), _FEWEST_FOLLOWED))
        trials = Trials(*(each[best] for each in tried))
    mass = _log_mass(event, tried, scores)[best]
    kept = np.flatnonzero(mass >= mass.max() - TUNING.rival_log_ratio)
    return [Source(trials.vectors[row], float(trials.depths[row])) for row in kept]


def _log_mass(event: EventPicks, trials: Trials, scores: Floats) -> Floats:
    """Return a rough posterior mass: a peak is about as wide as a share of its distance from the first site."""
    km = KM_A_DEGREE * paths(event.readings.sites[0], trials.vectors)[0]
    return np.asarray(scores + np.log(np.hypot(km, trials.depths) + _NEAREST_KM) * 2)


def _varied(event: EventPicks, trials: Trials, rows: Indices, count: int) -> Indices:
    """Return so many of these rows, which are in order of merit: the best of each region, and then of the rest.

    Otherwise one long ridge would take every place. A row that has run into a better one is left out.
    """
    places = trials.vectors[rows] * (EARTH_RADIUS_KM - trials.depths[rows, None])
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.triu(np.full((len(rows),) * 2, np.inf))
    from_site = np.linalg.norm(places - EARTH_RADIUS_KM * event.readings.sites[0, UP], axis=1)
    to_a_better, cell_km = apart.min(axis=1), trials.cell_km[rows]
    leaders = np.flatnonzero(to_a_better > np.maximum(_REGION_SHARE * from_site, cell_km))[: (count + 1) // 2]
    others = np.setdiff1d(np.flatnonzero(to_a_better >= cell_km), leaders)
    return np.asarray(rows[np.r_[leaders, others][:count]])
