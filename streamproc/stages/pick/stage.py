"""The stage: triggers, and measures and judges each rise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.array.geometry import SensorArray
from streamproc.array.orientation import Triads, find_triads
from streamproc.catalog.grades import CLEAR, GRADE, GRADE_TYPE, WEAK
from streamproc.engine.data import Channels, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.errors import UserError, listing, log
from streamproc.stages.pick.bank import FilterBank
from streamproc.stages.pick.judge import Judge, Verdict
from streamproc.stages.pick.motion import Motion, motion_of
from streamproc.stages.pick.onset import Onset, OnsetFinder
from streamproc.stages.pick.spikes import SpikeTest
from streamproc.stages.pick.trigger import KEPT_CELLS, NEVER, Rise, Trigger
from streamproc.stages.pick.tuning import TUNING
from streamproc.stages.steering.directions import bulletin_formats
from streamproc.theory.picking import amplitude_and_period
from streamproc.times import DAY

_MEASURED = ("snr", "amplitude", "period", "band_low", "band_high", "time_error")
_MOTION = ("backazimuth", "backazimuth_error", "rectilinearity", "incidence")
_LONGEST_WINDOW = max(short for short, _ in TUNING.windows)
_WIDEST_CROSSING = 3  # Cells. Sensors whose onsets are further apart no longer rise together.


class PickOptions(StageOptions):
    """Picks onsets at a single station: on one vertical, three components, one microphone, or a beam."""

    false_alarms_per_day: float = Field(10, ge=1e-6, le=1e4)
    """Sets the threshold: steady Gaussian noise gives about this many picks, all of them weak."""
    quakeml: bool = True
    """Also write the bulletin as QuakeML picks."""


class Pick(Stage[PickOptions]):
    """A single station's picker, which writes a bulletin with one row for each onset."""

    options_model = PickOptions
    example_context = [{"type": "bandpass", "band": [0.8, 4]}]
    examples = [{"channels": ["S000"]}]

    def __init__(self, options: PickOptions, source: Channels) -> None:
        super().__init__(options, source)
        if source.band is None:
            raise UserError(
                "this stage takes its band and its windows from a `bandpass`. Put one before it, such as "
                "{type: bandpass, band: [1, 8]}.",
                "input",
            )
        self._band, self._bank = source.band, FilterBank(source.band, source.grid)
        cell = self._bank.cell
        self._triads = _triads_of(source.array, options.name)
        self._groups = _groups_of(source, self._triads)
        self._crossing = self._crossing_time(source.array)
        false_rate = options.false_alarms_per_day * source.grid.time(cell) / DAY
        self._trigger = Trigger(self._bank, self._groups, false_rate, self.state)
        self._judge, self._spikes = Judge(cell, source.count, self.state), SpikeTest(self._bank)
        self.state["earliest"] = np.full(1, NEVER)  # The grid index at which the last onset showed.
        self._before = (_LONGEST_WINDOW + TUNING.noise) * cell
        self.history, self.lookahead = self._before, (TUNING.signal + TUNING.short) * cell
        self.holdback = (_LONGEST_WINDOW + TUNING.lookback + TUNING.short) * cell
        self.settle = (KEPT_CELLS + 2) * cell
        self.warm_up = (TUNING.longest_coda + KEPT_CELLS) * cell
        self.least_samples = math.ceil(TUNING.settling + TUNING.least_noise + TUNING.short) * cell
        columns: dict[str, Any] = {**dict.fromkeys(_MEASURED, float), GRADE: GRADE_TYPE}
        choices: dict[str, tuple[str, ...]] = {GRADE: (CLEAR, WEAK)}
        if self._triads:
            columns |= {"given_phase": np.dtype("U1"), **dict.fromkeys(_MOTION, float)}
            choices["given_phase"] = ("P", "S")
        self.outputs[MAIN] = self._table = Table(
            columns,
            bulletin_formats(options.quakeml),
            choices=choices,
            ranges=zero_to_one("rectilinearity") | {"incidence": (0, 90)} if self._triads else {},
            kind="picks",
        )

    def _crossing_time(self, array: SensorArray | None) -> float:
        """Return the samples in which a wave crosses the sensors, and warn if they are too many."""
        if array is None:
            return 0.0
        seconds = array.aperture * (TUNING.sound_slowness if array.is_infrasound else TUNING.crossing_slowness)
        if seconds * self.source.grid.rate > _WIDEST_CROSSING * self._bank.cell:
            log.warning(
                f"{self.options.name}: its sensors are {array.aperture:.3g} km apart, so their onsets differ by some "
                f"{seconds:.2g} s. Choose one station with `channels`, or use `detect`."
            )
        return seconds * self.source.grid.rate

    def describe(self) -> str:
        count = self.source.count
        what = "three components" if self._triads else f"{count} channels" if count > 1 else "one channel"
        lead = TUNING.clear_lead * self._bank.cell / self.source.grid.rate
        return f"{self._band[0]:g}-{self._band[1]:g} Hz on {what}; a clear pick needs {lead:.2g} s of lead"

    def process(self, window: Window) -> dict[str, Rows]:
        rows = [row for rise in self._trigger.rises(window) if (row := self._measure(rise, window)) is not None]
        return {MAIN: np.concatenate(rows)} if rows else {}

    def _measure(self, rise: Rise, window: Window) -> Rows | None:
        """Return the row of a rise's onset, if it has one, and tell the trigger what it was."""
        cell, earliest = self._bank.cell, int(self.state["earliest"][0])
        piece = window.whole.between(rise.stop - self._before, rise.stop + self.lookahead)
        first = max(rise.start - TUNING.noise * cell, rise.record, earliest) - piece.start
        columns = slice(rise.start - piece.start, rise.stop - piece.start)
        onset = OnsetFinder(piece, self._bank, self._groups, first, columns).find(self._trigger.design.threshold)
        if onset is None or onset.place > columns.stop:  # A later and louder one will trigger in its turn.
            return None
        index = piece.start + onset.place
        samples = piece.samples.astype(float)
        is_like_spike = self._spikes.is_spike(samples, onset)
        if is_like_spike and onset.snr >= TUNING.sure_spike_snr:
            self._trigger.mute(index - cell, index + TUNING.long_gap * cell)
            return None
        self._trigger.restart(index)
        self.state["earliest"][0] = index
        if index < rise.start - TUNING.lookback * cell:
            return None
        motion = motion_of(onset, self._triads, cell) if self._triads else Motion()
        verdict = self._judge.verdict(onset, motion, samples, index, rise.record, is_like_spike)
        delay = min(onset.delay, TUNING.short * cell, index - earliest - 1)
        return self._row(index, delay, onset, motion, verdict) if verdict else None

    def _row(self, index: int, delay: float, onset: Onset, motion: Motion, verdict: Verdict) -> Rows:
        rate = self.source.grid.rate
        loudest = onset.rows[onset.power(onset.signal)[onset.rows].argmax()]
        amplitude, period = amplitude_and_period(onset.traces[loudest, onset.signal])
        has_direction = (
            verdict.phase == "P"
            and motion.backazimuth_error <= TUNING.worst_backazimuth
            and not (self._triads and self._triads.unoriented)
        )
        return self._table.rows(
            np.array([self.source.grid.time(index - round(delay - self._crossing / 4))]),
            snr=onset.snr,
            amplitude=amplitude,
            period=period / rate,
            band_low=onset.band[0] * rate,
            band_high=onset.band[1] * rate,
            time_error=math.hypot(onset.error, self._crossing / 4, 0.3) / rate,
            grade=verdict.grade,
            given_phase=verdict.phase,
            backazimuth=motion.backazimuth if has_direction else math.nan,
            backazimuth_error=motion.backazimuth_error if has_direction else math.nan,
            rectilinearity=motion.rectilinearity,
            incidence=motion.incidence,
        )


def _triads_of(array: SensorArray | None, name: str) -> Triads | None:
    """Return the three-component sensors, if there are any."""
    if array is None or len(array.components()) < 3 or not len((triads := find_triads(array)).rows):
        return None
    if triads.unoriented:
        log.warning(
            f"{name}: the horizontals {listing(triads.unoriented, 4)} have no azimuths, so it gives no back-azimuth. "
            "Add their azimuths to the station list."
        )
    return triads


def _groups_of(source: Channels, triads: Triads | None) -> NDArray[np.int64]:
    """Return 0 for each vertical and 1 for each horizontal, or 0 for all if there is only one kind."""
    groups = np.zeros(source.count, np.int64)
    for letter, rows in source.array.components().items() if source.array else ():
        groups[rows] = letter in "NERT12"
    if triads:
        groups[triads.rows] = (1, 1, 0)
    groups -= groups.min()
    return groups
