"""Which rows and which states of health a rule is about."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.grades import CONTINUATION, GRADE, grades_of
from streamproc.catalog.rows import columns_of
from streamproc.catalog.target_names import TARGET, names_in
from streamproc.config.alert_options import ConditionOptions, RuleOptions
from streamproc.engine.data import Rows
from streamproc.runners.live.alerts import wording
from streamproc.runners.live.status import Status

_LEAST_GIGABYTES = 1.0


def wraps(condition: ConditionOptions) -> bool:
    return condition.min is not None and condition.max is not None and condition.min > condition.max


def matching(rule: RuleOptions, rows: Rows) -> Rows:
    return rows[meets(rule, rows)]


def meets(rule: RuleOptions, rows: Rows) -> NDArray[np.bool_]:
    """Return which rows meet a rule. One site's table may lack a column that another's has, and then none does."""
    is_met = np.ones(len(rows), bool)
    for column, condition in rule.where.items():
        if column not in columns_of(rows) or rows.dtype[column].kind not in ("U" if condition.one_of else "biuf"):
            return np.zeros(len(rows), bool)
        values = rows[column]
        if condition.one_of:
            is_named = [column == TARGET and bool({*names_in(each)} & {*condition.one_of}) for each in values.tolist()]
            is_met &= np.isin(values, condition.one_of) | np.array(is_named, bool)
            continue
        above = values >= (-np.inf if condition.min is None else condition.min)
        below = values <= (np.inf if condition.max is None else condition.max)
        is_met &= above | below if wraps(condition) else above & below
    if rule.target:
        cells = rows[TARGET].tolist() if TARGET in columns_of(rows) else [""] * len(rows)
        is_met &= np.array([bool(targets_in(rule, str(cell))) for cell in cells], bool)
    return is_met


def continues(rule: RuleOptions, rows: Rows) -> NDArray[np.bool_]:
    """Return which rows may prolong a `lasting` signal. A continuation has no onset to give it a grade or an SNR."""
    if rule.lasting is None:
        return np.zeros(len(rows), bool)
    where = {column: condition for column, condition in rule.where.items() if column not in (GRADE, "snr")}
    return np.asarray(meets(rule.model_copy(update={"where": where}), rows) & (grades_of(rows) == CONTINUATION))


def targets_in(rule: RuleOptions, cell: str) -> list[str]:
    """Return those of a cell's targets that a rule asks for. One with no `target` gets an empty name."""
    if not rule.target:
        return [""]
    return [name for name in names_in(cell) if rule.target is True or name in rule.target]


class HealthCheck(NamedTuple):
    """The result of a rule on health: whether there is a fault, and a sentence that says so."""

    is_fault: bool
    text: str


def _why_stalled(status: Status) -> str:
    """Return where to look first, and from when data are missing."""
    reached = "The folder can be listed" if status.follows_folder else "The server is connected"
    if lost := [server.address for server in status.servers if not server.is_connected]:
        lack = "Nothing can be listed in" if status.follows_folder else "There is no connection to"
        cause = f"{lack} {wording.series(lost, 'or')}."
    elif not status.servers:
        cause = status.fault
    elif status.sensors:
        cause = f"{reached}. Live sensors: {status.live_sensors} of {status.sensors}."
    else:
        cause = f"{reached}, and no data have come."
    until = status.processed_until
    return wording.sentences(cause, f"The data end at {wording.moment(until)}." if until else "")


def check_health(rule: RuleOptions, status: Status, directory: Path) -> HealthCheck | None:
    """Evaluate a rule on health.

    Returns None while it is too early to say, so that a restart does not pass for a recovery.
    """
    if rule.health == "disk":
        free, least = shutil.disk_usage(directory).free / 1e9, rule.limit or _LEAST_GIGABYTES
        return HealthCheck(free < least, f"{free:.2f} GB are free for the output; the limit is {least:g}.")
    is_flowing = status.has_output and status.is_healthy
    if rule.health == "stall":
        if status.is_healthy:
            return HealthCheck(False, "Output is flowing.") if status.has_output else None
        return HealthCheck(True, f"No valid output for {status.stalled_for:.0f} s. {_why_stalled(status)}".rstrip())
    if rule.health == "lag":
        most = rule.limit or status.max_lag
        text = f"Output is {status.lag:.0f} s behind the newest data; the limit is {most:g}."
        return HealthCheck(status.lag > most, text) if is_flowing or status.lag > most else None
    least, live = rule.limit or status.needed_sensors, status.live_sensors
    text = f"{live} sensors are live; the limit is {least:g}."
    return HealthCheck(live < least, text) if live >= least or status.is_settled else None
