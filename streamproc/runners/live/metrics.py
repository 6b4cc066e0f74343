"""The daemon's status as Prometheus metrics. With a name, every one has the label `array`."""

import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Literal

import numpy as np
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from streamproc.runners.live.status import Status
from streamproc.times import SECOND

_TALLIES = {
    "gaps": ("gaps", "Gaps that the channel has come back from."),
    "valid": ("samples", "Samples processed."),
    "lost": ("lost_samples", "Samples that the chain went without."),
    "duplicate": ("duplicate_samples", "Samples dropped because they had come before."),
    "late": ("late_samples", "Samples dropped because they came too late."),
    "early": ("early_samples", "Samples dropped because they were dated far ahead."),
    "filled": ("filled_samples", "Samples masked because they filled a gap."),
}


def metric_family(
    common: Mapping[str, str],
    kind: Literal["gauge", "counter"],
    name: str,
    text: str,
    values: Mapping[str, float] | float,
    label: str = "",
) -> Metric:
    """Return a metric with one value, or one for each value of `label`. All have the `common` labels."""
    metric = Metric(f"streamproc_{name}", text, kind)
    for key, value in values.items() if isinstance(values, Mapping) else [("", values)]:
        labels = {**common, label: key} if label else dict(common)
        metric.add_sample(metric.name + "_total" * (kind == "counter"), labels, value)
    return metric


def alert_metrics(common: Mapping[str, str], alerts: Mapping[str, int]) -> Iterator[Metric]:
    family = partial(metric_family, common, "counter")
    yield family("alerts_sent", "Alerts that a destination took.", alerts["sent"])
    yield family("alert_failures", "Tries to send an alert that failed.", alerts["failed"])
    yield family("alerts_given_up", "Alerts that a recipient never took.", alerts["given_up"])


class Metrics(Collector):
    """A Prometheus collector that reads the daemon's status."""

    def __init__(self, status: Status, labels: Mapping[str, str] | None = None) -> None:
        self._status = status
        self._common = dict(labels or ({"array": status.name} if status.name else {}))

    def collect(self) -> Iterator[Metric]:
        yield from self.of_chain()
        yield from alert_metrics(self._common, self._status.alerts)

    def of_chain(self) -> Iterator[Metric]:
        """Yield the metrics that each of a network's sites has too."""
        status, servers = self._status, self._status.servers
        channels = [status.total] if status.is_dense else status.channels
        family = partial(metric_family, self._common)
        latencies, late = {c.id: c.latency for c in channels}, {c.id: c.is_late for c in channels}
        yield family("gauge", "channel_latency_seconds", "Age of the newest sample.", latencies, "channel")
        yield family("gauge", "channel_late", "1 while it is not waited for.", late, "channel")
        for key, (name, text) in _TALLIES.items():
            yield family("counter", f"channel_{name}", text, {c.id: c.tally[key] for c in channels}, "channel")
        yield family("gauge", "sensors", "Sensors in the array.", status.sensors)
        yield family("gauge", "live_sensors", "Sensors that send sound data in time.", status.live_sensors)
        yield family("gauge", "masked_channels", "Channels that arrive, but are masked.", status.masked_channels)
        yield family("gauge", "needed_sensors", "The fewest sensors that give output.", status.needed_sensors)
        yield family("counter", "stage_seconds", "Processor time in the stage.", status.stage_seconds, "stage")
        yield family("counter", "rows", "Rows written to the table.", status.rows, "output")
        yield family("counter", "detections", "Rows written to the bulletin.", status.detections, "output")
        yield family("counter", "reconnects", "Connections to the source after the first.", status.reconnects)
        yield family("gauge", "connected", "1 while every channel's server is connected.", status.is_connected)
        connected = {server.address: server.is_connected for server in servers}
        yield family("gauge", "server_connected", "1 while it is connected.", connected, "server")
        yield family("gauge", "healthy", "1 unless valid output has stalled.", status.is_healthy)
        yield family("gauge", "output_lag_seconds", "How far output is behind the newest data.", status.lag)
        age = np.nan if status.checkpointed_at is None else time.monotonic() - status.checkpointed_at
        yield family("gauge", "checkpoint_age_seconds", "Since the last checkpoint.", age)
        until = np.nan if status.processed_until is None else status.processed_until / SECOND
        text = "The time of the data that have entered the chain."
        yield family("gauge", "processed_until_timestamp_seconds", text, until)
        text = "0 if the last reload was refused."
        yield family("gauge", "config_last_reload_successful", text, not status.reload_failed)
        delays = status.delays.copy() or [np.nan]
        summary = Metric("streamproc_output_delay_seconds", "From a packet to its output.", "summary")
        for share in (0.5, 0.99):
            summary.add_sample(summary.name, self._common | {"quantile": str(share)}, np.quantile(delays, share))
        summary.add_sample(f"{summary.name}_count", self._common, status.delay_count)
        summary.add_sample(f"{summary.name}_sum", self._common, status.delay_sum)
        yield summary
        if link := status.datalink:
            yield family("gauge", "datalink_connected", "1 while DataLink is connected.", link.is_connected)
            yield family("counter", "datalink_records", "Records sent.", link.records_sent)
