"""The read-only HTTP server: the status page, /metrics and /healthz."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import numpy as np
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamproc.errors import UserError, log
from streamproc.io.address import split_address
from streamproc.runners.live.status import Status
from streamproc.times import SECOND

Page = Callable[[Status], str]
"""Makes the status page's HTML."""

_TEXT = "text/plain; charset=utf-8"
_TALLIES = {
    "gaps": ("gaps", "Gaps that the channel has come back from."),
    "valid": ("samples", "Samples processed."),
    "duplicate": ("duplicate_samples", "Samples dropped because they had come before."),
    "late": ("late_samples", "Samples dropped because they came too late."),
    "early": ("early_samples", "Samples dropped because they were dated far ahead."),
}


class _Metrics(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, channels = self._status, self._status.channels

        def family(kind: Any, name: str, text: str, label: str, values: dict[str, float]) -> Metric:
            metric: Metric = kind(f"streamproc_{name}", text, labels=[label])
            for key, value in values.items():
                metric.add_metric([key], value)  # type: ignore[attr-defined]
            return metric

        def gauge(name: str, text: str, value: float) -> Metric:
            return GaugeMetricFamily(f"streamproc_{name}", text, value)

        latencies, late = {c.id: c.latency for c in channels}, {c.id: float(c.is_late) for c in channels}
        yield family(GaugeMetricFamily, "channel_latency_seconds", "Age of the newest sample.", "channel", latencies)
        yield family(GaugeMetricFamily, "channel_late", "1 while it is not waited for.", "channel", late)
        for key, (name, text) in _TALLIES.items():
            yield family(
                CounterMetricFamily, f"channel_{name}", text, "channel", {c.id: c.tally[key] for c in channels}
            )
        yield family(
            CounterMetricFamily, "stage_seconds", "Processor time in the stage.", "stage", status.stage_seconds
        )
        yield CounterMetricFamily("streamproc_reconnects", "SeedLink connections after the first.", status.reconnects)
        yield gauge("connected", "1 while SeedLink is connected.", status.is_connected)
        yield gauge("healthy", "1 unless output has stalled.", status.is_healthy)
        age = np.nan if status.checkpointed_at is None else time.monotonic() - status.checkpointed_at
        yield gauge("checkpoint_age_seconds", "Since the last checkpoint.", age)
        until = np.nan if status.processed_until is None else status.processed_until / SECOND
        yield gauge("processed_until_timestamp_seconds", "The time of the data that have entered the chain.", until)
        if delays := status.delays.copy():
            quantiles = {str(share): float(np.quantile(delays, share)) for share in (0.5, 0.99)}
            yield family(
                GaugeMetricFamily, "output_delay_seconds", "From a packet to its output.", "quantile", quantiles
            )
        if status.datalink:
            yield gauge("datalink_connected", "1 while DataLink is connected.", status.datalink[0])
            yield CounterMetricFamily("streamproc_datalink_records", "Records sent.", status.datalink[1])


def _answer(path: str, status: Status, page: Page) -> tuple[int, str, bytes]:
    if path == "/":
        return 200, "text/html; charset=utf-8", page(status).encode()
    if path == "/metrics":
        return 200, CONTENT_TYPE_LATEST, generate_latest(_Metrics(status))
    if path == "/healthz" and status.is_healthy:
        return 200, _TEXT, b"ok\n"
    if path == "/healthz":
        return 503, _TEXT, f"stalled: no output for {status.stalled_for:.0f} s\n".encode()
    return 404, _TEXT, b"not found\n"


@contextmanager
def monitoring(address: str, status: Status, page: Page) -> Iterator[None]:
    host, port = split_address(address)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            code, kind, body = _answer(self.path.partition("?")[0], status, page)
            with suppress(OSError):
                self.send_response(code)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(body)))
                self.send_header(
                    "Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
                )
                self.send_header("X-Content-Type-Options", "nosniff")
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET  # noqa: N815

        def log_message(self, format: str, *args: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise UserError(f"cannot listen on {address} (daemon.http): {error.strerror}. Choose another port.") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="monitor", daemon=True).start()
    log.info(f"The status page is at http://{address}/")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
