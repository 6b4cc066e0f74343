"""Several plane waves on one array: their beams, and the sensors with them taken out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from streamproc.array.fibre_response import ONE_STRETCH, is_bent
from streamproc.engine.data import Block, Channels, mask_changes
from streamproc.engine.stage import Window
from streamproc.errors import UserError
from streamproc.stages.steering.alignment import Aligner, Shifts, count_live, plain_beam
from streamproc.theory.mixing import arrival_phases, leakage, mixing
from streamproc_kernels.delay import shift_and_sum

MAX_SIGNALS = 12

# Above this mean leakage, even ten iterations leave an eighth of the other signal's power.
_INSEPARABLE = 0.9


@dataclass(frozen=True)
class Beam:
    """A plain beam. Between edges[i] and edges[i + 1] it is made of the sensors live[i]."""

    samples: NDArray[np.float32]
    edges: NDArray[np.int64]
    live: NDArray[np.bool_]
    count: NDArray[np.int32]
    aligned: Block | None
    """The shifted sensors, unless every one of them is live throughout."""


class Mixture:
    """The delays and mixing matrices of several plane waves. `option` is named if they cannot be told apart."""

    def __init__(self, aligners: Mapping[str, Aligner], source: Channels, option: str) -> None:
        self.source, self.names, self.aligners = source, list(aligners), list(aligners.values())
        self.delays = np.array([aligner.delays for aligner in self.aligners]) * source.grid.rate
        """(signals, sensors), in samples."""
        self.signs = self.aligners[0].signs.astype(np.float32)
        if any((aligner.signs != self.signs).any() for aligner in self.aligners):
            if is_bent(self.aligners[0].array):
                raise UserError(f"these waves must have the same signs all along a bent fibre. {ONE_STRETCH}", option)
            raise UserError(
                "the waves must have the same polarities, and their phases must reach the same sensors. "
                "Give each the same polarity, and leave other sensors out with `channels`.",
                option,
            )
        self.history = max(aligner.history for aligner in self.aligners)
        self.lookahead = max(aligner.lookahead for aligner in self.aligners)
        low, high = source.band or (0, source.grid.rate / 2)
        frequencies = np.linspace(low, high, 200) / source.grid.rate
        self.mixed = mixing(arrival_phases(self.delays, frequencies))
        """Across the input's band."""
        for first, second in combinations(range(len(aligners)), 2):
            if (rho := leakage(self.delays[first] - self.delays[second], frequencies).mean()) > _INSEPARABLE:
                raise UserError(
                    f"'{self.names[first]}' and '{self.names[second]}' are too close to separate: from {low:g} to "
                    f"{high:g} Hz a beam at one passes {rho:.0%} of the other's power, and the limit is "
                    f"{_INSEPARABLE:.0%}. Use directions further apart, or a higher band.",
                    option,
                )

    def beams(self, window: Window, before: int, after: int) -> list[Beam]:
        if window.complete and self.signs.all():
            return [self._whole_beam(aligner, window, before, after) for aligner in self.aligners]
        beams = []
        for aligner in self.aligners:
            aligned = aligner.align(window, before, after)
            edges = np.flatnonzero(np.concatenate([[True], mask_changes(aligned.valid), [True]]))
            live = np.ascontiguousarray(aligned.valid[:, edges[:-1]].T)
            beams.append(Beam(plain_beam(aligned), edges, live, count_live(aligned.valid), aligned))
        return beams

    def _whole_beam(self, aligner: Aligner, window: Window, before: int, after: int) -> Beam:
        """Return the beam of all the sensors with the same bits as `beams`, without a copy of the aligned sensors."""
        if (
            before + aligner.history > window.history
            or after + aligner.lookahead > window.whole.length - window.new.stop
        ):
            raise ValueError("the window does not reach as far as the shifts")
        length, count = before + window.length + after, self.source.count
        samples = np.empty(length, np.float32)
        shift_and_sum(window.samples, aligner.first_taps(window.history - before), aligner.taps, self.signs, samples)
        return Beam(samples, np.array([0, length]), np.ones((1, count), bool), np.full(length, count, np.int32), None)

    def blocks(
        self, start: int, estimates: Sequence[NDArray[np.float32]], beams: Sequence[Beam], margin: int
    ) -> dict[str, Block]:
        """Return each estimate without `margin` at either end, valid where its beam has enough sensors."""
        inner, least = slice(margin, len(beams[0].samples) - margin), self.aligners[0].array.min_channels
        return {
            name: Block(start, estimate[None, inner], beam.count[None, inner] >= least)
            for name, estimate, beam in zip(self.names, estimates, beams, strict=True)
        }


class Stripper:
    """Subtracts the estimates of the named signals from every sensor."""

    def __init__(self, mixture: Mixture, names: Sequence[str]) -> None:
        self._shifts = {name: Shifts(-mixture.delays[mixture.names.index(name)]) for name in names}
        self._signs = mixture.signs[:, None]
        self.reach = max(max(shifts.history, shifts.lookahead) for shifts in self._shifts.values())

    def strip(self, window: Window, estimates: Mapping[str, Block]) -> Block:
        """Return the sensors over the estimates' span, less `reach` at each end."""
        span = next(iter(estimates.values()))
        sensors = window.whole.between(span.start + self.reach, span.stop - self.reach)
        stripped = sensors.samples.copy()
        for name, shifts in self._shifts.items():
            copies = estimates[name].samples * self._signs
            stripped -= shifts.apply(
                Block(span.start, copies, span.valid), sensors.start, sensors.length, 0, True
            ).samples
        return Block(sensors.start, np.where(sensors.valid, stripped, np.float32(0)), sensors.valid.copy())
