"""The sensors of one band, whitened by their running noise. Only the statistic sees them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Channels
from streamproc.engine.state import State
from streamproc.theory.spectra import band_bins, tukey
from streamproc_kernels.arrays import Bool_2D, Float32_2D, Int_1D
from streamproc_kernels.short_transforms import LANES, TILE, analyse, synthesise
from streamproc_kernels.whitening import (
    FRAME,
    SENSORS_A_PATTERN,
    FlatteningRoom,
    Memory,
    Noise,
    PatternRoom,
    flatten,
    turn_down_patterns,
)

_HOPS = 4  # In a frame.
_MOST_PATTERNS = 6
_SPECTRUM_FRAMES = 10.0  # Enough for gains within about 10 %, and short enough to follow a coda.
_VALUES_AT_ONCE = 1 << 16  # Of spectra, which then stay in the processor's cache.


class Whitener:
    """`window` is the detector's. `memory` is that of the patterns across the sensors. Both are in samples."""

    def __init__(self, source: Channels, band: tuple[float, float], window: int, memory: float) -> None:
        # A frame holds ten bins, and where the band is wide it tries to resolve the low corner.
        length = float(np.clip(1.5 * source.grid.rate / band[0], 1.5 * window, 4 * window))
        self._hop = max(round(length / _HOPS), 1)
        self.length = _HOPS * self._hop
        self.bins = band_bins(band, self.length, source.grid.rate)
        self._sensors, self._memory = (
            source.count,
            Memory(spectrum=_SPECTRUM_FRAMES * _HOPS, patterns=memory / self._hop),
        )

    def begin(self, state: State, key: str, before: int, after: int) -> None:
        """`advance` will give this many samples before and after a window's new columns."""
        self._state, self._key, self._before, self._after = state, key, before, after
        bins, padded = len(self.bins), -(-len(self.bins) // LANES) * LANES
        angles = 2 * np.pi * np.outer(np.arange(self.length), self.bins) / self.length
        waves = np.sqrt(tukey(self.length, 1))[:, None, None] * np.stack([np.cos(angles), -np.sin(angles)], axis=1)
        self._forward = np.pad(waves, ((0, 0), (0, 0), (0, padded - bins))).astype(np.float32)
        self._back = np.pad(waves.T, ((0, 0), (0, 0), (0, -self.length % TILE))).astype(np.float32, order="C")
        rank = min(self._sensors // SENSORS_A_PATTERN, _MOST_PATTERNS)
        patterns = np.zeros((rank, self._sensors, 2, padded), np.float32)
        # Any faint start will do that is no plane wave's, and so is at right angles to none.
        patterns[:, :, 0, :bins] = (
            1e-3 * np.sin(np.outer(np.arange(rank) + 1, np.arange(self._sensors) + 1) ** 2)[..., None]
        )
        noise = Noise(
            spectrum=np.zeros(bins),
            waiting=np.zeros((_HOPS, bins)),
            patterns=patterns,
            strengths=np.zeros((rank, bins)),
            rest=np.zeros(bins),
            left=np.zeros(bins),
            frames=np.zeros(1),
        )
        by_sensor, by_bin = np.zeros((2, self._sensors)), np.zeros((2, bins))
        self._flattening_room = FlatteningRoom(
            powers=np.zeros((self._sensors, bins)),
            loudness=by_sensor[0],
            ordered=by_sensor[1],
            mean=by_bin[0],
            weights=by_bin[1],
        )
        self._pattern_room = PatternRoom(
            vectors=np.zeros((1 + rank, self._sensors, 2, padded), np.float32),
            mask=np.zeros(self._sensors, np.float32),
            keep=np.zeros(self._sensors, np.float32),
            part=np.zeros((2, padded), np.float32),
            work=np.zeros((2, padded), np.float32),
            power=np.zeros(bins),
        )
        state |= {f"{key}.{name}": array for name, array in noise._asdict().items()}
        state[f"{key}.whitened"] = np.zeros((self._sensors, before + after + self.length), np.float32)

    def advance(self, start: int, stop: int, read: Callable[[int, int], Block]) -> NDArray[np.float32]:
        """From start - before to stop + after. It must be given every stretch in turn, and reads a frame further."""
        kept, first = self._state[f"{self._key}.whitened"], start + self._after
        sums = np.pad(kept, ((0, 0), (0, stop - start + TILE)))
        starts = np.arange(first + -first % self._hop, stop + self._after, self._hop)
        if len(starts):
            block = read(int(starts[0]), int(starts[-1]) + self.length)
            columns, whole = starts - block.start, np.ones((len(starts), self._sensors), bool)
            if not block.valid.all():
                masked = np.cumsum(np.pad(~block.valid, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
                whole[:] = (masked[:, columns + self.length] == masked[:, columns]).T
            at_once = max(_VALUES_AT_ONCE // (self._sensors * 2 * self._forward.shape[2]), 1)
            for some in (slice(frame, frame + at_once) for frame in range(0, len(starts), at_once)):
                self._whiten(block.samples, columns[some], whole[some], starts[some] - start + self._before, sums)
        kept[:] = sums[:, stop - start : -TILE]
        return sums[:, : self._before + stop - start + self._after]

    def _whiten(self, samples: Float32_2D, columns: Int_1D, live: Bool_2D, targets: Int_1D, sums: Float32_2D) -> None:
        """Add the frames that begin at `columns` of the samples to `targets` of the sums."""
        noise = Noise(**{name: self._state[f"{self._key}.{name}"] for name in Noise._fields})
        spectra = np.empty((len(columns), self._sensors, *self._forward.shape[1:]), np.float32)
        frames, gains = np.zeros(len(columns), FRAME), np.zeros((len(columns), len(self.bins)), np.float32)
        analyse(samples, columns, self._forward, spectra)
        flatten(spectra, live, self._memory, noise, self._flattening_room, frames)
        turn_down_patterns(spectra, live, frames, self._memory, noise, self._pattern_room, gains)
        synthesise(spectra, live, gains, self._back, targets, sums)
