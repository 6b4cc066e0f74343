"""The short-time Fourier transform of one band, in the form that its kernels take."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Channels
from streamproc.stages.detect.tuning import TUNING
from streamproc.theory.spectra import band_bins, tukey
from streamproc_kernels.arrays import Float32_3D
from streamproc_kernels.cache_lines import on_line
from streamproc_kernels.short_transforms import LANES, TILE


class ShortTransform:
    """Frames of `length` samples every `hop`, that suit a band and the detector's `window`, in samples."""

    def __init__(self, source: Channels, band: tuple[float, float], window: int) -> None:
        limits = TUNING.shortest_frame_windows * window, TUNING.longest_frame_windows * window
        length = float(np.clip(TUNING.frame_periods * source.grid.rate / band[0], *limits))
        self.hop = max(round(length / TUNING.hops_a_frame), 1)
        self.length = TUNING.hops_a_frame * self.hop
        self.bins = band_bins(band, self.length, source.grid.rate)
        self.padded = -(-len(self.bins) // LANES) * LANES
        """The bins that spectra have room for."""

    def _waves(self) -> NDArray[np.float64]:
        angles = 2 * np.pi * np.outer(np.arange(self.length), self.bins) / self.length
        return np.asarray(
            np.sqrt(tukey(self.length, 1))[:, None, None] * np.stack([np.cos(angles), -np.sin(angles)], axis=1)
        )

    @cached_property
    def forward(self) -> Float32_3D:
        return on_line(np.pad(self._waves(), ((0, 0), (0, 0), (0, self.padded - len(self.bins)))))

    @cached_property
    def back(self) -> Float32_3D:
        return on_line(np.pad(self._waves().T, ((0, 0), (0, 0), (0, -self.length % TILE))))
