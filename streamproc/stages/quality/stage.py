"""The `quality` stage."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.checks import check_band, usual_band
from streamproc.engine.data import Block, Channels, Product, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, Stage, Window
from streamproc.errors import UserError, log
from streamproc.limits import check_memory
from streamproc.stages.quality.agreement import LEAST_ON_ONE_BEAM, MOST_NODES, Agreement
from streamproc.stages.quality.cusum import MISTIMED, REVERSED
from streamproc.stages.quality.faults import CAUSES, FaultFinder
from streamproc.stages.quality.hypotheses import LEAST_SENSORS
from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.polarity_timing import Sickness
from streamproc.theory.spectra import fast_length

HEALTH = "health"

_FLAGS = ("ok", "reversed", "timing", "incoherent")
"""The first three are the verdicts, in their order."""
_INCOHERENT = _FLAGS.index("incoherent")
_WINDOWS_FOR_INCOHERENT = 10  # In fewer, a gust on one sensor would do.
_CLEAR_BEAM = 0.7  # The median correlation with it.
_SOIL_SLOWNESS = 6.0
_SOIL_PERIODS = 2  # Of the highest frequency, from the centre to the rim. Slower waves alias.
_PERIODS = 6  # Of the lowest frequency, in a window.
_TIME_BANDWIDTH = 18  # With less, a reversal cannot be told from a shift of half a period.


class Quality(Stage[QualityOptions]):
    options_model = QualityOptions
    examples = [{"report_every": 40}, {"sick": "flip", "band": [0.8, 3]}, {"defaults": 1, "report_every": 40}]
    dtype = np.float64  # It reads raw counts, perhaps with large offsets.

    def __init__(self, options: QualityOptions, source: Channels) -> None:
        super().__init__(options, source)
        if source.array is None:
            raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
        self._ids = np.array(source.array.ids)
        self._treatment = options.sick or ("leave_out" if options.defaults > 1 else None)
        """None for the first edition, which only flags, and judges every sensor on one beam."""
        max_slowness = options.max_slowness or (4.0 if source.array.is_infrasound else 0.3)
        groups = source.array.components()
        self._finder = FaultFinder(
            options, source.grid.rate, source.array.aperture * max_slowness, list(groups.values())
        )
        self._compared = groups.get("Z", max(groups.values(), key=len))
        self._agreement = self._make_agreement(source.array.part(self._compared.tolist()), max_slowness)
        self._sickness = None
        # Faults are needed for the whole of each window that is compared with the beam.
        self._before = self._after = self._agreement.step // 2 + 1 if self._agreement else 0
        if self._agreement and self._treatment:
            self._sickness = Sickness(self._agreement, self._tolerance, self._treatment, self._compared, self)
            self._before, self._after = 0, self._sickness.lookahead
        self.history, self.lookahead = self._finder.history + self._before, self._finder.lookahead + self._after
        self._interval = self.settle = source.grid.samples(options.report_every)
        self.warm_up = self._interval + (self._agreement.warm_up if self._agreement else 0)
        left_out = (_FLAGS[REVERSED], _FLAGS[MISTIMED]) if self._treatment else ()
        self._causes = (*CAUSES, *left_out)
        # Samples that were good, and masked for each cause: in this row's interval, and in all.
        self.state["counts"], self.state["totals"] = np.zeros((2, 1 + len(self._causes), source.count), np.int64)
        self.state["flags"] = np.zeros(source.count, np.int64)
        shares = dict.fromkeys(("good", "missing", *CAUSES, "correlation", "delay", *left_out), float)
        self._table = Table(
            {"channel": self._ids.dtype, "status": "U10", **shares},
            choices={"channel": self._ids.tolist(), "status": (*_FLAGS, *CAUSES, "missing")},
            ranges=zero_to_one("good", "missing", *self._causes) | {"correlation": (-1, 1)},
            kind="health",
        )
        self.outputs = {MAIN: source, HEALTH: self._table}

    def _make_agreement(self, array: SensorArray, max_slowness: float) -> Agreement | None:
        if self.options.band:
            check_band(self.options.band, self.source, "band")
        band, rate = self.options.band or self.source.band or usual_band(self.source), self.source.grid.rate
        self._tolerance = self.options.timing or 0.5 / (band[0] + band[1])
        least = LEAST_SENSORS if self._treatment else LEAST_ON_ONE_BEAM
        if len(array) < least or max(array.aperture, array.height) == 0:
            return None
        plane = SlownessPlane(array)
        if self._treatment and not self.options.max_slowness:
            # A small array also hears slow waves in the soil, which would make sound sensors seem mistimed.
            max_slowness = max(max_slowness, min(_SOIL_PERIODS / (plane.radius * band[1]), _SOIL_SLOWNESS))
        reach = min(max_slowness, Agreement.spacing(plane, band) * (MOST_NODES // 2))
        if reach < min(0.08, max_slowness):  # On a network, the grid would not reach even teleseismic P.
            return None
        seconds = max(_PERIODS / band[0], 3 * plane.radius * reach)
        self._check_window(seconds)
        step = round(seconds * rate)
        if self._treatment:
            step = fast_length(round(np.clip(_TIME_BANDWIDTH / (band[1] - band[0]) * rate, step, 4 * step)))
            self._check_window(step / rate)
        return Agreement(plane, band, reach, step, rate, self.state)

    def _check_window(self, seconds: float) -> None:
        """Its samples and their spectra; to treat a sensor, those of two windows."""
        size = (32 if self._treatment else 16) * seconds * self.source.grid.rate * self.source.count
        mend = "Raise the band's low corner, or decimate first."
        check_memory(size, f"comparing the sensors over windows of {seconds:.3g} s", mend, "band")

    def describe(self) -> str:
        return "masks faults, " + (
            "checks polarity and timing" if self._agreement else "cannot check polarity or timing"
        )

    def masked(self) -> dict[str, NDArray[np.int64]]:
        return dict(zip(self._causes, self.state["totals"][1:], strict=True))

    def process(self, window: Window) -> dict[str, Product]:
        start, stop = window.start, window.start + window.length
        instants = window.instants(self._agreement.step) if self._agreement else np.empty(0, np.int64)
        wide = window.whole.between(start, stop)
        if len(instants):
            wide = window.whole.between(start - self._before, max(int(instants[-1]) + self._after, stop))
        if window.complete or wide.valid.any():
            faults = self._finder.faults(window.whole, wide.start, wide.stop)
        else:  # A gap, or the stream's end, is fed in for as long as a row of the table lasts.
            faults, instants = np.zeros(wide.valid.shape, np.uint8), instants[:0]
        good = wide.valid & (faults == 0)
        updates = dict(self._updates(window, replace(wide, valid=good))) if len(instants) else {}
        new = slice(start - wide.start, stop - wide.start)
        samples, faults, good = window.samples[:, window.new], faults[:, new], good[:, new]
        if self._treatment == "flip" or window.length < self.history + self.lookahead:
            samples = samples.copy()  # A view would keep the whole window in memory.
        rows, first = [np.empty(0, self._table.dtype)], start
        for last in [*range(start - start % self._interval + self._interval, stop, self._interval), stop]:
            columns = slice(first - start, last - start)
            for instant in [instant for instant in updates if first <= instant < last]:
                updates[instant]()
            if self._sickness:
                self._sickness.treat(first, samples[:, columns], good[:, columns], faults[:, columns])
            self._count(good[:, columns], faults[:, columns])
            if last % self._interval == 0 and self.state["counts"].any():
                rows.append(self._report(last - self._interval))
            first = last
        return {MAIN: window.block(samples, good), HEALTH: np.concatenate(rows)}

    def _updates(self, window: Window, checked: Block) -> Iterator[tuple[int, Callable[[], None]]]:
        """For each coherent window, what it does to the state and from which grid index."""
        valid = np.zeros_like(window.valid)
        valid[:, checked.start - window.whole.start : checked.stop - window.whole.start] = checked.valid
        clean = replace(window, valid=valid, complete=bool(checked.valid.all()))
        if self._sickness:
            yield from self._sickness.examine(clean)
        elif agreement := self._agreement:
            centres = clean.instants(agreement.step)
            for centre, cross_spectra, live in agreement.on_one_beam(clean, centres, self._compared):
                yield centre, partial(agreement.add, cross_spectra, live)

    def _count(self, good: NDArray[np.bool_], faults: NDArray[np.uint8]) -> None:
        counts = np.zeros_like(self.state["counts"])
        for row in np.flatnonzero(faults.any(axis=1)):
            counts[:, row] = np.bincount(faults[row], minlength=len(counts))
        counts[0] = good.shape[1] if good.all() else np.count_nonzero(good, axis=1)
        self.state["counts"] += counts
        self.state["totals"] += counts

    def _report(self, start: int) -> Rows:
        shares = self.state["counts"] / self._interval
        missing = 1 - self.state["counts"].sum(axis=0) / self._interval
        self.state["counts"][:] = 0
        correlation, delay = np.full((2, len(self._ids)), np.nan)
        if self._agreement:
            correlation[self._compared], delay[self._compared] = self._agreement.averages()
        status = np.array(_FLAGS)[self._flag(correlation, delay)]
        if (shares[0] < 1).any():
            status = np.where(shares[1:].any(axis=0), np.array(self._causes)[shares[1:].argmax(axis=0)], status)
            status = np.where(missing == 1, "missing", status)
        return self._table.rows(
            np.full(len(self._ids), self.source.grid.time(start)),
            channel=self._ids,
            status=status,
            missing=missing,
            correlation=correlation,
            delay=delay,
            **dict(zip(("good", *self._causes), shares, strict=True)),
        )

    def _flag(self, correlation: NDArray[np.float64], delay: NDArray[np.float64]) -> NDArray[np.int64]:
        """Each sensor's place in _FLAGS. A new flag is warned of, unless `Sickness` has done so."""
        typical = np.median(np.abs(correlation[known])) if (known := np.isfinite(correlation)).any() else 0
        is_unlike, verdicts = np.abs(correlation) < typical / 2, np.zeros(len(delay), np.uint8)
        if self._sickness:
            is_unlike[self._compared] &= self.state["windows"] >= _WINDOWS_FOR_INCOHERENT
            # Of four, the three that fit may do so by chance; and so may a few more, loosely.
            is_unlike &= known.sum() >= LEAST_ON_ONE_BEAM and typical > _CLEAR_BEAM
            flags, verdicts = is_unlike * _INCOHERENT, self._sickness.by_channel()
        else:
            is_off = np.abs(delay) > self._tolerance
            flags = np.select([is_unlike, correlation < 0, is_off], [_INCOHERENT, REVERSED, MISTIMED])
        for row in np.flatnonzero((flags != self.state["flags"]) & (flags > 0) & (verdicts == 0)):
            findings = ("", "has reversed polarity", f"is {delay[row]:+.2f} s off the beam", "does not follow the beam")
            log.warning(f"{self.options.name}: {self._ids[row]} {findings[flags[row]]}.")
        self.state["flags"][:] = np.where(verdicts > 0, verdicts, flags)
        return self.state["flags"]
