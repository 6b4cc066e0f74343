"""The `detect` stage: whitened, Fisher, square-law and STA/LTA detectors on a grid of beams (TI 1968, II.C)."""

import numpy as np

from streamproc.engine.checks import chosen_bands
from streamproc.engine.data import Block, Channels, Product, Table, zero_to_one
from streamproc.engine.stage import MAIN, SlownessSearch, Stage, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, listing, log
from streamproc.stages.detect.band import WARM_UP_WINDOWS, DetectorBand, integration_length
from streamproc.stages.detect.measure import LOOKBACK_WINDOWS, PLACE, Measurement
from streamproc.stages.detect.migration import from_format_1
from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.tracker import Report, Tracker
from streamproc.stages.steering.components import (
    POLARISATION_CHOICES,
    POLARISATION_COLUMNS,
    POLARISATION_RANGES,
    Components,
)
from streamproc.stages.steering.directions import bulletin_formats, direction_table, slowness_plane
from streamproc_kernels.arrays import fields
from streamproc_kernels.beamgrid import CELL, TILE

BEAM = "beam"
_EARLIEST = fields(np.int64, "onset", "beam")  # Grid indices: of the next onset, and of the next sample of a beam.

_VALUES_AT_ONCE = 1 << 22  # Beams times samples: their powers then fit in the processor's cache.
_MOST_VALUES_AT_ONCE = 1 << 28  # At about two bytes each, half of the memory that a grid may take.


class Detect(Stage[DetectOptions]):
    options_model = DetectOptions
    one_component = True
    examples = [
        {"band": [0.8, 3], "max_slowness": 0.1, "beams": True},
        {"band": [0.8, 3], "max_slowness": 0.1, "statistic": "fisher"},
        {"bands": [[0.5, 2], [2, 5]], "max_slowness": 0.1, "statistic": "square_law", "max_duration": 8},
        {"band": [0.8, 3], "max_slowness": 0.1, "statistic": "sta_lta", "threshold": 6},
    ]

    def __init__(self, options: DetectOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._components = Components(source, options.name) if options.three_component else None
        self._letters = ["Z"]
        if self._components:
            source, unoriented = self._components.source, self._components.triads.unoriented
            self._letters = ["H", "H", "Z"] if unoriented else ["E", "N", "Z"]
            options = options.model_copy(update={"false_alarms_per_day": options.false_alarms_per_day / 3})
            if unoriented:
                log.warning(
                    f"{options.name}: the horizontals {listing(unoriented, 4)} have no azimuths, so it tells only P "
                    "from S, and gives no direction of motion. Add their azimuths to the station list."
                )
        self._sensors = source
        self._check_input(source.count)
        self._plane = slowness_plane(source, options.name) if source.count > 1 else None
        bands = chosen_bands(source, options.name, options.band, options.bands)
        if options.max_slowness:
            self.search = SlownessSearch(bands, options.max_slowness)
        lengths = [integration_length(options, band, source) for band in bands]
        self._step = CELL * max(round(min(lengths) / 4 / CELL), 1)
        self._bands = [
            DetectorBand(options, source, self._plane, band, self._step, self.state, str(position))
            for position, band in enumerate(bands * len(self._letters))
        ]
        if bands != [source.band]:
            self.dtype = np.float64  # It filters for itself, perhaps raw counts with large offsets.
        length, margin = max(lengths), max(band.margin for band in self._bands)
        self.lookahead = max(band.margin + band.foresight for band in self._bands)
        longest = source.grid.samples(options.max_duration) if options.max_duration else 20 * length
        longest = max(longest, 2 * (length + self.lookahead))
        self._tracker = Tracker(self._bands, len(self._letters), self._step, longest, self.state)
        self.holdback = longest + 3 * length + self._step
        self.history = longest + (LOOKBACK_WINDOWS + 1) * length + margin + max(b.filter_history for b in self._bands)
        self.settle = longest + 2 * length
        self.warm_up = max(band.warm_up for band in self._bands)
        self.least_samples = min(lengths) * (1 if options.threshold else 1 + WARM_UP_WINDOWS)
        self.state["earliest"] = np.full(1, -(2**62), _EARLIEST)

        columns = dict.fromkeys(("snr", "duration", "amplitude", "period", "band_low", "band_high"), float)
        place = dict.fromkeys(PLACE, float)
        motion = {**POLARISATION_COLUMNS, "component": np.dtype("U1")} if self._components else {}
        self.outputs[MAIN] = self._table = Table(
            {**direction_table(self._plane, **columns, ongoing=int, **place, assumes_p=int), **motion},
            bulletin_formats(options.quakeml),
            choices={**POLARISATION_CHOICES, "component": self._letters} if motion else {},
            ranges=zero_to_one("semblance", "ongoing", "assumes_p") | (POLARISATION_RANGES if motion else {}),
            kind="picks",
        )
        if options.beams:
            self.outputs[BEAM] = source.trace()

    def _check_input(self, sensors: int) -> None:
        if sensors > 1 and self.options.max_slowness is None:
            raise UserError("'max_slowness' is required for sensor channels. Try 0.1 for teleseisms, 4 for infrasound.")
        if sensors == 1 and self.options.statistic in ("whitened", "fisher"):
            raise UserError("too few sensors: F compares several, and the input is one trace.", "statistic")
        if sensors == 2 and self.options.statistic in (None, "whitened", "fisher"):
            raise UserError("too few sensors: F needs three or more. Use statistic: square_law.")

    def describe(self) -> str:
        beams, windows = (
            sum(len(band.slowness) for band in self._bands),
            [b.length / self.source.grid.rate for b in self._bands],
        )
        return f"{self._bands[0].statistic}, {beams} beams, " + ", ".join(f"{seconds:g} s" for seconds in windows)

    def migrate(self, saved: State) -> State:
        return super().migrate(from_format_1(saved, self.state, self._bands) if "arrivals.indices" in saved else saved)

    def process(self, window: Window) -> dict[str, Product]:
        instants = window.instants(self._step)
        widest = max(self._bands, key=lambda band: len(band.slowness))
        samples = max(_VALUES_AT_ONCE * window.workers.count // len(widest.slowness), widest.length + 64 * self._step)
        samples = min(samples, max(_MOST_VALUES_AT_ONCE // len(widest.slowness), widest.length))
        at_once = (-(-samples // TILE) * TILE - widest.length) // self._step + 1  # They fill whole tiles.
        reports: list[Report] = []
        batches = [instants[first : first + at_once] for first in range(0, len(instants), at_once)]
        windows = self._components.split(window) if self._components else [window]
        each = len(self._bands) // len(windows)
        scoring = (band.scores(windows[number // each], batches) for number, band in enumerate(self._bands))
        for ends, *scores in zip(batches, *scoring, strict=True):
            reports += self._tracker.follow(ends, scores)
        if not reports:
            return {}
        rows, beams, earliest = [], [], self.state["earliest"][0]
        for report in reports:
            band, component = self._bands[report.arrival.band], report.arrival.band // each
            after = int(earliest["onset"] if report.arrival.has_onset else earliest["beam"])  # The last row's end.
            found = Measurement(report, band, self._plane, self._sensors, windows[component], after)
            if self._components:
                is_oriented = not self._components.triads.unoriented
                found.add_polarisation(windows, is_oriented, self.options.max_surface_velocity)
                found.columns["component"] = self._letters[component]
            unknown = dict.fromkeys(self._table.columns, np.nan)
            rows.append(self._table.rows(np.array([self.source.grid.time(found.onset)]), **unknown | found.columns))
            beams.append(found.beam.between(max(found.onset - 2 * band.length, int(earliest["beam"])), found.beam.stop))
            earliest["onset"], earliest["beam"] = found.onset + 1, max(found.beam.stop, earliest["beam"])
        return {MAIN: np.concatenate(rows)} | ({BEAM: Block.joined(beams)} if self.options.beams else {})
