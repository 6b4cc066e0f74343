"""The `fdsn` source: a data centre's web services, asked for one bounded piece at a time."""

import io
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

from pydantic import Field

from streamproc.array.geometry import SensorArray
from streamproc.array.station_files import inventory_stations
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, listing, log
from streamproc.io.address import Backoff
from streamproc.io.sources.records import parse
from streamproc.io.sources.source import Batch, Coverage, Source, Span, SpanOptions, Wanted
from streamproc.options import Seconds
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_CHUNK_SAMPLES = 8_000_000
_FIRST_CHUNK = 600 * SECOND


class FdsnOptions(SpanOptions):
    """FDSN dataselect, and the station service unless `array.stations` is given. It needs a start and an end."""

    type: Literal["fdsn"]
    url: str = Field(pattern=r"^https?://\S+$")
    """The server, without /fdsnws."""
    chunk: Seconds | None = None
    """Seconds asked for at once. Default: an hour, or 8 million samples if that is less."""
    retries: int = Field(5, ge=0, le=100)
    """Further tries after a failed request, with doubling pauses."""
    timeout: Seconds = 120
    """Seconds to wait for an answer."""


class FdsnSource(Source):
    """The first piece that has data tells which channels there are, and their rates."""

    def __init__(self, options: FdsnOptions, wanted: Wanted) -> None:
        super().__init__()
        from obspy.clients.fdsn import Client

        start, end = wanted.span
        if start == EARLIEST or end == LATEST:
            raise UserError("an fdsn source needs a start and an end. Give them here, or as --start and --end.")
        self._options, self._span = options, wanted.span
        url = options.url.rstrip("/").removesuffix("/fdsnws")
        try:
            self._client = Client(url, timeout=options.timeout, user_agent="streamproc", _discover_services=False)
        except ValueError:
            raise UserError(f"'{options.url}' is not a server's address.", "url") from None
        if not wanted.stations:
            self._fetch_stations(wanted)
        listed = wanted.stations or self.stations
        names = sorted({s.channel_id(like="*.*.*.*") for s in listed if s.id.count(".") < 3 or wanted.includes(s.id)})
        length = round(options.chunk * SECOND) if options.chunk else _FIRST_CHUNK
        while not self.channels and start < end:
            for packet in self._fetch(names, start, min(start + length, end)):
                self.note(packet.channel, Coverage(*self._span, {packet.rate}))
            self._data_from, start = start, start + length
        if not self.channels:
            raise UserError(
                f"{url} has no data for {listing(names)} from {format_time(self._span[0])} to {format_time(end)}."
            )

    def _fetch_stations(self, wanted: Wanted) -> None:
        if not wanted.patterns:
            raise UserError("say which channels to fetch, with array.channels or array.stations.")
        # The services know * and ?, but not brackets. What they send is matched against the patterns again.
        names = [".".join("*" if "[" in code else code for code in _four_codes(pattern)) for pattern in wanted.patterns]
        inventory = self._ask(lambda: self._client.get_stations_bulk(_lines(names, *self._span), level="channel"))
        if inventory is None:
            raise UserError(f"{self._options.url} knows no channel like {listing(wanted.patterns)} at that time.")
        self.stations = inventory_stations(inventory)

    def _ask(self, request: Callable[[], Any]) -> Any:
        """None for the empty reply."""
        from obspy.clients.fdsn import header

        refusals = (header.FDSNBadRequestException, header.FDSNUnauthorizedException, header.FDSNForbiddenException)
        backoff = Backoff(longest=60)
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):
                    return request()
            except header.FDSNNoDataException:
                return None
            except Exception as error:  # A broken connection or a garbled reply shows as many kinds.
                reason = " ".join(str(error).split())[:300]
                if isinstance(error, header.FDSNRequestTooLargeException):
                    raise UserError(f"{self._options.url} finds the request too large. Lower source.chunk.") from None
                if isinstance(error, refusals):
                    raise UserError(f"{self._options.url} refused the request: {reason}") from None
                if backoff.tries == self._options.retries:
                    raise ConnectionError(f"{self._options.url} failed {backoff.tries + 1} times: {reason}") from None
                log.warning(f"{self._options.url}: {reason}. Trying again.")
                time.sleep(backoff.next())

    def _fetch(self, names: Sequence[str], start: int, end: int) -> list[Packet]:
        def request() -> bytes:
            self._client.get_waveforms_bulk(_lines(names, start, end), filename=(content := io.BytesIO()))
            if content.getvalue() and not parse(content.getvalue()[: 1 << 17], decode=False)[0]:
                raise ValueError("the reply is not miniSEED")
            return content.getvalue()

        content = self._ask(request) or b""
        found = parse(content, decode=True)[0]
        if skipped := len(content) - sum(records.size for records in found):
            log.warning(f"{self._options.url}: skipped {skipped} damaged bytes after {format_time(start)}.")
        return [packet for records in found for packet in records.packets(None)]

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        per_second = sum(max(self.channels[name].rates) if name in self.channels else grid.rate for name in array.ids)
        length = round((self._options.chunk or min(3600, _CHUNK_SAMPLES / per_second)) * SECOND)
        first = max(span[0], self._data_from) if self._data_from > self._span[0] else span[0]
        delivered: dict[str, int] = {}
        for start in range(first, span[1], length):
            end = min(start + length, span[1])
            # A record that straddles two pieces comes with both.
            packets = [
                packet.since(delivered.get(packet.channel, EARLIEST)) for packet in self._fetch(array.ids, start, end)
            ]
            for packet in packets:
                delivered[packet.channel] = max(packet.end, delivered.get(packet.channel, EARLIEST))
            yield Batch(packets, end)


def _four_codes(pattern: str) -> list[str]:
    codes = pattern.upper().split(".")
    if len(codes) == 4:
        return codes
    return [*["*", *codes][-2:], "*", "*"] if len(codes) < 3 else [*codes[:2], "*", "*"]


def _lines(names: Sequence[str], start: int, end: int) -> str:
    times = " ".join(format_time(moment)[:-1] for moment in (start, end))
    return "".join(" ".join(code or "--" for code in name.split(".")) + f" {times}\n" for name in names)
