"""Iterative stripping of a scan: take the strongest peak, subtract its beam from the sensors, and look again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.engine.data import Block
from streamproc.engine.stage import Window
from streamproc.stages.source_scan.beam_power import stack_misfit
from streamproc.stages.source_scan.refine import refine
from streamproc.stages.source_scan.scanner import MARGIN, Scanner
from streamproc.stages.steering.alignment import Shifts, count_live, plain_beam
from streamproc.stages.steering.beam_grid import power_and_fisher
from streamproc.theory import picking
from streamproc.theory.picking import running_mean

ONSET_WINDOWS = 10
"""An event begins at most this many windows before its peak."""

_MOST_PEAKS = 64
_VALUES_AT_ONCE = 1 << 21  # Nodes times samples: their powers then fit in the processor's cache.
_ONSET_SHARE = 0.1  # Of the peak's power. The onset is sought where the beam first rises over this.
_LEAST_SHARE = 0.2  # Of the beam's amplitude, on a sensor that holds the event.
_STRIPPING_MARGIN = 1.5  # Times what stripping may have left there, which that sensor must also exceed.
_QUIET_STRENGTH = 2.0  # A strength at which an event is over.
_NEW_EVENT_RISE = 10.0  # A rise in power that is another event at the same node.


@dataclass(frozen=True)
class ScanEvent:
    """A peak of the scan that counts as an event. `origin` and `duration` are in samples."""

    origin: int
    node: int
    place: Floats
    """North and east: the node's, or between it and the next."""
    strength: float
    semblance: float
    channels: int
    duration: int
    map: NDArray[np.float32]


class Search:
    """The search for events with origin times from `start` to `stop`.

    Step i integrates the `length` samples from start + i step.
    """

    def __init__(self, scanner: Scanner, window: Window, start: int, stop: int) -> None:
        self._scanner, self._workers, self._start, self._stop = scanner, window.workers, start, stop
        prepared = scanner.prepare(window, start, stop)
        self._first, self._remaining, self._valid = prepared.start, prepared.samples, prepared.valid
        self._stripping_error = np.zeros_like(self._remaining)
        """Traces as large as what stripping may have left of the events found so far."""
        self._steps = (stop - start - scanner.length) // scanner.step + 1
        live, sensors = self._valid.any(axis=1), len(self._remaining)
        counts = np.count_nonzero(scanner.region.reached & live, axis=1)
        # `integrate` takes every node to have all M sensors. With N of them, the strength is B / (N length), and
        # a mean correlation r makes B / T = 1 + (N - 1) r.
        enough = counts >= scanner.region.least_sensors
        self._scale = np.where(enough, sensors / np.maximum(counts, 1) / scanner.length, 0).astype(np.float32)
        ratio = 1 + (counts - 1) * scanner.min_correlation
        self._least_fisher = ((sensors - 1) * ratio / (sensors - ratio)).astype(np.float32)

    def is_quiet(self) -> bool:
        """Return whether no node reaches the threshold, however unlike the sensors are."""
        if not self._scale.any():
            return True
        return all(strength.max() < self._scanner.threshold for _, strength, _ in self._scan(0, self._steps))

    def events(self) -> Iterator[ScanEvent]:
        """Yield the events, the strongest first."""
        scanner = self._scanner
        best, nodes = np.zeros(self._steps, np.float32), np.zeros(self._steps, np.int64)
        changed = (self._start, self._stop)
        found: list[tuple[int, int, int]] = []
        for _ in range(_MOST_PEAKS):
            first = max((changed[0] - self._start - scanner.length) // scanner.step, 0)
            stop = min((changed[1] - self._start) // scanner.step + 1, self._steps)
            for steps, strength, fisher in self._scan(first, stop):
                strength *= fisher >= self._least_fisher
                best[steps], nodes[steps] = strength.max(axis=1), strength.argmax(axis=1)
            if best[step := int(best.argmax())] < scanner.threshold:
                return
            event, (begin, end) = self._measure_and_strip(step, int(nodes[step]))
            changed = (begin - scanner.spread - 2 * MARGIN, end + scanner.spread + 2 * MARGIN)
            # A beam also holds a little of every other event. Once those are stripped, that part shows as a peak.
            peak = self._start + step * scanner.step + scanner.length // 2
            if event and not any(node == event.node and since <= peak < until for node, since, until in found):
                found.append((event.node, begin, end))
                yield event

    def _scan(self, first: int, stop: int) -> Iterator[tuple[slice, NDArray[np.float32], NDArray[np.float32]]]:
        """Yield these steps some at a time, with their strength and F as (steps, nodes)."""
        length, step, nodes = self._scanner.length, self._scanner.step, len(self._scale)
        span = (stop - first - 1) * step + length
        upsampled = self._scanner.beams.upsample([self._remaining], MARGIN + first * step, span)
        at_once = max(_VALUES_AT_ONCE * self._workers.count // (step * nodes), 16)
        for begin in range(first, stop, at_once):
            starts = (np.arange(begin, min(begin + at_once, stop)) - first) * step
            power, fisher = power_and_fisher(upsampled, starts, starts + length, len(self._remaining), self._workers)
            power *= self._scale
            yield slice(begin, begin + len(starts)), power, fisher

    def _measure_and_strip(self, step: int, node: int) -> tuple[ScanEvent | None, tuple[int, int]]:
        """Measure a peak and strip it. Return its event, if it is one, and the origin times stripped."""
        scanner, length = self._scanner, self._scanner.length
        rows, peak = np.flatnonzero(scanner.region.reached[node]), step * scanner.step
        place, delays = scanner.region.nodes[node], scanner.delays[node, rows]
        aligned, error = (self._align(samples, rows, delays) for samples in (self._remaining, self._stripping_error))
        beam, traces, live = _beam_and_traces(aligned, peak, length)
        is_event = self._is_event(beam[peak : peak + length], traces, error.samples[live, peak : peak + length])
        if is_event and scanner.refines and (better := refine(scanner, aligned, rows, node, peak)) is not None:
            moved = scanner.delays_at(better[None])[0, rows]
            sooner = round(float(np.mean(moved - delays)))
            realigned = self._align(self._remaining, rows, moved)
            if (
                0 <= peak - sooner <= aligned.length - length
                and realigned.valid[live, peak - sooner :][:, :length].all()
            ):
                place, delays, aligned, peak = better, moved, realigned, peak - sooner
                beam, traces, _ = _beam_and_traces(aligned, peak, length)
        # power[t] is the strength of the window that begins at column t.
        power = running_mean(np.square(beam) * count_live(aligned.valid), length)
        (begin, end), event = _extent(power, peak, length), None
        if is_event:
            origin = _onset(beam, power, max(begin, peak - (ONSET_WINDOWS - 2) * length), peak, length)
            semblance = np.square(traces.sum(axis=0)).sum() / (len(traces) * np.square(traces).sum())
            ((_, strengths, _),) = self._scan(step, step + 1)
            measures = (power[peak], semblance, len(traces), end - origin, strengths[0])
            event = ScanEvent(self._start + origin, node, place, *measures)
        whole = aligned.between(self._start + begin, self._start + end)
        self._strip(rows, delays, whole, beam[begin:end], stack_misfit(beam[peak : peak + length], traces))
        return event, (whole.start, whole.stop)

    def _align(self, samples: NDArray[np.floating], rows: NDArray[np.intp], delays: Floats) -> Block:
        block = Block(self._first, samples[rows], self._valid[rows])
        return Shifts(delays).apply(block, self._start, self._stop - self._start)

    def _is_event(self, beam: NDArray[np.float64], traces: NDArray[np.float64], error: NDArray[np.floating]) -> bool:
        """Return whether two thirds of the sensors hold the beam's waveform, more than stripping may have left."""
        if len(traces) < self._scanner.region.least_sensors or (self._scanner.is_envelope and beam.sum() <= 0):
            return False
        energy = np.square(beam).sum()
        least = np.maximum(
            _LEAST_SHARE * energy, _STRIPPING_MARGIN * np.sqrt(energy * np.square(error, dtype=float).sum(axis=1))
        )
        return bool(3 * np.count_nonzero((traces * beam).sum(axis=1) > least) >= 2 * len(traces))

    def _strip(
        self, rows: NDArray[np.intp], delays: Floats, aligned: Block, beam: NDArray[np.float64], misfit: float
    ) -> None:
        """Subtract the beam from each sensor, at the amplitude that fits there best."""
        energies = (aligned.valid * np.square(beam)).sum(axis=1)
        amplitudes = (aligned.samples * beam).sum(axis=1) / np.maximum(energies, 1e-30)
        back, room = Shifts(-delays), self._scanner.spread + 2 * MARGIN
        fitted = np.pad(np.outer(amplitudes, beam).astype(np.float32), ((0, 0), (room, room)))
        block = Block(aligned.start - room, fitted, np.ones(fitted.shape, bool))
        arrived = back.apply(block, aligned.start - MARGIN, aligned.length + room, complete=True)
        columns = slice(arrived.start - self._first, arrived.stop - self._first)
        stripped = arrived.samples * self._valid[rows, columns]
        self._remaining[rows, columns] -= stripped
        self._stripping_error[rows, columns] += np.float32(misfit) * stripped


def _beam_and_traces(aligned: Block, peak: int, length: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return the whole beam, the peak's window on the sensors that are live throughout it, and which those are."""
    live = np.asarray(aligned.valid[:, peak : peak + length].all(axis=1))
    return plain_beam(aligned).astype(float), aligned.samples[live, peak : peak + length].astype(float), live


def _extent(power: NDArray[np.float64], peak: int, length: int) -> tuple[int, int]:
    """Return the columns about a peak, out to where the beam is quiet or to the trough before another event."""
    smooth = running_mean(np.pad(power, length, "edge"), 2 * length + 1)
    widths = []
    for side in (smooth[peak::-1], smooth[peak:]):
        ended = np.flatnonzero((side < _QUIET_STRENGTH) | (side > _NEW_EVENT_RISE * np.minimum.accumulate(side)))
        widths.append(int(side[: ended[0] + 1].argmin()) if len(ended) else len(side) - 1)
    return peak - widths[0], peak + widths[1] + length


def _onset(beam: NDArray[np.float64], power: NDArray[np.float64], earliest: int, peak: int, length: int) -> int:
    """Return the column of the onset by Akaike's criterion (AIC), about where the rise to the peak begins."""
    weak = np.flatnonzero(power[earliest:peak] < max(_ONSET_SHARE * power[peak], _QUIET_STRENGTH))
    rise = earliest + (int(weak[-1]) if len(weak) else 0)
    first = max(rise - 2 * length, 0)
    return first + picking.aic_onset(beam[first : rise + 2 * length])
