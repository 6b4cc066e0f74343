"""The `fdsn` source: a data centre's web services, asked for one bounded piece at a time."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Literal

from pydantic import Field

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.engine.marks import marks_of, precedence
from streamproc.errors import UserError, listing
from streamproc.io.sources.faint_records import faint_among
from streamproc.io.sources.mark_findings import MarkAccount, MarkedSourceOptions, Run, runs_of
from streamproc.io.sources.source import Batch, Coverage, Source, Span, Wanted
from streamproc.options import Seconds
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_CHUNK_SAMPLES = 8_000_000
_FIRST_CHUNK = 600 * SECOND
_EMPTY_PIECES = 4
"""After this many in a row, the next data are searched for in growing steps."""


class FdsnOptions(MarkedSourceOptions):
    """FDSN dataselect, and the station service unless `array.stations` is given. It needs a start and an end."""

    type: Literal["fdsn"]
    url: str = Field(pattern=r"^https?://\S+$")
    """The server, without /fdsnws."""
    chunk: Seconds | None = None
    """Seconds fetched at once. Default: an hour, or 8 million samples if that is less."""
    retries: int = Field(5, ge=0, le=100)
    """Further tries after a failed request, with doubling pauses, or as long as the server's Retry-After says."""
    timeout: Seconds = 120
    """Seconds to wait for an answer, and by which one may fall behind 100 bytes a second."""


class FdsnSource(Source):
    """A data centre's dataselect service as a source.

    Each listed channel is searched for through the whole span. Its first piece tells its id and its rate.
    """

    def __init__(self, options: FdsnOptions, wanted: Wanted) -> None:
        from streamproc.io.sources.fdsn_services import Services  # Every run imports the options, and few need HTTP.

        super().__init__()
        start, end = self._span = wanted.span
        if start == EARLIEST or end == LATEST:
            raise UserError("an fdsn source needs a start and an end. Give them here, or as --start and --end.")
        self._options, self._services = options, Services(options.url, options.timeout, options.retries)
        if not wanted.stations:
            self._fetch_stations(wanted)
        listed = [each for each in wanted.stations or self.stations if each.start < end and each.end > start]
        kinds = {_as_asked(pattern) for pattern in wanted.patterns or ["*"]}
        listed = [each for each in listed if each.id.count(".") < 3 or wanted.includes(each.id)]
        names = sorted({each.channel_id(like=kind) for each in listed for kind in kinds})
        unseen, length = list(names), round(options.chunk * SECOND) if options.chunk else _FIRST_CHUNK
        self._data_from = end
        self._first_runs: list[Run] = []
        for (first, _), packets in self._pieces(unseen, self._span, length):
            self._first_runs += runs_of(packets)
            self.headers += faint_among(each for each in packets if each.channel not in self.channels)
            for packet in packets:
                self.note(packet.channel, Coverage(*self._span, {packet.rate}))
                self._data_from = min(self._data_from, first)
            found = {packet.channel.upper() for packet in packets}
            unseen[:] = [name for name in unseen if not any(fnmatchcase(channel, name.upper()) for channel in found)]
        if not self.channels:
            raise UserError(
                f"{self._services.url} has no data for {listing(names) or 'the array'} from {format_time(start)} to "
                f"{format_time(end)}."
            )

    def _fetch_stations(self, wanted: Wanted) -> None:
        if not wanted.patterns:
            raise UserError("say which channels to fetch, with array.channels or array.stations.")
        self.stations = self._services.stations(list(map(_as_asked, wanted.patterns)), self._span)
        if not self.stations:
            raise UserError(f"{self._options.url} knows no channel like {listing(wanted.patterns)} at that time.")

    def _pieces(self, names: Sequence[str], span: Span, length: int) -> Iterator[tuple[Span, list[Packet]]]:
        """Yield each piece of the span with its packets, in time order, passing over long stretches with no data.

        The caller may change `names` as it goes.
        """
        (start, end), empty = span, 0
        while names and start < end:
            piece = start, min(start + length, end)
            yield piece, (packets := self._services.packets(names, piece))
            start, empty = piece[1], 0 if packets else empty + 1
            if empty >= _EMPTY_PIECES:
                start, empty = self._next_data(names, (start, end), length), 0

    def _next_data(self, names: Sequence[str], span: Span, length: int) -> int:
        """The start of the first piece that may have data, or the span's end. Steps double, and then halve."""
        (start, end), pieces = span, 2
        while start < end and not self._services.may_have_data(names, (start, min(start + pieces * length, end))):
            start, pieces = start + pieces * length, 2 * pieces
        while start < end and (pieces := pieces // 2):
            middle = start + pieces * length
            if middle < end and not self._services.may_have_data(names, (start, middle)):
                start = middle
        return min(start, end)

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        """Report the marks in each channel's first piece at once, for `check`, and those of all pieces at the end."""
        account = MarkAccount(array, self._options.clock_flags == "mask")
        account.add(self._first_runs, (max(span[0], self._span[0]), min(span[1], self._span[1])))
        account.report()
        return self._batches(array, grid, span)

    def _batches(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        account = MarkAccount(array, self._options.clock_flags == "mask")
        per_second = sum(max(self.channels[name].rates) if name in self.channels else grid.rate for name in array.ids)
        length = round((self._options.chunk or min(3600, _CHUNK_SAMPLES / per_second)) * SECOND)
        first = max(span[0], self._data_from) if self._data_from > self._span[0] else span[0]
        delivered: dict[tuple[str, int], int] = {}
        for (start, end), fetched in self._pieces(array.ids, (first, span[1]), length):
            account.add(runs_of(fetched), (max(start, self._span[0]), min(end, self._span[1])))
            # A record that straddles two pieces comes with both.
            packets = [packet.since(delivered.get(_copy_of(packet), EARLIEST)) for packet in fetched]
            for packet in packets:
                delivered[_copy_of(packet)] = max(packet.end, delivered.get(_copy_of(packet), EARLIEST))
            yield account.as_configured(Batch(packets, end))
        account.report()


def _copy_of(packet: Packet) -> tuple[str, int]:
    return packet.channel, precedence(marks_of(packet))


def _as_asked(pattern: str) -> str:
    """Return a channel pattern as the four codes that the services take.

    The services know * and ?, but not brackets. What they send is matched against the patterns again.
    """
    codes = pattern.upper().replace(".--.", "..").split(".")
    if len(codes) != 4:
        codes = [*["*", *codes][-2:], "*", "*"] if len(codes) < 3 else [*codes[:2], "*", "*"]
    return ".".join("*" if "[" in code else code for code in codes)
