"""A `WaveformSource` plugin as a `Source`."""

from collections.abc import Iterator
from typing import Any

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import assume_of_each
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sources.plugins.contract import SourceOptions, WaveformSource
from streamproc.io.sources.plugins.discovery import ContractError, Plugin
from streamproc.io.sources.plugins.index import Index, interval
from streamproc.io.sources.recording import window_samples
from streamproc.io.sources.source import Batch, Source, Span, Wanted
from streamproc.times import EARLIEST, LATEST


def source_class(plugin: Plugin) -> type[WaveformSource[Any]]:
    """Import a source plugin's class, and build its options' model so that a fault in that is found here."""
    kind: type[WaveformSource[Any]] = plugin.load(WaveformSource)
    with plugin.blamed():
        if not (isinstance(kind.options_model, type) and issubclass(kind.options_model, SourceOptions)):
            raise ContractError("has an options_model that is not a subclass of streamproc.SourceOptions")
        kind.options_model.model_rebuild()
    return kind


class PluginSource(Source):
    """A plugin's source, read one time window after another."""

    def __init__(self, plugin: Plugin, options: SourceOptions, wanted: Wanted) -> None:
        super().__init__()
        self._plugin, kind, (start, end) = plugin, source_class(plugin), wanted.span
        limits = {"start": None if start == EARLIEST else start, "end": None if end == LATEST else end}
        with plugin.blamed():
            self._reader = kind(options.model_copy(update=limits))
            self._index = Index(self._reader, wanted.span)
        if not self._index.channels:
            raise UserError(f"the {plugin} has no data{' in that time' if wanted.span != (EARLIEST, LATEST) else ''}.")
        self.channels, self.headers = dict(self._index.channels), list(self._index.stations)
        assume_of_each((f"The {plugin}", note) for note in self._index.notes)
        self.stations = [station for station in self.headers if station.is_placed]
        self.exclude_time_outliers(self._index.pieces["start"], self._index.pieces["end"])

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        wanted = frozenset(self._index.channels.keys() & set(array.ids))
        rates = {rate for channel in wanted for rate in self._index.channels[channel].rates}
        for window in self._index.windows(span, interval(max(rates), window_samples(len(wanted)))):
            with self._plugin.blamed():
                packets = self._index.read(self._reader, wanted, window)
            yield Batch(packets, window[1] - interval(min(rates)))  # The next may start just before its window.
