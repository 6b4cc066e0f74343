"""One peak of the posterior: its phase names, its samples, and its most central point."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.location.locator.globe import from_map
from streamproc.location.locator.misfit import Misfit
from streamproc.location.locator.readings import EventPicks
from streamproc.location.locator.search import Source, log_density, name_phases
from streamproc.location.locator.tuning import TUNING
from streamproc.location.source_grid import Indices
from streamproc_kernels.source_posterior import DEPTH, LOG_DENSITY, ORIGIN, Anchor, Fit, Moves, evolve

_COLUMNS, _THINNING = ORIGIN + 1, 3
_SETTLED_WEIGHT = 0.25  # A smaller change of any weight hardly moves the source.
_NO_ANCHOR = Anchor(np.zeros(3), np.zeros((3, 3)))


@cache
def _random_numbers() -> tuple[Moves, Floats]:
    """Return the moves, and the walkers' first offsets. They are always the same, and so is the answer."""
    generator, shape = np.random.RandomState(0), (TUNING.steps, TUNING.walkers)  # Its stream is frozen.
    others = generator.random_sample((*shape, TUNING.walkers - 1)).argsort(axis=2)[..., :2]
    partners = (np.arange(TUNING.walkers)[:, None] + 1 + others) % TUNING.walkers
    scales = np.exp(generator.uniform(np.log(0.3), np.log(1.4), shape))
    offsets = generator.standard_normal((TUNING.walkers, 3))
    offsets[0] = 0
    return Moves(np.ascontiguousarray(partners), scales, np.log(generator.random_sample(shape))), offsets


@dataclass(frozen=True, eq=False)
class Peak:
    """Samples about `misfit.source`, with a walker's columns. `best` is the likeliest of them."""

    misfit: Misfit
    fit: Fit
    named: Indices
    samples: Floats
    best: Source
    holds_depth: bool

    @cached_property
    def log_mass(self) -> float:
        """The logarithm of its posterior mass, by which it is weighed against other peaks."""
        axes, densities = 2 if self.holds_depth else 3, self.samples[:, LOG_DENSITY]
        volume = np.linalg.slogdet(np.cov(self.samples[:, :axes].T) + 1e-9 * np.eye(axes))[1] / 2
        # It is the typical density that fills that volume. A cone's tip is far higher.
        return log_density(self.misfit.event, self.best) + float(volume - (densities.max() - densities.mean()))

    @property
    def vectors(self) -> Floats:
        return from_map(self.misfit.frame, self.samples)

    def centre(self, depth: float | None) -> Source:
        """Return the source, at this depth if one is given, that best joins a high posterior to the samples' middle.

        The mode alone may lie at one end of a long ridge, and the mean off a curved one.
        """
        points = self.samples[:, : DEPTH + 1]
        anchor = Anchor(
            np.median(points, axis=0),
            TUNING.centrality * np.linalg.inv(np.cov(points.T) + 1e-9 * np.eye(3)).astype(float),
        )
        rank = -self.samples[:, LOG_DENSITY] if depth is None else np.abs(points[:, DEPTH] - depth)
        starts = points[np.argsort(rank, kind="stable")[: 4 * TUNING.walkers : 4]]
        starts[:, DEPTH] = starts[:, DEPTH] if depth is None else depth
        return _best(self.misfit, _evolve(self.misfit, self.fit, starts, anchor)[-1])


def _evolve(misfit: Misfit, fit: Fit, starts: Floats, anchor: Anchor | None = None) -> Floats:
    chain = np.zeros((TUNING.climbing_steps if anchor else TUNING.steps, TUNING.walkers, _COLUMNS))
    chain[0, :, : DEPTH + 1] = starts
    scratch = np.empty((4, max(len(fit.site), 3)))
    evolve(misfit.event.medium.tables, fit, _random_numbers()[0], anchor or _NO_ANCHOR, bool(anchor), chain, scratch)
    return chain


def _best(misfit: Misfit, walkers: Floats) -> Source:
    best = walkers[walkers[:, LOG_DENSITY].argmax()]
    return Source(from_map(misfit.frame, best), float(best[DEPTH]))


def explore(event: EventPicks, source: Source, holds_depth: bool) -> Peak | None:
    """Return the peak near a source, or None if no pick fits there. Names and weights are renewed until they settle."""
    misfit = Misfit(event, source, curves := name_phases(event, source))
    for _ in range(TUNING.most_rounds):
        if not misfit.weights.any():
            return None
        starts = _random_numbers()[1] * misfit.finest_km * [1, 1, not holds_depth]
        starts[:, DEPTH] = np.abs(starts[:, DEPTH] + source.depth)
        samples = _evolve(misfit, fit := misfit.packed(), starts)[TUNING.burn_in :: _THINNING].reshape(-1, _COLUMNS)
        samples = samples[np.isfinite(samples[:, LOG_DENSITY])]
        source, sampled, named = _best(misfit, samples), misfit, curves
        misfit = Misfit(event, source, curves := name_phases(event, source))
        is_alike = np.array_equal(curves, named) and np.array_equal(misfit.rows, sampled.rows)
        if is_alike and np.abs(misfit.weights - sampled.weights).max() < _SETTLED_WEIGHT:
            break
    return Peak(sampled, fit, named, samples, source, holds_depth)
