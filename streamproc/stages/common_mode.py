"""The `common_mode` stage: removal of the noise that all channels share at each instant."""

from dataclasses import replace

import numpy as np

from streamproc.engine.data import Block, Channels
from streamproc.engine.group_means import GroupMeans
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.errors import UserError
from streamproc_kernels.neighbours import median_about_baselines, subtract_trace

_SECTIONS = 31  # Judgement: a wave that has reached a few hardly moves their median, and it costs little.
_LEAST_SECTIONS = 3  # With fewer, what is common cannot be told from what is not.
_BASELINE_SECONDS = 20  # Judgement: it leaves under 1 % of the noise at 1 Hz, and follows a fibre's thermal drift.


class CommonModeOptions(StageOptions):
    """Subtracts what all channels share at each instant, such as the noise of a fibre's interrogator."""


class CommonMode(Stage[CommonModeOptions]):
    """Subtracts the median of the means of 31 sections, each about its own slow baseline.

    Every channel counts, since the error of the estimate goes into all of them and no later stack lowers it.
    """

    options_model = CommonModeOptions
    one_component = True
    needs_geometry = False
    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: CommonModeOptions, source: Channels) -> None:
        super().__init__(options, source)
        if source.array is None or source.count < _LEAST_SECTIONS:
            raise UserError(f"this stage needs at least {_LEAST_SECTIONS} sensor channels.", "input")
        order = np.argsort(source.array.distances, kind="stable")
        self._sections = np.array_split(order, min(_SECTIONS, source.count))
        self._rows, self._firsts = order, np.cumsum([0, *map(len, self._sections[:-1])])
        self._means = GroupMeans(self._sections, 0, source.has_offsets)  # The baselines take up any level.
        # After a band-pass there are none, and an estimate of them would itself be an offset.
        self._share = 1 / max(_BASELINE_SECONDS * source.grid.rate, 100) if source.has_offsets else 0.0
        self.lookahead, self.settle = GroupMeans.lookahead, GroupMeans.settle
        self.warm_up = round(-np.log(1e-7) / self._share) if self._share else 0
        self.state = self._means.fresh_state(source.count)
        self.state |= {"baselines": np.zeros(len(self._sections)), "has_baseline": np.zeros(len(self._sections), bool)}
        self.outputs[MAIN] = replace(source, array=replace(source.array, lacks_common_mode=True))

    def describe(self) -> str:
        return f"the median of {len(self._sections)} sections"

    def process(self, window: Window) -> dict[str, Block]:
        state, rest = self.state, np.empty((self.source.count, window.length))
        valid = window.valid[:, window.new].copy()
        for columns, means, live in self._means.pieces(window, state):
            varies = np.logical_or.reduceat(state["varies"][self._rows], self._firsts)
            state["baselines"] = np.where(
                state["has_baseline"], state["baselines"], state["levels"] + state["cancelled"]
            )
            state["has_baseline"] = varies
            live &= varies[:, None]
            common = np.empty(means.shape[1])
            median_about_baselines(means, live, self._share, state["baselines"], np.empty(len(means)), common)
            # A flat channel has none of the noise, and would be given it.
            subtract_trace(window.samples, columns.start, common, state["varies"], rest)
            if (too_few := np.count_nonzero(live, axis=0) < _LEAST_SECTIONS).any():
                valid[:, columns] &= ~np.outer(state["varies"], too_few)
        return {MAIN: window.block(rest, valid)}
