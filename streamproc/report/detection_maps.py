"""The f-k map at a detection: one that the run wrote, or else one made from its recordings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import ALWAYS
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Table
from streamproc.errors import UserError
from streamproc.io.sinks.memory import RowCollector
from streamproc.io.sources.tables import read_npy
from streamproc.report.charts import SlownessMap
from streamproc.report.table_digest import TableDigest
from streamproc.report.timeline import Timeline
from streamproc.runners.delivery import Delivery
from streamproc.runners.replay import run
from streamproc.times import SECOND, parse_time

_LOCAL_SOURCES = ("files", "sds", "synthetic")  # A report never goes to the network.
_WARM_UP_PERIODS = 50
_NODES_TO_THE_EDGE = 60


class DetectionMaps:
    def __init__(self, directory: Path, record: Mapping[str, Any], tables: Sequence[TableDigest]) -> None:
        self._directory, self._configuration = directory, record["configuration"]
        self._written = [
            t for t in tables if list(t.axes) == ["north_slowness", "east_slowness"] and "power" in t.means
        ]
        self._span = (parse_time(record["start"]), parse_time(record["end"])) if record["start"] else ALWAYS
        self.excuse = ""
        """Why a map is missing."""

    def at(self, output: str, row: np.void) -> SlownessMap | None:
        """For a row of the bulletin called `output`."""
        if np.isnan(row["slowness"]):
            return None
        try:
            return self._stored(row) or self._made(output.partition(".")[0], row)
        except UserError as error:
            self.excuse = error.message.removeprefix("configuration: ")
            return None

    def _stored(self, row: np.void) -> SlownessMap | None:
        """The strongest map while the arrival lasted."""
        onset = int(row["time"].astype(np.int64))
        during = Timeline(onset, onset + round(max(_value(row, "duration"), 1) * SECOND))
        for table in self._written:
            days = during.read(self._directory / table.name, ".npy", read_npy)
            maps = [day["power"][place] for day in days for place in np.flatnonzero(during.holds(day["time"]))[:200]]
            if maps:
                return SlownessMap(max(maps, key=np.max), table.axes, table.name)
        return None

    @cached_property
    def _plan(self) -> Plan | None:
        if (self._configuration["source"] or {}).get("type") not in _LOCAL_SOURCES:
            raise UserError("the run's data are not on this machine.")
        try:
            return Plan(Config(self._configuration), span=self._span)
        except UserError as error:
            self.excuse = f"the run's recordings cannot be read ({error.message.rstrip('.')})."
            return None

    def _made(self, stage: str, row: np.void) -> SlownessMap | None:
        """Bartlett's spectrum of the detector's own input, in the detection's band, from the onset on."""
        low, high = _value(row, "band_low"), _value(row, "band_high")
        if not 0 < low < high or (whole := self._plan) is None:
            return None
        nodes = {node.name: node for node in whole.chain.nodes}
        detector, rate = nodes[stage].stage, nodes[stage].stage.source.grid.rate
        reach = getattr(detector.options, "max_slowness", None) or 2 * float(row["slowness"])
        window = max(5 / low, 2 * whole.array.aperture * float(row["slowness"]), min(_value(row, "duration"), 15 / low))
        chain = [
            {
                "name": stage, "type": "fk", "input": nodes[stage].input_name, "band": [low, min(high, 0.49 * rate)],
                "channels": detector.options.channels, "component": detector.options.component, "maps": True,
                "window": window, "step": window / 4,
                "max_slowness": reach, "slowness_step": reach / _NODES_TO_THE_EDGE,
            }
        ]  # fmt: skip
        while chain[0]["input"] != SOURCE:
            node = nodes[chain[0]["input"].partition(".")[0]]
            chain.insert(0, node.stage.options.model_dump(mode="json") | {"input": node.input_name, "write": False})
        centre = int(row["time"].astype(np.int64)) + round(0.4 * window * SECOND)
        span = centre - round((window + _WARM_UP_PERIODS / low) * SECOND), centre + round(2 * window * SECOND)
        array = self._configuration["array"] | {"rate": whole.grid.rate}
        plan = Plan(
            Config({"array": array, "chain": chain}, stations=whole.config.stations).without_saving(),
            whole.source,
            span,
        )
        table = plan.chain.outputs[f"{stage}.maps"]
        assert isinstance(table, Table)
        run(plan, Delivery([(f"{stage}.maps", collector := RowCollector(table))]))
        if not len(maps := collector.rows()):
            return None
        nearest = np.abs(maps["time"].astype(np.int64) - centre).argmin()
        return SlownessMap(maps["power"][nearest], table.axes, f"the recordings, {low:.2g}-{high:.2g} Hz")


def _value(row: np.void, column: str) -> float:
    return float(np.nan_to_num(row[column])) if column in (row.dtype.names or ()) else 0.0
