"""The picture of a replay: what the sensors recorded, and below it what each stage made of that."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from streamproc.config.plot_options import PlotOptions
from streamproc.engine.chain import SOURCE, Chain
from streamproc.engine.data import Block, Channels
from streamproc.engine.subset import rows_of
from streamproc.errors import UserError, suggestion
from streamproc.io.sinks.memory import TraceCollector
from streamproc.io.sinks.sink import Sink
from streamproc.io.sources.source import Span
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.wavefield import DenseChannels, WavefieldCollector
from streamproc.times import SECOND, format_time

MAX_SAMPLES = 20_000_000
_MOST_SENSORS = 24
_MOST_TRACES = 12
_COLOURS = ["#1f5fa8", "#1a7f4b", "#7a3fa0", "#a8601f"]
_MARK = "#c0392b"


class TracePicture:
    """The picture that `output.plot` asks for. `collectors` are the sinks for the outputs that it shows."""

    def __init__(self, options: PlotOptions, chain: Chain, span: Span) -> None:
        self._options = options
        self._start = span[0] if options.start is None else options.start
        self._end = min(self._start + round(options.duration * SECOND), span[1])
        if self._end <= max(self._start, span[0]):
            raise UserError(f"the data run from {format_time(span[0])} to {format_time(span[1])}.", "start")
        self._outputs = {name: output for name, output in chain.outputs.items() if isinstance(output, Channels)}
        traces = [name for name, output in self._outputs.items() if output.count == 1]
        self._columns = options.columns or {"": [name for name in traces if name in chain.written][:_MOST_TRACES]}
        self._nodes = {name: node for node in chain.nodes for name in node.outputs}
        shown = [name for names in self._columns.values() for name in names]
        for name in shown:
            if name not in traces:
                raise UserError(f"no single trace is called '{name}'. {suggestion(name, traces)}", "columns")
        self._sensors = shown[0] if shown else chain.written[0] if chain.written[0] in self._outputs else SOURCE
        while self._outputs[self._sensors].array is None:
            self._sensors = self._nodes[self._sensors].input_name
        self._wavefield = self._wavefield_collector(self._outputs[self._sensors])
        self._traces = {
            name: TraceCollector(self._outputs[name].count, self._outputs[name].grid, (self._start, self._end))
            for name in (shown if self._wavefield else [self._sensors, *shown])
        }
        self.collectors: dict[str, Sink[Block]] = {self._sensors: self._wavefield} if self._wavefield else {}
        self.collectors |= self._traces
        seconds = (self._end - self._start) / SECOND
        if (
            sum(seconds * self._outputs[name].grid.rate * self._outputs[name].count for name in self._traces)
            > MAX_SAMPLES
        ):
            raise UserError(f"the picture would hold over {MAX_SAMPLES:,} samples. Shorten it.", "duration")

    def _wavefield_collector(self, sensors: Channels) -> WavefieldCollector | None:
        """Return the collector of one component of a dense array, or None for any other array."""
        assert sensors.array
        if not Layout.of_array(sensors.array).is_dense:
            return None
        components = sensors.array.components()
        rows = components.get("Z", next(iter(components.values()))).tolist()
        channels = DenseChannels.of(rows_of(sensors, rows), f"from {self._sensors}")
        return WavefieldCollector(channels, (self._start, self._end), rows if len(components) > 1 else None)

    def save(self, path: Path) -> None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        depth = max(len(names) for names in self._columns.values())
        with rc_context({"text.parse_math": False, "font.size": 10, "axes.titlesize": 11}):
            figure = Figure(figsize=(12, 4.4 + 1.35 * depth), layout="constrained")
            grid = figure.add_gridspec(1 + depth, len(self._columns), height_ratios=[3.2] + [1] * depth)
            self._draw_sensors(figure.add_subplot(grid[0, :]))
            for column, (heading, names) in enumerate(self._columns.items()):
                first = None
                for row, name in enumerate(names):
                    axes = figure.add_subplot(grid[1 + row, column], sharey=first)
                    first = first or axes
                    self._draw_trace(axes, name, _COLOURS[column % len(_COLOURS)], is_last=row == len(names) - 1)
                    axes.set_title(
                        fill(heading, 110 // len(self._columns)) if row == 0 else "", loc="left", weight="bold"
                    )
            figure.suptitle(self._options.title, weight="bold", fontsize=13)
            figure.savefig(path, dpi=110)

    def _curves(self, name: str, channel: int) -> list[tuple[Any, Any]]:
        collector = self._traces[name]
        return [
            ((time - self._start) / SECOND + np.arange(len(samples)) / collector.grid.rate, samples)
            for time, samples in collector.runs(channel)
        ]

    def _draw_image(self, axes: Any, collector: WavefieldCollector) -> None:
        from streamproc.report.loading.distance_image import DistanceImage
        from streamproc.report.plots.image_charts import SIZE, draw_image

        image = DistanceImage.of(collector.wavefield(), SIZE)
        edges = ((time - self._start) / SECOND for time in (image.timeline.start, image.timeline.end))
        draw_image(axes, image, (next(edges), next(edges)), (1.008, 0, 0.012, 0.88))
        axes.set_title(fill(image.note, 170), loc="left", fontsize=9)

    def _draw_wiggles(self, axes: Any) -> None:
        array = self._outputs[self._sensors].array
        assert array is not None
        rows = range(0, len(array), -(-len(array) // _MOST_SENSORS))
        curves = [[(x, y - y.mean()) for x, y in self._curves(self._sensors, row)] for row in rows]
        peaks = [np.abs(y).max() for of_sensor in curves for _, y in of_sensor]
        scale = float(np.median(peaks) if peaks else 0) or 1.0
        for level, of_sensor in enumerate(curves):
            for seconds, samples in of_sensor:
                axes.plot(seconds, 1.1 * samples / scale - level, color="0.25", linewidth=0.6)
        axes.set_yticks(-np.arange(len(rows)), [array.ids[row].split(".")[1] for row in rows], fontsize=7)
        axes.set_title(f"What the {len(array)} sensors recorded ({self._sensors})", loc="left", weight="bold")
        axes.margins(y=0.08)

    def _draw_sensors(self, axes: Any) -> None:
        if self._wavefield:
            self._draw_image(axes, self._wavefield)
        else:
            self._draw_wiggles(axes)
        self._finish(axes, is_last=True)
        for label, time in self._options.marks.items():
            place = ((time - self._start) / SECOND, 1)
            axes.annotate(
                label, place, (3, -2), xycoords=("data", "axes fraction"), textcoords="offset points",
                color=_MARK, va="top",
            )  # fmt: skip

    def _draw_trace(self, axes: Any, name: str, colour: str, is_last: bool) -> None:
        for seconds, samples in self._curves(name, 0):
            axes.plot(seconds, samples, color=colour, linewidth=0.9)
        kind = self._nodes[name].stage.options.type if name in self._nodes else SOURCE
        axes.text(0.99, 0.95, f"{name} ({kind})", transform=axes.transAxes, ha="right", va="top")
        axes.set_ylabel(self._outputs[name].units, fontsize=8)
        self._finish(axes, is_last)

    def _finish(self, axes: Any, is_last: bool) -> None:
        for time in self._options.marks.values():
            axes.axvline((time - self._start) / SECOND, color=_MARK, linewidth=0.8, linestyle=":")
        axes.set_xlim(0, (self._end - self._start) / SECOND)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelbottom=is_last)
        if is_last:
            axes.set_xlabel(f"Seconds after {format_time(self._start).replace('.000000', '')}", fontsize=9)
