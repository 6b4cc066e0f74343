"""The `separate` stage: iterative stripping (Blandford, Cohen and Woods 1973)."""

from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from streamproc.array.steering import Steer
from streamproc.engine.data import Block, Channels, mask_changes
from streamproc.engine.stage import Stage, StageOptions, Window
from streamproc.errors import UserError, log
from streamproc.options import Name
from streamproc.stages.parts.alignment import Aligner, Shifts, count_live, plain_beam
from streamproc.theory.leakage import leakage
from streamproc_kernels.strip import cross_filters, strip

MAX_SIGNALS = 12

# Above this mean leakage, even ten iterations leave an eighth of the other signal's power.
_INSEPARABLE = 0.9
_POOR = 0.25


class SeparateOptions(StageOptions):
    """Separates plane waves that overlap in time. Each signal gives the output `name.signal`."""

    signals: dict[Name, Steer]
    """Two or more waves, each under a name."""
    iterations: int = Field(4, ge=0, le=100)
    """Full rounds of stripping. 0 gives the plain beams. Each adds look-ahead."""

    @field_validator("signals")
    @classmethod
    def _several(cls, signals: dict[str, Steer]) -> dict[str, Steer]:
        if not 2 <= len(signals) <= MAX_SIGNALS:
            raise ValueError(f"give 2 to {MAX_SIGNALS} signals; for one, use a beam")
        if len({name.lower() for name in signals}) < len(signals):
            raise ValueError("the signals' names must differ in more than their case")
        return signals


class Separate(Stage[SeparateOptions]):
    options_model = SeparateOptions
    one_component = True
    examples = [
        {
            "signals": {
                "a": {"backazimuth": 40, "slowness": 0.08},
                "b": {"backazimuth": 150, "slowness": 0.05},
            }
        },
        {
            "iterations": 1,
            "signals": {name: {"backazimuth": 120 * k, "velocity": 12} for k, name in enumerate("abc")},
        },
    ]

    def __init__(self, options: SeparateOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._aligners = {name: Aligner(steer, source, "signals", name) for name, steer in options.signals.items()}
        if len(self._aligners) > source.count:
            raise UserError(f"{source.count} sensors cannot separate {len(self._aligners)} signals.", "signals")
        self._remaining = max(self._check_pair(*pair) for pair in combinations(self._aligners, 2))
        # Beam `into` sees the signal `other` at sensor m shifted by T(into, m) - T(other, m).
        self._crossings = {
            (into, other): Shifts((self._aligners[into].delays - self._aligners[other].delays) * source.grid.rate)
            for into, other in permutations(self._aligners, 2)
        }
        self._half = max(max(shifts.history, shifts.lookahead) for shifts in self._crossings.values())
        self._reach = self._half * options.iterations * len(self._aligners)
        self.history = self._reach + max(aligner.history for aligner in self._aligners.values())
        self.lookahead = self._reach + max(aligner.lookahead for aligner in self._aligners.values())
        self.outputs = {name: source.trace() for name in self._aligners}

    def _check_pair(self, first: str, second: str) -> float:
        """The share of one's power that stays in the other's output, for a flat spectrum over the band."""
        low, high = self.source.band or (0, self.source.grid.rate / 2)
        rho = leakage(self._aligners[first].delays - self._aligners[second].delays, np.linspace(low, high, 200))
        remaining = float(np.mean(rho ** (2 * self.options.iterations + 1)))
        if rho.mean() > _INSEPARABLE:
            raise UserError(
                f"'{first}' and '{second}' are too close to separate: from {low:g} to {high:g} Hz a beam at one "
                f"passes {rho.mean():.0%} of the other's power. Use directions further apart, or a higher band.",
                "signals",
            )
        if remaining > _POOR and self.options.iterations:
            log.warning(
                f"{self.options.name}: '{first}' and '{second}' are close, so {remaining:.0%} of one's power "
                "stays in the other. More iterations or a higher band would help."
            )
        return remaining

    def describe(self) -> str:
        return f"{self.options.iterations} iterations, plane-wave leakage {10 * np.log10(self._remaining):.0f} dB"

    def process(self, window: Window) -> dict[str, Block]:
        new = slice(self._reach, self._reach + window.length)
        beams, valid, edges, filters = {}, {}, {}, {}
        for name, aligner in self._aligners.items():
            aligned = aligner.align(window, self._reach, self._reach)
            beams[name] = plain_beam(aligned)
            valid[name] = aligner.enough(window, count_live(aligned.valid[:, new]))
            # The leakage depends on which sensors are in the beam, so each set of them has its own filters.
            edges[name] = np.flatnonzero(np.concatenate([[True], mask_changes(aligned.valid), [True]]))
            live = np.ascontiguousarray(aligned.valid[:, edges[name][:-1]].T)
            filters[name] = {other: self._filters(name, other, live) for other in self._aligners if other != name}

        outputs = {}
        for target in self._aligners:
            # The report's rule: begin with the wanted signal's beam, and read it at the end of a round.
            estimates, margin = {target: beams[target]}, 0
            for name in [*filters[target], target] * self.options.iterations:
                margin += self._half
                estimates[name] = beams[name].copy()
                for other in filters[name]:
                    if other in estimates:
                        strip(estimates[other], edges[name], filters[name][other], margin, estimates[name])
            outputs[target] = window.block(estimates[target][new], valid[target])
        return outputs

    def _filters(self, into: str, other: str, live: NDArray[np.bool_]) -> NDArray[np.float32]:
        shifts = self._crossings[into, other]
        filters = np.empty((len(live), 2 * self._half + 1), np.float32)
        signs = (self._aligners[into].signs * self._aligners[other].signs).astype(np.float32)
        cross_filters(live, shifts.first_taps(self._half), shifts.taps * signs[:, None], filters)
        return filters
