"""Iterative stripping on the plain beams (Blandford 1973, Figure 1)."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.stage import Window
from streamproc.stages.steering.alignment import Shifts
from streamproc.stages.steering.mixture import Beam, Mixture
from streamproc.theory.mixing import iterative_unmixing, mid_iteration_gains, stripping_order
from streamproc_kernels.strip import cross_filters, strip

Trace = NDArray[np.float32]

_LEAST_GAIN = 0.05  # With too few sensors left, a mid-iteration estimate holds next to nothing of its signal.


class IterativeSeparator:
    """Separates plane waves by subtracting each one's estimate from the others' beams in turn.

    With a `threshold`, each `stretch` of the grid stops at the first iteration that changes it by less.
    """

    def __init__(
        self, mixture: Mixture, iterations: int, middle: bool = False, threshold: float | None = None, stretch: int = 1
    ) -> None:
        self._mixture, self._iterations, self._middle, self._threshold = mixture, iterations, middle, threshold
        self._stretch = stretch if threshold else 1
        self.unmixing = iterative_unmixing(mixture.mixed, iterations, middle)
        """Across the input's band."""
        # Beam `into` sees the signal `other` at sensor m shifted by T(into, m) - T(other, m).
        self._crossings = {
            (into, other): Shifts(mixture.delays[into] - mixture.delays[other])
            for into, other in permutations(range(len(mixture.names)), 2)
        }
        self._half = max((max(each.history, each.lookahead) for each in self._crossings.values()), default=0)
        self.reach = self._half * iterations * len(mixture.names)
        self.history = self.reach + self._stretch - 1 + mixture.history
        self.lookahead = self.reach + self._stretch - 1 + mixture.lookahead
        self._gains = lru_cache(4 * mixture.source.count * (iterations + 1))(self._mid_iteration_gains)

    def estimates(self, window: Window, before: int, after: int) -> dict[str, Block]:
        """Return each signal over the window's new columns, and `before` and `after` more."""
        start, stop = window.start - before, window.start + window.length + after
        lead, trail = start % self._stretch, -stop % self._stretch
        beams = self._mixture.beams(window, before + lead + self.reach, after + trail + self.reach)
        # The leakage depends on which sensors are in the beam, so each set of them has its own filters.
        filters = {pair: self._filters(shifts, beams[pair[0]].live) for pair, shifts in self._crossings.items()}
        estimates = [self._converged(self._rounds(target, beams, filters)) for target in range(len(beams))]
        blocks = self._mixture.blocks(start - lead, estimates, beams, self.reach)
        return {name: block.between(start, stop) for name, block in blocks.items()}

    def _filters(self, shifts: Shifts, live: NDArray[np.bool_]) -> Trace:
        filters = np.empty((len(live), 2 * self._half + 1), np.float32)
        cross_filters(live, shifts.first_taps(self._half), shifts.taps, filters)
        return filters

    def _rounds(self, target: int, beams: list[Beam], filters: dict[tuple[int, int], Trace]) -> Iterator[Trace]:
        """Yield the target's estimate after each iteration."""
        estimates: dict[int, Trace] = {}
        for step, signal in enumerate(stripping_order(len(beams), target, self._iterations, self._middle)):
            estimate = beams[signal].samples.copy()
            for other in sorted(estimates.keys() - {signal}):
                strip(estimates[other], beams[signal].edges, filters[signal, other], step * self._half, estimate)
            estimates[signal] = estimate
            if signal == target and self._middle:
                gains = [self._gains(live.tobytes(), step // len(beams) + 1)[target] for live in beams[target].live]
                yield estimate / np.repeat(gains, np.diff(beams[target].edges))
            elif signal == target:
                yield estimate

    def _mid_iteration_gains(self, flags: bytes, iterations: int) -> Trace:
        delays = self._mixture.delays[:, np.frombuffer(flags, bool)]
        gains = mid_iteration_gains(delays, iterations) if delays.size else np.ones(len(delays))
        return np.maximum(gains, _LEAST_GAIN).astype(np.float32)

    def _converged(self, rounds: Iterator[Trace]) -> Trace:
        if self._threshold is None:
            *_, last = rounds
            return last
        chosen = next(rounds).copy()
        inner = slice(self.reach, len(chosen) - self.reach)
        stretches = chosen[inner].reshape(-1, self._stretch)
        moving = np.ones(len(stretches), bool)
        for estimate in rounds:
            newer = estimate[inner].reshape(stretches.shape)[moving]
            change, size = (np.square(each, dtype=float).sum(axis=1) for each in (newer - stretches[moving], newer))
            stretches[moving] = newer
            moving[moving] = change > self._threshold**2 * size
            if not moving.any():
                break
        return chosen
