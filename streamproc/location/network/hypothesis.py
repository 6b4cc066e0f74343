"""A rough source, fitted to its picks in a millisecond, and the picks that it leads one to expect at every site."""

from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM, Floats
from streamproc.catalog.model import Origin
from streamproc.location.locator.globe import coordinates_of, frames_of, from_map
from streamproc.location.network.learning import Residuals
from streamproc.location.network.nucleation import Nucleus
from streamproc.location.network.pool import Pool
from streamproc.location.network.tuning import SEISMIC, TUNING
from streamproc.location.source_grid import Indices
from streamproc.times import SECOND
from streamproc_kernels.association import (
    azimuth_likeness,
    bell,
    direction_likeness,
    hearing_chances,
    slowness_likeness,
)
from streamproc_kernels.travel_curves import EAST, NORTH, UP

_ROUNDS, _STEPS = 4, 2
_DOUBT, _LEAST_FREEDOM = 8.0, 0.03  # Fitted, so that ellipses hold nine in ten of the sources on seeded days.
# Judgement: two parts of a split event have few sites in common, are this many errors apart in time, and lie within
# this share of their distance from the sites.
_SHARED_SITES, _SPLIT_SIGMAS, _SPLIT_SHARE = 0.25, 12.0, 0.2
_PRIOR_SITES = 4.0  # How many sites the usual chance of a later phase is worth, against the share that show it.
_FARTHEST_SIGMAS = 6.0
_MISSED = 0.15  # The share of first arrivals that are above the noise and are not picked.
_CODA_BINS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])  # Shares of a coda's length.
_USUAL_CODA_PICKS = 0.2


class Paths(NamedTuple):
    """From a source to every site. The arrays of times are by site and phase."""

    columns: Indices
    arrivals: np.ndarray
    due: Floats
    slopes: Floats
    """Of `due`, by km east, north and down, and by the origin time."""
    north: Floats
    east: Floats
    """The back-azimuth's unit vector."""
    turns: Floats
    """Radians by which the back-azimuth turns for each of the same four."""
    audibility: Floats


class Expectation(NamedTuple):
    """The picks a second that a source sends like each of `rows`: as each phase, and as coda."""

    rows: Indices
    phases: Floats
    coda: Floats


class Members(NamedTuple):
    rows: Indices
    phases: Indices
    odds: Floats


class Hypothesis:
    """A source with its members: picks by `numbers`, each with its phase."""

    def __init__(self, pool: Pool, nucleus: Nucleus) -> None:
        self._pool, self.log_odds = pool, nucleus.log_odds
        self.vector, self.depth, self.time = nucleus.vector, nucleus.depth, 0.0
        self._paths = self._trace()
        rows, phases = nucleus.rows, nucleus.phases
        self.time = float(np.median(pool.rows["time"][rows] - self._paths.due[pool.rows["site"][rows], phases]))
        self._paths = self._trace()
        self._coda_rates = np.zeros(len(_CODA_BINS) - 1)
        self._is_heard, self._hearing = np.zeros(len(pool.sites), bool), np.zeros(len(pool.sites))
        self._shares = np.ones(len(pool.medium.names))
        for rounds in range(1, _ROUNDS + 1):
            for _ in range(_STEPS):
                self._step(rows, phases, nucleus.cell_km)
            self._learn(rows, phases)
            found = self._members(rows, phases, nucleus.rejected)
            if np.array_equal(found.rows, rows) or len(found.rows) < min(len(nucleus.rows), 3) or rounds == _ROUNDS:
                break
            rows, phases = found.rows, found.phases
        picks = pool.rows[rows]
        self.numbers, self.phases, self.last_seen = picks["number"], phases, int(pool.rows["number"].max())
        self._first_sites, at = picks["site"][phases == 0], (picks["site"], phases)
        squares = (picks["time"] - self._paths.due[at]) ** 2 / self._freedom
        variances = picks["time_variance"], self._paths.arrivals["variance"][at]
        misses = np.c_[self._turned(picks), picks["slowness"] - np.abs(self._paths.arrivals["slowness"][at])]
        stated = np.c_[picks["azimuth_variance"], picks["slowness_variance"]]
        directions = np.where(np.isfinite(stated), misses**2 / stated, np.nan)
        self.residuals = Residuals(self._paths.columns[at[0]], squares, *variances, at[0], directions)
        # A chance pick could lie anywhere that the others allow, and would then pull the source there.
        odds = dict(zip(found.rows.tolist(), found.odds.tolist(), strict=True))
        doubts = np.array([_DOUBT / odds.get(row, np.inf) for row in rows.tolist()])
        spreads = sum(variances) / np.maximum(self._freedom, _LEAST_FREEDOM)
        ids = (pool.picks[number].id for number in self.numbers.tolist())
        self.doubts: dict[str, float] = dict(zip(ids, np.sqrt(doubts * spreads).tolist(), strict=True))
        """By pick id: the seconds of error that the chance of its being unrelated adds."""
        # In a large network the search weighed only some sites, and a rival may explain far more of the others.
        is_extra = (found.phases < pool.medium.leading) & ~np.isin(pool.rows["site"][found.rows], nucleus.sites)
        self.support = self.log_odds + float(np.log(found.odds[is_extra]).sum()) / 2
        self.sites = np.unique(pool.rows["site"][rows])
        is_shear = np.isin(np.array(pool.medium.names)[phases], ("S", "Sg", "Lg"))
        is_firm = np.array([pool.picks[number].snr >= TUNING.clock_snr for number in self.numbers.tolist()])
        both = np.intersect1d(picks["site"][is_shear], picks["site"][is_firm & (phases == 0)])
        self.shear_share = len(both) / len(self.sites)
        """The share of its sites that have a shear wave, after a first arrival that is no mere swell of the noise."""
        self.onset = float(pool.rows["time"][rows].min())

    def rough_origin(self) -> Origin:
        latitude, longitude = coordinates_of(self.vector)
        error = 2 * float(np.sqrt(self._covariance[0, 0] + self._covariance[1, 1]))
        time = self._pool.epoch + round(self.time * SECOND)
        return Origin(time, latitude=latitude, longitude=longitude, depth=self.depth, error_km=error)

    @property
    def end(self) -> float:
        """When its last phase and coda have passed the sites that heard it."""
        paths = self._paths
        last = np.where(paths.arrivals["chance"] > 0, paths.due, -np.inf).max(axis=1)
        return float((last + self._coda_lengths())[self.sites].max())

    @property
    def is_local(self) -> bool:
        """Whether the window was shortened, as it is only on a network whose events are its own."""
        return self._pool.timing.window < SEISMIC.window

    @property
    def coda_seconds(self) -> float:
        return float(self._coda_lengths()[self.sites].min())

    def expect(self, is_wanted: np.ndarray) -> Expectation:
        """Return what it sends like these of the pool's picks, as far as they lie within its time."""
        rows, phases, coda = self._if_heard(is_wanted)
        site = self._pool.rows["site"][rows]
        hearing = np.where(self._is_heard, 1.0, self._hearing)[site]
        # A site that did not pick the first arrival is the less likely to pick anything after it.
        later = np.where(self._is_heard[site], 1.0, _MISSED * hearing / (1 - hearing + _MISSED * hearing))
        phases[:, 0] *= hearing
        phases[:, 1:] *= later[:, None]
        return Expectation(rows, phases, coda * later)

    def _if_heard(self, is_wanted: np.ndarray, fitted: tuple[Indices, Indices] | None = None) -> Expectation:
        """Return that for sites at which it is above the noise. `fitted` picks are each judged as if left out."""
        pool = self._pool
        self._meet_new_sites()
        paths, lengths = self._paths, self._coda_lengths()
        variance = paths.arrivals["variance"] + np.sum(paths.slopes @ self._covariance * paths.slopes, axis=-1)
        reach, exists = _FARTHEST_SIGMAS * np.sqrt(variance + 1), paths.arrivals["chance"] > 0
        first, last = (paths.due - reach)[:, 0], np.where(exists, paths.due + reach, -np.inf).max(axis=1) + lengths
        time, site = pool.rows["time"], pool.rows["site"]
        rows = np.flatnonzero(is_wanted & (time > first[site]) & (time < last[site]))
        picks, site = pool.rows[rows], site[rows]

        turn = picks["azimuth_variance"] + np.sum(paths.turns @ self._covariance * paths.turns, axis=-1)[site]
        azimuth = azimuth_likeness(picks["north"] * paths.north[site] + picks["east"] * paths.east[site], turn)
        expected = np.abs(paths.arrivals["slowness"][site])
        slowness = slowness_likeness(picks["slowness"][:, None], expected, picks["slowness_variance"][:, None])
        late = picks["time"][:, None] - paths.due[site]
        spread = variance[site] + picks["time_variance"][:, None]
        if fitted:
            is_in = np.isin(fitted[0], rows)
            at = rows.searchsorted(fitted[0][is_in]), fitted[1][is_in]
            late[at] /= self._freedom[is_in]
            spread[at] = (paths.arrivals["variance"][site][at] + picks["time_variance"][at[0]]) / self._freedom[is_in]
        density = bell(late**2, spread) * (late**2 < _FARTHEST_SIGMAS**2 * spread)
        density *= direction_likeness(azimuth[:, None], slowness) * pool.medium.tables.hints[picks["hint"]]

        share = late[:, 0] / lengths[site]
        measured = np.r_[0, self._coda_rates, 0][_CODA_BINS.searchsorted(share)]
        usual = _USUAL_CODA_PICKS * (share > 0) / (1 + 3 * np.maximum(share, 0)) ** 2 * 3
        coda = (measured + usual) / lengths[site] * (0.3 + 0.7 * azimuth)
        return Expectation(rows, density * self._chances()[site], coda)

    def measure_coda(self, is_loose: np.ndarray) -> None:
        """Measure how many more of these picks than by chance follow its first arrivals, at the sites that heard it."""
        self._meet_new_sites()
        pool, lengths = self._pool, self._coda_lengths()
        site = pool.rows["site"]
        is_loose = is_loose & np.isin(site, self.sites)
        share = (pool.rows["time"][is_loose] - self._paths.due[site[is_loose], 0]) / lengths[site[is_loose]]
        widths, counts = np.diff(_CODA_BINS), np.histogram(share, _CODA_BINS)[0]
        usual = widths * np.count_nonzero((share > -2) & (share < 0)) / 2
        excess = counts - usual - np.sqrt(usual + 1)
        self._coda_rates = np.maximum(excess, 0) / widths / len(self.sites)

    def is_part_of(self, other: "Hypothesis") -> bool:
        """Return whether these are one source, of which each has the first arrivals at different sites."""
        own, others = self._first_sites, other._first_sites
        if len(own) < 2 or np.isin(own, others).mean() > _SHARED_SITES:
            return False
        other._meet_new_sites()
        seconds = np.median(np.abs(self._paths.due[own, 0] - other._paths.due[own, 0]))
        error = np.sqrt(np.median(self._paths.arrivals["variance"][own, 0]))
        reach = np.median(np.linalg.norm(self._pool.frames[own, UP] - self.vector, axis=1))
        return bool(
            seconds < _SPLIT_SIGMAS * error and np.linalg.norm(self.vector - other.vector) < _SPLIT_SHARE * reach
        )

    def surprises(self) -> Floats:
        """Return, for each site, whether it picked the event less the chance that it would."""
        return np.asarray(self._is_heard - self._hearing * self._paths.arrivals["chance"][:, 0])

    def _meet_new_sites(self) -> None:
        if more := len(self._pool.sites) - len(self._is_heard):
            self._paths = self._trace()
            self._hearing = np.pad(self._hearing, (0, more), constant_values=0.5)
            self._is_heard = np.pad(self._is_heard, (0, more))

    def _coda_lengths(self) -> Floats:
        """Return seconds, by site. A coda lasts longer the farther it has come."""
        travel = self._paths.due[:, 0] - self.time
        return np.asarray(10 * self._pool.timing.lag + np.minimum(travel, 100 + travel / 4))

    def _trace(self) -> Paths:
        tables, sites, frame = self._pool.medium.tables, self._pool.sites, frames_of(self.vector)
        frames = self._pool.frames
        east, north = frames[:, UP] @ frame[EAST], frames[:, UP] @ frame[NORTH]
        sine = np.maximum(np.hypot(east, north), 1e-9)
        km, east, north = EARTH_RADIUS_KM * np.arctan2(sine, frames[:, UP] @ self.vector), east / sine, north / sine
        row = int(tables.depth_edges[1:-1].searchsorted(self.depth))
        columns = (np.sqrt(km) / tables.root_step + 0.5).astype(np.int64)
        arrivals = tables.arrivals[row, columns]
        arrivals["variance"] *= self._pool.scales[columns, None]
        slowness, down = arrivals["slowness"].astype(float), arrivals["depth_slope"].astype(float)
        due = self.time + arrivals["time"].astype(float) + slowness * (km - (columns * tables.root_step) ** 2)[:, None]
        due += down * (self.depth - tables.depths[row]) + arrivals["height_slope"] * sites["height"][:, None]
        slopes, turns = np.ones((*due.shape, 4)), np.zeros((len(km), 4))
        slopes[..., 0], slopes[..., 1], slopes[..., 2] = -slowness * east[:, None], -slowness * north[:, None], down
        turns[:, 0], turns[:, 1] = -north / sine / EARTH_RADIUS_KM, east / sine / EARTH_RADIUS_KM
        facing = frames[:, NORTH] @ self.vector / sine, frames[:, EAST] @ self.vector / sine
        return Paths(columns, arrivals, due, slopes, *facing, turns, tables.audibility[row, columns] * sites["gain"])

    def _turned(self, picks: np.ndarray) -> Floats:
        """Return the residuals of these picks' back-azimuths, in radians."""
        north, east = self._paths.north[picks["site"]], self._paths.east[picks["site"]]
        return np.asarray(
            np.arctan2(picks["east"] * north - picks["north"] * east, picks["north"] * north + picks["east"] * east)
        )

    def _step(self, rows: Indices, phases: Indices, cell_km: float) -> None:
        """Take one step of reweighted least squares on times and back-azimuths, damped to a few cells."""
        picks, paths, edges = self._pool.rows[rows], self._paths, self._pool.medium.tables.depth_edges
        site = picks["site"]
        exists = paths.arrivals["chance"][site, phases] > 0
        residuals = np.concatenate([picks["time"] - paths.due[site, phases], self._turned(picks)])
        variances = np.where(exists, picks["time_variance"] + paths.arrivals["variance"][site, phases], np.inf)
        weights = 4 / (3 * np.concatenate([variances, picks["azimuth_variance"]]) + residuals**2)
        slopes = np.concatenate([paths.slopes[site, phases], paths.turns[site]])
        down = 10 + self.depth / 2 if len(edges) > 2 else 1e-3
        damping = np.array([3 * cell_km, 3 * cell_km, down, 1e5]) ** -2.0
        self._covariance = np.linalg.inv((slopes.T * weights) @ slopes + np.diag(damping))
        leverage = weights * np.sum(slopes @ self._covariance * slopes, axis=1)
        self._freedom = np.maximum(1 - leverage[: len(rows)], 1e-3)
        step = self._covariance @ (slopes.T @ (weights * residuals))
        self.vector = from_map(frames_of(self.vector), step[:2])
        self.depth, self.time = float(min(max(self.depth + step[2], edges[0]), edges[-1])), self.time + float(step[3])
        self._paths = self._trace()

    def _learn(self, rows: Indices, phases: Indices) -> None:
        """Set the chance that each site hears it, and how much more often than usual it shows each later phase."""
        pool, paths = self._pool, self._paths
        self._is_heard = np.zeros(len(pool.sites), bool)
        self._is_heard[pool.rows["site"][rows]] = True
        self._hearing = hearing_chances(paths.audibility, self._is_heard, pool.live_sites())
        chances = paths.arrivals["chance"][self._is_heard]
        prior = _PRIOR_SITES * np.maximum(chances.max(axis=0), 0.01)
        self._shares = (np.bincount(phases, minlength=len(prior)) + prior) / (chances.sum(axis=0) + prior)

    def _members(self, rows: Indices, phases: Indices, rejected: Indices) -> Members:
        """Return the picks that are likely to be its phases, given all others at their sites."""
        pool, chances = self._pool, self._chances()
        is_free = ~pool.rows["is_taken"] & ~pool.rows["is_reported"]
        is_free[rejected] = False
        expected = self._if_heard(is_free, (rows, phases))
        picks = pool.rows[expected.rows]
        site = picks["site"]
        odds = expected.phases / (picks["chance"] + picks["explained"])[:, None] / (1 - chances[site])
        support = np.zeros(len(pool.sites))
        np.add.at(support, site, own := np.log1p(odds.sum(axis=1)))
        silence = np.log1p(-chances).sum(axis=1)
        others = np.exp(np.minimum(support[site] - own + silence[site], 50)) * self._hearing[site]
        return best_phases(pool, expected.rows, odds * (others / (others + 1 - self._hearing[site]))[:, None])

    def _chances(self) -> Floats:
        """Return the chance that each phase is picked, by site, if the event is above the noise there."""
        return np.asarray(np.minimum(self._paths.arrivals["chance"] * self._shares, 1 - _MISSED))


def best_phases(pool: Pool, candidates: Indices, odds: Floats) -> Members:
    """Return the rows, in order, whose odds make them phases, and those phases. A site has one pick of each."""
    sites = pool.rows["site"][candidates]
    places, phases = np.nonzero(odds > TUNING.member_odds)
    found: dict[int, int] = {}
    filled = set()
    for n in np.argsort(-odds[places, phases], kind="stable").tolist():
        row, slot = int(candidates[places[n]]), (int(sites[places[n]]), int(phases[n]))
        if row not in found and slot not in filled:
            found[row] = slot[1]
            filled.add(slot)
    rows = np.array(sorted(found), np.int64)
    named = np.array([found[row] for row in rows.tolist()], np.int64)
    return Members(rows, named, odds[candidates.searchsorted(rows), named])
