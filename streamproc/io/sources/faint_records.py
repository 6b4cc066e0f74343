"""Headers for the miniSEED channels whose floating-point samples are too small to be counts."""

from collections.abc import Iterable, Iterator

from streamproc.engine.data import Packet
from streamproc.io.sources.recording import Recording, unlike_the_last
from streamproc.io.sources.sample_values import FAINT_COUNTS, peak_of
from streamproc.metadata.processing import Processing
from streamproc.metadata.station import Station

_FAINT = Processing("unknown")


def faint_headers(recordings: Iterable[Recording]) -> Iterator[Station]:
    """Yield a header for each channel that stays far under one count. Only a channel's first file is searched."""
    seen: set[str] = set()
    for recording in unlike_the_last(recordings):
        if new := recording.channels.keys() - seen:
            seen |= new
            yield from (Station(channel, processing=_FAINT) for channel in recording.faint_channels(new))


def faint_among(packets: Iterable[Packet]) -> list[Station]:
    """Return a header for each channel whose packets all stay far under one count."""
    peaks: dict[str, float] = {}
    for packet in packets:
        if (peak := peaks.get(packet.channel, 0)) < FAINT_COUNTS:
            peaks[packet.channel] = max(peak, peak_of(packet.samples))
    return [Station(channel, processing=_FAINT) for channel, peak in peaks.items() if 0 < peak < FAINT_COUNTS]
