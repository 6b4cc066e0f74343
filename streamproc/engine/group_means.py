"""Robust means of groups of channels, which `stack` and `common_mode` share."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc_kernels.neighbours import channel_moments, group_sums

INTERVAL = 256
"""Samples for which the weights hold. So many give a channel's power to about a tenth."""

_LOUD = 4  # Times the median power, from which a weight falls. Judgement: no channel has so much by chance.


class Piece(NamedTuple):
    """The groups' means over some of a window's new columns, all within one interval."""

    columns: slice
    """Counted from the first new column."""
    means: NDArray[np.float64]
    valid: NDArray[np.bool_]


class GroupMeans:
    """The mean of each group's valid channels, with no weight on a flat one and little on a loud one.

    Weights are set for each interval from that interval's own samples, so a burst counts for little from its start.
    If the stream `has_offsets`, a change of members or weights would make a step. Within an interval,
    each channel is therefore moved to its group's level. Between two, the step is cancelled, and the share `fading`
    of that is undone in each interval. With sound channels and no gap, the result is the plain mean.
    """

    lookahead = INTERVAL - 1
    settle = 2 * INTERVAL

    def __init__(self, groups: Sequence[NDArray[np.intp]], fading: float, has_offsets: bool) -> None:
        self._fading, self._has_offsets = fading, has_offsets
        sizes = np.array([len(rows) for rows in groups])
        self._is_member = np.arange(sizes.max()) < sizes[:, None]
        self._members = np.zeros(self._is_member.shape, np.int64)
        self._members[self._is_member] = np.concatenate(groups)

    def fresh_state(self, channels: int) -> State:
        """Return what holds for the current interval. `weights`, which sum to 1, and `means` are (groups, places)."""
        return {
            "weights": np.zeros(self._members.shape),
            "means": np.zeros(self._members.shape),
            "levels": np.zeros(len(self._members)),
            "cancelled": np.zeros(len(self._members)),
            "varies": np.zeros(channels, bool),
        }

    def pieces(self, window: Window, state: State) -> Iterator[Piece]:
        """Yield the means of the window's new columns. While a piece is in hand, `state` is that of its interval."""
        first = 0
        while first < window.length:
            elapsed = (window.start + first) % INTERVAL
            column, length = window.history + first, min(INTERVAL - elapsed, window.length - first)
            if not elapsed:
                self._begin_interval(window, column, state)
            sums, norms = np.zeros((2, len(self._members), length))
            offsets = state["means"] - state["levels"][:, None]
            group_sums(window.samples, window.valid, column, self._members, state["weights"], offsets, sums, norms)
            np.divide(sums, norms, out=sums, where=(valid := norms > 0))
            sums += np.outer(state["cancelled"], 1 - self._fading * np.arange(elapsed, elapsed + length) / INTERVAL)
            yield Piece(slice(first, first + length), sums, valid)
            first += length

    def _begin_interval(self, window: Window, column: int, state: State) -> None:
        counts, (sums, powers) = np.empty(len(window.samples), np.int64), np.empty((2, len(window.samples)))
        channel_moments(window.samples, window.valid, column, column + INTERVAL, counts, sums, powers)
        means = (sums * self._has_offsets / np.maximum(counts, 1))[self._members]
        # The mean of a few samples is a poor offset, so a channel counts by its share of valid ones.
        weights = _shares(counts[self._members] * self._is_member * _trust(powers[self._members] * self._is_member))
        old_weights, old_means = state["weights"], state["means"]
        shared = _shares(np.minimum(old_weights, weights))
        rise = (shared * (means - old_means)).sum(axis=1, keepdims=True)
        # Each channel's offset is taken from the interval in which it had the more weight.
        step = ((weights - old_weights) * np.where(weights > old_weights, means - rise, old_means)).sum(axis=1)
        state["cancelled"] = np.where(shared.any(axis=1), (1 - self._fading) * state["cancelled"] - step, 0)
        state.update(weights=weights, means=means, levels=(weights * means).sum(axis=1), varies=powers > 0)


def _trust(powers: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return 1 for a usual channel, less for a loud one, and 0 for a flat one unless its whole group is flat."""
    varying = np.count_nonzero(powers, axis=1)
    middle = powers.shape[1] - np.maximum((varying + 1) // 2, 1)
    limit = _LOUD * np.sort(powers, axis=1)[np.arange(len(powers)), middle][:, None]
    trust = np.divide(limit, np.maximum(powers, limit), out=np.zeros(powers.shape), where=powers > 0)
    return np.where(varying[:, None] > 0, trust, 1)


def _shares(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each row scaled to a sum of 1, or left at zero."""
    totals = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights / np.where(totals > 0, totals, 1))
