"""The `detect` stage: whitened, Fisher, square-law and STA/LTA detectors on a grid of beams (TI 1968, II.C)."""

import numpy as np

from streamproc.array.fibre_response import ONE_STRETCH
from streamproc.assumptions import Finding, assume
from streamproc.catalog.covers import COVER_COLUMNS
from streamproc.catalog.grades import GRADE, GRADE_TYPE, GRADES
from streamproc.catalog.ids import at_site, pick_ids
from streamproc.engine.checks import chosen_bands
from streamproc.engine.data import Block, Channels, Product, Table, zero_to_one
from streamproc.engine.stage import MAIN, SlownessSearch, Stage, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, listing, log
from streamproc.stages.detect import legacy
from streamproc.stages.detect.band import DetectorBand, integration_length
from streamproc.stages.detect.measure import PLACE
from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.retained import Retained
from streamproc.stages.detect.rows import RowMaker
from streamproc.stages.detect.tracker import Detection, Tracker
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.components import (
    POLARISATION_CHOICES,
    POLARISATION_COLUMNS,
    POLARISATION_RANGES,
    Components,
)
from streamproc.stages.steering.directions import Survivors, bulletin_formats, direction_table, slowness_plane
from streamproc_kernels.beamgrid import CELL, TILE

BEAM, COVERED = "beam", "covered"

_VALUES_AT_ONCE = 1 << 22  # Beams times samples: their statistics then fit in the processor's cache.
_LEAST_STEPS_AT_ONCE = 64  # Each batch forms its first window anew, so a short one wastes work.
_MOST_VALUES_AT_ONCE = 1 << 28  # At about two bytes each, half of the memory that a grid may take.


class Detect(Stage[DetectOptions]):
    """An array detector and onset picker, which writes a bulletin with one row for each detection."""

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
        self._check_input(source.count)
        options = legacy.with_first_defaults(options, source.count)
        bands = chosen_bands(source, options.name, options.band, options.bands)
        if options.max_slowness:
            self.search = SlownessSearch(bands, options.max_slowness)
        self._plane = plane = slowness_plane(source, options.name, self.search) if source.count > 1 else None
        lengths = [integration_length(options, band, source) for band in bands]
        self._step = CELL * max(round(min(lengths) / TUNING.steps_a_window / CELL), 1)
        self._bands = [
            DetectorBand(options, source, self._plane, band, self._step, self.state, str(position))
            for position, band in enumerate(bands * len(self._letters))
        ]
        if bands != [source.band]:
            self.dtype = np.float64  # It filters for itself, perhaps raw counts with large offsets.
        length, margin = max(lengths), max(band.margin for band in self._bands)
        self.lookahead = max(band.margin + band.frame for band in self._bands)
        longest = (
            source.grid.samples(options.max_duration) if options.max_duration else TUNING.max_duration_windows * length
        )
        longest = max(longest, 2 * (length + self.lookahead))
        searches = options.second_waves and source.count > TUNING.least_left_sensors
        if searches and plane and plane.patterns is not None:
            searches = False  # What is left of one wave on one leg would cross any other's ridge.
            if "second_waves" in options.model_fields_set:
                assume(Finding(f"{options.name}: it seeks no second waves on a bent fibre. {ONE_STRETCH}", "resolved"))
        self._tracker = Tracker(self._bands, len(self._letters), self._step, longest, searches, self.state)
        self.holdback = longest + TUNING.onset_windows_before * length + self._step
        filter_history = max(band.filter_history for band in self._bands)
        self.history = longest + (TUNING.lookback_windows + 1) * length + margin + filter_history
        self.settle = longest + 2 * length
        self.warm_up = max(band.warm_up for band in self._bands)
        self.least_samples = min(lengths) * (1 if options.threshold else 1 + TUNING.warm_up_windows)
        survivors = Survivors(plane, source, options.name, "leaves the direction empty") if plane else None
        self._rows = RowMaker(source.array, survivors, self.state, self._pick_id if searches else None)

        columns = dict.fromkeys(("snr", "duration", "amplitude", "period", "band_low", "band_high"), float)
        place = dict.fromkeys(PLACE, float)
        motion = {**POLARISATION_COLUMNS, "component": np.dtype("U1")} if self._components else {}
        first = {**direction_table(self._plane, **columns, ongoing=int, **place, assumes_p=int), **motion}
        self.outputs[MAIN] = self._table = Table(
            {**first, "time_error": float, GRADE: GRADE_TYPE, **COVER_COLUMNS},
            bulletin_formats(options.quakeml),
            choices={GRADE: GRADES} | ({**POLARISATION_CHOICES, "component": self._letters} if motion else {}),
            ranges=zero_to_one("semblance", "ongoing", "assumes_p") | (POLARISATION_RANGES if motion else {}),
            kind="picks",
            id_after=list(first)[-1],
        )
        self._empty = {name: "" if self._table.dtype[name].kind == "U" else np.nan for name in self._table.columns}
        if options.beams:
            self.outputs[BEAM] = source.trace()
            if searches:
                self.outputs[COVERED] = source.trace()

    def _pick_id(self, onset: int) -> str:
        return str(pick_ids(at_site(self.site, self.options.name), np.array([self.source.grid.time(onset)]))[0])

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
        saved = legacy.from_format_1(saved, self.state, self._bands)
        return super().migrate(legacy.with_power_trigger(saved, self.state))

    def process(self, window: Window) -> dict[str, Product]:
        instants = window.instants(self._step)
        widest = max(self._bands, key=lambda band: len(band.slowness))
        samples = max(
            _VALUES_AT_ONCE * window.workers.count // len(widest.slowness),
            widest.length + _LEAST_STEPS_AT_ONCE * self._step,
        )
        samples = min(samples, max(_MOST_VALUES_AT_ONCE // len(widest.slowness), widest.length))
        at_once = (-(-samples // TILE) * TILE - widest.length) // self._step + 1  # They fill whole tiles.
        detections: list[Detection] = []
        batches = [instants[first : first + at_once] for first in range(0, len(instants), at_once)]
        windows = self._components.split(window) if self._components else [window]
        each = len(self._bands) // len(windows)
        scoring = (band.scores(windows[number // each], batches) for number, band in enumerate(self._bands))
        for ends, *scores in zip(batches, *scoring, strict=True):
            detections += self._tracker.update(ends, scores)
        rows, beams = [], {BEAM: list[Block](), COVERED: list[Block]()}
        for detection in detections:
            band, component = self._bands[detection.trigger.band], detection.trigger.band // each
            data = Retained(detection, band, self._plane, self.source.grid.rate, windows[component])
            for row in self._rows.measure(detection, data):
                found = row.found
                if self._components and not row.is_searched:  # On the other components, the cover would decide.
                    is_oriented = not self._components.triads.unoriented
                    found.add_polarisation(windows, is_oriented, self.options.max_surface_velocity)
                if self._components:
                    found.columns["component"] = self._letters[component]
                time = np.array([self.source.grid.time(found.onset)])
                rows.append(self._table.rows(time, **self._empty | found.columns))
                beams[COVERED if row.is_searched else BEAM].append(found.beam)
        traces = {name: Block.joined(blocks) for name, blocks in beams.items() if blocks and name in self.outputs}
        return {MAIN: np.concatenate(rows), **traces} if rows else {}
