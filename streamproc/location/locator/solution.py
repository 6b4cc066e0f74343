"""The origin and the associations that stand for a posterior."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, Floats, wrapped
from streamproc.catalog.model import Association, Origin
from streamproc.location.locator.globe import coordinates_of
from streamproc.location.locator.misfit import Misfit
from streamproc.location.locator.names import name_at
from streamproc.location.locator.posterior import Peak
from streamproc.location.locator.tuning import TUNING
from streamproc.location.locator.uncertainty import (
    DEPTH_RANGE,
    Cloud,
    azimuthal_gap,
    quantiles,
    with_errors,
)
from streamproc.location.tuning import TUNING as CONVENTIONS
from streamproc.times import SECOND
from streamproc_kernels.source_posterior import DEPTH, ORIGIN

_ONE_SIGMA = 0.68
_MEASURED = ("time", "backazimuth", "slowness")


def cloud_of(peaks: Sequence[Peak]) -> Cloud:
    masses = [1.0, *(math.exp(peak.log_mass - peaks[0].log_mass) for peak in peaks[1:])]
    counts = [len(peak.samples) for peak in peaks]
    weights = np.repeat(np.divide(masses, counts), counts)
    return Cloud(
        vectors=np.concatenate([peak.vectors for peak in peaks]),
        depths=np.concatenate([peak.samples[:, DEPTH] for peak in peaks]),
        times=np.concatenate([peak.samples[:, ORIGIN] + peak.misfit.origin for peak in peaks]),
        weights=weights / weights.sum(),
    )


def origin_of(peak: Peak, cloud: Cloud, held_depth: float | None) -> tuple[Origin, Misfit]:
    """Return the likeliest peak's centre, with the errors of the whole cloud about it."""
    event, default = peak.misfit.event, _default_depth(peak) if held_depth is None else None
    misfit = Misfit(event, peak.centre(held_depth if default is None else default), peak.named)
    return origin_at(misfit, cloud, has_default_depth=default is not None or event.is_acoustic), misfit


def origin_at(misfit: Misfit, cloud: Cloud, has_default_depth: bool) -> Origin:
    """Return a misfit's source, with the errors of the cloud about it."""
    event, source = misfit.event, misfit.source
    nearest = min(event.site[misfit.rows], key=lambda site: misfit.distances[site])
    latitude, longitude = (math.nan,) * 2 if math.isnan(event.sites[0].latitude) else coordinates_of(source.vector)
    spread = float(quantiles(np.abs(cloud.times - misfit.origin), cloud.weights, _ONE_SIGMA))
    origin = Origin(
        time=event.epoch + round(misfit.origin * 1000) * (SECOND // 1000),
        has_default_depth=has_default_depth,
        latitude=latitude,
        longitude=longitude,
        depth=source.depth,
        distance=float(misfit.distances[nearest]),
        backazimuth=float(misfit.backazimuths[nearest]),
        origin_error=math.hypot(spread, misfit.origin_error),
        azimuthal_gap=azimuthal_gap(misfit.azimuths[event.site[misfit.rows[misfit.weights.any(axis=0)]]]),
        ground_km=misfit.ground_km,
    )
    return _no_surer_than_the_earth(with_errors(origin, source.vector, cloud), misfit)


def _no_surer_than_the_earth(origin: Origin, misfit: Misfit) -> Origin:
    """Return an origin whose errors allow for faster rock to one side, which moves a source and leaves no residual."""
    km = median(misfit.distances[list(set(misfit.event.site[misfit.rows].tolist()))].tolist()) * KM_A_DEGREE
    distances, errors = np.transpose(TUNING.least_errors_km)
    least = float(np.interp(km, distances, errors))
    return replace(
        origin,
        error_km=max(origin.error_km, least),
        ellipse_major_km=max(origin.ellipse_major_km, least),
        ellipse_minor_km=max(origin.ellipse_minor_km, least),
    )


def _default_depth(peak: Peak) -> float | None:
    """Return the conventional depth, unless the picks rule it out or pin the depth down."""
    is_near = peak.misfit.distances[peak.misfit.event.site[peak.misfit.rows]].min() < CONVENTIONS.near_degrees
    default = CONVENTIONS.near_default_depth if is_near else CONVENTIONS.far_default_depth
    shares = (*DEPTH_RANGE, *CONVENTIONS.default_depth_quantiles)
    shallowest, deepest, shallow, deep = np.quantile(peak.samples[:, DEPTH], shares)
    return default if shallow <= default <= deep and deepest - shallowest > default else None


def associations_of(misfit: Misfit) -> dict[str, Association]:
    event, found, places = misfit.event, {}, {row: place for place, row in enumerate(misfit.rows.tolist())}
    for row, (pick, site) in enumerate(zip(event.picks, event.site.tolist(), strict=True)):
        distance, azimuth = float(misfit.distances[site]), float(misfit.azimuths[site])
        name, weights = event.held.get(pick.id, ""), np.zeros(3)
        residuals: Floats = np.array([np.nan, wrapped(pick.backazimuth - misfit.backazimuths[site]), np.nan])
        if (place := places.get(row)) is not None:
            name = name or name_at(
                event.medium, misfit.curves[place], misfit.source.depth, distance, misfit.expected[site]
            )
            residuals, weights = misfit.residuals[:, place], misfit.weights[:, place]
        weights = np.where(np.isfinite(residuals), weights, [0, np.nan, np.nan])
        numbers = {f"{kind}_residual": value for kind, value in zip(_MEASURED, residuals.tolist(), strict=True)}
        numbers |= {f"{kind}_weight": value for kind, value in zip(_MEASURED, weights.tolist(), strict=True)}
        found[pick.id] = Association(pick.id, "", name, distance=distance, azimuth=azimuth, **numbers)
    return found
