"""The read-only HTTP server: the status page, /status.json, /metrics and /healthz."""

import json
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from email.message import Message
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple, Self

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.registry import Collector

from streamproc.errors import UserError, log
from streamproc.io.address import split_address
from streamproc.runners.live.hosts import KnownHosts
from streamproc.runners.live.metrics import Metrics
from streamproc.runners.live.status import Status

Page = Callable[[Status], str]
"""Makes the status page's HTML."""


class Reply(NamedTuple):
    """An answer to a request."""

    code: int
    kind: str
    body: bytes

    @classmethod
    def of_text(cls, code: int, text: str) -> Self:
        return cls(code, "text/plain; charset=utf-8", f"{text}\n".encode())

    @classmethod
    def of_page(cls, html: str) -> Self:
        return cls(200, "text/html; charset=utf-8", html.encode())

    @classmethod
    def of_json(cls, content: object) -> Self:
        return cls(200, "application/json", json.dumps(content, indent=1).encode())

    @classmethod
    def of_metrics(cls, collector: Collector) -> Self:
        return cls(200, CONTENT_TYPE_LATEST, generate_latest(collector))


NOT_FOUND = Reply.of_text(404, "not found")


class Monitor:
    """The daemon's HTTP server, which a reload may move to another address. `routes` answers each path."""

    def __init__(self, routes: Callable[[str], Reply]) -> None:
        self._routes = routes
        self._address: str | None = None
        self._server: ThreadingHTTPServer | None = None
        self._hosts = KnownHosts()

    def listen(self, address: str | None, hosts: Sequence[str] = ()) -> None:
        """Move to this address. If it cannot be had, the earlier one stays."""
        if self._server is None:
            self._hosts.names = hosts  # The first request may come at once.
        if address != self._address:
            server = _serve(address, partial(self._answer, split_address(address)[0])) if address else None
            self.close()
            self._address, self._server = address, server
        self._hosts.names = hosts

    def _answer(self, listening_on: str, path: str, headers: Message) -> Reply:
        if not self._hosts.admit(listening_on, headers.get("Host"), headers.get("Origin")):
            return Reply.of_text(403, "forbidden: this host is not named in daemon.http_hosts")
        return self._routes(path)

    def close(self) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()


def route(status: Status, page: Page, path: str) -> Reply:
    if path == "/":
        return Reply.of_page(page(status))
    if path == "/status.json":
        return Reply.of_json(status.summary())
    if path == "/metrics":
        return Reply.of_metrics(Metrics(status))
    if path == "/healthz" and status.is_healthy:
        return Reply.of_text(200, "ok")
    if path == "/healthz":
        sensors = f"{status.live_sensors} of {status.sensors} sensors are live"
        return Reply.of_text(503, f"stalled: no output for {status.stalled_for:.0f} s; {sensors}")
    return NOT_FOUND


def _serve(address: str, answer: Callable[[str, Message], Reply]) -> ThreadingHTTPServer:
    host, port = split_address(address)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            code, kind, body = answer(self.path.partition("?")[0], self.headers)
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
    return server
