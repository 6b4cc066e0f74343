"""One connection to a SeedLink server: its handshake, and asking for stations as far as the server allows."""

import ssl
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from streamproc.errors import UserError, within
from streamproc.io.address import split_address
from streamproc.io.secrets import read_secret
from streamproc.io.sources.paced_socket import POLL
from streamproc.io.sources.seedlink.options import AccessOptions, SeedlinkOptions
from streamproc.times import LATEST, SECOND, parse_time
from streamproc.version import __version__

_TLS_PORT = 18500
_SEQUENCE_3 = 0xFFFFFF


class StoppedError(Exception):
    """The owner has closed the feed."""


class DeniedError(ConnectionError):
    """The server did not take the credentials."""


class UnansweredError(DeniedError):
    """The server hung up or failed when it was given the credentials, which is how some refuse them."""


class Access:
    """A server's address, credentials and TLS context.

    Making it reads the secrets and the certificate, and raises UserError.
    """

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

    @property
    def identity(self) -> str:
        """What two sites must have in common to share a connection."""
        return self.options.model_dump_json(include=set(AccessOptions.model_fields))

    def context(self, address: str) -> ssl.SSLContext | None:
        by_default = self._context is not None or split_address(address)[1] == _TLS_PORT
        is_secure = by_default if self.options.tls is None else self.options.tls
        return (self._context or ssl.create_default_context()) if is_secure else None


def accesses(options: SeedlinkOptions) -> list[Access]:
    """Return the Access of each server, in the order of `options.share`."""
    found = []
    for position, server in enumerate(options.servers):
        with within("source", "servers", position):
            found.append(Access(server, options.patience))
    with within("source"):
        return [*found, Access(options, options.patience)]


@dataclass
class RequestOutcome:
    """The stations that a server refused, or would not give by time, in answer to one request."""

    refused: list[str] = field(default_factory=list)
    untimed: list[str] = field(default_factory=list)
    """Stations that it gives, but not from a time."""


@dataclass(frozen=True)
class BufferedRange:
    """What a server's ring buffer holds of a station: the number of an early packet, and where each channel begins."""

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
    """An open SeedLink connection, in protocol 3 or 4.

    Stations are NET_STA, and their selectors are a location and a channel code, as in (00, BHZ).
    """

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

    def buffered_ranges(self) -> dict[str, BufferedRange]:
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
            found[name] = BufferedRange(oldest + count // 1000, starts)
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
    ) -> RequestOutcome:
        """Ask by time; failing that from a station's next number in `sequences`, for all there is, or for new data."""
        outcome, (start, end) = RequestOutcome(), span
        for station, selectors in stations.items():
            if not self.choose(station, selectors):
                outcome.refused.append(station)
                continue
            if start is not None and by_time and self._accepts(self._by_time(start, end)):
                continue
            ways = []
            if start is not None:
                outcome.untimed.append(station)
                if station in sequences:
                    number = sequences[station]
                    ways.append(f"DATA {number}" if self.protocol == 4 else f"DATA {number & _SEQUENCE_3:06X}")
                ways += ["DATA ALL"] * (self.protocol == 4)
            if not any(map(self._accepts, [*ways, "DATA"])):
                outcome.refused.append(station)
        return outcome

    def _by_time(self, start: int, end: int) -> str:
        command, form = ("DATA ALL", "%Y-%m-%dT%H:%M:%SZ") if self.protocol == 4 else ("TIME", "%Y,%m,%d,%H,%M,%S")
        times = [start, end + SECOND] if end < LATEST else [start]
        moments = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=each // SECOND) for each in times)
        return " ".join([command, *(moment.strftime(form) for moment in moments)])

    def packets(self) -> Iterator[Any]:
        """End the handshake, and yield the server's packets until it says END."""
        from seedlink_client._commands import Command

        self._client._send_command(Command("END"))
        self._client._streaming = True
        yield from self._client.collect(reconnect=False)
        if not self._client.is_connected:
            raise ConnectionError("the connection was closed")


@contextmanager
def connect(
    access: Access, address: str, should_stop: Callable[[], bool], between_frames: Callable[[], None] = lambda: None
) -> Iterator[Connection]:
    """Open a connection to one server, and authenticate.

    Whatever goes wrong inside is raised as a ConnectionError, whose text holds no secret.
    """
    from seedlink_client import Protocol, SeedLinkAuthError

    from streamproc.io.sources.seedlink.client import Client, InconclusiveAuthError

    def check_stop() -> None:
        if should_stop():
            raise StoppedError

    options = access.options
    client = Client(
        *split_address(address),
        timeout=access.patience,
        tls=False,
        protocol=Protocol(str(options.protocol)) if options.protocol else None,
        keepalive=access.patience / 3,
        idle_timeout=float("inf"),
        clientname="streamproc",
        clientversion=__version__,
        auth=(options.user, access.secret) if options.user and access.secret else access.secret,
    )
    client.context, client.patience = access.context(address), access.patience
    client.check_stop, client.between_frames = check_stop, between_frames
    try:
        client.connect()
        if access.secret and client.protocol is not Protocol.V4:
            raise ConnectionError("it has only protocol 3, which has no authentication")
        yield Connection(client)
    except StoppedError:
        raise
    except SeedLinkAuthError as error:
        raise DeniedError(f"it refused the credentials ({_reason(error, access.secret)})") from None
    except InconclusiveAuthError as error:
        doubt = "It may have failed, or this may be how it treats wrong ones"
        raise UnansweredError(f"it did not say whether it takes the credentials ({error}). {doubt}") from None
    except Exception as error:  # The library lets some faults of a garbled stream through as they are.
        raise ConnectionError(_reason(error, access.secret)) from None
    finally:
        client.close()


def _reason(error: Exception, secret: str | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). A private authority needs source.ca_file"
    text = f"{error}" + (f" ({error.__cause__.strerror})" if isinstance(error.__cause__, OSError) else "")
    return text.replace(secret, "***") if secret else text


class _Listing:
    """One server's list of channels. Sites that want it at the same time share one question and its answer."""

    def __init__(self) -> None:
        self._lock, self._answered_at = threading.Lock(), -1.0
        self._answer: set[str] | ConnectionError = set()

    def get(self, access: Access, address: str, should_stop: Callable[[], bool]) -> set[str]:
        wanted_at = time.monotonic()
        while not self._lock.acquire(timeout=POLL):
            if should_stop():
                raise StoppedError
        try:
            if self._answered_at < wanted_at:
                try:
                    with connect(access, address, should_stop) as connection:
                        self._answer = connection.offered_channels()
                except ConnectionError as error:
                    self._answer = error
                self._answered_at = time.monotonic()
            if isinstance(self._answer, ConnectionError):
                raise self._answer
            return self._answer
        finally:
            self._lock.release()


_LISTINGS: dict[tuple[str, str], _Listing] = {}


def offered_channels(options: SeedlinkOptions, should_stop: Callable[[], bool] = lambda: False) -> set[str]:
    """The channels that the servers list, each of those that it is to give.

    Raises ConnectionError if none answers, and StoppedError once `should_stop`.
    """
    found: set[str] = set()
    faults = []
    for position, access in enumerate(all_of := accesses(options)):
        for address in access.options.address:
            try:
                listed = _LISTINGS.setdefault((address, access.identity), _Listing()).get(access, address, should_stop)
                found.update(options.share(listed)[position][1])
                break
            except ConnectionError as error:
                faults.append(type(error)(f"SeedLink {address}: {error}"))
    if len(faults) == sum(len(access.options.address) for access in all_of):
        raise faults[0]
    return found
