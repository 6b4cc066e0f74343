"""Samples that are already in memory as a source: ObsPy traces, NumPy arrays and packets."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.array.geometry import SensorArray
from streamproc.assumptions import Finding, assume
from streamproc.engine.bundles import AnyPacket, Bundle, channels_of, unbundled
from streamproc.engine.data import Packet, true_runs
from streamproc.engine.grid import Grid
from streamproc.engine.marks import PLAIN, marks_in_stats, marks_of, with_marks
from streamproc.errors import UserError
from streamproc.io.sources.mark_findings import MarkAccount, runs_of
from streamproc.io.sources.rates import intended_rate
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.io.sources.trace_headers import as_epochs, header_of
from streamproc.metadata.epochs import epochs_from_headers
from streamproc.metadata.fibres import SurveyPoint, numbered_channels
from streamproc.metadata.station import Station
from streamproc.times import EARLIEST, LATEST, SECOND, parse_time

# X is SEED's instrument code for a channel of no stated kind.
_UNNAMED = "XX...SXZ"
_TRANSPOSED = (
    "Waveforms has as many columns as the survey has channels, and another number of rows. Its rows are taken as the "
    "channels. If they are times, give samples.T."
)


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Sensors' samples as one array, (sensors, time), in counts. NaN and masked values are missing.

    `rate` is in Hz. `start` is the first column's time: ISO 8601 text, a datetime, a UTCDateTime, a datetime64 or
    integer nanoseconds. `ids` name the rows, by channel id or station code. Default: the stations, in their order,
    or with a fibre's survey its channels from 0.
    """

    samples: ArrayLike
    rate: float
    start: Any = 0
    ids: Sequence[str] | None = None


def nanoseconds(time: Any, name: str) -> int:
    """Return a time that was given from Python, as the argument called `name`, in nanoseconds since 1970."""
    try:
        found = int(time) if isinstance(time, int | np.integer) else getattr(time, "ns", None)
        found = parse_time(str(time)) if found is None else found
    except ValueError as error:
        raise UserError(f"`{name}`: {error}.") from None
    if not EARLIEST < found < LATEST:
        raise UserError(f"`{name}`: {time} is outside the years 1678 to 2261.")
    return found


def unpack(data: Any, listed: Sequence[Station] = ()) -> tuple[list[AnyPacket], list[Any]]:
    """The packets of a Stream, Trace, Waveforms or Packet, or of a list of them; and the ObsPy traces among them."""
    packets: list[AnyPacket] = []
    traces = []
    is_many = isinstance(data, Iterable) and not (hasattr(data, "stats") or isinstance(data, str | np.ndarray))
    for item in data if is_many else [data]:
        if isinstance(item, Packet):
            runs = _runs(item.channel, nanoseconds(item.start, "start"), item.rate, item.samples)
            packets += [with_marks(run, marks_of(item)) for run in runs]
        elif isinstance(item, Bundle):
            packets.append(item)
        elif isinstance(item, Waveforms):
            packets += _rows(item, listed)
        elif not hasattr(item, "stats"):
            raise UserError(
                f"the data must be an ObsPy Stream or Trace, Waveforms or Packets, not {type(item).__name__}. Give a "
                "NumPy array as streamproc.Waveforms(samples, rate), and DASCore's patches as a spool or a list."
            )
        elif item.data.dtype.kind in "iuf" and item.stats.sampling_rate > 0:
            runs = _runs(item.id, item.stats.starttime.ns, _rate(item.stats), item.data)
            packets += [with_marks(run, marks_in_stats(item.stats)) for run in runs]
            traces.append(item)
    return packets, traces


def _rate(stats: Any) -> Any:
    """Return a trace's sample rate in Hz.

    ObsPy rounds a SAC file's interval to microseconds, which makes 128 Hz 128.008. The header has the true one.
    """
    stated = float(stats.get("sac", {}).get("delta", 0))
    return intended_rate(stated) if stated and math.isclose(round(stated, 6), stats.delta) else stats.sampling_rate


def _rows(waveforms: Waveforms, listed: Sequence[Station]) -> Iterator[AnyPacket]:
    try:
        samples = np.atleast_2d(np.asanyarray(waveforms.samples))
    except ValueError:
        raise UserError("the rows of Waveforms must have one length. Pad the short ones with NaN.") from None
    if waveforms.ids is None and listed and isinstance(listed[0], SurveyPoint):
        names, samples = numbered_channels(len(samples)), _of_a_fibre(samples, listed)
    else:
        names = tuple(dict.fromkeys([station.id for station in listed]) if waveforms.ids is None else waveforms.ids)
    if samples.ndim != 2 or len(samples) != len(names):
        raise UserError(
            f"the samples' shape is {samples.shape}, but there are {len(names)} "
            f"{'stations' if waveforms.ids is None else 'ids'}. Give one row for each sensor."
        )
    start, (channels, are_distinct) = nanoseconds(waveforms.start, "start"), _channel_ids(names)
    is_whole = np.full(len(channels), are_distinct and samples.size > 0)
    if np.ma.is_masked(samples):
        is_whole &= ~np.ma.getmaskarray(samples).any(axis=1)
    if is_whole.any():
        _check(channels[0], waveforms.rate, samples[0])
        bundle = Bundle(channels, start, float(waveforms.rate), np.asarray(samples))
        yield bundle if is_whole.all() else bundle.part(np.flatnonzero(is_whole).tolist())
    for row in np.flatnonzero(~is_whole):
        yield from _runs(channels[row], start, waveforms.rate, samples[row])


def _of_a_fibre(samples: NDArray[Any], survey: Sequence[Station]) -> NDArray[Any]:
    """Return a fibre's samples with NaN for masked ones: a survey lists no channels, so one with no packet is lost."""
    count = max(getattr(point, "number", None) or 0 for point in survey) + 1
    if len(samples) != count == samples.shape[-1]:
        assume(Finding(_TRANSPOSED, "doubtful"))
    if np.ma.is_masked(samples) and samples.dtype.kind in "iuf":
        return np.ma.filled(samples.astype(np.result_type(samples.dtype, np.float32)), np.nan)
    return samples


@lru_cache(8)
def _channel_ids(names: tuple[Any, ...]) -> tuple[tuple[str, ...], bool]:
    """Return the channel ids for some ids or station codes, and whether they all differ. Each push names them again."""
    ids = tuple(name if name.count(".") > 1 else Station(name).channel_id(_UNNAMED) for name in map(str, names))
    for channel in ids:
        _check_id(channel)
    return ids, len(set(ids)) == len(ids)


def _check_id(channel: str) -> None:
    if str(channel).count(".") != 3:
        raise UserError(f"'{channel}' is not a channel id. Write it as NET.STA.LOC.CHA.")


def _check(channel: str, rate: Any, samples: NDArray[Any]) -> None:
    _check_id(channel)
    if not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
        raise UserError(f"the rate of {channel} must be a positive number of Hz, not {rate!r}.")
    if samples.ndim != 1 or samples.dtype.kind not in "iuf":
        raise UserError(f"the samples of {channel} must be one row of real numbers.")


def _runs(channel: str, start: int, rate: Any, samples: Any) -> Iterator[Packet]:
    """One packet for each stretch that is not masked."""
    _check(channel, rate, samples := np.asanyarray(samples))
    for first, stop in true_runs(~np.ma.getmaskarray(samples)):
        yield Packet(channel, start + round(first * SECOND / float(rate)), float(rate), np.asarray(samples)[first:stop])


class StreamSource(Source):
    """Samples in memory as a source. `listed` name the rows of Waveforms that have no ids."""

    def __init__(self, data: Any, listed: Sequence[Station] = ()) -> None:
        super().__init__()
        self.packets, traces = unpack(data, listed)
        self.describe(map(header_of, traces))
        held: dict[tuple[str, ...], Coverage] = {}
        for packet in self.packets:
            coverage = Coverage(packet.start, packet.end, {packet.rate})
            held.setdefault(channels_of(packet), coverage).extend(coverage)
        for channels, coverage in held.items():
            for channel in channels:
                self.note(channel, coverage)
        if not self.packets:
            raise UserError("the Stream holds no waveform samples.")

    def describe(self, headers: Iterable[Station]) -> None:
        """Take the headers of the traces that the packets came from."""
        self.headers = as_epochs(list(headers))
        self.stations = epochs_from_headers(header for header in self.headers if header.is_placed)

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        account = MarkAccount(array)
        if not all(isinstance(packet, Bundle) and packet.marks == PLAIN for packet in self.packets):
            account.add(runs_of(unbundled(self.packets)), span)
            account.report()
        return self._batches()

    def _batches(self) -> Iterator[Batch]:
        yield Batch(sorted(self.packets, key=lambda packet: packet.start), LATEST)
