"""The sensors of one band, whitened by their running noise. Only the statistic sees them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, Channels
from streamproc.engine.state import State
from streamproc.theory.spectra import band_bins, tukey
from streamproc_kernels.whitening import LANES, SENSORS_A_PATTERN, TILE, Frames, Memory, Noise, Transform, whiten_frames

_HOPS = 4  # In a frame.
_MOST_PATTERNS = 6
_SPECTRUM_FRAMES = 10.0  # Enough for gains within about 10 %, and short enough to follow a coda.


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
        self._transform = Transform(
            forward=np.pad(waves, ((0, 0), (0, 0), (0, padded - bins))).astype(np.float32),
            back=np.pad(waves.T, ((0, 0), (0, 0), (0, -self.length % TILE))).astype(np.float32, order="C"),
        )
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
            noise = Noise(**{name: self._state[f"{self._key}.{name}"] for name in Noise._fields})
            frames = Frames(columns=columns, targets=starts - start + self._before, whole=whole)
            whiten_frames(block.samples, frames, self._transform, self._memory, noise, sums)
        kept[:] = sums[:, stop - start : -TILE]
        return sums[:, : self._before + stop - start + self._after]
