"""Checking the rules against the tables, the sites and the targets that they name."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.target_names import TARGET
from streamproc.config.alert_options import ConditionOptions, RuleOptions
from streamproc.config.model import Config
from streamproc.config.network import NetworkConfig
from streamproc.config.plan import Plan
from streamproc.engine.data import Table
from streamproc.errors import UserError, listing, log, suggestion, within
from streamproc.runners.live.alerts.network_rows import PICKS, events_table
from streamproc.runners.live.alerts.rules import wraps

Tables = Mapping[str, Table]
"""A chain's tables, by name."""
_AnyConfig = Config | NetworkConfig


def check_rules(plan: Plan) -> None:
    """Refuse a rule of one array that does not fit its table, and warn of a value that a column never takes."""
    config = plan.config
    for position, rule in _rules(config):
        with _about(config, position):
            for key in ("sites", "agree", "status"):
                if getattr(rule, key):
                    raise UserError("this is for a network's file, which has `sites`. Take it out.", key)
            _check_targets(rule, config)
            if rule.table:
                _check_table(rule, tables_of(plan))
        if rule.table:
            _warn_of_values(config, position, tables_of(plan)[rule.table])


def check_network_rules(config: NetworkConfig, known: Mapping[str, Tables]) -> None:
    """Refuse a rule that no site could meet, or that a site which it names could not, and warn of the rest.

    Nothing is held against an own site whose tables are not `known`.
    """
    for position, rule in _rules(config):
        with _about(config, position):
            _check_sites(rule, config)
            _check_targets(rule, config)
            if rule.is_for_the_network and not rule.health:
                if rule.lasting is not None:
                    raise UserError("an event has no duration. This is for the sites' picks.", "lasting")
                _check_columns(rule, table := PICKS if rule.agree else events_table())
            elif rule.status:
                raise UserError("this is for the network's own `events`, in a rule with no `sites`.", "status")
        if rule.health:
            continue
        if rule.is_for_the_network:
            _warn_of_values(config, position, table)
        else:
            _check_at_sites(config, position, known)


def check_destinations(config: _AnyConfig) -> None:
    """Refuse a rule that has nowhere to send its alerts. Only a replay does without."""
    for position, rule in _rules(config):
        if config.alerts and not (rule.to_env or config.alerts.to_env):
            with _about(config, position):
                raise UserError("its alerts have nowhere to go. Give it, or the section `alerts`, a `to_env`.")


def _rules(config: _AnyConfig) -> Iterator[tuple[int, RuleOptions]]:
    return enumerate(config.alerts.rules if config.alerts else ())


def tables_of(plan: Plan) -> Tables:
    return {name: output for name, output in plan.chain.outputs.items() if isinstance(output, Table)}


@contextmanager
def _about(config: _AnyConfig, position: int) -> Iterator[None]:
    with config.explaining(), within("alerts", "rules", position):
        yield


def _warn(config: _AnyConfig, position: int, problem: str, *place: str) -> None:
    try:
        with _about(config, position):  # For the file and the line.
            raise UserError(problem, *place)
    except UserError as placed:
        log.warning(placed.message)


def _check_sites(rule: RuleOptions, config: NetworkConfig) -> None:
    for name in rule.sites or ():
        if name not in config.sites:
            raise UserError(f"no site is called '{name}'. {suggestion(name, config.sites)}", "sites")
        if rule.health in ("sensors", "disk") and not config.sites[name].config:
            raise UserError(f"{name} runs on its own, so only its own daemon knows its {rule.health}.", "sites")
    if rule.agree and rule.agree > (count := len(set(rule.sites or config.sites))):
        raise UserError(f"the rule has only {count} site{'s' * (count > 1)} to agree. Lower this.", "agree")


def _check_targets(rule: RuleOptions, config: _AnyConfig) -> None:
    known = [each.name for each in config.targets]
    if rule.target and not known:
        raise UserError("the file has no `targets`. Add that section.", "target")
    for name in rule.target if isinstance(rule.target, list) else ():
        if name not in known:
            raise UserError(f"no target is called '{name}'. {suggestion(name, known)}", "target")


def _check_at_sites(config: NetworkConfig, position: int, known: Mapping[str, Tables]) -> None:
    assert config.alerts
    rule, fitting, refusals, is_all_known = config.alerts.rules[position], [], dict[str, UserError](), True
    for name, site in config.sites.items():
        is_all_known &= name in known or not site.config or not rule.is_for(name)
        if rule.is_for(name) and (name in known or not site.config):
            tables = known[name] if site.config else {site.picks or BULLETIN: PICKS}
            try:
                _check_table(rule, tables)
                fitting.append(tables[rule.table or ""])
            except UserError as error:
                refusals[name] = error
    if not refusals:
        for table in fitting[:1]:
            _warn_of_values(config, position, table)
        return
    # The site that has the table has the most useful fault.
    name, fault = min(refusals.items(), key=lambda each: each[1].place == ("table",))
    reason = f"at {name}, {'which is only followed, ' * (not config.sites[name].config)}{fault.message}"
    if rule.sites or (is_all_known and not fitting):
        with _about(config, position):
            raise UserError(reason, *fault.place)
    if is_all_known:
        _warn(config, position, f"it is never met at {listing(refusals)}: {reason} Or give the rule its `sites`.")


def _check_table(rule: RuleOptions, tables: Tables) -> None:
    assert rule.table
    if rule.table not in tables:
        raise UserError(f"no stage gives a table called '{rule.table}'. {suggestion(rule.table, tables)}", "table")
    _check_columns(rule, tables[rule.table])


def _check_columns(rule: RuleOptions, table: Table) -> None:
    is_undirected = table.kind == "picks" and "backazimuth" not in table.columns
    if rule.target and (TARGET not in table.columns or is_undirected):
        raise UserError("only events, and picks with a back-azimuth, bear a target's name.", "target")
    if rule.lasting is not None and "duration" not in table.columns and table.kind != "windows":
        raise UserError(
            "the rows have no `duration`. This is for a `detect`, `pmcc` or `fk` that runs here.", "lasting"
        )
    for column, condition in rule.where.items():
        with within("where", column):
            _check_condition(table, column, condition)


def _warn_of_values(config: _AnyConfig, position: int, table: Table) -> None:
    assert config.alerts
    for column, condition in config.alerts.rules[position].where.items():
        for problem in _impossible_values(table, column, condition):
            _warn(config, position, problem, "where", column)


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
    elif wraps(condition):
        raise UserError("min is above max, so no row could meet this. Swap them.")
