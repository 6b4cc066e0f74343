"""The delays, window and threshold of a scan, and the normalisation of the sensors for a stretch of origin times."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.region import Region
from streamproc.stages.steering.beam_grid import BeamGrid
from streamproc.theory.filters import HALF_WIDTH, butterworth_ringing, hilbert_taps
from streamproc.theory.response import rms_frequency
from streamproc.theory.thresholds import RAYLEIGH_DEVIATION, RAYLEIGH_MEAN, mean_square_quantile
from streamproc_kernels.beamgrid import CELL
from streamproc_kernels.delay import shift_channels

MARGIN = HALF_WIDTH + 1
"""Columns on each side of prepared samples, for interpolation."""

_TIME_BANDWIDTH = 3
_SEGMENT_WINDOWS = 4
_LEAST_NOISE = 1e-12  # Of the loudest segment's power. It keeps squares within float32.
_MOST_FILTER_SAMPLES = 4096


class Scanner:
    """The fixed parts of a scan: its delays, its beams and its threshold.

    Power is integrated over `length` samples, every `step`. Indices on the grid are origin times.
    A wave from node n reaches sensor m after soonest[m] + delays[n, m] samples, and delays run from 0 to `spread`.
    """

    def __init__(
        self,
        options: SourceScanOptions,
        source: Channels,
        band: tuple[float, float],
        region: Region,
        signs: NDArray[np.float64],
    ) -> None:
        rate, width = source.grid.rate, band[1] - band[0]
        self.region, self.min_correlation, self._signs = region, options.min_correlation, signs
        self._rate, self.refines = rate, options.defaults > 1 if options.refine is None else options.refine
        self.is_envelope = options.stack == "envelope"
        self.length = CELL * max(round((options.window or _TIME_BANDWIDTH / width) * rate / CELL), 1)
        self.step = CELL * max(round(self.length / 4 / CELL), 1)
        self._used = region.reached.any(axis=0)
        soonest = np.floor(np.fmin.reduce(region.times, axis=0) * rate)
        self._soonest = np.where(self._used, soonest, np.nanmin(soonest)).astype(np.int64)
        self.delays = region.times * rate - self._soonest
        self.spread = int(np.nanmax(self.delays)) + 2
        self.frequency = (width / 2 if self.is_envelope else rms_frequency(band)) / rate
        """Typical of what is stacked, in cycles a sample."""
        self.beams = BeamGrid(self.delays, (0, self.spread), self.frequency)

        self._ringing = min(butterworth_ringing(band[0] / rate, band[1] / rate, 4, 1e-2), _MOST_FILTER_SAMPLES)
        self._hilbert_half = min(int(np.ceil(1.6 * rate / band[0])), _MOST_FILTER_SAMPLES) if self.is_envelope else 0
        self._hilbert = np.tile(hilbert_taps(self._hilbert_half).astype(np.float32), (source.count, 1))
        noise_length = source.grid.samples(options.noise_window) if options.noise_window else 100 * self.length
        self._before = max(noise_length, self._ringing + self._hilbert_half)
        self.history = max(self._before + MARGIN - int(self._soonest.min()), 0)
        self.lookahead = max(int(self._soonest.max()) + self.spread + MARGIN + self._hilbert_half, 0)

        # Every node at every step counts as a trial, and half the degrees of freedom allow for coloured noise.
        chance = options.false_alarms_per_day / (len(self.delays) * 86400 * rate / self.step)
        self.threshold = options.threshold or mean_square_quantile(width * self.length / rate + 1, min(chance, 1e-3))

    def delays_at(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return delays like `delays`, for places between the nodes."""
        return np.asarray((self.region.times_at(places) * self._rate - self._soonest).clip(0, self.spread - 1))

    def prepare(self, window: Window, start: int, stop: int) -> Block:
        """Return the samples that these origin times use, in units of each sensor's noise, advanced by `soonest`."""
        wanted = stop - start + self.spread + 2 * MARGIN
        firsts = (self._soonest + start - MARGIN - self._before - window.start + window.history).tolist()
        columns = [slice(first, first + self._before + wanted + self._hilbert_half) for first in firsts]
        samples = np.array([row[part] for row, part in zip(window.samples, columns, strict=True)])
        valid = np.array([row[part] for row, part in zip(window.valid, columns, strict=True)])
        gains = self._gains(samples, valid) * self._signs * self._used
        kept = slice(self._before - self._hilbert_half, None)
        scaled = (samples[:, kept] * gains[:, None]).astype(np.float32)
        if self.is_envelope:
            quadrature = np.empty((len(scaled), wanted), np.float32)
            shift_channels(scaled, np.zeros(len(scaled), np.int64), self._hilbert, wanted, quadrature)
            envelopes = np.sqrt(np.square(scaled[:, self._hilbert_half : -self._hilbert_half]) + np.square(quadrature))
            scaled = (envelopes - np.float32(RAYLEIGH_MEAN)) / np.float32(RAYLEIGH_DEVIATION)
        live = self._settled(valid, wanted) & (gains != 0)[:, None]
        return Block(start - MARGIN, scaled if live.all() else scaled * live, live)

    def _gains(self, samples: NDArray[np.float32], valid: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return 1 / each sensor's median noise rms, which events hardly move, or 0 if it has no noise to measure."""
        size = _SEGMENT_WINDOWS * self.length
        shape, whole = (len(samples), -1, size), slice(samples.shape[1] % size, None)
        power = np.square(samples[:, whole].reshape(shape), dtype=np.float64).mean(axis=2)
        counted = valid[:, whole].reshape(shape).all(axis=2) & (power > 0)
        counts, ordered = counted.sum(axis=1), np.sort(np.where(counted, power, np.inf), axis=1)
        median = ordered[np.arange(len(ordered)), counts // 2]
        loudest = np.square(np.abs(samples).max(axis=1), dtype=np.float64)
        return np.asarray(np.maximum(median, _LEAST_NOISE * loudest) ** -0.5)

    def _settled(self, valid: NDArray[np.bool_], wanted: int) -> NDArray[np.bool_]:
        """Return where each sensor counts: after a gap, only once the band-pass has stopped ringing."""
        if valid.all():
            return np.ones((len(valid), wanted), bool)
        masked = np.cumsum(~valid[:, self._before - self._ringing : self._before + wanted], axis=1, dtype=np.int32)
        return np.asarray(masked[:, self._ringing :] == masked[:, : -self._ringing])
