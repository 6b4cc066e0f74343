"""A socket whose peer must keep up a least rate until its reply is whole.

A socket's own timeout starts again with each byte, so a server that trickles would hold its reader for ever.
"""

import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

Result = TypeVar("Result")

LEAST_RATE = 100
"""Bytes a second. A modem of 1,200 baud gives 120."""
POLL = 0.2
"""Seconds for which a stop may go unseen."""

_READ_BYTES = 1 << 16


class StalledError(Exception):
    """The peer is silent or too slow. It is no OSError, whose text the protocols' libraries would replace."""


class PacedSocket:
    """A socket that raises StalledError when its peer falls below a minimum data rate.

    A reply may fall `patience` seconds behind LEAST_RATE, and gains no credit by being ahead of it.

    `on_poll` is called before each wait, and may raise to end it. TLS is done in memory, since an SSLSocket shows
    nothing of a 16 kB record until all of it has come, and a slow link would then pass for a silent one.
    """

    def __init__(self, connected: socket.socket, patience: float, on_poll: Callable[[], None] = lambda: None) -> None:
        self._socket, self._patience, self._on_poll = connected, patience, on_poll
        self._tls: ssl.SSLObject | None = None
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.expect_reply()

    def expect_reply(self, has_begun: bool = False) -> None:
        """Start the clock afresh, as sending does."""
        self._seconds_left, self._has_begun = self._patience, has_begun

    def start_tls(self, context: ssl.SSLContext, host: str) -> None:
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)
        self._through_tls(self._tls.do_handshake)

    def sendall(self, content: bytes) -> None:
        if tls := self._tls:
            self._through_tls(lambda: tls.write(content))
        else:
            self._send(content)
        self.expect_reply()

    def recv_into(self, buffer: Any) -> int:
        """Read into a buffer, and return the number of bytes: 0 at the end of the stream."""
        room, content = min(len(buffer), _READ_BYTES), b""
        if tls := self._tls:
            with suppress(ssl.SSLEOFError, ssl.SSLZeroReturnError):  # Many servers close without TLS's own farewell.
                content = self._through_tls(lambda: tls.read(room))
        else:
            content = self._receive(room)
        buffer[: len(content)] = content
        return len(content)

    def pending(self) -> int:
        """Bytes that have left the socket, and so do not show to `select`."""
        return self._tls.pending() + self._incoming.pending if self._tls else 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def shutdown(self, how: int) -> None:
        self._socket.shutdown(how)

    def close(self) -> None:
        self._socket.close()

    def _through_tls(self, operation: Callable[[], Result]) -> Result:
        while True:
            with suppress(ssl.SSLWantReadError):
                result = operation()
                self._send(self._outgoing.read())
                return result
            self._send(self._outgoing.read())
            if content := self._receive(_READ_BYTES):
                self._incoming.write(content)
            else:
                self._incoming.write_eof()

    def _send(self, content: bytes) -> None:
        if content:
            self._socket.settimeout(self._patience + len(content) / LEAST_RATE)
            self._socket.sendall(content)

    def _receive(self, most: int) -> bytes:
        """Return the next bytes. Only time spent waiting counts, so a busy reader is not held against the peer."""
        while self._seconds_left > 0:
            self._on_poll()
            self._socket.settimeout(min(POLL, self._seconds_left))
            began = time.monotonic()
            try:
                content = self._socket.recv(most)
            except TimeoutError as error:
                if error.errno:  # The system has given the connection up.
                    raise
                self._seconds_left -= time.monotonic() - began
                continue
            earned = len(content) / LEAST_RATE - (time.monotonic() - began)
            self._seconds_left, self._has_begun = min(self._seconds_left + earned, self._patience), True
            return content
        if self._has_begun:
            raise StalledError(f"its reply stalled, or came slower than {LEAST_RATE} bytes a second")
        raise StalledError(f"no answer for {self._patience:g} s")
