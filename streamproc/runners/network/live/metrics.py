"""A network's status as Prometheus metrics: each site's with the label `site`, and the associator's."""

import math
from collections.abc import Iterator
from functools import partial

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from streamproc.runners.live.metrics import Metrics, alert_metrics, metric_family
from streamproc.runners.network.live.status import NetworkStatus, known
from streamproc.times import SECOND


class NetworkMetrics(Collector):
    """A Prometheus collector that reads the network's status. With a name, every metric has the label `network`."""

    def __init__(self, status: NetworkStatus) -> None:
        self._status = status
        self._common = {"network": status.name} if status.name else {}

    def collect(self) -> Iterator[Metric]:
        yield from self._of_chains()
        yield from self._of_network()
        yield from alert_metrics(self._common, self._status.alerts)

    def _of_chains(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, site in self._status.own.items():
            for metric in Metrics(site.status, self._common | {"site": name}).of_chain():
                if families.setdefault(metric.name, metric) is not metric:
                    families[metric.name].samples += metric.samples
        yield from families.values()

    def _of_network(self) -> Iterator[Metric]:
        status, sites, associator = self._status, self._status.sites, self._status.associator
        gauge, counter = (partial(metric_family, self._common, kind) for kind in ("gauge", "counter"))
        up = {site.name: site.is_healthy for site in sites}
        yield gauge("site_up", "1 unless it has failed, stalled or been left behind.", up, "site")
        failures = {site.name: site.own.failures.count for site in sites if site.own}
        yield counter("site_failures", "Times that it stopped for a fault.", failures, "site")
        awaited = {site.name: site.wait.is_awaited for site in sites}
        yield gauge("site_awaited", "1 while final events wait for it.", awaited, "site")
        behind = {site.name: site.wait.behind for site in sites}
        yield gauge("site_behind_seconds", "How far its picks are behind the network's.", behind, "site")
        until = {site.name: _timestamp(site.wait.until) for site in sites}
        yield gauge("site_picks_until_timestamp_seconds", "The time up to which its picks are known.", until, "site")
        yield gauge("network_healthy", "1 while the associator and some site work.", status.trouble is None)
        yield gauge("network_last_reload_successful", "0 if the last reload was refused.", not status.reload_failed)
        final = _timestamp(status.final_until)
        yield gauge("final_until_timestamp_seconds", "The time up to which picks are settled.", final)
        yield gauge("provisional_events", "Events that are not yet final.", len(associator.bulletin.provisional))
        yield counter("event_notices", "Events announced, revised or ended.", associator.notices, "status")
        yield counter("associator_seconds", "The associator's processor time.", associator.seconds)
        yield counter("associator_failures", "Times that it stopped for a fault.", associator.failures.count)


def _timestamp(time: int | None) -> float:
    return math.nan if (time := known(time)) is None else time / SECOND
