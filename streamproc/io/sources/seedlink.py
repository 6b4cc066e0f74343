"""The `seedlink` source: a thread that stays connected, and asks again by time for what it missed."""

import logging
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from pydantic import Field

from streamproc.errors import log
from streamproc.io.address import Address, Backoff, split_address
from streamproc.io.packing import SEEDLINK_RECORD_BYTES
from streamproc.options import Options, Seconds
from streamproc.times import LATEST, SECOND, format_time
from streamproc.version import __version__

_QUEUED_RECORDS = 20_000
_POLL = 0.2


class SeedlinkOptions(Options):
    """A live feed, for `streamproc daemon`."""

    type: Literal["seedlink"]
    address: Address
    """HOST:PORT. Port 18500 uses TLS."""
    max_wait: Seconds = 120
    """Seconds for which a silent channel, or a missing packet, holds up the others."""
    max_lag: Seconds | None = None
    """A channel that is further behind the array than this, in seconds, and is not catching up, counts as silent.
    Default: 300, or `max_wait` if that is more."""
    protocol: int | None = Field(None, ge=3, le=4)
    """3 or 4. Default: the latest that the server has."""
    timeout: Seconds | None = None
    """Seconds without data or an answer to a keepalive before reconnecting. Default: half of `max_wait`, 3 to 30."""
    buffer: Seconds | None = None
    """Seconds of data held while waiting. Beyond it, whatever is behind is given up. Default: 6 hours or 256 MB."""

    @property
    def patience(self) -> float:
        return self.timeout or min(max(self.max_wait / 2, 3), 30)


class _StoppedError(Exception):
    pass


def _client(options: SeedlinkOptions, stop: threading.Event) -> Any:
    from seedlink_client import Protocol, SeedLink, SeedLinkError, SeedLinkTimeout
    from seedlink_client.protocol import FORMAT_MSEED2, HEADSIZE_V3, _RawFrame, decode_frame_v3, parse_header_v3

    logging.getLogger("seedlink_client").setLevel(logging.ERROR)  # Its faults reach us as exceptions.

    class Client(SeedLink):
        """The library neither counts a keepalive's answer as a sign of life, nor can be stopped while it waits.

        In protocol 3 it also hangs up on a damaged record, which the server would then send again and again.
        """

        quiet_since: float | None = None

        def _poll_readable(self, timeout: float) -> bool:
            if stop.is_set():
                raise _StoppedError
            if super()._poll_readable(_POLL):
                self.quiet_since = None
                return True
            self.quiet_since = self.quiet_since or time.monotonic()
            if time.monotonic() - self.quiet_since > options.patience:
                raise SeedLinkTimeout(f"no answer for {options.patience:g} s")
            return False

        def _recv_frame_v3(self) -> _RawFrame:
            header = parse_header_v3(self._take(HEADSIZE_V3))
            try:
                payload = self._read_mseed_payload()
            except SeedLinkTimeout:
                raise
            except SeedLinkError:
                payload = self._take(SEEDLINK_RECORD_BYTES)
            return (
                decode_frame_v3(header, payload)
                if header.is_info
                else _RawFrame("", None, FORMAT_MSEED2, "D", payload, False)
            )

    return Client(
        *split_address(options.address),
        timeout=options.patience,
        protocol=Protocol(str(options.protocol)) if options.protocol else None,
        keepalive=options.patience / 3,
        idle_timeout=float("inf"),
        clientname="streamproc",
        clientversion=__version__,
    )


def offered_channels(options: SeedlinkOptions) -> set[str]:
    """The channels that the server lists. Raises ConnectionError."""
    try:
        with closing(_client(options, threading.Event())) as client:
            client.connect()
            listed = client.info_dict("STREAMS")
        found = set()
        for station in listed.get("seedlink", listed).get("station", ()):
            for stream in station.get("stream", ()):
                if "seedname" in stream:
                    found.add(
                        f"{station['network']}.{station['name']}.{stream['location'].strip(' -')}.{stream['seedname']}"
                    )
                else:
                    location, *codes = stream["id"].split("_")
                    found.add(f"{station['id'].replace('_', '.')}.{location}.{''.join(codes)}")
    except Exception as error:  # Anything can come from a socket.
        raise ConnectionError(_reason(error)) from None
    return found


def _reason(error: Exception) -> str:
    return f"{error}" + (f" ({error.__cause__.strerror})" if isinstance(error.__cause__, OSError) else "")


def _moment(time: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time // SECOND)


class Feed:
    """Records arrive in `records` with their arrival times. None marks the end of the time window.

    Sequence numbers are not used: a restarted server gives out others. The owner keeps `resume_from` up to date.
    """

    def __init__(self, options: SeedlinkOptions, channels: Iterable[str], resume_from: int | None, end: int) -> None:
        self.records: queue.Queue[tuple[bytes, float] | None] = queue.Queue(_QUEUED_RECORDS)
        self.resume_from = resume_from
        self.connections = 0
        self.is_connected = False
        self._options, self._end = options, end
        self._selectors: dict[str, list[str]] = defaultdict(list)
        for channel in channels:
            network, station, location, code = channel.split(".")
            self._selectors[f"{network}_{station}"].append(location + code)
        self._stop = threading.Event()
        threading.Thread(target=self._run, name="seedlink", daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        backoff, complaint = Backoff(longest=self._options.patience), ""
        while not self._stop.is_set():
            try:
                self._listen(backoff)
                if self._end < LATEST:
                    self._put(None)
                    return
                reason = "the server ended the stream"
            except _StoppedError:
                return
            except Exception as error:  # The library lets some faults of a garbled stream through as they are.
                reason = _reason(error)
            if self.is_connected or reason != complaint:
                log.warning(f"SeedLink {self._options.address}: {reason}. Trying again.")
            self.is_connected, complaint = False, reason
            self._stop.wait(backoff.next())

    def _listen(self, backoff: Backoff) -> None:
        """Returns when the server says END."""
        with closing(_client(self._options, self._stop)) as client:
            client.connect()
            for station, selectors in self._selectors.items():
                client.add_stream(station, selectors)
            if (start := self.resume_from) is not None:
                client.set_timewindow(_moment(start), _moment(self._end + SECOND) if self._end < LATEST else None)
            client.negotiate()
            self.connections, self.is_connected = self.connections + 1, True
            asked = "new data" if start is None else f"data from {format_time(start)}"
            log.info(f"SeedLink {self._options.address}: connected with protocol {client.protocol.value}, for {asked}.")
            for packet in client.collect(reconnect=False):
                backoff.tries = 0
                self._put((packet.payload, time.monotonic()))
            if not client.is_connected:
                raise ConnectionError("the connection was closed")

    def _put(self, item: tuple[bytes, float] | None) -> None:
        while not self._stop.is_set():
            try:
                return self.records.put(item, timeout=_POLL)
            except queue.Full:
                continue
        raise _StoppedError
