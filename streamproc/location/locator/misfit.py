"""Named picks against one source: their corrections, residuals, shared errors and robust weights."""

import math
from statistics import median

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM, KM_A_DEGREE, Floats, wrapped
from streamproc.location.ellipticity import ellipticity
from streamproc.location.locator.globe import frames_of, paths
from streamproc.location.locator.readings import EventPicks, spread_out
from streamproc.location.locator.search import Source
from streamproc.location.locator.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc_kernels.source_posterior import BACKAZIMUTHS, SLOWNESSES, TIMES, Fit
from streamproc_kernels.travel_curves import UP

_KINDS = (TIMES, BACKAZIMUTHS, SLOWNESSES)
_GROUND_KM = 100.0  # Within this of a site, depth is counted from its ground, and elsewhere from sea level.
_REWEIGHTINGS = 4
_FAR_DEGREES = 20  # From here on, rays leave a source steeply.


class Misfit:
    """The picks at `rows`, which have these `curves`. `residuals` and `weights` are (kinds, rows).

    `origin` is in seconds after the picks' epoch, and is taken out of the time residuals.
    """

    def __init__(self, event: EventPicks, source: Source, named: Indices) -> None:
        self.event, self.source, readings = event, source, event.readings
        self.frame = frames_of(source.vector)
        self.distances, self.backazimuths = paths(readings.sites, source.vector)
        self.azimuths = paths(self.frame, readings.sites[:, UP])[1]
        self._heights = np.array(
            [0.0 if math.isnan(each.elevation_m) else each.elevation_m / 1000 for each in event.sites]
        )
        is_close = self.distances.min() * KM_A_DEGREE < _GROUND_KM
        self.ground_km = float(self._heights[self.distances.argmin()]) if is_close else 0.0
        self.expected = event.medium.at(source.depth, self.distances)
        self.rows = rows = np.flatnonzero((named >= 0) & np.isfinite(self.expected[event.site, named, 0]))
        self.curves, self._site = named[rows], event.site[rows]
        time, self._slowness, self._time_error = self.expected[self._site, self.curves].T
        self._observed = np.stack([readings.time, readings.backazimuth, readings.slowness])[:, rows]
        self.weights, self.origin, self.origin_error = np.zeros_like(self._observed), 0.0, np.nan
        self._observed[TIMES] -= self._corrections()
        self.residuals = self._observed - np.stack([time, self.backazimuths[self._site], self._slowness])
        self.residuals[BACKAZIMUTHS] = wrapped(self.residuals[BACKAZIMUTHS])
        self._fitted, self._covariances = self._choose_fitted(), dict[int, Floats]()
        if len(rows):
            for kind, covariance in zip(_KINDS, self._shared_errors(), strict=True):
                self._weigh(kind, covariance)
        self.residuals[TIMES] = np.round(self.residuals[TIMES] - self.origin, 6) + 0.0  # A lone pick's is then 0.

    def _corrections(self) -> Floats:
        """Return the seconds that the earth's flattening and each site's height add to a travel time."""
        event, depth, site = self.event, self.source.depth, self._site
        if event.is_acoustic or np.isnan(event.sites[0].latitude):
            return np.zeros(len(site))
        names, km = [event.medium.curves[each].name for each in self.curves], self.distances * KM_A_DEGREE
        latitude = float(np.degrees(np.arcsin(self.source.vector[2])))
        flattening = ellipticity(names, latitude, depth, self.distances[site], self.azimuths[site])
        height = self._heights[site] - self.ground_km
        is_shear = [name.rstrip("abcdfgn")[-1] in "SL" for name in names]
        velocity = np.take(event.medium.surface_velocities, is_shear)
        upwards = np.sqrt(np.maximum(velocity**-2.0 - self._slowness**2, 0))
        # A direct wave that runs along the surface gains nothing to first order, and must still climb.
        climb = (np.hypot(km[site], depth + height) - np.hypot(km[site], depth)) / velocity
        return np.asarray(flattening + np.where(km[site] < _GROUND_KM, climb, height * upwards))

    def _choose_fitted(self) -> Indices:
        """Return all places in `rows`, or those of the nearest and the most widely spread sites if they are many."""
        if len(self.rows) <= TUNING.fitted_picks:
            return np.arange(len(self.rows))
        sites = np.unique(self._site)
        ranks = np.full(len(self.event.sites), len(sites))
        chosen = sites[spread_out(self.event.readings.sites[sites, UP], TUNING.fitted_picks // 2)]
        ranks[chosen] = np.arange(len(chosen))
        return np.sort(np.argsort(ranks[self._site], kind="stable")[: TUNING.fitted_picks])

    def _shared_errors(self) -> tuple[Floats, Floats, Floats]:
        """Return the covariances of the fitted times, back-azimuths and slownesses."""
        readings, tables, fitted = self.event.readings, self.event.medium.tables, self._fitted
        rows, site, slowness = self.rows[fitted], self._site[fitted], self._slowness[fitted]
        places, distance = readings.sites[site, UP] * EARTH_RADIUS_KM, self.distances[site]
        # Paciorek and Schervish's (2004) correlation, which stays positive definite where its reach varies.
        reach = np.minimum(
            TUNING.like_paths * np.hypot(distance * KM_A_DEGREE, self.source.depth), TUNING.longest_like_km
        )
        mean = np.add.outer(squares := reach**2 + 1e-6, squares) / 2
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        alike = (np.sqrt(np.outer(squares, squares)) / mean) ** 1.5 * np.exp(-apart / np.sqrt(mean))
        is_same, bias = site[:, None] == site, readings.bias[site]

        def covariance(own: Floats, path: Floats, ground: Floats | float = 0.0) -> Floats:
            return np.asarray(np.diag(own) + np.outer(path, path) * alike + np.outer(ground, ground) * is_same)

        model, shared = self._time_error[fitted], TUNING.path_share
        times = covariance(readings.time_error[rows] ** 2 + (1 - shared) * model**2 + 1e-8, np.sqrt(shared) * model)
        slab = TUNING.slab_seconds * np.clip(distance / _FAR_DEGREES, 0, 1) * (not self.event.is_acoustic)
        times += np.outer(slab, slab) * np.cos(np.radians(np.subtract.outer(self.azimuths[site], self.azimuths[site])))
        times += self._mantle_errors(self.curves[fitted], site)
        turn = np.interp(distance, tables.distances, tables.turn_error)
        own = readings.backazimuth_error[rows] ** 2 + (TUNING.own_turn_share * turn) ** 2
        bent = np.degrees(bias / np.maximum(slowness, bias + 1e-9))
        backazimuths = covariance(own + np.degrees(TUNING.least_scatter) ** 2, turn, bent)
        change = slowness * np.interp(distance, tables.distances, tables.slowness_share)
        own = readings.slowness_error[rows] ** 2 + (TUNING.own_turn_share * change) ** 2 + 1e-10
        return times, backazimuths, covariance(own + (TUNING.least_scatter * slowness) ** 2, change, bias)

    def _mantle_errors(self, curves: Indices, site: Indices) -> Floats:
        """Return the covariance of the times of waves that run for long through the upper mantle."""
        names, distances = [self.event.medium.curves[each].name for each in curves.tolist()], self.distances[site]
        p, s = (
            np.interp(distances, TUNING.mantle_degrees, seconds) * [name in (wave, f"{wave}n") for name in names]
            for wave, seconds in (("P", TUNING.mantle_p_seconds), ("S", TUNING.mantle_s_seconds))
        )
        waves = np.outer(p, p) + np.outer(s, s) + TUNING.mantle_likeness * (np.outer(p, s) + np.outer(s, p))
        apart = np.radians(np.subtract.outer(self.azimuths[site], self.azimuths[site]))
        return np.asarray(waves * np.exp((np.cos(apart) - 1) / np.radians(TUNING.mantle_sector) ** 2))

    def _weigh(self, kind: int, covariance: Floats) -> None:
        """Set a kind's weights, by how far each residual is from what the others lead one to expect of it."""
        known = np.flatnonzero(np.isfinite(self.residuals[kind, self._fitted]))
        residual, covariance = self.residuals[kind, self._fitted[known]], covariance[known[:, None], known]
        self._covariances[kind] = covariance
        if not len(known):
            return
        variance = np.diag(covariance)
        squares = (residual - (median(residual.tolist()) if kind == TIMES else 0)) ** 2 / variance
        for _ in range(_REWEIGHTINGS):
            weights = np.minimum((TUNING.tail_freedom + 1) / (TUNING.tail_freedom + squares), 1)
            extra = variance * (1 / weights - 1)
            precision = np.linalg.inv(widened := covariance + np.diag(extra))
            if kind == TIMES:
                sums = precision.sum(axis=1)
                self.origin, self.origin_error = float(sums @ residual / sums.sum()), float(sums.sum() ** -0.5)
                precision = precision - np.outer(sums, sums) / sums.sum()
            if len(known) == 1:
                break
            left_out = 1 / np.diag(precision)
            variance = left_out - extra
            squares = (precision @ residual * left_out) ** 2 / variance
            if squares.max() < 1 and not extra.any():
                break
        is_used = weights > (TUNING.tail_freedom + 1) / (TUNING.tail_freedom + TUNING.gate_sigmas**2)
        self.weights[kind, self._fitted[known]] = weights * is_used
        self._covariances[kind] = widened[is_used][:, is_used]

    @property
    def finest_km(self) -> float:
        """A distance by which the source could move without any time noticing."""
        return float(np.min(self._time_error / np.maximum(self._slowness, 0.1))) / 4

    def packed(self) -> Fit:
        """Return what the sampler needs, on a map about the source."""
        counts, size = (self.weights > 0).sum(axis=1), len(fitted := self._fitted)
        rows, whitening = np.zeros((3, size), int), np.zeros((3, size, size))
        for kind, count in zip(_KINDS, counts.tolist(), strict=True):
            if count:
                rows[kind, :count] = np.flatnonzero(self.weights[kind, fitted])
                whitening[kind, :count, :count] = np.linalg.inv(np.linalg.cholesky(self._covariances[kind]))
        observed = np.ascontiguousarray(self._observed[:, fitted])
        observed[TIMES] -= self.origin
        return Fit(
            frame=self.frame,
            sites=self.event.readings.sites,
            site=self._site[fitted],
            phase=self.curves[fitted],
            observed=observed,
            rows=rows,
            counts=counts,
            whitening=whitening,
            whitened_ones=whitening[TIMES].sum(axis=1),
            freedom=TUNING.freedom,
            core=self.event.readings.core,
        )
