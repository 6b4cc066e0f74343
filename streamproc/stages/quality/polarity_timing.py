"""The polarity and timing check: it names reversed and mistimed sensors in time to mask or flip them."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Stage, Window
from streamproc.errors import log
from streamproc.stages.quality.beam_correlation import BeamCorrelation
from streamproc.stages.quality.check import (
    FLAG_NAMES,
    INCOHERENT,
    ChannelFlags,
    SensorCheck,
    Update,
    median_correlation,
    weakly_correlated,
)
from streamproc.stages.quality.cusum import HEALTHY, MISTIMED, REVERSED, Cusum
from streamproc.stages.quality.faults import CAUSES
from streamproc.stages.quality.hypotheses import Evidence, HypothesisTest
from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.screen import LEAST_SENSORS, PairScreen
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Floats, fast_length
from streamproc.times import format_time

_MOST_NAMED = 6  # In the log, for one window. A whole leg of a fibre may seem reversed.


class PolarityTimingCheck(SensorCheck):
    """Names reversed and mistimed sensors by a hypothesis test on each window, and a CUSUM over the windows.

    A decision holds from `_lead` samples before the window that settled it.
    """

    least_sensors = LEAST_SENSORS
    bytes_a_sample = 32  # The samples and spectra of two windows.
    causes = FLAG_NAMES[REVERSED], FLAG_NAMES[MISTIMED]

    def __init__(
        self, beam: BeamCorrelation, tolerance: float, rows: NDArray[np.intp], stage: Stage[QualityOptions]
    ) -> None:
        super().__init__(beam, tolerance, rows, stage)
        self._action = stage.options.sick or "leave_out"
        self._screen, self._test = PairScreen(beam, rows), HypothesisTest(beam, tolerance)
        self._cusum = Cusum(len(rows), tolerance, stage.state)
        stage.state["told_undecided"] = np.zeros(1, bool)
        self._lead = 0 if self._action == "keep" else TUNING.lead_windows * beam.step
        self._ended: list[tuple[int, NDArray[np.uint8]]] = []
        """Decisions that `correct` has yet to apply, each with the grid index at which it ceased."""

    @staticmethod
    def default_reach(max_slowness: float, radius: float, band: tuple[float, float]) -> float:
        # A small array also hears slow waves in the soil, which would make healthy sensors seem mistimed.
        return max(max_slowness, min(TUNING.soil_periods / (radius * band[1]), TUNING.soil_slowness))

    @staticmethod
    def window_length(least: int, band: tuple[float, float], rate: float) -> int:
        wanted = TUNING.time_bandwidth / (band[1] - band[0]) * rate
        return fast_length(round(np.clip(wanted, least, TUNING.most_lengthening * least)))

    @property
    def margins(self) -> tuple[int, int]:
        return 0, self._lead + self._beam.step + self._beam.step // 2

    def flags(self, correlation: Floats, delay: Floats) -> ChannelFlags:
        is_incoherent, decided = weakly_correlated(correlation), np.zeros(len(delay), np.uint8)
        if is_incoherent.any():
            is_incoherent[self._rows] &= self._stage.state["windows"] >= TUNING.incoherent_windows
            is_incoherent &= np.isfinite(correlation).sum() >= TUNING.incoherent_sensors
            is_incoherent &= median_correlation(correlation) > TUNING.clear_beam
        decided[self._rows] = self._cusum.current
        return ChannelFlags(is_incoherent * INCOHERENT, decided)

    def examine(self, window: Window) -> Iterator[Update]:
        instants = window.instants(self._beam.step)
        if not (candidates := self._screen(window, instants + self._lead)):
            return
        chosen, found = self._test.evaluate(candidates)
        for position, instant in enumerate(instants[chosen].tolist()):
            assert found
            yield instant, partial(self._add, instant, found, position)

    def _add(self, instant: int, found: Evidence, position: int) -> None:
        self._beam.add(found.cross_spectra[position].T, found.live[position])
        current, decisions = self._cusum.current, self._cusum.update(found, position)
        if len(changed := np.flatnonzero(decisions != current)):
            self._ended.append((instant, current.copy()))
            current[:] = decisions
            for sensor in changed[:_MOST_NAMED].tolist():
                self._announce(sensor, instant)
            if (more := len(changed) - _MOST_NAMED) > 0:
                name = self._stage.options.name
                log.warning(f"{name}: the verdict on {more} more sensors changes with those. See {name}.health.")
        if self._cusum.is_undecided and not self._stage.state["told_undecided"][0]:
            self._stage.state["told_undecided"][0] = True
            log.warning(
                f"{self._stage.options.name}: the sensors do not fit one plane wave, and are too few to show which is "
                "at fault. Check their clocks and coordinates. A `max_slowness` just above the real waves' may tell."
            )

    def _announce(self, sensor: int, instant: int) -> None:
        source, decision = self._stage.source, self._cusum.current[sensor]
        assert source.array
        who = f"{self._stage.options.name}: {source.array.ids[self._rows[sensor]]}"
        since = f"from {format_time(source.grid.time(instant))}"
        if decision == HEALTHY:
            log.warning(f"{who} follows the beam again {since}.")
            return
        fault = (
            "has reversed polarity" if decision == REVERSED else f"is {self._cusum.lags[sensor]:+.2g} s off the beam"
        )
        if self._action == "keep":
            log.warning(f"{who} {fault}, seen {since}.")
        elif decision == REVERSED and self._action == "flip":
            log.warning(f"{who} {fault}, and is flipped {since}.")
        else:
            mend = "`sick: flip` would turn it over." if decision == REVERSED else "Check its clock and coordinates."
            log.warning(f"{who} {fault}, and is left out {since}. {mend}")

    def correct(self, start: int, samples: Floats, good: NDArray[np.bool_], faults: NDArray[np.uint8]) -> None:
        spans, self._ended = [*self._ended, (start + good.shape[1], self._cusum.current)], []
        if self._action == "keep":
            return

        def leave_out(sensor: int, columns: slice, decision: int) -> None:
            at = self._rows[sensor], columns
            faults[at][good[at]], good[at] = len(CAUSES) + decision, False

        first = 0
        for end, decisions in spans:
            for sensor in np.flatnonzero(decisions).tolist():
                if decisions[sensor] == REVERSED and self._action == "flip":
                    samples[self._rows[sensor], first : end - start] *= -1
                else:
                    leave_out(sensor, slice(first, end - start), decisions[sensor])
            first = end - start
        # A flip makes a step of twice the offset. After a masked sample, filters begin anew and do not ring.
        for (end, before), (_, after) in pairwise(spans if self._action == "flip" else ()):
            for sensor in np.flatnonzero((before == REVERSED) != (after == REVERSED)).tolist():
                leave_out(sensor, slice(end - start, end - start + 1), REVERSED)
