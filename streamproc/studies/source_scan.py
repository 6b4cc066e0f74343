"""`analyze source-scan`: the events that a `source_scan` stage finds, each with its map."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.array.sphere import Floats, wrapped
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import given_files
from streamproc.engine.data import Table
from streamproc.errors import UserError
from streamproc.io.sinks.memory import RowCollector
from streamproc.io.sources.source import Span
from streamproc.runners.delivery import Delivery
from streamproc.runners.replay import run
from streamproc.stages.source_scan.region import Region
from streamproc.stages.source_scan.stage import MAPS, SourceScan
from streamproc.studies.common.maps import map_extent
from streamproc.studies.common.sensors import chosen_stage, prepare_only
from streamproc.studies.common.study import Study
from streamproc.times import format_time

_MOST_MAPS = 12
_FLOOR_DB = -12
_LABELS = {"latitude": "Latitude", "longitude": "Longitude", "y_km": "North, km", "x_km": "East, km"}


class _Strongest(RowCollector):
    """A collector that keeps only the maps that will be drawn."""

    def write(self, product: np.ndarray) -> None:
        rows = np.concatenate([self.rows(), product])
        self._parts = [rows[np.sort(np.argsort(-rows["strength"].max(axis=(1, 2)), kind="stable")[:_MOST_MAPS])]]


def study_source_scan(config: Config, files: Sequence[Path] | None, span: Span, name: str | None) -> Study:
    position = chosen_stage(config, name, lambda options: options.type == "source_scan", "source_scan")
    if position is None:
        raise UserError(
            "the chain has no source_scan. Add one after a bandpass, as in "
            "{type: source_scan, latitude: [45, 50], longitude: [150, 155]}."
        )
    kind, options = config.stages[position]
    prepare_only(config, position)
    config.stages.append((kind, options.model_copy(update={"maps": True, "write": True})))
    plan = Plan(config, given_files(config, files), span)
    stage = plan.chain.nodes[-1].stage
    assert isinstance(stage, SourceScan)
    table, of_maps = stage.outputs.values()
    assert isinstance(table, Table)
    assert isinstance(of_maps, Table)
    events, maps = RowCollector(table), _Strongest(of_maps)
    run(plan, Delivery([(options.name, events), (f"{options.name}.{MAPS}", maps)]))

    found = [
        {"time": format_time(int(row["time"].astype(np.int64))), **{key: row[key].item() for key in table.columns}}
        for row in events.rows()
    ]
    summary = [f"{stage.describe()}: {len(found)} event{'s' * (len(found) != 1)}."]
    strongest = sorted(
        sorted(found, key=lambda event: -event["strength"])[:_MOST_MAPS], key=lambda event: event["time"]
    )
    summary += [
        f"{event['time']}  "
        + ", ".join(f"{key} {event[key]:g}" for key in table.columns if key in stage.region.axes)
        + f": strength {event['strength']:.3g}, semblance {event['semblance']:.2f}"
        for event in strongest
    ]
    titles = [format_time(time) for time in maps.rows()["time"].astype(np.int64).tolist()]
    figure = draw_events(stage.region, titles, maps.rows()["strength"], found)
    return Study("source_scan", summary, {"stage": options.name, "events": found}, figure)


def draw_events(region: Region, titles: Sequence[str], maps: Floats, events: Sequence[Mapping[str, Any]]) -> Figure:
    """Return a figure of the network and its grid, and then each event's map."""
    columns = min(len(maps) + 1, 4)
    rows = -(-(len(maps) + 1) // columns)
    figure = Figure(figsize=(4.2 * columns + 0.8, 3.9 * rows), layout="constrained")
    overview, *panels = (figure.add_subplot(rows, columns, place + 1) for place in range(len(maps) + 1))
    (north_name, north), (east_name, east) = region.axes.items()

    def eastward(values: Any) -> Any:
        """Return longitudes on the grid's side of the date line."""
        return east.mean() + wrapped(np.subtract(values, east.mean())) if region.is_geographic else values

    overview.fill(east[[0, -1, -1, 0]], north[[0, 0, -1, -1]], facecolor="0.9", edgecolor="0.4", label="Grid")
    overview.plot(eastward(region.sensors[:, 1]), region.sensors[:, 0], "^", color="#1f5fa8", label="Sensors")
    places = np.array([(event[east_name], event[north_name]) for event in events]).reshape(-1, 2)
    overview.plot(eastward(places[:, 0]), places[:, 1], "+", color="#c8502a", label="Events")
    overview.set_title(f"Events found: {len(events)}")
    overview.legend(fontsize=8)
    for axes, title, strength in zip(panels, titles, maps, strict=True):
        decibels = 10 * np.log10(np.maximum(strength / strength.max(), 1e-6))
        image = axes.imshow(
            decibels, origin="lower", extent=map_extent(region), aspect="auto", vmin=_FLOOR_DB, vmax=0, cmap="magma"
        )
        axes.set_title(f"{title[:21].replace('T', ' ')}, strength {strength.max():,.0f}", fontsize=10)
        if axes is panels[-1]:
            figure.colorbar(image, label="dB below the peak", shrink=0.8)
    for axes in (overview, *panels):
        axes.set(xlabel=_LABELS[east_name], ylabel=_LABELS[north_name])
    return figure
