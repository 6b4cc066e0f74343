"""The `quality` stage."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.checks import check_band, usual_band
from streamproc.engine.data import Channels, Product, Rows, Table
from streamproc.engine.stage import MAIN, Stage, Window
from streamproc.errors import UserError, log
from streamproc.stages.quality.agreement import LEAST_SENSORS, MOST_NODES, Agreement
from streamproc.stages.quality.faults import CAUSES, FaultFinder
from streamproc.stages.quality.options import QualityOptions

HEALTH = "health"

_FLAGS = ("ok", "reversed", "timing", "incoherent")


class Quality(Stage[QualityOptions]):
    options_model = QualityOptions
    examples = [{"report_every": 40}]
    dtype = np.float64  # It reads raw counts, perhaps with large offsets.

    def __init__(self, options: QualityOptions, source: Channels) -> None:
        super().__init__(options, source)
        if source.array is None:
            raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
        self._ids = np.array(source.array.ids)
        max_slowness = options.max_slowness or (4.0 if source.array.is_infrasound else 0.3)
        groups = source.array.components()
        self._finder = FaultFinder(
            options, source.grid.rate, source.array.aperture * max_slowness, list(groups.values())
        )
        self._compared = groups.get("Z", max(groups.values(), key=len))
        self._agreement = self._make_agreement(source.array.part(self._compared.tolist()), max_slowness)
        # Faults are needed for the whole of each window that is compared with the beam.
        self._reach = self._agreement.step // 2 + 1 if self._agreement else 0
        self.history, self.lookahead = self._finder.history + self._reach, self._finder.lookahead + self._reach
        self._interval = self.settle = source.grid.samples(options.report_every)
        self.warm_up = self._interval + (self._agreement.warm_up if self._agreement else 0)
        # Samples that were good, and masked for each cause: in this row's interval, and in all.
        self.state["counts"], self.state["totals"] = np.zeros((2, 1 + len(CAUSES), source.count), np.int64)
        self.state["flags"] = np.zeros(source.count, np.int64)
        shares = dict.fromkeys(("good", "missing", *CAUSES, "correlation", "delay"), float)
        self._table = Table({"channel": self._ids.dtype, "status": "U10", **shares})
        self.outputs = {MAIN: source, HEALTH: self._table}

    def _make_agreement(self, array: SensorArray, max_slowness: float) -> Agreement | None:
        if self.options.band:
            check_band(self.options.band, self.source, "band")
        band = self.options.band or self.source.band or usual_band(self.source)
        self._tolerance = self.options.timing or 0.5 / (band[0] + band[1])
        if len(array) < LEAST_SENSORS or max(array.aperture, array.height) == 0:
            return None
        plane = SlownessPlane(array)
        reach = min(max_slowness, Agreement.spacing(plane, band) * (MOST_NODES // 2))
        # On a network, the grid would not reach even teleseismic P.
        return (
            Agreement(plane, band, reach, self.source.grid.rate, self.state)
            if reach >= min(0.08, max_slowness)
            else None
        )

    def describe(self) -> str:
        return "masks faults, " + (
            "checks polarity and timing" if self._agreement else "cannot check polarity or timing"
        )

    def masked(self) -> dict[str, NDArray[np.int64]]:
        return dict(zip(CAUSES, self.state["totals"][1:], strict=True))

    def process(self, window: Window) -> dict[str, Product]:
        start, stop = window.start, window.start + window.length
        wide = window.whole.between(start - self._reach, stop + self._reach)
        faults = self._finder.faults(window.whole, wide.start, wide.stop)
        good = wide.valid & (faults == 0)
        compared = []
        if self._agreement and len(centres := window.instants(self._agreement.step)):
            clean = replace(window, history=self._reach, samples=wide.samples, valid=good, complete=bool(good.all()))
            compared = self._agreement.compare(clean, centres, self._compared)
        rows, first = [np.empty(0, self._table.dtype)], start
        for last in [*range(start - start % self._interval + self._interval, stop, self._interval), stop]:
            columns = slice(first - wide.start, last - wide.start)
            self._count(good[:, columns], faults[:, columns])
            for centre, cross_spectra, live in compared:
                if self._agreement and first <= centre < last:
                    self._agreement.add(cross_spectra, live)
            if last % self._interval == 0 and self.state["counts"].any():
                rows.append(self._report(last - self._interval))
            first = last
        kept = good[:, self._reach : self._reach + window.length]
        return {MAIN: window.block(window.samples[:, window.new], kept), HEALTH: np.concatenate(rows)}

    def _count(self, good: NDArray[np.bool_], faults: NDArray[np.uint8]) -> None:
        counts = np.zeros_like(self.state["counts"])
        counts[0] = good.shape[1] if good.all() else np.count_nonzero(good, axis=1)
        for code in range(1, len(counts)) if faults.any() else ():
            counts[code] = np.count_nonzero(faults == code, axis=1)
        self.state["counts"] += counts
        self.state["totals"] += counts

    def _report(self, start: int) -> Rows:
        shares = self.state["counts"] / self._interval
        missing = 1 - self.state["counts"].sum(axis=0) / self._interval
        self.state["counts"][:] = 0
        correlation, delay = np.full((2, len(self._ids)), np.nan)
        if self._agreement:
            correlation[self._compared], delay[self._compared] = self._agreement.verdict()
        typical = np.median(np.abs(correlation[known])) if (known := np.isfinite(correlation)).any() else 0
        flags = np.select(
            [np.abs(correlation) < typical / 2, correlation < 0, np.abs(delay) > self._tolerance], [3, 1, 2]
        )
        for row in np.flatnonzero((flags != self.state["flags"]) & (flags > 0)):
            findings = ("", "has reversed polarity", f"is {delay[row]:+.2f} s off the beam", "does not follow the beam")
            log.warning(f"{self.options.name}: {self._ids[row]} {findings[flags[row]]}.")
        self.state["flags"][:] = flags
        status = np.select(
            [missing == 1, shares[1:].any(axis=0)],
            ["missing", np.array(CAUSES)[shares[1:].argmax(axis=0)]],
            np.array(_FLAGS)[flags],
        )
        return self._table.rows(
            np.full(len(self._ids), self.source.grid.time(start)),
            channel=self._ids,
            status=status,
            missing=missing,
            correlation=correlation,
            delay=delay,
            **dict(zip(("good", *CAUSES), shares, strict=True)),
        )
