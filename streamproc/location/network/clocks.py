"""Wrong clocks: sites whose onsets of a loud, distant event fit it only once they are all moved by the same time.

Left in, such onsets make a second event, or fit a contrived one among the sites with a small error. A grid of distant
sources proposes which sites share the wrong clock. The locator then weighs the picks with and without that shift.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, Floats, wrapped
from streamproc.catalog.model import Pick
from streamproc.location.earth import PhaseCurves
from streamproc.location.locator.globe import frames_of, from_map, paths
from streamproc.location.locator.peaks import peaks_of
from streamproc.location.locator.readings import EventPicks, gather
from streamproc.location.locator.tuning import TUNING as LOCATOR
from streamproc.location.network.pool import Pool
from streamproc.location.network.tuning import TUNING
from streamproc.times import SECOND
from streamproc_kernels.travel_curves import TIME, UP

_DEGREES, _AZIMUTHS = np.arange(8, 98, 3), np.radians(np.arange(0, 360, 2))
_GRID_SECONDS = 1.5  # By which that grid and the earth scatter the times across 1,000 km.
_FIT = 6.0  # The log odds that an onset gains by fitting. Judgement: the locator's, for an error of a second.
_TURN_DEGREES = 25.0  # Added to a back-azimuth's error: the grid only proposes.
_MOST_SPLITS = 3  # Each costs a location.


class WrongClock(NamedTuple):
    """The onsets of the sites that share it, and the seconds by which it is ahead of the others'."""

    onsets: list[Pick]
    seconds: float


def loud_onsets(pool: Pool, time: float) -> list[Pick]:
    """Return each site's first strong pick near this time, if most sites have one and most of those are loud."""
    rows, reach = pool.rows, min(TUNING.widest_clock_seconds, pool.timing.window)
    is_near = ~rows["is_taken"] & ~rows["is_reported"] & (np.abs(rows["time"] - time - reach / 4) < reach)
    onsets: dict[int, Pick] = {}
    for site, number in rows[is_near][["site", "number"]].tolist():
        if site not in onsets and pool.picks[number].snr >= TUNING.clock_snr:
            onsets[site] = pool.picks[number]
    if len(onsets) not in TUNING.clock_sites or len(onsets) < TUNING.clock_share * len(pool.live_sites()):
        return []
    return list(onsets.values()) if np.median([each.snr for each in onsets.values()]) >= LOCATOR.loud_snr else []


def wrong_clock(
    onsets: Sequence[Pick], others: Sequence[Pick], medium: PhaseCurves, depth: float | None
) -> WrongClock | None:
    """Return the clock without which these first onsets, one a site, are far likelier. `others` are later phases."""
    event = gather(onsets, {}, medium)
    if not (splits := list(_splits(event))):
        return None
    evidence, strays = _weigh([*onsets, *others], medium, depth)
    best, least = None, evidence + math.log(TUNING.clock_odds)
    for is_wrong, seconds in splits:
        wrong = [pick for pick, is_so in zip(event.picks, is_wrong, strict=True) if is_so]
        sites, shift = {pick.site for pick in wrong}, round(seconds * SECOND)
        if len(wrong) == 1 and wrong[0].id in strays:  # One site shows no pattern, but the likeliest source rejects it.
            best = best or WrongClock(wrong, seconds)
            continue
        moved = [replace(pick, time=pick.time - shift) if pick.site in sites else pick for pick in (*onsets, *others)]
        if (evidence := _weigh(moved, medium, depth)[0] + _log_prior(event, is_wrong, seconds)) > least:
            best, least = WrongClock(wrong, seconds), evidence
    return best


def is_another_event(pool: Pool, onsets: Sequence[Pick], clock: WrongClock) -> bool:
    """Return whether the sites on one side also picked strongly at the other's time, as they do in a swarm."""
    strong = [pick for pick in pool.picks.values() if pick.snr >= TUNING.clock_snr and pick not in onsets]
    right = [pick for pick in onsets if pick not in clock.onsets]

    def repeats(onset: Pick, seconds: float) -> bool:
        lags = ((pick.time - onset.time) / SECOND for pick in strong if pick.site == onset.site)
        return any(abs(lag - seconds) < _GRID_SECONDS for lag in lags)

    sides = (right, clock.seconds), (clock.onsets, -clock.seconds)
    return any(2 * sum(repeats(onset, seconds) for onset in side) > len(side) for side, seconds in sides)


def _weigh(picks: Sequence[Pick], medium: PhaseCurves, depth: float | None) -> tuple[float, set[str]]:
    """Return the log odds that one source, anywhere, sent these picks; and the ids that the likeliest leaves out."""
    if not (peaks := peaks_of(event := gather(picks, {}, medium), depth, None)):
        return -math.inf, set()
    strays = {pick.id for pick, curve in zip(event.picks, peaks[0].named, strict=True) if curve < 0}
    return float(np.logaddexp.reduce([peak.log_mass for peak in peaks])), strays


def _splits(event: EventPicks) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the likeliest groups with a wrong clock, and its error. None, if a distant source fits as well without."""
    residuals, turned = _against_distant_sources(event)
    gains = np.maximum(_FIT - np.square(residuals[:, :, None] - residuals[:, None]) / (2 * _GRID_SECONDS**2), 0)
    nodes = np.arange(len(gains))
    first = gains[nodes, gains.sum(axis=2).argmax(axis=1)]
    gains *= (first == 0)[:, None] & (first == 0)[:, :, None]
    second = gains[nodes, gains.sum(axis=2).argmax(axis=1)]
    scores = first.sum(axis=1) + turned
    unsplit, scores = scores.max() - 1, scores + second.sum(axis=1) - _FIT * second.any(axis=1)
    # The side that tells more of the source is taken to be right, since nothing shows which is.
    worth = 1 + np.isfinite([event.readings.backazimuth, event.readings.slowness]).sum(axis=0)
    seen: set[bytes] = set()
    for node in np.argsort(-scores, kind="stable"):
        if len(seen) == _MOST_SPLITS or scores[node] < max(unsplit, scores.max() - _FIT / 2) or not second[node].any():
            return
        wrong, right = sorted((second[node] > 0, first[node] > 0), key=lambda side: worth[side].sum())
        if wrong.tobytes() not in seen:
            seen.add(wrong.tobytes())
            yield wrong, float(residuals[node, wrong].mean() - residuals[node, right].mean())


def _against_distant_sources(event: EventPicks) -> tuple[Floats, Floats]:
    """Return the residuals of P, (sources, sites), and each source's log likelihood by the back-azimuths."""
    readings = event.readings
    centre = readings.sites[:, UP].mean(axis=0)
    km = KM_A_DEGREE * _DEGREES[:, None, None] * np.column_stack([np.sin(_AZIMUTHS), np.cos(_AZIMUTHS)])
    sources = from_map(frames_of(centre / np.linalg.norm(centre)), km.reshape(-1, 2))
    degrees, backazimuths = np.transpose([paths(site, sources) for site in readings.sites], (1, 2, 0))
    tabled = np.linspace(0, 105, 421)
    times = np.interp(degrees, tabled, event.medium.at(0, tabled)[:, 0, TIME])
    turns = wrapped(readings.backazimuth - backazimuths) / np.hypot(readings.backazimuth_error, _TURN_DEGREES)
    return (readings.time - times).astype(np.float32), -np.nansum(np.minimum(turns**2, _FIT), axis=1) / 2


def _log_prior(event: EventPicks, is_wrong: np.ndarray, seconds: float) -> float:
    """Return the log chance that just these sites' clock is so far off. Neighbours are likelier to share one."""
    places, count = event.readings.sites[:, UP], len(is_wrong)
    nearness = places @ places.T

    def are_neighbours(side: np.ndarray) -> bool:
        return bool((nearness[side][:, side].min(axis=1) >= nearness[side][:, ~side].max(axis=1)).any())

    size = int(is_wrong.sum())
    ways = count if are_neighbours(is_wrong) or are_neighbours(~is_wrong) else math.comb(count, size)
    spread = 2 * math.log(TUNING.widest_clock_seconds / _GRID_SECONDS) * abs(seconds)  # Even in the logarithm.
    return math.log(TUNING.wrong_clock_chance / (size * ways) * math.sqrt(2 * math.pi) * _GRID_SECONDS / spread)
