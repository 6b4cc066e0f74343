"""The `quality` stage: waveform quality control, and a table of each sensor's state of health."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.checks import check_band, usual_band
from streamproc.engine.data import Channels, Product, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, Stage, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, log
from streamproc.limits import check_memory
from streamproc.stages.quality.beam_correlation import BeamCorrelation
from streamproc.stages.quality.check import FLAG_NAMES, SensorCheck
from streamproc.stages.quality.faults import CAUSES, FaultDetector
from streamproc.stages.quality.legacy import SingleBeamCheck
from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.peers import ArrayPeers, FibrePeers
from streamproc.stages.quality.polarity_timing import PolarityTimingCheck
from streamproc.stages.quality.stretches import STRETCH_COLUMNS, stretches
from streamproc.stages.quality.tuning import TUNING
from streamproc.times import format_time

HEALTH = "health"
KEPT_CLIPPED = "kept_clipped"


class Quality(Stage[QualityOptions]):
    """Masks faulty samples, runs the polarity and timing check, and writes the health table."""

    options_model = QualityOptions
    examples = [{"report_every": 40}, {"sick": "flip", "band": [0.8, 3]}, {"defaults": 1, "report_every": 40}]
    dtype = np.float64  # It reads raw counts, perhaps with large offsets.
    counts_fills = True

    def __init__(self, options: QualityOptions, source: Channels) -> None:
        super().__init__(options, source)
        if source.array is None:
            raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
        self._ids = np.array(source.array.ids)
        check_type = SingleBeamCheck if options.defaults == 1 and not options.sick else PolarityTimingCheck
        usual_slowness = TUNING.infrasound_slowness if source.array.is_infrasound else TUNING.seismic_slowness
        max_slowness = options.max_slowness or usual_slowness
        groups, self._is_fibre = source.array.components(), source.array.is_fibre
        self._peers = FibrePeers(source.array) if self._is_fibre else ArrayPeers(source.array)
        self._compared = groups.get("Z", max(groups.values(), key=len))
        if options.band:
            check_band(options.band, source, "band")
        band = options.band or source.band or usual_band(source)
        tolerance = options.timing or 2 * TUNING.timing_periods / (band[0] + band[1])
        # A fibre has one clock and one polarity, and the sign of a wave on it depends on its direction.
        self._is_check_wanted = not self._is_fibre or bool(options.sick or options.timing)
        compared = source.array.part(self._compared.tolist())
        self._beam = self._beam_correlation(check_type, compared, band, max_slowness) if self._is_check_wanted else None
        self._check = check_type(self._beam, tolerance, self._compared, self) if self._beam else None
        # Faults are needed for the whole of each window that is compared with the beam.
        margins = self._check.margins if self._check else (0, 0)
        self._detector = FaultDetector(options, source.grid.rate, max_slowness, self._peers, margins, self.state)
        self.history, self.lookahead = self._detector.history, self._detector.lookahead
        self._interval = self.settle = source.grid.samples(options.report_every)
        self.warm_up = self._interval + (self._beam.warm_up if self._beam else 0)
        self._causes = (*CAUSES, *check_type.causes)
        # Samples that were good, and masked for each cause: in this row's interval, and in all.
        self.state["counts"], self.state["totals"] = np.zeros((2, 1 + len(self._causes), source.count), np.int64)
        self.state["flags"] = np.zeros(source.count, np.int64)
        self.state |= self._no_clipping()
        columns = "good", "missing", *CAUSES, "correlation", "delay", *check_type.causes, KEPT_CLIPPED
        shares = dict.fromkeys(columns, float)
        self._table = Table(
            {"channel": self._ids.dtype, "status": "U10", **shares, **(STRETCH_COLUMNS if self._is_fibre else {})},
            choices={"channel": self._ids.tolist(), "status": (*FLAG_NAMES, *CAUSES, "missing")},
            ranges=zero_to_one("good", "missing", *self._causes, KEPT_CLIPPED) | {"correlation": (-1, 1)},
            kind="health",
        )
        self.outputs = {MAIN: source, HEALTH: self._table}

    def _beam_correlation(
        self, check_type: type[SensorCheck], array: SensorArray, band: tuple[float, float], max_slowness: float
    ) -> BeamCorrelation | None:
        """Return the windows and the slowness grid for the check, or None if the array is too small or too wide."""
        if len(array) < check_type.least_sensors or max(array.aperture, array.height) == 0:
            return None
        plane, rate = SlownessPlane(array), self.source.grid.rate
        if not self.options.max_slowness:
            max_slowness = check_type.default_reach(max_slowness, plane.radius, band)
        reach = min(max_slowness, BeamCorrelation.spacing(plane, band) * (TUNING.most_nodes // 2))
        if reach < min(TUNING.teleseismic_slowness, max_slowness):  # As on a network.
            return None
        seconds = max(TUNING.window_periods / band[0], TUNING.window_delays * plane.radius * reach)
        self._check_memory(check_type, seconds)
        step = check_type.window_length(round(seconds * rate), band, rate)
        self._check_memory(check_type, step / rate)
        return BeamCorrelation(plane, band, reach, step, rate, self.state)

    def _check_memory(self, check_type: type[SensorCheck], seconds: float) -> None:
        size = check_type.bytes_a_sample * seconds * self.source.grid.rate * self.source.count
        mend = "Raise the band's low corner, or decimate first."
        check_memory(size, f"comparing the sensors over windows of {seconds:.3g} s", mend, "band")

    def _no_clipping(self) -> State:
        """Return the count of clipped samples kept in this row's interval, and where common clipping last was."""
        return {KEPT_CLIPPED: np.zeros(self.source.count, np.int64), "last_clipped": np.full(1, -np.inf)}

    def migrate(self, saved: State) -> State:
        return self._no_clipping() | self._detector.cells.nothing() | super().migrate(saved)

    def describe(self) -> str:
        if not self._is_check_wanted:
            return "masks faults, judged by neighbours along the fibre"
        return "masks faults, " + ("checks polarity and timing" if self._beam else "cannot check polarity or timing")

    def masked(self) -> dict[str, NDArray[np.int64]]:
        return dict(zip(self._causes, self.state["totals"][1:], strict=True))

    def process(self, window: Window) -> dict[str, Product]:
        start, stop = window.start, window.start + window.length
        updates = {}
        if window.complete or window.valid.any():
            good, faults, clipping = self._detector.faults(window.whole, start, stop)
            if self._check and self._beam and len(window.instants(self._beam.step)):
                updates = dict(self._check.examine(replace(window, valid=good, complete=False)))
            good, samples = np.ascontiguousarray(good[:, window.new]), window.samples[:, window.new]
            if self.options.sick == "flip" or window.length < self.history + self.lookahead:
                samples = samples.copy()  # A view would keep the whole window in memory.
        else:  # A gap, or the stream's end, is fed in for as long as a row of the table lasts.
            faults, clipping = np.zeros((self.source.count, window.length), np.uint8), None
            good, samples = np.zeros(faults.shape, bool), np.zeros(faults.shape)
            self.state |= self._detector.cells.nothing()
        if window.filled is not None:
            faults[window.filled[:, window.new]] = 1 + CAUSES.index("flat")
        rows, first = list[Rows](), start
        for last in [*range(start - start % self._interval + self._interval, stop, self._interval), stop]:
            columns = slice(first - start, last - start)
            for instant in [instant for instant in updates if first <= instant < last]:
                updates[instant]()
            if self._check:
                self._check.correct(first, samples[:, columns], good[:, columns], faults[:, columns])
            self._count(good[:, columns], faults[:, columns])
            if clipping is not None:
                self._count_clipping(first, clipping[:, columns], good[:, columns])
            if last % self._interval == 0 and self.state["counts"].any():
                rows.append(self._report(last - self._interval))
            first = last
        # NumPy takes far longer to compare the rows' types than to join their bytes.
        health = np.frombuffer(bytearray().join(each.tobytes() for each in rows), self._table.dtype)
        return {MAIN: window.block(samples, good), HEALTH: health}

    def _count(self, good: NDArray[np.bool_], faults: NDArray[np.uint8]) -> None:
        counts = np.zeros_like(self.state["counts"])
        if (is_whole := good.all(axis=1)).all():
            counts[0] = good.shape[1]
        else:
            for row in np.flatnonzero(faults.max(axis=1)):
                counts[:, row] = np.bincount(faults[row], minlength=len(counts))
            is_partial = good.any(axis=1) & ~is_whole
            counts[0] = good.shape[1] * is_whole
            counts[0, is_partial] = np.count_nonzero(good[is_partial], axis=1)
        self.state["counts"] += counts
        self.state["totals"] += counts

    def _count_clipping(self, start: int, clipping: NDArray[np.bool_], good: NDArray[np.bool_]) -> None:
        """Count the common clipping that is kept, and warn of any that follows a row's interval with none."""
        if not len(indices := start + np.flatnonzero(clipping.any(axis=0))):
            return
        self.state[KEPT_CLIPPED] += np.count_nonzero(clipping & good, axis=1)
        if indices[0] - self.state["last_clipped"][0] > self._interval:
            outcome = (
                "Their samples are kept, so that the arrival has an onset and a direction, but amplitudes there are "
                f"too low. See `{KEPT_CLIPPED}` in {self.options.name}.{HEALTH}."
                if self.options.keeps_common_clipping
                else "They are masked, which may lose the arrival. `common_clipping: keep` would keep them."
            )
            since = format_time(self.source.grid.time(int(indices[0])))
            log.warning(f"{self.options.name}: many sensors are clipped from {since}. {outcome}")
        self.state["last_clipped"][0] = indices[-1]

    def _report(self, start: int) -> Rows:
        shares = self.state["counts"] / self._interval
        missing = 1 - self.state["counts"].sum(axis=0) / self._interval
        kept_clipped = self.state[KEPT_CLIPPED] / self._interval
        self.state["counts"][:] = self.state[KEPT_CLIPPED][:] = 0
        correlation, delay = np.full((2, len(self._ids)), np.nan)
        if self._beam:
            correlation[self._compared], delay[self._compared] = self._beam.averages()
        status = np.array(FLAG_NAMES)[self._flag(correlation, delay)]
        if kept_clipped.any():
            status[(status == "ok") & (kept_clipped > 0)] = "clipped"
        if (shares[0] < 1).any():
            status = np.where(shares[1:].any(axis=0), np.array(self._causes)[shares[1:].argmax(axis=0)], status)
            status = np.where(missing == 1, "missing", status)
        array = self.source.array
        assert array
        places = (
            dict(zip(STRETCH_COLUMNS, (array.distances, array.distances, 1), strict=True)) if self._is_fibre else {}
        )
        rows = self._table.rows(
            np.full(len(self._ids), self.source.grid.time(start)),
            channel=self._ids,
            status=status,
            missing=missing,
            correlation=correlation,
            delay=delay,
            kept_clipped=kept_clipped,
            **dict(zip(("good", *self._causes), shares, strict=True)),
            **places,
        )
        return stretches(rows, self._peers.groups) if self._is_fibre else rows

    def _flag(self, correlation: NDArray[np.float64], delay: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return each sensor's place in FLAG_NAMES, and warn of a new flag unless the check has done so."""
        if self._check is None:
            return self.state["flags"]
        flags, decisions = self._check.flags(correlation, delay)
        for row in np.flatnonzero((flags != self.state["flags"]) & (flags > 0) & (decisions == 0)):
            messages = ("", "has reversed polarity", f"is {delay[row]:+.2f} s off the beam", "does not follow the beam")
            log.warning(f"{self.options.name}: {self._ids[row]} {messages[flags[row]]}.")
        self.state["flags"][:] = np.where(decisions > 0, decisions, flags)
        return self.state["flags"]
