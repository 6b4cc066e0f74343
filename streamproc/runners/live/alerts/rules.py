"""Which rows and which states of health a rule is about, and their words."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamproc.config.alert_options import ConditionOptions, RuleOptions
from streamproc.config.plan import Plan
from streamproc.engine.data import Rows, Table
from streamproc.errors import UserError, log, suggestion, within
from streamproc.runners.live.status import Status

_LEAST_GIGABYTES = 1.0


def check_rules(plan: Plan) -> None:
    """Refuse a rule that does not fit its table, and warn of a value that a column never takes."""
    tables = {name: output for name, output in plan.chain.outputs.items() if isinstance(output, Table)}
    for position, rule in enumerate(plan.config.alerts.rules if plan.config.alerts else ()):
        with plan.config.explaining(), within("alerts", "rules", position):
            if rule.table is None:
                continue
            if rule.table not in tables:
                raise UserError(
                    f"no stage gives a table called '{rule.table}'. {suggestion(rule.table, tables)}", "table"
                )
            for column, condition in rule.where.items():
                with within("where", column):
                    _check_condition(tables[rule.table], column, condition)
                for problem in _impossible_values(tables[rule.table], column, condition):
                    try:
                        with plan.config.explaining():  # For the file and the line.
                            raise UserError(problem, "alerts", "rules", position, "where", column)
                    except UserError as placed:
                        log.warning(placed.message)


def _impossible_values(table: Table, column: str, condition: ConditionOptions) -> Iterator[str]:
    if (choices := table.choices.get(column)) is not None:
        for value in condition.one_of or ():
            if value and value not in choices:
                yield f"this column is never '{value}'. {_nearest(value, list(dict.fromkeys(choices)))}"
    edges = [edge for edge in (condition.min, condition.max) if edge is not None]
    low, high = table.ranges.get(column, (-math.inf, math.inf))
    if outside := [edge for edge in edges if not low <= edge <= high]:
        yield f"this column is never {outside[0]:g}. Give a limit from {low:g} to {high:g}."
    elif table.dtype[column].kind in "biu" and len(edges) == 2 and np.ceil(edges[0]) > edges[1]:
        yield f"this column has whole numbers, and none is from {edges[0]:g} to {edges[1]:g}. Widen the limits."


def _nearest(value: str, choices: list[str]) -> str:
    """Return a sentence that suggests choices for a value that is not one of them.

    PKP stands for its branches, and a station's code for its channels, better than for the nearest spelling.
    """
    longer = [choice for choice in choices if choice.startswith(value) or f".{value}." in choice]
    return f"Did you mean {' or '.join(map(repr, longer[:6]))}?" if longer else suggestion(value, choices)


def _check_condition(table: Table, column: str, condition: ConditionOptions) -> None:
    usable = [name for name in table.columns if table.dtype[name].kind in "biufU"]
    if column not in usable:
        raise UserError(f"the table has no column of numbers or text called '{column}'. {suggestion(column, usable)}")
    if (is_text := table.dtype[column].kind == "U") != bool(condition.one_of):
        raise UserError("this column is text. Give one_of." if is_text else "this column is a number. Give min or max.")
    if "azimuth" in column:
        if not all(0 <= (edge or 0) <= 360 for edge in (condition.min, condition.max)):
            raise UserError("an azimuth is from 0 to 360. A sector through north is as in {min: 350, max: 10}.")
    elif _wraps(condition):
        raise UserError("min is above max, so no row could meet this. Swap them.")


def _wraps(condition: ConditionOptions) -> bool:
    return condition.min is not None and condition.max is not None and condition.min > condition.max


def matching(rule: RuleOptions, rows: Rows) -> Rows:
    for column, condition in rule.where.items():
        values = rows[column]
        if condition.one_of:
            rows = rows[np.isin(values, condition.one_of)]
            continue
        above = values >= (-np.inf if condition.min is None else condition.min)
        below = values <= (np.inf if condition.max is None else condition.max)
        rows = rows[above | below if _wraps(condition) else above & below]
    return rows


def describe(row: np.void) -> str:
    """Return a row as one line of text, with every column that has one defined value."""
    parts = []
    for name in row.dtype.names or ():
        value, kind = row[name], row.dtype[name].kind
        if kind == "M" and not np.isnat(value):
            parts.append(f"{name} {np.datetime_as_string(value, 'ms')}Z")
        elif kind == "f" and np.isfinite(value):
            parts.append(f"{name} {value:.5g}")
        elif kind in "biuU" and str(value):
            parts.append(f"{name} {value}")
    return ", ".join(parts)


class HealthCheck(NamedTuple):
    """The result of a rule on health: whether there is a fault, and a sentence that says so."""

    is_fault: bool
    text: str


def check_health(rule: RuleOptions, status: Status, directory: Path) -> HealthCheck | None:
    """Evaluate a rule on health.

    Returns None while it is too early to say, so that a restart does not pass for a recovery.
    """
    if rule.health == "disk":
        free, least = shutil.disk_usage(directory).free / 1e9, rule.limit or _LEAST_GIGABYTES
        return HealthCheck(free < least, f"{free:.2f} GB are free for the output; the limit is {least:g}.")
    is_flowing = status.has_output and status.is_healthy
    if rule.health == "stall":
        text = "Output is flowing." if is_flowing else f"No valid output for {status.stalled_for:.0f} s."
        return HealthCheck(not is_flowing, text) if is_flowing or not status.is_healthy else None
    if rule.health == "lag":
        most = rule.limit or status.max_lag
        text = f"Output is {status.lag:.0f} s behind the newest data; the limit is {most:g}."
        return HealthCheck(status.lag > most, text) if is_flowing or status.lag > most else None
    least, live = rule.limit or status.needed_sensors, status.live_sensors
    text = f"{live} sensors are live; the limit is {least:g}."
    return HealthCheck(live < least, text) if live >= least or status.is_settled else None
