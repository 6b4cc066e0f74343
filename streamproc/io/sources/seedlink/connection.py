"""One connection to a SeedLink server: its handshake, and asking for stations as far as the server allows."""

import logging
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from streamproc.errors import UserError, within
from streamproc.io.address import split_address
from streamproc.io.packing import SEEDLINK_RECORD_BYTES
from streamproc.io.secrets import read_secret
from streamproc.io.sources.seedlink.options import AccessOptions, SeedlinkOptions
from streamproc.times import LATEST, SECOND, parse_time
from streamproc.version import __version__

POLL = 0.2
_TLS_PORT = 18500
_SEQUENCE_3 = 0xFFFFFF


class StoppedError(Exception):
    """The owner has closed the feed."""


class DeniedError(ConnectionError):
    """The server did not take the credentials."""


class Access:
    """How to reach a server. Making it reads the secrets and the certificate, and raises UserError."""

    def __init__(self, options: AccessOptions, patience: float) -> None:
        self.options, self.patience = options, patience
        key = "password_env" if options.user else "token_env"
        self.secret = read_secret(variable, key) if (variable := getattr(options, key)) else None
        if self.secret and not all("!" <= character <= "~" for character in self.secret):
            raise UserError("SeedLink takes no spaces, and nothing but ASCII, in a password or a token.", key)
        self._context = None
        if options.ca_file:
            try:
                self._context = ssl.create_default_context(cafile=options.ca_file)
            except OSError as error:
                raise UserError(f"cannot read {options.ca_file} as a PEM certificate: {error}.", "ca_file") from None

    def context(self, address: str) -> ssl.SSLContext | None:
        by_default = self._context is not None or split_address(address)[1] == _TLS_PORT
        is_secure = by_default if self.options.tls is None else self.options.tls
        return (self._context or ssl.create_default_context()) if is_secure else None


def accesses(options: SeedlinkOptions) -> list[Access]:
    """In the order of `options.share`."""
    found = []
    for position, server in enumerate(options.servers):
        with within("source", "servers", position):
            found.append(Access(server, options.patience))
    with within("source"):
        return [*found, Access(options, options.patience)]


@cache
def _client_class() -> Any:
    from seedlink_client import SeedLink, SeedLinkAuthError, SeedLinkError, SeedLinkTimeout
    from seedlink_client.protocol import FORMAT_MSEED2, HEADSIZE_V3, _RawFrame, decode_frame_v3, parse_header_v3

    # Its faults reach us as exceptions, and its debugging lines hold the password.
    logging.getLogger("seedlink_client").setLevel(logging.ERROR)

    class Client(SeedLink):
        """The library neither counts a keepalive's answer as a sign of life, nor can be stopped while it waits.

        It knows no private authority. In protocol 3 it hangs up on a damaged record, which would then come again.
        """

        context: ssl.SSLContext | None
        on_poll: Callable[[], None]
        patience: float
        quiet_since: float | None = None

        def _connect_socket(self) -> None:
            super()._connect_socket()
            if self.context and self._sock:
                self._sock, self._is_ssl = self.context.wrap_socket(self._sock, server_hostname=self._host), True

        def _send_command(self, cmd: Any) -> Any:
            try:
                return super()._send_command(cmd)
            except SeedLinkError as error:
                if cmd.text.startswith("AUTH "):  # Some servers just hang up. The library's text may quote the command.
                    raise SeedLinkAuthError(error.code or "no answer") from None
                raise

        def _poll_readable(self, timeout: float) -> bool:
            self.on_poll()
            if super()._poll_readable(POLL):
                self.quiet_since = None
                return True
            self.quiet_since = self.quiet_since or time.monotonic()
            if time.monotonic() - self.quiet_since > self.patience:
                raise SeedLinkTimeout(f"no answer for {self.patience:g} s")
            return False

        def _recv_frame_v3(self) -> _RawFrame:
            header = parse_header_v3(self._take(HEADSIZE_V3))
            try:
                payload = self._read_mseed_payload()
            except SeedLinkTimeout:
                raise
            except SeedLinkError:
                payload = self._take(SEEDLINK_RECORD_BYTES)
            if header.is_info:
                return decode_frame_v3(header, payload)
            network, station = (code.decode("latin-1").strip() for code in (payload[18:20], payload[8:13]))
            return _RawFrame(f"{network}_{station}", header.seqnum, FORMAT_MSEED2, "D", payload, False)

    return Client


@dataclass
class Granted:
    """What a server made of a request."""

    refused: list[str] = field(default_factory=list)
    untimed: list[str] = field(default_factory=list)
    """Stations that it gives, but not from a time."""


@dataclass(frozen=True)
class Holding:
    """What a server holds of a station: the number of an early packet, and where each channel begins."""

    sequence: int
    starts: dict[str, int]


def _streams(station: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each of a station's streams in an answer to INFO, with its channel's id."""
    for stream in station.get("stream", ()):
        if "seedname" in stream:
            yield (
                f"{station['network']}.{station['name']}.{stream['location'].strip(' -')}.{stream['seedname']}",
                stream,
            )
        else:
            location, *codes = stream["id"].split("_")
            yield f"{station['id'].replace('_', '.')}.{location}.{''.join(codes)}", stream


class Connection:
    """Stations are NET_STA, and their selectors are a location and a channel code, as in (00, BHZ)."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.protocol = int(client.protocol.value)

    def _accepts(self, text: str) -> bool:
        from seedlink_client._commands import Command
        from seedlink_client.protocol import parse_reply

        return bool(self._client._send_command(Command(text, parse_reply)))

    def offered_channels(self) -> set[str]:
        return {channel for station in self._stations() for channel, _ in _streams(station)}

    def _stations(self) -> list[dict[str, Any]]:
        listed = self._client.info_dict("STREAMS")
        return list(listed.get("seedlink", listed).get("station", ()))

    def holdings(self) -> dict[str, Holding]:
        found = {}
        for each in self._stations():
            if self.protocol == 4:
                name, oldest, count = each["id"], each["start_seq"], each["end_seq"] - each["start_seq"]
            else:
                name, oldest = f"{each['network']}_{each['name']}", int(each["begin_seq"], 16)
                count = (int(each["end_seq"], 16) - oldest) & _SEQUENCE_3
            starts = {
                channel: parse_time((stream.get("start_time") or stream["begin_time"]).replace("/", "-"))
                for channel, stream in _streams(each)
            }
            # The very oldest may be gone by the time it is asked for, and ringserver then gives only new data.
            found[name] = Holding(oldest + count // 1000, starts)
        return found

    def choose(self, station: str, selectors: Sequence[tuple[str, str]]) -> bool:
        """Whether the server takes the station. If it refuses a selector, it sends more than is used."""
        network, _, code = station.partition("_")
        if not self._accepts(f"STATION {station}" if self.protocol == 4 else f"STATION {code} {network}"):
            return False
        for location, channel in selectors:
            pattern = "_".join([location or "*", *channel]) if self.protocol == 4 else location + channel
            self._accepts(f"SELECT {pattern}")
        return True

    def ask(
        self,
        stations: Mapping[str, Sequence[tuple[str, str]]],
        span: tuple[int | None, int],
        sequences: Mapping[str, int],
        by_time: bool = True,
    ) -> Granted:
        """Ask by time; failing that from a station's next number in `sequences`, for all there is, or for new data."""
        granted, (start, end) = Granted(), span
        for station, selectors in stations.items():
            if not self.choose(station, selectors):
                granted.refused.append(station)
                continue
            if start is not None and by_time and self._accepts(self._by_time(start, end)):
                continue
            ways = []
            if start is not None:
                granted.untimed.append(station)
                if station in sequences:
                    number = sequences[station]
                    ways.append(f"DATA {number}" if self.protocol == 4 else f"DATA {number & _SEQUENCE_3:06X}")
                ways += ["DATA ALL"] * (self.protocol == 4)
            if not any(map(self._accepts, [*ways, "DATA"])):
                granted.refused.append(station)
        return granted

    def _by_time(self, start: int, end: int) -> str:
        command, form = ("DATA ALL", "%Y-%m-%dT%H:%M:%SZ") if self.protocol == 4 else ("TIME", "%Y,%m,%d,%H,%M,%S")
        times = [start, end + SECOND] if end < LATEST else [start]
        moments = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=each // SECOND) for each in times)
        return " ".join([command, *(moment.strftime(form) for moment in moments)])

    def packets(self) -> Iterator[Any]:
        """It ends when the server says END."""
        from seedlink_client._commands import Command

        self._client._send_command(Command("END"))
        self._client._streaming = True
        yield from self._client.collect(reconnect=False)
        if not self._client.is_connected:
            raise ConnectionError("the connection was closed")


@contextmanager
def connect(
    access: Access, address: str, stop: threading.Event | None = None, on_poll: Callable[[], None] = lambda: None
) -> Iterator[Connection]:
    """Whatever goes wrong inside is raised as a ConnectionError, whose text holds no secret."""
    from seedlink_client import Protocol, SeedLinkAuthError

    def poll() -> None:
        if stop and stop.is_set():
            raise StoppedError
        on_poll()

    options = access.options
    client = _client_class()(
        *split_address(address),
        timeout=access.patience,
        tls=False,
        protocol=Protocol(str(options.protocol)) if options.protocol else None,
        keepalive=access.patience / 3,
        idle_timeout=float("inf"),
        clientname="streamproc",
        clientversion=__version__,
        auth=(options.user, access.secret) if options.user else access.secret,
    )
    client.context, client.on_poll, client.patience = access.context(address), poll, access.patience
    try:
        client.connect()
        if access.secret and client.protocol is not Protocol.V4:
            raise ConnectionError("it has only protocol 3, which has no authentication")
        yield Connection(client)
    except StoppedError:
        raise
    except SeedLinkAuthError as error:
        raise DeniedError(f"it refused the credentials ({_reason(error, access.secret)})") from None
    except Exception as error:  # The library lets some faults of a garbled stream through as they are.
        raise ConnectionError(_reason(error, access.secret)) from None
    finally:
        client.close()


def _reason(error: Exception, secret: str | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). A private authority needs source.ca_file"
    text = f"{error}" + (f" ({error.__cause__.strerror})" if isinstance(error.__cause__, OSError) else "")
    return text.replace(secret, "***") if secret else text


def offered_channels(options: SeedlinkOptions) -> set[str]:
    """The channels that the servers list, each of those that it is to give. Raises ConnectionError if none answers."""
    found: set[str] = set()
    faults = []
    for position, access in enumerate(all_of := accesses(options)):
        for address in access.options.address:
            try:
                with connect(access, address) as connection:
                    found.update(options.share(connection.offered_channels())[position][1])
                break
            except ConnectionError as error:
                faults.append(type(error)(f"SeedLink {address}: {error}"))
    if len(faults) == sum(len(access.options.address) for access in all_of):
        raise faults[0]
    return found
