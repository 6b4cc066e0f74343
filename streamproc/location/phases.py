"""The phases that an array may hear from a source at each distance and depth, and how likely each source is."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.array.taup import layers, travel_times

NEAR_DEGREES = 15.0
"""Within this distance a source is local or regional, and its waves follow the crust and the top of the mantle."""

DEEPEST_KM = 700.0
_LG_VELOCITY = 3.5  # km/s: the onset of the train.


class Phase(NamedTuple):
    name: str
    rays: tuple[str, ...]
    """TauP's phases, of which the first to come counts. Pg, Sg and Lg have none."""
    degrees: tuple[float, float]
    chance: float
    """That a detected event has a row for it. For a phase that `leads`, that it is the event's first row."""
    seconds: float
    """The standard error of its delay after the first arrival, is this and `share` of the delay, in quadrature."""
    share: float = 0.0
    leads: bool = False


FAR_PHASES = (
    Phase("P", ("p", "P", "Pdiff"), (NEAR_DEGREES, 112), 1.0, 1.0, leads=True),
    Phase("PKPdf", ("PKIKP", "PKiKP"), (110, 180), 0.5, 1.5, leads=True),
    Phase("PKPbc", ("PKPbc",), (140, 160), 0.7, 1.2, leads=True),
    Phase("PKPab", ("PKPab",), (140, 180), 0.3, 1.5, leads=True),
    Phase("pP", ("pP",), (25, 100), 0.3, 1.5, 0.02),
    Phase("sP", ("sP",), (NEAR_DEGREES, 100), 0.2, 1.5, 0.02),
    Phase("pPKP", ("pPKIKP",), (115, 180), 0.2, 2.0, 0.02),
    Phase("sPKP", ("sPKIKP",), (115, 180), 0.08, 2.0, 0.02),
    Phase("PcP", ("PcP",), (20, 85), 0.3, 1.5),
    Phase("ScP", ("ScP",), (20, 65), 0.2, 2.0),
    Phase("PP", ("PP",), (30, 180), 0.12, 3.5),
    Phase("PKiKP", ("PKiKP",), (20, 110), 0.03, 2.0),
    Phase("SKP", ("SKIKP",), (112, 160), 0.15, 3.0),
    Phase("SKP", ("SKPbc",), (125, 150), 0.25, 3.0),
    Phase("S", ("s", "S"), (NEAR_DEGREES, 98), 0.12, 4.0),
    Phase("ScS", ("ScS",), (30, 75), 0.02, 4.0),
    Phase("SKS", ("SKS",), (82, 125), 0.02, 4.0),
)
CRUSTAL_PHASES = (
    Phase("Pg", (), (0, 8), 0.6, 0.0, 0.15, leads=True),
    Phase("Pn", ("Pn",), (0, NEAR_DEGREES), 0.8, 1.0, leads=True),
    Phase("Sg", (), (0, 2), 0.7, 0.0, 0.04),
    Phase("Sn", ("Sn",), (1.5, NEAR_DEGREES), 0.4, 1.0, 0.03),
    Phase("Lg", (), (2, NEAR_DEGREES), 0.5, 1.0, 0.05),
)
SUBCRUSTAL_PHASES = (
    Phase("P", ("p", "P"), (0, NEAR_DEGREES), 1.0, 1.0, leads=True),
    Phase("S", ("s", "S"), (0, NEAR_DEGREES), 0.5, 0.5, 0.04),
)
ECHOES = (
    Phase("PKKP", ("PKKPbc",), (70, 125), 0.0, 6.0),
    Phase("PKKP", ("PKKPab",), (100, 125), 0.0, 6.0),
    Phase("PKPPKP", ("PKPPKPbc",), (48, 75), 0.0, 8.0),
    Phase("PKPPKP", ("PKPPKPab",), (30, 75), 0.0, 8.0),
    Phase("PKPPKP", ("PKIKPPKIKP",), (30, 100), 0.0, 8.0),
)
"""They come the long way round, from the opposite side and too late to help, and would pass for new events."""

S_PHASES = frozenset({"S", "Sg", "Sn", "Lg"})

_NEAR_DISTANCES = np.geomspace(0.05 / KM_A_DEGREE, NEAR_DEGREES, 300)[:-1]
_FAR_DISTANCES = np.r_[np.arange(NEAR_DEGREES, 100, 0.25), np.arange(100, 180, 0.5)]
_FAR_DEPTHS = np.r_[np.arange(3, 100, 5.0), np.arange(105, DEEPEST_KM, 10.0)]
_CRUSTAL_DEPTHS = np.array([0.15, 0.5, 1, 2, 4, 7, 10, 14, 19, 25, 32, 40, 50, 60])
DISTANCES = np.r_[_NEAR_DISTANCES, _FAR_DISTANCES]


def tabulate(model: str) -> dict[str, Floats]:
    """All that is needed of TauP: (time and slowness, `depths`, DISTANCES) for each ray, and the model's top."""
    moho, velocities = layers(model)
    # Times are linear in depth between these to a few tenths of a second.
    depths = np.unique([0.1, 10, 20, moho - 0.1, moho + 0.1, 60, 100, 150, 210, 310, 410, 490, 570, 660, DEEPEST_KM])
    tables = {"depths": depths, "moho": np.array(moho), "velocities": velocities[velocities[:, 0] < max(moho, 1)]}
    for phase in FAR_PHASES + CRUSTAL_PHASES + SUBCRUSTAL_PHASES + ECHOES:
        within = (phase.degrees[0] <= DISTANCES) & (phase.degrees[1] > DISTANCES)
        for ray in phase.rays:
            table = tables.setdefault(ray, np.full((2, len(depths), len(DISTANCES)), np.nan))
            for row, depth in enumerate(depths.tolist()):
                table[:, row, within] = travel_times(model, ray, depth).arrivals(DISTANCES[within])
    return tables


def curves(tables: Mapping[str, Floats], phase: Phase, distances: Floats, depths: Floats) -> tuple[Floats, Floats]:
    """Seconds and s/km from sources at these distances, which are among DISTANCES, and depths. NaN where absent."""
    first, *others = (tables[ray] for ray in phase.rays)
    for other in others:
        first = np.where(np.isnan(first[0]) | (other[0] < first[0]), other, first)
    knots, column = tables["depths"], np.searchsorted(DISTANCES, distances)
    above = np.clip(np.searchsorted(knots, depths) - 1, 0, len(knots) - 2)
    share = (depths - knots[above]) / (knots[above + 1] - knots[above])
    time, slowness = first[:, above, column] * (1 - share) + first[:, above + 1, column] * share
    return np.where((distances >= phase.degrees[0]) & (distances < phase.degrees[1]), time, np.nan), slowness


@dataclass(frozen=True, eq=False)
class Sources:
    """Trial sources whose first row would be the same phase, `phases[0]`. The tables are (phases, sources)."""

    phases: tuple[Phase, ...]
    distance: Floats
    depth: Floats
    prior: Floats
    """The share of detected events that each stands for."""
    time: Floats
    slowness: Floats
    is_near: bool

    @property
    def default_depth(self) -> float:
        return 10.0 if self.is_near else 33.0


class Crust(NamedTuple):
    """Velocities in km/s that replace the model's for Pg and Sg."""

    p: float
    s: float


def trial_sources(
    tables: Mapping[str, Floats], nearest_km: float, farthest: float, crust: Crust | None
) -> list[Sources]:
    """From a hypocentral distance in km out to an epicentral one in degrees."""
    moho = float(tables["moho"])
    regions = (
        (CRUSTAL_PHASES, _NEAR_DISTANCES, _CRUSTAL_DEPTHS[max(moho, 11) > _CRUSTAL_DEPTHS]),
        (SUBCRUSTAL_PHASES, _NEAR_DISTANCES[_NEAR_DISTANCES > 0.1], np.geomspace(moho + 5, DEEPEST_KM, 16)),
        (FAR_PHASES, _FAR_DISTANCES, _FAR_DEPTHS),
    )
    found: list[Sources] = []
    for phases, distances, depths in regions:
        distance, depth = (each.ravel() for each in np.meshgrid(distances, depths))
        prior = np.outer(np.gradient(depths), np.gradient(distances)).ravel() * _density(distance, depth)
        kept = (np.hypot(distance * KM_A_DEGREE, depth) >= nearest_km) & (distance <= farthest)
        kept &= distance * KM_A_DEGREE > depth / 10  # Those nearer the vertical add nothing but work.
        distance, depth, prior = distance[kept], depth[kept], prior[kept]
        time, slowness = np.stack(
            [
                curves(tables, phase, distance, depth) if phase.rays else _direct(tables, phase, distance, depth, crust)
                for phase in phases
            ],
            axis=1,
        )
        found += _by_first_phase(Sources(phases, distance, depth, prior, time, slowness, phases is not FAR_PHASES))
    return found


def _density(distance: Floats, depth: Floats) -> Floats:
    """Detected events for each degree and km of depth: a round model of the world's seismicity.

    Seven in ten are shallow. Far ones are spread over the sphere as far as P reaches. Near ones, a fifth of all, are
    spread evenly over the logarithm of their hypocentral distance, since smaller ones are heard closer in.
    """
    by_depth = 0.7 * np.exp(-depth / 22) / 22 + 0.22 * np.exp(-depth / 150) / 150 + 0.08 / DEEPEST_KM
    by_depth *= np.interp(depth, [620, DEEPEST_KM], [1, 0.1])
    in_shadow = (distance > 98) & (distance < 112)
    far = 0.009 * np.sin(np.radians(distance)) ** 0.5 * np.where(in_shadow, 0.1, 1) * by_depth
    slant = np.hypot(distance, depth / KM_A_DEGREE)
    near = 0.035 * distance / slant**2 * (0.3 * by_depth + 0.7 * np.exp(-depth / 8) / 8)
    return np.where(distance < NEAR_DEGREES, near, far)


def _direct(
    tables: Mapping[str, Floats], phase: Phase, distance: Floats, depth: Floats, crust: Crust | None
) -> tuple[Floats, Floats]:
    """Pg and Sg go straight, at the mean velocity above the source. Lg is a guided train."""
    across = distance * KM_A_DEGREE
    inside = np.where((distance >= phase.degrees[0]) & (distance < phase.degrees[1]), 1, np.nan)
    if phase.name == "Lg":
        return inside * across / _LG_VELOCITY, np.full(len(across), 1 / (1.15 * _LG_VELOCITY))
    wave = "PS".index(phase.name[0])
    tops, velocities = tables["velocities"][:, 0], tables["velocities"][:, 1 + wave]
    crossed = np.clip(depth[:, None] - tops, 0, np.diff(tops, append=np.inf))
    velocity = crust[wave] if crust else depth / (crossed / velocities).sum(axis=1)
    slant = np.hypot(across, depth)
    return inside * slant / velocity, across / slant / velocity


def _by_first_phase(every: Sources) -> Iterator[Sources]:
    """A phase leads if each that could have led before it was missed."""
    leaders = [row for row, phase in enumerate(every.phases) if phase.leads]
    for row in leaders:
        heard = np.isfinite(every.time[row])
        time = every.time[:, heard]
        missed = [np.where(time[other] < time[row], max(1 - every.phases[other].chance, 0.2), 1) for other in leaders]
        prior = every.prior[heard] * every.phases[row].chance * np.prod(missed, axis=0)
        time = np.where(time >= time[row], time, np.nan)
        rows = [row, *(other for other in range(len(time)) if other != row and np.isfinite(time[other]).any())]
        if heard.any():
            phases = tuple(every.phases[each] for each in rows)
            time, slowness = np.ascontiguousarray([time[rows], every.slowness[rows][:, heard]])
            yield Sources(phases, every.distance[heard], every.depth[heard], prior, time, slowness, every.is_near)
