"""The viewer's server. It listens on loopback, and answers only its own page."""

import asyncio
import logging
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from socket import socket
from typing import Any
from urllib.parse import quote

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, HTTPError, OutputTransform, RequestHandler

from streamproc.catalog.located import is_located
from streamproc.catalog.reviewed import reviewed_csv
from streamproc.errors import UserError, log
from streamproc.viewer.batching import PatchBatches
from streamproc.viewer.drawing import take_shortcuts
from streamproc.viewer.located_page import LocatedPage
from streamproc.viewer.page import Page
from streamproc.viewer.run_cache import RunCache

_LOOPBACK = "127.0.0.1"
_PATHS = ("/", "/ws", "/bulletin.csv")
_HEADERS = {
    # Bokeh needs inline scripts and styles, and compiles its callbacks in the page.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _SameOriginApplication(BokehTornado):  # type: ignore[misc]
    hosts: Sequence[str] = ()

    def resources(self, *arguments: Any) -> Any:
        """Return Bokeh's resources without WebGL and MathJax, which are most of its scripts."""
        return super().resources(*arguments).clone(components=["bokeh", "bokeh-widgets", "bokeh-tables"])

    def new_connection(self, protocol: Any, socket: Any, *arguments: Any) -> Any:
        socket.set_nodelay(True)  # A message is several frames, and TCP would hold the later ones for 40 ms.
        PatchBatches(connection := super().new_connection(protocol, socket, *arguments), socket)
        return connection

    def find_handler(self, request: Any, **options: Any) -> Any:
        """Route a request, refusing any that is not from the viewer's own page.

        Another site's page sends its own Origin; or, if its name resolves to this machine, its own Host.
        """
        own = f"http://{request.host}"
        is_ours = request.host in self.hosts and request.headers.get("Origin", own) == own
        if not is_ours or not (request.path in _PATHS or request.path.startswith("/static/js/")):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 404 if is_ours else 403})
        return super().find_handler(request, **options)


class _SafeHeaders(OutputTransform):
    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers.update(_HEADERS)
        return status_code, headers, chunk


class _Export(RequestHandler):
    def initialize(self, run: RunCache, worker: Executor) -> None:
        self._run, self._worker = run, worker

    def _text(self, name: str) -> str:
        self._run.version()  # Takes in the latest edits.
        return reviewed_csv(self._run.folder, name)

    async def get(self) -> None:
        folder, name = self._run.folder, self.get_query_argument("output")
        if name not in folder.tables("picks", "events"):
            raise HTTPError(404)
        try:
            text = await asyncio.wrap_future(self._worker.submit(self._text, name))
        except UserError as error:
            self.set_status(500)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.write(error.message)
        else:
            self.set_header("Content-Type", "text/csv; charset=utf-8")
            self.set_header("Content-Disposition", f'attachment; filename="{quote(name)}-reviewed.csv"')
            self.write(text)


def serve(directory: Path, files: Sequence[Path], port: int, on_ready: Callable[[str], None]) -> None:
    """Serve the viewer until SIGINT or SIGTERM. `on_ready` is given the page's address. Port 0 is any free one."""
    run = RunCache(directory, files)
    run.folder.reviews(known={})  # A log that cannot be read is refused now.
    if files and is_located(run.folder.record):
        raise UserError(f"{directory} holds located picks, which have no recordings. Leave out the files.")
    if files and (missing := run.recordings.missing):
        raise UserError(missing)
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as error:
        raise UserError(f"cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
    # The page says what is amiss. The stages would repeat the run's own warnings at every zoom.
    log.addHandler(failures := logging.StreamHandler())
    failures.setLevel(logging.ERROR)
    logging.getLogger("tornado.access").setLevel(logging.ERROR)
    worker = ThreadPoolExecutor(1)
    try:
        asyncio.run(_serve(run, worker, sockets, on_ready))
    finally:
        worker.shutdown(cancel_futures=True)
        log.removeHandler(failures)


async def _serve(run: RunCache, worker: Executor, sockets: Sequence[socket], on_ready: Callable[[str], None]) -> None:
    port = sockets[0].getsockname()[1]

    def open_page(document: Any) -> None:
        (LocatedPage if is_located(run.folder.record) else Page)(document, run, worker)
        take_shortcuts(document)

    hosts = [f"{_LOOPBACK}:{port}", f"localhost:{port}"]
    application = _SameOriginApplication(
        {"/": Application(FunctionHandler(open_page))},
        extra_websocket_origins=hosts,
        extra_patterns=[("/bulletin.csv", _Export, {"run": run, "worker": worker})],
        transforms=[_SafeHeaders],
    )
    application.hosts = hosts
    (http := HTTPServer(application)).add_sockets(sockets)
    (server := BaseServer(IOLoop.current(), application, http)).start()
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    on_ready(f"http://{hosts[0]}/")
    await stopped.wait()
    server.stop(wait=False)
