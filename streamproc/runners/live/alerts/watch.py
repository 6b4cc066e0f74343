"""The rules at work on rows, picks and events. It has no thread or clock, so the daemon and a replay share it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.catalog.grades import CONTINUATION, GRADE, grades_of
from streamproc.catalog.ids import ID
from streamproc.catalog.model import Pick
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.provisional import EventNotice
from streamproc.catalog.rows import Rows
from streamproc.catalog.target_names import TARGET
from streamproc.config.alert_options import AlertsOptions, RuleOptions
from streamproc.config.network import NetworkConfig
from streamproc.location.targets import sightings, target_of, target_of_event
from streamproc.runners.live.alerts import long_signals
from streamproc.runners.live.alerts.counting import Hit, count, describe_count
from streamproc.runners.live.alerts.event_news import news_of
from streamproc.runners.live.alerts.ledger import Ledger
from streamproc.runners.live.alerts.message import Message
from streamproc.runners.live.alerts.network_rows import rows_of_events, rows_of_picks, sites_of
from streamproc.runners.live.alerts.rules import HealthCheck, continues, matching, meets, targets_in
from streamproc.runners.live.alerts.sentences import describe, describe_event
from streamproc.runners.live.alerts.tables import Cells, WatchedTable
from streamproc.runners.live.alerts.wording import sentences

_SOUND_SECONDS = 6 * 3600  # By which one site may hear a source after another.
_NOUNS = {"picks": "detection", "events": "event", "origins": "event"}

Healths = dict[tuple[str, str | None], HealthCheck | None]
"""By a rule's name, and the site or the shared server's HOST:PORT. The whole has None."""


class Alert(NamedTuple):
    """A message that is due."""

    rule: RuleOptions
    site: str | None
    message: Message


class Watch:
    """Every rule of one array or of a network. Each method that takes data returns whether the ledger has changed."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._rules: Sequence[RuleOptions] = ()
        self._network: NetworkConfig | None = None

    def configure(self, options: AlertsOptions | None, network: NetworkConfig | None = None) -> None:
        self._rules, self._network = options.rules if options else (), network

    def rewind(self, site: str | None) -> None:
        if site:
            self._ledger.rewind(site)

    def rules_on(self, table: WatchedTable) -> list[RuleOptions]:
        rules = (rule for rule in self._rules if rule.table == table.name and rule.is_for(table.site))
        return [rule for rule in rules if not (self._network and rule.is_for_the_network)]

    def take_rows(self, table: WatchedTable, rows: Rows) -> bool:
        return bool(sum(self._take_rows(rule, table, rows) for rule in self.rules_on(table)))

    def _take_rows(self, rule: RuleOptions, table: WatchedTable, rows: Rows) -> bool:
        if rule.lasting is not None:
            return self._follow(rule, table, rows)
        return self._count(rule, table, rows) if rule.count else self._ledger.queue_rows(rule, rows, table)

    def _count(self, rule: RuleOptions, table: WatchedTable, rows: Rows) -> bool:
        state, rows, are_picks = self._ledger.state(rule, table.site), matching(rule, rows), table.kind == "picks"
        rows = self._ledger.unseen(rule, table.site, _onsets(rule, rows) if are_picks else rows)
        for cells in map(Cells, rows):
            for target in targets_in(rule, cells.text(TARGET)):
                if group := count(rule, state.hits, Hit(cells.onset, target), is_in_order=are_picks):
                    counted = describe_count(group, _NOUNS.get(table.kind or "", "row"), table.site)
                    state.hold(f"{counted} The latest: {describe(cells.row, table, rule.where)}")
        return bool(len(rows))

    def _follow(self, rule: RuleOptions, table: WatchedTable, rows: Rows) -> bool:
        state, is_met = self._ledger.state(rule, table.site), meets(rule, rows)
        for position in (taken := np.flatnonzero(is_met | continues(rule, rows))):
            cells = Cells(rows[position])
            for target in targets_in(rule, cells.text(TARGET)):
                state.hold(*long_signals.end_quiet(rule, state.signals, cells.onset, table))
                if signal := long_signals.extend(rule, state.signals, cells, target, may_begin=is_met[position]):
                    state.hold(*long_signals.news_of(rule, signal, table))
        return bool(len(taken))

    def advance(self, table: WatchedTable, complete: int) -> bool:
        """Note that a table has given all its rows from before this time."""
        has_changed = False
        for rule in self.rules_on(table):
            state = self._ledger.state(rule, table.site)
            if ends := list(long_signals.end_quiet(rule, state.signals, complete, table)):
                state.hold(*ends)
                has_changed = True
        return has_changed

    def take_picks(self, picks: Sequence[Pick]) -> bool:
        """Take a network's new picks: for agreement, and as the rows of the sites that are only followed."""
        network = self._network
        assert network
        has_changed, by_site = False, dict[str, list[Pick]]()
        for pick in picks:
            by_site.setdefault(pick.site.code if pick.site else "", []).append(pick)
        for name, own in by_site.items():
            if (site := network.sites.get(name)) and not site.config:
                table = WatchedTable(site.picks or BULLETIN, "picks", name, is_built_in=True)
                self.rewind(name)  # The bulletin may read a pick again at any time.
                for rule in (each for each in self.rules_on(table) if each.lasting is None):
                    has_changed |= self._take_rows(rule, table, self._named_rows(own))
        for rule in (each for each in self._rules if each.agree):
            has_changed |= self._agree(rule, [each for each in picks if each.site and rule.is_for(each.site.code)])
        return has_changed

    def _named_rows(self, picks: Sequence[Pick]) -> Rows:
        assert self._network
        return rows_of_picks([replace(each, target=target_of(each, self._network.targets)) for each in picks])

    def _agree(self, rule: RuleOptions, picks: Sequence[Pick]) -> bool:
        network = self._network
        assert network
        rows = _onsets(rule, matching(rule, self._named_rows(picks)))
        state, ids, earth = self._ledger.state(rule), set(rows[ID].tolist()), network.network.settings().earth
        for pick in sorted((each for each in picks if each.id in ids), key=lambda each: each.time):
            for sighting in sightings(pick, network.targets, earth):
                if targets_in(rule, sighting.target):
                    line = state.agreement.add(rule, pick, sighting, network.network.max_delay + _SOUND_SECONDS)
                    state.hold(*filter(None, [line]))
        return bool(ids)

    def take_notices(self, notices: Sequence[EventNotice]) -> bool:
        """Take the new versions of a network's events."""
        assert self._network
        rules = [rule for rule in self._rules if rule.is_for_the_network and not rule.agree]
        for notice in notices if rules else ():
            event = replace(notice.event, target=target_of_event(notice.event, self._network.targets))
            rows = rows_of_events([event])
            for rule in rules:
                state, is_met = self._ledger.state(rule), bool(meets(rule, rows).any())
                if not (news := news_of(rule, state.events, replace(notice, event=event), is_met)):
                    continue
                sites, is_held = (sites_of(event), sites_of(event, True)), self._network.network.depth is not None
                line = describe_event(rows[0], news.status, *sites, rule.where, is_held)
                if not rule.count:
                    # A withdrawal is in no table, so a reader who is given only a count would never learn of it.
                    state.hold(sentences(line, news.remark), must_show=news.status == "withdrawn")
                    continue
                for target in targets_in(rule, event.target) if news.is_first else ():
                    if group := count(rule, state.hits, Hit(event.origin.time, target), is_in_order=False):
                        which = "The latest" if group[-1].time == event.origin.time else "One of them"
                        state.hold(f"{describe_count(group, 'event', None)} {which}: {line}")
        return bool(rules and notices)

    def scopes(self) -> Iterator[tuple[RuleOptions, str | None]]:
        """Yield each rule with each site that it watches by itself, or with None if it watches the whole."""
        for rule in self._rules:
            is_whole = not self._network or rule.is_for_the_network
            if is_whole or (rule.health == "stall" and not rule.sites):  # A network's associator may stall too.
                yield rule, None
            if self._network and not is_whole:
                sites = self._network.sites.values()
                known = (each for each in sites if each.config or rule.health != "sensors")
                yield from ((rule, each.name) for each in known if rule.is_for(each.name))

    def due(self, name: str | None, now: float, healths: Healths) -> list[Alert]:
        """Return what is to be sent at this time, in seconds since 1970.

        `name` is the array's or the network's.
        """
        found, scopes = [], {(rule.name, site): rule for rule, site in self.scopes()}
        stalls = {rule.name: rule for rule in self._rules if rule.health == "stall"}
        scopes |= {key: stalls[key[0]] for key in healths if key[0] in stalls}  # With the shared servers.
        for (_, site), rule in scopes.items():
            title = sentences(name or "", site or "") or None
            if message := self._ledger.due(rule, healths.get((rule.name, site)), title, now, site):
                found.append(Alert(rule, site, message))
        return found

    def next_pause_end(self) -> float | None:
        """Return when the first of the pauses ends that keep something back, in seconds since 1970."""
        states = ((rule, self._ledger.state(rule, site)) for rule, site in self.scopes())
        return min((s.sent_at + rule.every for rule, s in states if s.held and s.sent_at is not None), default=None)


def _onsets(rule: RuleOptions, picks: Rows) -> Rows:
    """Return the picks that are detections of their own, unless the rule chooses its grades."""
    return picks if GRADE in rule.where else picks[grades_of(picks) != CONTINUATION]
