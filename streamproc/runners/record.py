"""The contents of `run.json`."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import (
    ASSUMPTION_ATTRIBUTE,
    ROOT_CAUSE_ATTRIBUTE,
    SEVERITIES,
    SEVERITY_ATTRIBUTE,
    Finding,
    is_root_cause,
)
from streamproc.catalog.model import Site
from streamproc.catalog.sites import site_of
from streamproc.config.plan import Plan
from streamproc.engine.data import Channels, Output
from streamproc.engine.node import Node
from streamproc.errors import UserError, current_site, log, with_site
from streamproc.times import format_time
from streamproc.version import __version__

MAX_WARNINGS = 100
MAX_ALIKE = 5
"""Findings that differ only in their sensors and numbers, of which the account gives this many and counts the rest."""
_MAX_KEPT = 5000  # Findings of each severity. A daemon must not gather them without end.
_SENSOR_KEYS = (
    "id", "latitude", "longitude", "x_km", "y_km", "elevation_m", "depth_m", "gain", "units", "azimuth", "dip", "rate",
)  # fmt: skip
_FIBRE_KEYS = ("distance_m", "gauge_m", "tangent")
_PLACE_KEYS = ("id", "east_km", "north_km", "up_km", "distance_m")


class Warnings(logging.Handler):
    """The first warnings of a run, how many there were, and all its findings about the input.

    Made while working for a network's site, it takes only that site's. Otherwise it takes all, and names their sites.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self.count = 0
        self.findings: dict[str, Finding] = {}
        self._root_causes: list[str] = []
        """Without their site's name."""
        self._wordings, self._severities = Counter[str](), Counter[str]()
        self._site = current_site.get()

    def emit(self, record: logging.LogRecord) -> None:
        if self._site and self._site != current_site.get():
            return
        message = record.getMessage() if self._site else with_site(record.getMessage())
        if message in self.findings:
            return
        self.count += 1
        if hasattr(record, ASSUMPTION_ATTRIBUTE):
            severity = getattr(record, SEVERITY_ATTRIBUTE, SEVERITIES[-1])
            if self._severities[severity] >= _MAX_KEPT:
                return
            finding = self.findings[message] = Finding(message, severity, getattr(record, ROOT_CAUSE_ATTRIBUTE, False))
            self._root_causes += [record.getMessage()] if finding.is_root_cause else []
            self._severities[severity] += 1
            self._wordings[wording := _wording(finding)] += 1
            if self._wordings[wording] > MAX_ALIKE:
                return
        if len(self.messages) < MAX_WARNINGS:
            self.messages.append(message)

    def root_causes_first(self, messages: Iterable[str]) -> list[str]:
        """Return some of the messages, in the order in which to show them."""
        return sorted(messages, key=lambda message: not is_root_cause(self.findings.get(message) or message))

    def explain(self, error: UserError) -> None:
        """Put the first root cause in front of an error, which may only follow from it."""
        if self._root_causes and not any(cause in error.message for cause in self._root_causes):
            cause = next(each for each in self.findings.values() if each.is_root_cause)
            error.message = f"{cause} The run then stopped: {error.message}"
            error.args = (error.message,)

    @property
    def assumptions(self) -> list[str]:
        return list(self.findings)

    @property
    def data_health(self) -> list[dict[str, str]]:
        """The findings, worst first, each with its `severity` and `message`."""
        account, seen = [], Counter[str]()
        for finding in sorted(
            self.findings.values(), key=lambda f: (SEVERITIES.index(f.severity), not f.is_root_cause)
        ):
            seen[wording := _wording(finding)] += 1
            if seen[wording] <= MAX_ALIKE:
                rest = self._wordings[wording] - MAX_ALIKE if seen[wording] == MAX_ALIKE else 0
                more = f" There {'is' if rest == 1 else 'are'} {rest:,} more like this." if rest else ""
                account.append({"severity": finding.severity, "message": finding + more})
        return account


def _wording(finding: Finding) -> str:
    """Return a finding's plain words, without its codes, paths and numbers."""
    return " ".join([finding.severity, *re.findall(r"(?<!\S)[a-z]+(?=[,.:;]?(?:\s|$))", finding)])


@contextmanager
def collecting_warnings(earlier: Warnings | None = None) -> Iterator[Warnings]:
    log.addHandler(warnings := earlier or Warnings())
    try:
        yield warnings
    except UserError as error:
        warnings.explain(error)
        raise
    finally:
        log.removeHandler(warnings)


def run_record(plan: Plan, status: str, counts: Mapping[str, int], warnings: Warnings) -> dict[str, Any]:
    """Return the contents of `run.json`. `counts` has the samples or rows that each output has given so far."""
    buffers, array = plan.pipeline.buffers, plan.array
    first = buffers.released if buffers.first is None else buffers.first
    length = buffers.released - first
    tallies = [{name: int(values[row]) for name, values in buffers.tally.items()} for row in range(len(array))]
    masked: dict[str, dict[str, int]] = defaultdict(dict)
    for node in plan.chain.nodes:
        for cause, of_channels in node.stage.masked().items():
            for channel, count in zip(
                node.stage.source.array.ids if node.stage.source.array else (), of_channels.tolist(), strict=False
            ):
                if count:
                    masked[channel][f"{node.name}.{cause}"] = count
    return {
        "streamproc_version": __version__,
        "status": status,
        "start": format_time(plan.grid.time(first)) if length else None,
        "end": format_time(plan.grid.time(buffers.released)) if length else None,
        "rate": plan.grid.rate,
        "configuration": plan.config.resolved(),
        "array": {
            "centre": _centre(array),
            "aperture_km": array.aperture,
            "min_channels": array.min_channels,
            **({"waves_from": "above"} if array.is_from_above else {}),
            "sensors": describe_sensors(array),
        },
        "outputs": {
            name: _describe(plan.chain.outputs[name], plan.file_ids.get(name, ()), counts.get(name, 0))
            | {"latency": plan.chain.latency[name]}
            | _declarations(plan.chain.node_of(name), name, len(array))
            | _describe_channels(plan.chain.outputs[name], array)
            for name in plan.chain.written
        },
        # A stage may have masked channels that a rotation made.
        "channels": {channel: {"masked": counts} for channel, counts in masked.items()}
        | {
            channel: {"missing": length - tally["valid"], **tally, "masked": masked.get(channel, {})}
            for channel, tally in zip(array.ids, tallies, strict=True)
        },
        "warnings": warnings.messages,
        "warning_count": warnings.count,
        "assumptions": warnings.assumptions,
        "data_health": warnings.data_health,
    }


def site_of_picks(plan: Plan, output: str) -> Site:
    """Return the site of a table of picks, or of the picks that its events were made from, as `Run.site` will."""
    node = plan.chain.node_of(output)
    bulletin = _declarations(node, output, len(plan.array)).get("picks", output)
    declared = _declarations(plan.chain.node_of(bulletin), bulletin, len(plan.array))
    return site_of(_describe_array(plan.array), declared, plan.config.array.code)


def _describe_array(array: SensorArray) -> dict[str, Any]:
    return {"centre": _centre(array), "aperture_km": array.aperture, "sensors": describe_sensors(array)}


def _describe_steering(array: SensorArray) -> dict[str, Any]:
    """Return what it takes to form a beam of these sensors as their stage does."""
    calibration = array.calibration if array.calibration and array.calibration.covers(array.sites) else None
    return {
        "sensors": [
            {key: sensor[key] for key in ("id", "east_km", "north_km", "up_km", "azimuth", "dip")}
            | {"time_correction": float(static)}
            for sensor, static in zip(describe_sensors(array), array.statics, strict=True)
        ],
        "slowness_corrections": calibration.slowness.model_dump(mode="json") if calibration else None,
    }


def _centre(array: SensorArray) -> dict[str, float] | None:
    return dict(zip(("latitude", "longitude"), array.centre, strict=True)) if array.centre else None


def describe_sensors(array: SensorArray) -> list[dict[str, Any]]:
    return [
        {key: getattr(station, key) for key in _SENSOR_KEYS}
        | dict(zip(("east_km", "north_km", "up_km"), position.tolist(), strict=True))
        | ({key: getattr(station, key) for key in _FIBRE_KEYS} if station.distance_m is not None else {})
        for station, position in zip(array.stations, array.positions, strict=True)
    ]


def _declarations(node: Node, output: str, channels: int) -> dict[str, Any]:
    """Return what the stage says of this output: its separate array, its kind and picks, and its search.

    `channels` is the size of the whole array.
    """
    found: dict[str, Any] = {}
    if (array := node.stage.source.array) and array.own_array:
        found["array"] = _describe_array(array)
    if table := node.published_tables.get(output):
        if table.kind == "picks" and array and not array.own_array and len(array) < channels:
            found["subarray"] = {"ids": list(array.ids), "aperture_km": array.aperture}
        found["table_kind"] = table.kind
        if table.kind == "picks" and (templates := table.choices.get("template")):  # Their folder may change.
            found["templates"] = list(templates)
        if table.kind == "picks" and array:
            found["reads"] = {"output": node.input_name} | _describe_steering(array)
        own_picks = [name for name, each in node.published_tables.items() if each.kind == "picks"]
        if table.kind in ("events", "associations") and (sources := [*node.stage.tables, *own_picks]):
            found["picks"] = sources[0]
    if search := node.search:
        bands = [[float(low), float(high)] for low, high in search.bands]
        found["search"] = {"bands": bands, "max_slowness": float(search.max_slowness)}
    return found


def _describe_channels(output: Output, source: SensorArray) -> dict[str, Any]:
    """Return the band of an output of sensor channels, and their places if a stage has made new ones."""
    if not (isinstance(output, Channels) and output.array):
        return {}
    found: dict[str, Any] = {"band": list(output.band)} if output.band else {}
    own = dict(zip(source.ids, source.stations, strict=True))
    if any(own.get(each.id) != each for each in output.array.stations):
        sensors = describe_sensors(output.array)
        found["places"] = [{key: each[key] for key in _PLACE_KEYS if key in each} for each in sensors]
    return found


def _describe(output: Output, ids: tuple[str, ...], count: int) -> dict[str, Any]:
    if isinstance(output, Channels):
        return {
            "kind": "traces",
            "ids": list(ids),
            "units": output.units,
            "rate": output.grid.rate,
            "samples": count,
        } | ({"sensors": list(output.array.ids)} if output.array else {})
    return {
        "kind": "table",
        "columns": list(output.dtype.names or ()),
        "formats": list(output.formats),
        "rows": count,
    } | ({"axes": dict(output.axes)} if output.axes else {})
