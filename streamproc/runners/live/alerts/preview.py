"""`replay --alerts`: the alerts that a daemon would have sent, found by the same rules on the data's clock."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamproc.catalog.csv_text import csv_lines, plain_cell
from streamproc.catalog.ids import ID
from streamproc.catalog.rows import Rows, columns_of, times_of
from streamproc.catalog.run import Run
from streamproc.config.model import Config
from streamproc.config.network import NetworkConfig
from streamproc.config.plan import Plan
from streamproc.errors import UserError, listing, log
from streamproc.io.sinks.folder import LISTED_ALERTS
from streamproc.runners.live.alerts.checks import check_network_rules, check_rules, tables_of
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.rules import continues, meets
from streamproc.runners.live.alerts.tables import WatchedTable, watched_tables
from streamproc.runners.live.alerts.watch import Alert, Watch
from streamproc.runners.network.notices import Update
from streamproc.times import LATEST, SECOND, format_time, parse_time

_MICROSECOND = 1e-6  # Seconds since 1970 are no finer than this as floats, so a pause's end is taken so much later.


class ListedAlert(NamedTuple):
    """An alert, and the data's time at which it would have gone."""

    time: int
    alert: Alert


class _Step(NamedTuple):
    time: int
    act: Callable[[], object]


class AlertPreview:
    """Checks the rules before a replay, and lists the alerts from its folders afterwards.

    `plans` go by the sites' names, and one array's by an empty name.
    """

    def __init__(self, config: Config | NetworkConfig, plans: Mapping[str, Plan]) -> None:
        if not config.alerts:
            raise UserError("--alerts: the configuration has no `alerts` section. Add one, with its `rules`.")
        self._config, self._plans, self._rules = (
            config,
            {name or None: plan for name, plan in plans.items()},
            config.alerts.rules,
        )
        self._network = config if isinstance(config, NetworkConfig) else None
        if self._network:
            check_network_rules(self._network, {name: tables_of(plan) for name, plan in plans.items()})
        else:
            check_rules(plans[""])
        self._watch, self._told = Watch(Ledger(None)), Update()
        self._watch.configure(config.alerts, self._network)
        self._pick_times: dict[str, int] = {}
        """When each pick of an own site would have been given, if a rule on the whole network depends on that."""
        self._times_picks = bool(self._network) and any(rule.is_for_the_network for rule in self._rules)
        for site, plan in self._plans.items():
            for table in watched_tables(plan, site).values():
                if self._watch.rules_on(table) and table.name not in plan.chain.written:
                    raise UserError(f"--alerts reads the tables that are written. Give '{table.name}' `write: true`.")
        if unlisted := [rule.name for rule in self._rules if rule.health]:
            log.warning(f"Rules on health watch a daemon, so --alerts lists nothing for {listing(unlisted)}.")

    def observe(self, update: Update) -> None:
        """Take the news of a network's bulletin."""
        self._told.notices += update.notices
        if self._times_picks or (self._network and not all(each.config for each in self._network.sites.values())):
            self._told.picks += update.picks

    def write(self) -> list[ListedAlert]:
        """Return the alerts in order, once the replay has ended, and write them to the output directory."""
        steps = [step for site, plan in self._plans.items() for step in self._steps_of(site, plan)]
        for pick in self._told.picks:
            steps.append(_Step(self._pick_times.get(pick.id, pick.time), partial(self._watch.take_picks, [pick])))
        told: dict[str, int] = {}
        for notice in self._told.notices:
            # The bulletin has each pick at its onset, and a daemon only once its detector has given it.
            given = (self._pick_times.get(name, notice.time) for name in notice.event.picks)
            told[notice.key] = max(notice.time, told.get(notice.key, notice.time), *given)
            steps.append(_Step(told[notice.key], partial(self._watch.take_notices, [notice])))
        found = list(self._run(sorted(steps, key=lambda step: step.time)))
        lines = ((format_time(t), a.rule.name, a.site or "", a.message.title, a.message.body) for t, a in found)
        header = ("time", "rule", "site", "title", "text")
        self.path.write_bytes(csv_lines([header, *(map(plain_cell, line) for line in lines)]))
        return found

    @property
    def path(self) -> Path:
        return self._config.output.directory / LISTED_ALERTS

    def _run(self, steps: Sequence[_Step]) -> Iterator[ListedAlert]:
        for time, together in groupby(steps, lambda step: step.time):
            yield from self._after_pauses(time)
            for step in together:
                step.act()
            yield from self._due(time / SECOND, time)
        yield from self._after_pauses(LATEST)

    def _after_pauses(self, until: int) -> Iterator[ListedAlert]:
        while (end := self._watch.next_pause_end()) is not None and end * SECOND < until:
            yield from self._due(end + _MICROSECOND, round(end * 1000) * (SECOND // 1000))

    def _due(self, now: float, time: int) -> list[ListedAlert]:
        return [ListedAlert(time, each) for each in self._watch.due(self._config.daemon.name, now, {})]

    def _steps_of(self, site: str | None, plan: Plan) -> Iterator[_Step]:
        run = Run(plan.config.output.directory)
        end = parse_time(run.record["end"]) if run.record["end"] else LATEST
        for name, table in watched_tables(plan, site).items():
            rules = self._watch.rules_on(table)
            if name not in plan.chain.written or not (rules or (self._times_picks and table.kind == "picks")):
                continue
            dtype, latest, wait = tables_of(plan)[name].dtype, np.iinfo(np.int64).min, round(table.latency * SECOND)
            for day in run.days(name):
                rows = _as_given(day, dtype)
                times = np.maximum.accumulate(np.clip(_times_given(run, table, rows), latest, end))  # Rows keep order.
                latest = times.max(initial=latest)
                if self._times_picks and table.kind == "picks":
                    self._pick_times.update(zip(rows[ID].tolist(), times.tolist(), strict=True))
                for position in np.flatnonzero(
                    np.any([meets(rule, rows) | continues(rule, rows) for rule in rules], axis=0)
                ):
                    row = rows[position : position + 1].copy()
                    yield _Step(int(times[position]), partial(self._watch.take_rows, table, row))
                    for rule in (each for each in rules if each.lasting is not None):
                        complete = int(_ends(row)[0]) + round(rule.quiet * SECOND) + 1
                        if complete <= end:
                            yield _Step(min(complete + wait, end), partial(self._watch.advance, table, complete))


def _as_given(read: Rows, dtype: np.dtype[np.void]) -> Rows:
    """Return a day file's rows with the types that their stage gave them."""
    rows = np.zeros(len(read), dtype)
    for name in set(columns_of(read)) & set(columns_of(rows)):
        column, kind = read[name], dtype[name].kind
        if kind == "U" and column.dtype.kind == "f":  # Text that is empty, or is a number.
            rows[name] = [f"{each:.15g}" if math.isfinite(each) else "" for each in column.tolist()]
        elif kind == "M" and column.dtype.kind != "M":
            rows[name] = [each.rstrip("Z") or "NaT" if isinstance(each, str) else "NaT" for each in column.tolist()]
        elif kind == "b" and column.dtype.kind == "U":
            rows[name] = column == "True"
        else:
            rows[name] = np.nan_to_num(column) if kind in "iu" else column
    return rows


def _ends(rows: Rows) -> np.ndarray:
    seconds = np.nan_to_num(rows["duration"]) if "duration" in columns_of(rows) else np.zeros(len(rows))
    return np.asarray(times_of(rows) + np.rint(seconds * float(SECOND)).astype(np.int64))


def _times_given(run: Run, table: WatchedTable, rows: Rows) -> np.ndarray:
    """Return about when a live chain gives each row. Files do not say, so that they are the same live and replayed."""
    latest = times_of(rows) + round(table.latency * SECOND)
    if table.kind == "picks":
        return np.asarray(np.minimum(_ends(rows) + round((table.latency - table.holdback) * SECOND), latest))
    if table.kind == "events":
        stage = run.stage_of(table.name)
        revisions = (name for name in run.tables("revisions") if run.stage_of(name) is stage)
        finals = (row for name in revisions for day in run.days(name) for row in day if row["status"] == "final")
        made = {str(row["event"]): int(row["time"].astype(np.int64)) for row in finals}
        waits = round((table.latency - table.holdback) * SECOND)
        pairs = zip(rows["event"].tolist(), latest.tolist(), strict=True)
        return np.array([made[event] + waits if event in made else time for event, time in pairs], np.int64)
    if table.kind == "revisions":
        return latest - round(table.holdback * SECOND)
    return latest
