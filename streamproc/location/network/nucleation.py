"""From a seed pick to the source that best explains it with others, and that source's odds against chance."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM, KM_A_DEGREE, Floats
from streamproc.location.locator.globe import paths
from streamproc.location.locator.readings import spread_out
from streamproc.location.network.learning import Seismicity
from streamproc.location.network.pool import Pool
from streamproc.location.network.tables import ODDS_A_MAGNITUDE
from streamproc.location.network.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc_kernels.association import CELL, Neighbourhood, Tables, Workspace, memberships, search
from streamproc_kernels.travel_curves import EAST, NORTH, UP

_LONE_KM, _LEAST_KM = 5000.0, 0.5  # How far away other sites are taken to be if there are none, and at least.
_ANY_SCALE_SHARE = 0.25  # Judgement: of sources that have nothing to do with the size of the network.
_WIDEST_RING_KM, _RING_RATIO, _SECTORS = 2500.0, 2.5, 8
_SIZE_EXPONENT = math.log(10) / ODDS_A_MAGNITUDE  # A b-value of 1.
_CLUSTER_SHARE = 0.03  # Judgement: the width of a source region, over the spacing of the sites.
_LAYERS_KM = (40, 200)
_NO_ROWS = np.zeros(0, np.int64)
_MATCH_ODDS = 0.5  # A pick that is a site's best is worth weighing even at less than even odds.


class Nucleus(NamedTuple):
    """A seed's best source, and the rows of the pool that are its `phases`."""

    log_odds: float
    rows: Indices
    phases: Indices
    rejected: Indices
    """Rows that fit the best source, but are likelier to be chance."""
    sites: Indices
    """Those that were weighed."""
    vector: Floats
    depth: float
    cell_km: float


class _View(NamedTuple):
    """The network as seen from one site, which is the first of `sites`."""

    sites: Indices
    spacing_km: float
    densities: Floats


class Nucleator:
    """The searches of one pool, with their workspace."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._seismicity = pool, Seismicity()
        self._work = Workspace.of(TUNING.most_cells, TUNING.most_sites, len(pool.medium.names))
        self._count = 0
        """Of the cells that the last search left in the workspace."""
        self._views: dict[int, _View] = {}
        self._priors: dict[int, tuple[Floats, Floats]] = {}
        self._live = np.zeros(0, np.int64)

    def refresh(self) -> None:
        if not np.array_equal(live := self._pool.live_sites(), self._live):
            self._live, self._views, self._priors = live, {}, {}

    def remember(self, vector: Floats, sites: Indices) -> None:
        """Make later sources likelier near this one, which these sites heard."""
        spacing = np.median([self._view_from(site).spacing_km for site in sites[: TUNING.most_sites].tolist()])
        self._seismicity.add(vector, _CLUSTER_SHARE * float(spacing))
        self._priors = {}

    def nucleate(
        self, seed: int, floor: float, is_hidden: np.ndarray | None = None, ignored: Indices = _NO_ROWS
    ) -> Nucleus | None:
        """Return the best source for the pick in this row, unless even that is far from likely.

        Rows that are hidden cannot be its phases, but still count in the rate of chance unless they are `ignored`.
        """
        pool, pick = self._pool, self._pool.rows[seed]
        view = self._view_from(int(pick["site"]))
        chosen = self._chosen(view.sites, float(pick["time"]))
        picks = pool.rows
        if is_hidden is not None:
            picks = picks.copy()
            picks["is_taken"] |= is_hidden
        around = Neighbourhood(
            picks,
            pool.starts,
            pool.sites,
            pool.frames,
            chosen,
            seed,
            pool.settled,
            pool.medium.leading,
            view.spacing_km,
            *self._prior_from(int(pick["site"])),
            _CLUSTER_SHARE * view.spacing_km,
            pool.scales,
        )
        prior = math.log(TUNING.seed_odds * pick["chance"] / pick["doubt"] / (pick["chance"] + pick["explained"]))
        log_odds, cell = self._search(around, prior, floor)
        if log_odds < TUNING.gate and len(self._live) > TUNING.few_sites:
            return None
        rows, found = self._matched(around)

        # The search summed over every choice of picks. These alone are now weighed, against the rate of all others.
        own, prior = self._alone(around, rows, ignored)
        log_odds, cell = self._search(own, prior, TUNING.weighing_floor)
        rejected = rows[:0]
        # A small event's place is loose enough for chance picks to fit, and the best place is where most of them do.
        if math.log(TUNING.least_odds) < log_odds < TUNING.sifted_log_odds and len(self._live) > TUNING.few_sites:
            memberships(own, pool.medium.tables, self._count, self._work, chances := np.empty(len(rows)))
            if not (is_kept := chances > TUNING.member_chance).all():
                rows, found, rejected = rows[is_kept], found[is_kept], rows[~is_kept]
                log_odds, cell = self._search(*self._alone(around, rows, ignored), TUNING.weighing_floor)

        home, km, azimuth = (
            pool.frames[pick["site"]],
            (cell["near"] + cell["far"]) / 2,
            (cell["left"] + cell["right"]) / 2,
        )
        heading = math.cos(azimuth) * home[NORTH] + math.sin(azimuth) * home[EAST]
        vector = math.cos(km / EARTH_RADIUS_KM) * home[UP] + math.sin(km / EARTH_RADIUS_KM) * heading
        depth = pool.medium.tables.depths[(cell["top"] + cell["bottom"] - 1) // 2]
        size = max(cell["far"] - cell["near"], (cell["right"] - cell["left"]) * min(km, EARTH_RADIUS_KM))
        return Nucleus(log_odds, rows, found, rejected, chosen, vector, float(depth), float(size))

    def _alone(self, around: Neighbourhood, rows: Indices, ignored: Indices) -> tuple[Neighbourhood, float]:
        """Return a neighbourhood with only these rows, and its seed's prior log odds."""
        pool, pick = self._pool, self._pool.rows[around.seed]
        own, place = pool.rows[rows], int(rows.searchsorted(around.seed))
        own["chance"] = pool.chances(np.r_[rows, ignored], are_one_event=True)[: len(rows)]
        rate = max(own["chance"][place] + pick["explained"], pick["chance"])
        starts = own["site"].searchsorted(np.arange(len(pool.sites) + 1))
        prior = math.log(TUNING.seed_odds * pick["chance"] / pick["doubt"] / rate)
        return around._replace(picks=own, starts=starts, seed=place), prior

    def _search(self, around: Neighbourhood, prior: float, floor: float) -> tuple[float, np.void]:
        tables = self._pool.medium.tables
        layers = tuple(sorted({0, *tables.depths.searchsorted(_LAYERS_KM).tolist(), len(tables.depths)}))
        first = _first_cells(round(math.log2(around.spacing_km)), layers)
        self._work.cells[: len(first)] = first
        total, best, self._count = search(around, tables, len(first), floor - prior, self._work)
        return prior + total, self._work.cells[best].copy()

    def _matched(self, around: Neighbourhood) -> tuple[Indices, Indices]:
        """Return the rows that the last search matched, in order, and each one's likeliest phase."""
        matches = self._work.matches[: len(around.chosen)]
        places, phases = np.nonzero(matches["odds"] > _MATCH_ODDS)
        order = np.argsort(-matches["odds"][places, phases], kind="stable")
        rows, first = np.unique(matches["pick"][places, phases][order], return_index=True)
        return rows, phases[order][first]

    def _view_from(self, site: int) -> _View:
        if site not in self._views:
            frames, others = self._pool.frames, self._live[self._live != site]
            km = KM_A_DEGREE * paths(frames[site], frames[others, UP])[0]
            order = np.argsort(km, kind="stable")
            km = np.maximum(km[order], _LEAST_KM) if len(km) else np.array([_LONE_KM])
            # The second nearest site would be an event's third. Sites that stand together count for less.
            spacing = float(max(km[min(1, len(km) - 1)], np.median(km) / 10))
            densities = _densities(self._pool.medium.tables, spacing, float(np.median(km)))
            self._views[site] = _View(np.r_[site, others[order]], spacing, densities)
        return self._views[site]

    def _prior_from(self, site: int) -> tuple[Floats, Floats]:
        """Return a Neighbourhood's `densities` and `epicentres`, for sources that this site hears."""
        if site not in self._priors:
            view, tables = self._view_from(site), self._pool.medium.tables
            vectors, shares = self._seismicity.vectors, self._seismicity.shares()
            km = EARTH_RADIUS_KM * np.arccos(np.clip(vectors @ self._pool.frames[site, UP], -1, 1))
            columns = (np.sqrt(np.maximum(km, view.spacing_km)) / tables.root_step + 0.5).astype(np.int64)
            heard = tables.audibility[0, columns] ** _SIZE_EXPONENT
            shares = shares * heard / (heard.mean() if len(heard) else 1)
            new = 1 - self._seismicity.shares().sum()
            total = new + shares.sum()
            self._priors[site] = view.densities * new / total, np.ascontiguousarray([*vectors.T, shares / total])
        return self._priors[site]

    def _chosen(self, order: Indices, time: float) -> Indices:
        """Return the sites that a search uses, from all in order of their distance from the seed's."""
        pool = self._pool
        if len(order) <= TUNING.most_sites:
            return order
        # Of the farther sites, those with a pick in the window can tell where the source is.
        is_near = ~pool.rows["is_taken"] & (np.abs(pool.rows["time"] - time) < pool.timing.window)
        farther = order[TUNING.nearest_sites :]
        farther = farther[np.isin(farther, pool.rows["site"][is_near])]
        if len(farther) > (room := TUNING.most_sites - TUNING.nearest_sites):
            farther = farther[spread_out(pool.frames[farther, UP], room)]
        return np.concatenate([order[: TUNING.nearest_sites], farther])


def _densities(tables: Tables, spacing_km: float, median_km: float) -> Floats:
    """Return the prior of sources for each km from a site that hears them.

    Most are spread over the network's area, as far as they are large enough. The rest are even in log distance.
    """
    km = (tables.root_step * np.maximum(np.arange(tables.audibility.shape[1]), 0.5)) ** 2
    audibility = np.interp(np.maximum(km, spacing_km), km, tables.audibility[0])
    within = np.sin(km / EARTH_RADIUS_KM).clip(1e-9) * audibility**_SIZE_EXPONENT / (1 + (km / median_km / 2) ** 4)
    anywhere = 1 / (km + min(spacing_km, 20))
    shares = (1 - _ANY_SCALE_SHARE, within), (_ANY_SCALE_SHARE, anywhere)
    return np.asarray(sum(share * density / np.trapezoid(density, km) for share, density in shares))


@lru_cache(64)
def _first_cells(octave: int, layers: tuple[int, ...]) -> np.ndarray:
    """Return cells that tile the earth about a site, whose neighbours are about 2 ** octave km away."""
    edges, half_turn = [0.0, min(2.0**octave / 3, 250.0)], math.pi * EARTH_RADIUS_KM
    while edges[-1] < half_turn:
        edges.append(min(edges[-1] * _RING_RATIO, edges[-1] + _WIDEST_RING_KM, half_turn))
    turns = np.linspace(0, 2 * math.pi, _SECTORS + 1)
    cells = []
    for near, far in pairwise(edges):
        for top, bottom in pairwise(layers):
            step = 4 if top and far < _LAYERS_KM[1] else 1  # Far beneath a site, its azimuth hardly matters.
            cells += [(near, far, turns[n], turns[n + step], 0, top, bottom, 0) for n in range(0, _SECTORS, step)]
    return np.array(cells, CELL)
