"""An event's picks as arrays, a site after another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.catalog.grades import SEARCHED, WEAK
from streamproc.catalog.model import Pick, Site
from streamproc.location.earth import PhaseCurves
from streamproc.location.locator.globe import frames_of, paths, vector_of
from streamproc.location.locator.names import confused_with, meant_by, says_nothing
from streamproc.location.locator.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc.times import SECOND
from streamproc_kernels.source_search import Readings
from streamproc_kernels.travel_curves import UP

_CONFUSED_PRIOR = 0.4  # Judgement: under the name's own, and far over a misnaming's.


@dataclass(frozen=True, eq=False)
class EventPicks:
    """`picks` in the order of `readings`, whose times are in seconds after `epoch`."""

    picks: tuple[Pick, ...]
    sites: tuple[Site, ...]
    site: Indices
    """Of each pick."""
    epoch: int
    readings: Readings
    held: Mapping[str, str]
    medium: PhaseCurves

    @property
    def is_acoustic(self) -> bool:
        return self.sites[0].is_acoustic

    def at_few_sites(self, count: int) -> "EventPicks":
        """Return the picks of at most so many sites."""
        if len(self.sites) <= count:
            return self
        is_kept = np.isin(self.site, spread_out(self.readings.sites[:, UP], count))
        return gather([pick for pick, keep in zip(self.picks, is_kept, strict=True) if keep], self.held, self.medium)


def spread_out(vectors: Floats, count: int) -> Indices:
    """Return the first third of so many sites, and then each time that which is furthest from all so far."""
    chosen = list(range(min(count // 3 + 1, len(vectors))))
    nearness = (vectors @ vectors[chosen].T).max(axis=1)
    while len(chosen) < min(count, len(vectors)):
        nearness[chosen] = np.inf
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, vectors @ vectors[chosen[-1]])
    return np.array(chosen)


def gather(picks: Sequence[Pick], held: Mapping[str, str], medium: PhaseCurves) -> EventPicks:
    """Return picks, each of which has a site, in order of their sites' first onsets and then of their own."""
    by_site: dict[Site, list[Pick]] = {}
    for pick in sorted(picks, key=lambda pick: (pick.time, pick.id)):
        by_site.setdefault(pick.site or Site(""), []).append(pick)
    sites, ordered = tuple(by_site), tuple(pick for own in by_site.values() for pick in own)
    counts = [len(own) for own in by_site.values()]
    starts, is_acoustic, epoch = np.cumsum([0, *counts]), sites[0].is_acoustic, ordered[0].time

    def column(name: str, default: float = np.nan) -> Floats:
        values = np.array([getattr(pick, name) for pick in ordered], float)
        return np.where(np.isfinite(values) & (values >= 0 if name != "backazimuth" else True), values, default)

    # A lone site in km may stand anywhere.
    places = np.nan_to_num([(site.latitude, site.longitude) for site in sites])
    bias = np.nan_to_num([site.slowness_bias for site in sites], nan=TUNING.slowness_bias)
    anchors = np.unique(np.linspace(0, 0.7 * len(sites), TUNING.anchors).astype(int))
    anchors = np.arange(len(sites)) if len(sites) <= TUNING.anchors else anchors
    firsts = set(starts.tolist())
    frames = frames_of(vector_of(*places.T))
    spacing = paths(frames[0], frames[1:, UP])[0].max() if len(sites) > 1 else 0.0
    readings = Readings(
        sites=frames,
        starts=starts,
        time=np.array([(pick.time - epoch) / SECOND for pick in ordered]),
        time_error=column("time_error", TUNING.onset_error),
        backazimuth=column("backazimuth"),
        backazimuth_error=column(
            "backazimuth_error", TUNING.sound_backazimuth_error if is_acoustic else TUNING.backazimuth_error
        ),
        # Sound's speed across an array tells of the duct that it took, and nothing of the distance.
        slowness=column("slowness") * (np.nan if is_acoustic else 1),
        slowness_error=column("slowness_error", TUNING.slowness_error),
        bias=bias * (not is_acoustic),
        priors=np.array([_priors(medium, each, held.get(each.id), row in firsts) for row, each in enumerate(ordered)]),
        anchors=np.column_stack([anchors, starts[anchors]]),
        is_held=np.array([pick.id in held for pick in ordered]),
        core=min(float(spacing) / 2, TUNING.widest_core),
    )
    return EventPicks(ordered, sites, np.repeat(np.arange(len(sites)), counts), epoch, readings, held, medium)


def _priors(medium: PhaseCurves, pick: Pick, held: str | None, is_first: bool) -> list[float]:
    """Return how likely the pick is to be each curve, before its time is looked at."""
    if pick.grade == SEARCHED:  # An origin chose its window, so it would only repeat that origin.
        return [0.0] * len(medium.curves)
    if held is not None:
        return [float(curve.name in meant_by(held)) for curve in medium.curves]
    missed = TUNING.loud_missed_first_prior if pick.snr >= TUNING.loud_snr else TUNING.missed_first_prior
    faint = TUNING.faint_prior if pick.grade == WEAK and pick.snr < TUNING.faint_snr and len(medium.curves) > 1 else 1
    usual = [faint * each.probability * (missed if is_first and not each.can_be_first else 1) for each in medium.curves]
    if says_nothing(pick.phase) or len(usual) == 1:
        return usual
    meant, confused = meant_by(pick.phase), confused_with(pick.phase)
    if not any(curve.name in meant for curve in medium.curves):
        return [0.0] * len(usual)  # Such as a surface wave, or the reading of an amplitude.
    return [
        1.0 if curve.name in meant else _CONFUSED_PRIOR if curve.name in confused else TUNING.misnamed_prior * prior
        for curve, prior in zip(medium.curves, usual, strict=True)
    ]
