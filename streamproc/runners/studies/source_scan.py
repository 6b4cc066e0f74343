"""`analyze source-scan`: the events that a `source_scan` stage finds, each with its map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamproc.engine.data import Table
from streamproc.errors import UserError
from streamproc.io.sinks.memory import RowCollector
from streamproc.io.sources.source import Span
from streamproc.report.source_maps import draw_events
from streamproc.runners.config import Config
from streamproc.runners.delivery import Delivery
from streamproc.runners.plan import Plan
from streamproc.runners.replay import run
from streamproc.runners.studies.sensors import chosen_stage, prepare_only
from streamproc.runners.studies.study import Study
from streamproc.runners.survey import given_files
from streamproc.stages.source_scan import MAPS, SourceScan
from streamproc.times import format_time

_MOST_MAPS = 12


class _Strongest(RowCollector):
    """Keeps only the maps that will be drawn."""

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
