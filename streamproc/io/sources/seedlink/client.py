"""The SeedLink library's client, adapted to a daemon: it can be stopped, and no server can hold it for ever."""

import logging
import select
import ssl
import time
from collections.abc import Callable
from typing import Any

from seedlink_client import SeedLink, SeedLinkAuthError, SeedLinkError, SeedLinkTimeout
from seedlink_client.protocol import (
    FORMAT_MSEED2,
    HEADSIZE_V3,
    MAX_COMMAND_LEN,
    _RawFrame,
    decode_frame_v3,
    parse_header_v3,
)

from streamproc.io.packing import SEEDLINK_RECORD_BYTES
from streamproc.io.sources.paced_socket import POLL, PacedSocket, StalledError

# Its faults reach us as exceptions, and its debugging lines hold the password.
logging.getLogger("seedlink_client").setLevel(logging.ERROR)

_SERVER_ERRORS = {"INTERNAL": "it reports an internal error", "LIMIT": "it is at one of its limits"}
"""Protocol 4's errors that are about the server, and not about the credentials."""


class InconclusiveAuthError(Exception):
    """The server neither took nor refused the credentials."""


class Client(SeedLink):
    """A SeedLink client with a paced socket, a private certificate authority and waits that can be stopped.

    The library neither counts a keepalive's answer as a sign of life, nor can be stopped while it waits.

    It knows no private authority. In protocol 3 it hangs up on a damaged record, which would then come again.
    """

    context: ssl.SSLContext | None
    check_stop: Callable[[], None]
    """Called in every wait."""
    between_frames: Callable[[], None]
    patience: float
    quiet_since: float | None = None
    _sock: Any

    def _connect_socket(self) -> None:
        super()._connect_socket()
        self._sock = PacedSocket(self._sock, self.patience, self.check_stop)
        if self.context:
            self._sock.start_tls(self.context, self._host)
            self._is_ssl = True

    def _send_command(self, cmd: Any) -> Any:
        try:
            return super()._send_command(cmd)
        except (SeedLinkError, StalledError) as error:
            if not cmd.text.startswith("AUTH "):
                raise
            # The library's text may quote the command.
            if isinstance(error, StalledError):
                raise InconclusiveAuthError(str(error)) from None
            if not isinstance(error, SeedLinkAuthError):
                if len(cmd.text) + len(cmd.terminator) > MAX_COMMAND_LEN:
                    raise SeedLinkError(f"the credentials exceed a command's {MAX_COMMAND_LEN} bytes") from None
                raise InconclusiveAuthError(
                    "its reply is garbled" if self.is_connected else "the connection ended"
                ) from None
            if error.code in _SERVER_ERRORS:
                raise InconclusiveAuthError(_SERVER_ERRORS[error.code]) from None
            raise SeedLinkAuthError(error.code or "ERROR") from None

    def _poll_readable(self, timeout: float) -> bool:
        self.check_stop()
        self.between_frames()
        if self._has_buffered() or self._has_input():
            self.quiet_since = None
            self._sock.expect_reply(has_begun=True)
            return True
        self.quiet_since = self.quiet_since or time.monotonic()
        if time.monotonic() - self.quiet_since > self.patience:
            raise SeedLinkTimeout(f"no answer for {self.patience:g} s")
        return False

    def _has_input(self) -> bool:
        poller = select.poll()  # The library's `select` fails on descriptors from 1024 on, which a large network has.
        poller.register(self._sock, select.POLLIN)
        return bool(poller.poll(1000 * POLL))

    def _recv_frame_v3(self) -> _RawFrame:
        header = parse_header_v3(self._take(HEADSIZE_V3))
        try:
            payload = self._read_mseed_payload()
        except SeedLinkError:
            if not self.is_connected:
                raise
            payload = self._take(SEEDLINK_RECORD_BYTES)
        if header.is_info:
            return decode_frame_v3(header, payload)
        network, station = (code.decode("latin-1").strip() for code in (payload[18:20], payload[8:13]))
        return _RawFrame(f"{network}_{station}", header.seqnum, FORMAT_MSEED2, "D", payload, False)
