"""Naming reversed and mistimed sensors ahead of the output, and leaving them out or flipping them."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Stage, Window
from streamproc.errors import log
from streamproc.stages.quality.agreement import Agreement
from streamproc.stages.quality.cusum import REVERSED, SOUND, Verdicts
from streamproc.stages.quality.faults import CAUSES
from streamproc.stages.quality.hypotheses import Explainer, Findings
from streamproc.theory.spectra import Spectra, single_rfft, tukey
from streamproc.times import format_time
from streamproc_kernels.faults import tapered_steps

_CUT_SHARE = 0.25  # Of the sensors.
_LEAD_WINDOWS = 1  # An arrival may begin in one window, and show the fault only in the next.


class Sickness:
    """A verdict holds from `_lead` samples before the window that settled it. `rows` are the compared channels."""

    def __init__(
        self, agreement: Agreement, tolerance: float, treatment: str, rows: NDArray[np.intp], stage: Stage[Any]
    ) -> None:
        self._agreement, self._treatment, self._rows, self._stage = agreement, treatment, rows, stage
        self._explainer = Explainer(agreement, tolerance)
        self._taper = tukey(agreement.step - 1)
        self._verdicts = Verdicts(len(rows), tolerance, stage.state)
        stage.state["told_undecided"] = np.zeros(1, bool)
        self._lead = 0 if treatment == "keep" else _LEAD_WINDOWS * agreement.step
        self.lookahead = self._lead + agreement.step + agreement.step // 2
        self._ended: list[tuple[int, NDArray[np.uint8]]] = []
        """Verdicts that `treat` has yet to apply, each with the grid index at which it ceased."""

    def by_channel(self) -> NDArray[np.uint8]:
        verdicts = np.zeros(self._stage.source.count, np.uint8)
        verdicts[self._rows] = self._verdicts.current
        return verdicts

    def examine(self, window: Window) -> Iterator[tuple[int, Callable[[], None]]]:
        """For each coherent window: the grid index from which it counts, and what adds it to the evidence."""
        instants = window.instants(self._agreement.step)
        chosen, found = self._explainer.explain(*self._spectra(window, instants + self._lead))
        for position, instant in enumerate(instants[chosen].tolist()):
            assert found
            yield instant, partial(self._add, instant, found, position)

    def _spectra(self, window: Window, starts: NDArray[np.int64]) -> tuple[Spectra, NDArray[np.bool_]]:
        """Of first differences: the taper would leak a drift or a microseism into the band, alike on every sensor."""
        step, firsts = self._agreement.step, window.column(starts)
        frames = self._frames(window, firsts)
        # An onset at a window's end has reached only some sensors, and looks like a fault. That window is moved on.
        early, late = (np.einsum("wmt,wmt->wm", part, part) for part in np.split(frames, [2 * step // 3], axis=2))
        if (is_cut := (late > early).sum(axis=1) > _CUT_SHARE * (early > 0).sum(axis=1)).any():
            frames[is_cut] = self._frames(window, firsts[is_cut] + step // 2)
        spectra = single_rfft(frames, self._agreement.bins).astype(complex)
        return spectra, np.asarray(spectra.any(axis=2))

    def _frames(self, window: Window, firsts: NDArray[np.int64]) -> NDArray[np.float32]:
        frames = np.zeros((len(firsts), len(self._rows), self._agreement.step), np.float32)
        tapered_steps(window.samples, window.valid, self._rows, firsts, self._taper, frames)
        return frames

    def _add(self, instant: int, found: Findings, position: int) -> None:
        self._agreement.add(found.cross_spectra[position].T, found.live[position])
        current, verdicts = self._verdicts.current, self._verdicts.after(found, position)
        if len(changed := np.flatnonzero(verdicts != current)):
            self._ended.append((instant, current.copy()))
            current[:] = verdicts
            for sensor in changed.tolist():
                self._announce(sensor, instant)
        if self._verdicts.is_undecided and not self._stage.state["told_undecided"][0]:
            self._stage.state["told_undecided"][0] = True
            log.warning(
                f"{self._stage.options.name}: the sensors do not fit one plane wave, and are too few to show which is "
                "at fault. Check their clocks and coordinates. A `max_slowness` just above the real waves' may tell."
            )

    def _announce(self, sensor: int, instant: int) -> None:
        source, verdict = self._stage.source, self._verdicts.current[sensor]
        assert source.array
        who = f"{self._stage.options.name}: {source.array.ids[self._rows[sensor]]}"
        since = f"from {format_time(source.grid.time(instant))}"
        if verdict == SOUND:
            log.warning(f"{who} follows the beam again {since}.")
            return
        fault = (
            "has reversed polarity" if verdict == REVERSED else f"is {self._verdicts.lags[sensor]:+.2g} s off the beam"
        )
        if self._treatment == "keep":
            log.warning(f"{who} {fault}, seen {since}.")
        elif verdict == REVERSED and self._treatment == "flip":
            log.warning(f"{who} {fault}, and is flipped {since}.")
        else:
            mend = "`sick: flip` would turn it over." if verdict == REVERSED else "Check its clock and coordinates."
            log.warning(f"{who} {fault}, and is left out {since}. {mend}")

    def treat(
        self, start: int, samples: NDArray[np.float64], good: NDArray[np.bool_], faults: NDArray[np.uint8]
    ) -> None:
        """Change these columns in place. They begin at the grid index `start`, and hold all that was just added."""
        spans, self._ended = [*self._ended, (start + good.shape[1], self._verdicts.current)], []
        if self._treatment == "keep":
            return

        def leave_out(sensor: int, columns: slice, verdict: int) -> None:
            at = self._rows[sensor], columns
            faults[at][good[at]], good[at] = len(CAUSES) + verdict, False

        first = 0
        for end, verdicts in spans:
            for sensor in np.flatnonzero(verdicts).tolist():
                if verdicts[sensor] == REVERSED and self._treatment == "flip":
                    samples[self._rows[sensor], first : end - start] *= -1
                else:
                    leave_out(sensor, slice(first, end - start), verdicts[sensor])
            first = end - start
        # A flip makes a step of twice the offset. After a masked sample, filters begin anew and do not ring.
        for (end, before), (_, after) in pairwise(spans if self._treatment == "flip" else ()):
            for sensor in np.flatnonzero((before == REVERSED) != (after == REVERSED)).tolist():
                leave_out(sensor, slice(end - start, end - start + 1), REVERSED)
