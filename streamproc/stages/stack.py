"""The `stack` stage: means of neighbouring channels along a fibre or a line."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from streamproc.array.neighbours import channel_spacing, neighbour_groups, stacked_array
from streamproc.assumptions import assume
from streamproc.engine.data import Block, Channels
from streamproc.engine.group_means import INTERVAL, GroupMeans
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.errors import UserError
from streamproc.options import Positive

_FADING = 1 / 64  # So that the level forgets where the run began. Judgement: a minute at 250 Hz.
_HARMLESS_LOSS = 0.05  # Share of the channels that may be left out unsaid. It costs a beam 0.2 dB.


class StackOptions(StageOptions):
    """Averages neighbours along a fibre or a line into fewer channels, and never across a bend or a gap."""

    length: Positive | None = None
    """The most metres in one stack, to the nearest channel. A wave four times as long loses a tenth."""
    count: int | None = Field(None, ge=1)
    """The most channels in one stack, in place of `length`."""

    @model_validator(mode="after")
    def _length_or_count(self) -> Self:
        if (self.length is None) == (self.count is None):
            raise ValueError("give either length or count")
        return self


class Stack(Stage[StackOptions]):
    """Gives each group's robust mean, as a sensor at the group's mean position."""

    options_model = StackOptions
    one_component = True
    examples = [{"count": 3}, {"length": 2000}]
    example_positions = [(east, 0) for east in range(9)]
    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: StackOptions, source: Channels) -> None:
        super().__init__(options, source)
        if (array := source.array) is None:
            raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
        spacing = channel_spacing(array)
        if not (count := options.count or round(min((options.length or 0) / spacing, len(array)))):
            raise UserError(
                f"the channels are {spacing:.3g} m apart, which is more than this length in metres.", "length"
            )
        self._groups = neighbour_groups(array, count)
        if (lost := len(array) - sum(map(len, self._groups))) > _HARMLESS_LOSS * len(array):
            assume(
                f"{options.name} leaves out {lost:,} of {len(array):,} channels, which lie in short stretches between "
                "bends or gaps. A shorter stack keeps more."
            )
        self._means = GroupMeans(self._groups, _FADING, source.has_offsets)
        self.lookahead, self.settle = GroupMeans.lookahead, GroupMeans.settle
        self.warm_up = round(-np.log(1e-7) * INTERVAL / _FADING) if source.has_offsets else 0
        self.state = self._means.fresh_state(source.count)
        self.stacks = stacked_array(array, self._groups)
        self.outputs[MAIN] = replace(source, count=len(self.stacks), array=self.stacks)

    def describe(self) -> str:
        sizes = list(map(len, self._groups))
        return f"{sum(sizes):,} channels into {len(sizes):,}, of up to {max(sizes):,} each"

    def process(self, window: Window) -> dict[str, Block]:
        block = Block.masked(window.start, len(self._groups), window.length, np.float64)
        for columns, means, valid in self._means.pieces(window, self.state):
            block.samples[:, columns], block.valid[:, columns] = means, valid
        return {MAIN: block}
