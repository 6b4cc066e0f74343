"""The `source_scan` stage: back-projection, as square-law beam power over a grid of sources (TI 1968, II.B.2)."""

import numpy as np

from streamproc.array.corrections import polarities
from streamproc.array.fibre_response import warn_if_bent
from streamproc.engine.checks import sensor_array
from streamproc.engine.data import Channels, Product, Table, zero_to_one
from streamproc.engine.stage import MAIN, Stage, Window
from streamproc.errors import UserError
from streamproc.stages.source_scan.coda_suppression import MEMORY_SECONDS, ScanCodaSuppressor
from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.region import Region
from streamproc.stages.source_scan.scanner import Scanner
from streamproc.stages.source_scan.search import ONSET_WINDOWS, ScanEvent, Search

MAPS = "maps"

_FRAME_WINDOWS = 64


class SourceScan(Stage[SourceScanOptions]):
    """The stage that scans a source grid for events.

    Origin times are searched a frame at a time. Frames are fixed on the grid, and share only the events found.
    """

    options_model = SourceScanOptions
    one_component = True
    example_context = [{"type": "bandpass", "band": [0.5, 3]}]
    examples = [
        {"x_km": [-40, 40], "y_km": [-40, 40], "grid_step": 10, "velocity": 12.5, "noise_window": 30, **options}
        for options in ({"maps": True}, {"stack": "envelope"})
    ]

    def __init__(self, options: SourceScanOptions, source: Channels) -> None:
        super().__init__(options, source)
        warn_if_bent(source.array, options.name)
        array = sensor_array(source)
        if source.band is None:
            raise UserError("this stage needs a bandpass before it. Add one, as in {type: bandpass, band: [0.5, 2]}.")
        self.region = Region(options, array)
        signs = polarities(options.polarity, options.corrections, array)
        self._scanner = scanner = Scanner(options, source, source.band, self.region, signs)
        if options.stack == "coherent":
            self.region.warn_if_coarse(source.band, "Lower grid_step or the band, or use stack: envelope.")
        # An event's sidelobes lie up to `spread` from it, so a frame is searched with that much on each side.
        self._overlap = scanner.step * -(-(scanner.spread + (ONSET_WINDOWS + 2) * scanner.length) // scanner.step)
        self._frame = max(2 * self._overlap, _FRAME_WINDOWS * scanner.step * -(-scanner.length // scanner.step))
        self.history = scanner.history + self._overlap
        self.lookahead = scanner.lookahead + self._frame + self._overlap
        self._coda_suppressor = None
        if not (options.defaults == 1 if options.later_phases is None else options.later_phases):
            self._coda_suppressor = ScanCodaSuppressor(options, scanner, source.grid.rate, self.state)
            self.warm_up = source.grid.samples(MEMORY_SECONDS) + self._frame

        place = dict.fromkeys(self.region.axes if self.region.is_geographic else ("x_km", "y_km"), float)
        measures = {"depth": float, "strength": float, "semblance": float, "channels": int, "duration": float}
        self.outputs[MAIN] = self._table = Table(
            place | measures,
            ranges=zero_to_one("semblance") | ({"latitude": (-90, 90)} if self.region.is_geographic else {}),
            kind="origins",
        )
        axes = {name: axis.tolist() for name, axis in self.region.axes.items()}
        self._maps = Table({"strength": (np.float32, self.region.shape)}, ("npy",), axes, kind="other")
        if options.maps:
            self.outputs[MAPS] = self._maps

    def describe(self) -> str:
        rows, columns = self.region.shape
        seconds = self._scanner.length / self.source.grid.rate
        return (
            f"{self.options.stack}, {rows} by {columns} nodes, {seconds:g} s, threshold {self._scanner.threshold:.3g}"
        )

    def process(self, window: Window) -> dict[str, Product]:
        events = [event for start in window.instants(self._frame).tolist() for event in self._search(window, start)]
        if not events:
            return {}
        times = self.source.grid.times(np.array([event.origin for event in events]))
        places = [self.region.coordinates(event.place) for event in events]
        rows = self._table.rows(
            times,
            **{name: [place[name] for place in places] for name in self.region.axes},
            **{name: [getattr(event, name) for event in events] for name in ("strength", "semblance", "channels")},
            depth=self.options.depth,
            duration=[event.duration / self.source.grid.rate for event in events],
        )
        if not self.options.maps:
            return {MAIN: rows}
        maps = [event.map.reshape(self.region.shape) for event in events]
        return {MAIN: rows, MAPS: self._maps.rows(times, strength=maps)}

    def _search(self, window: Window, start: int) -> list[ScanEvent]:
        """Return the events that begin in one frame, in time order."""
        scanner, stop = self._scanner, start + self._frame
        first, last = start - 2 * scanner.length, stop + (ONSET_WINDOWS + 1) * scanner.length
        if Search(scanner, window, first, last).is_quiet():
            return []
        events = list(Search(scanner, window, start - self._overlap, stop + self._overlap).events())
        if self._coda_suppressor:
            events = self._coda_suppressor.new_among(events, start, stop)
        return sorted((event for event in events if start <= event.origin < stop), key=lambda event: event.origin)
