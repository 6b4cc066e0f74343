"""Min-max decimation of a trace to a picture's columns, in memory that does not grow with its length."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.engine.data import Packet
from streamproc.io.sources.source import Span
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND

BINS = 48
"""The number of frequency bins in a spectrogram, from 0 Hz to its `max_frequency`."""

_SAMPLES_A_COLUMN = 4  # With no more than this, the samples themselves are drawn.
_LEAST_FRAMES = 10
_MOST_DECIBELS = 90


class DisplayTrace:
    """A trace reduced to the lowest and highest sample in each column of a picture.

    With `max_frequency`, it also keeps each column's mean spectrum up to about that frequency.
    """

    def __init__(self, timeline: Timeline, label: str, units: str, max_frequency: float | None = None) -> None:
        self.timeline, self.label, self.units, self.max_frequency = timeline, label, units, max_frequency
        self.lows, self.highs = np.full((2, timeline.columns), np.nan, np.float32)
        self._power = np.zeros((timeline.columns, BINS if max_frequency else 0), np.float32)
        self._frames = np.zeros(timeline.columns)
        self._packets: list[Packet] | None = []
        self._edges = timeline.edges.astype(np.int64)

    def extended(self, packets: Iterable[Packet]) -> Self:
        for packet in cut(packets, (self.timeline.start, self.timeline.end)):
            self.add(packet)
        return self

    def add(self, packet: Packet) -> None:
        """Add one packet. Packets must come in time order, and lie within the timeline."""
        cuts = _count_before(packet, self._edges)
        if len(columns := np.flatnonzero(np.diff(cuts))):
            for extreme, kept in ((np.fmin, self.lows), (np.fmax, self.highs)):
                kept[columns] = extreme(kept[columns], extreme.reduceat(packet.samples[: cuts[-1]], cuts[columns]))
        samples_a_column = self.timeline.seconds * packet.rate / self.timeline.columns
        if self._packets is not None:
            self._packets = [*self._packets, packet] if samples_a_column <= _SAMPLES_A_COLUMN else None
        if self.max_frequency:
            self._add_spectra(packet, self.max_frequency, samples_a_column)

    def _add_spectra(self, packet: Packet, max_frequency: float, samples_a_column: float) -> None:
        padded = max(round(BINS * packet.rate / max_frequency), 2 * BINS)
        self.max_frequency = BINS * packet.rate / padded
        length = max(min(padded, round(self.timeline.seconds * packet.rate / _LEAST_FRAMES)), 8)
        if len(packet.samples) < length:
            return
        hop = max(min(length // 2, int(samples_a_column)), 1)
        frames = sliding_window_view(packet.samples.astype(np.float32), length)[::hop]
        taper = np.hanning(length + 2)[1:-1].astype(np.float32)
        spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * taper, padded)[:, 1 : BINS + 1]
        density = np.abs(spectra) ** 2 * (2 / packet.rate / np.sum(taper**2))
        centres = (np.arange(len(frames)) * hop + (length - 1) / 2) / packet.rate
        # Where columns are narrower than samples, a frame fills several: twice each, or rounding would miss some.
        for offset in np.arange(0, 1, samples_a_column / 2 if samples_a_column <= 1 else 1) / packet.rate:
            times = packet.start + ((centres + offset) * SECOND).astype(np.int64)
            self._count(self.timeline.column(times), density, np.ones(len(frames)))

    def _count(self, columns: NDArray[np.int64], power: NDArray[Any], frames: NDArray[Any]) -> None:
        """Add spectra and their frame counts to these `columns`, which must not decrease."""
        distinct, firsts = np.unique(columns, return_index=True)
        self._power[distinct] += np.add.reduceat(power, firsts)
        self._frames[distinct] += np.add.reduceat(frames, firsts)

    def merge(self, finer: "DisplayTrace") -> None:
        """Merge in a display trace whose columns are no wider than these."""
        centres = finer._edges[:-1] + np.diff(finer._edges) // 2
        self._packets, self.max_frequency = None, finer.max_frequency
        if (inside := self.timeline.holds(centres)).any():
            columns = self.timeline.column(centres[inside])
            np.fmin.at(self.lows, columns, finer.lows[inside])
            np.fmax.at(self.highs, columns, finer.highs[inside])
            self._count(columns, finer._power[inside], finer._frames[inside])

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.lows).all())

    def curve(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """Return the line to draw, as seconds after the timeline's start and values. NaN breaks it at gaps."""
        if not self._packets:
            centres = (np.arange(self.timeline.columns) + 0.5) * (self.timeline.seconds / self.timeline.columns)
            return np.repeat(centres, 2), np.column_stack([self.lows, self.highs]).ravel()
        parts, due = [], self._packets[0].start
        for packet in self._packets:
            seconds = (packet.start - self.timeline.start) / SECOND + np.arange(len(packet.samples)) / packet.rate
            if packet.start - due > SECOND / packet.rate / 2:
                parts.append(np.array([[seconds[0]], [np.nan]]))
            parts.append(np.array([seconds, packet.samples]))
            due = packet.end
        times, values = np.hstack(parts)
        return times, values

    def spectrogram(self) -> tuple[NDArray[np.float32], tuple[float, float], tuple[float, float]]:
        """Return the spectrogram, its edges in Hz, and the range of dB worth telling apart.

        It is power density in dB, (BINS, columns), with NaN in gaps.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = (10 * np.log10(self._power.T / self._frames)).astype(np.float32)
        levels[np.isinf(levels)] = np.nan
        known = levels[np.isfinite(levels)]
        low, high = (float(np.percentile(known, 25)), float(known.max())) if len(known) else (0, 1)
        step = (self.max_frequency or 1) / BINS
        return levels, (step / 2, step * (BINS + 0.5)), (max(low, high - _MOST_DECIBELS), high)


def cut(packets: Iterable[Packet], span: Span) -> Iterable[Packet]:
    """Yield the parts of the packets that lie within the span."""
    for packet in packets:
        first, stop = _count_before(packet, np.array(span)).tolist()
        if first < stop:
            start = packet.start + round(first * SECOND / packet.rate)
            yield replace(packet, start=start, samples=packet.samples[first:stop])


def _count_before(packet: Packet, times: NDArray[np.int64]) -> NDArray[np.int64]:
    counts = np.ceil((times - packet.start) * (packet.rate / SECOND) - 1e-6)
    return np.clip(counts, 0, len(packet.samples)).astype(np.int64)


def short_names(ids: Sequence[str]) -> list[str]:
    """Return each channel's station code, with the location where a station has several."""
    sites = [tuple(channel.split(".")[1:3]) for channel in ids]
    counts = Counter(station for station, _ in set(sites))
    return [station if counts[station] == 1 else f"{station}.{location}" for station, location in sites]


def offset_curves(displays: Iterable[DisplayTrace]) -> list[tuple[NDArray[np.float64], NDArray[Any]]]:
    """Return the traces' curves, offset to the levels 0, -1, -2 and so on.

    They share one scale, so that a weak or a wild sensor shows.
    """
    curves = [(display.curve(), display.is_empty) for display in displays]
    peaks = [np.nanmax(np.abs(values)) for (_, values), is_empty in curves if not is_empty]
    scale = (float(np.median(peaks)) if peaks else 0) or 1
    return [(times, np.clip(0.8 * values / scale, -2, 2) - level) for level, ((times, values), _) in enumerate(curves)]
