"""Spectral and spatial whitening of one band's sensors by their running noise. Only the statistic sees the result."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.state import State
from streamproc.stages.detect.short_transform import ShortTransform
from streamproc.stages.detect.tuning import TUNING
from streamproc_kernels.arrays import Bool_2D, Float32_2D, Int_1D
from streamproc_kernels.cache_lines import zeros_on_line
from streamproc_kernels.short_transforms import TILE, analyse, synthesise
from streamproc_kernels.whitening import (
    FRAME,
    NoiseEstimate,
    SpatialScratch,
    SpectralScratch,
    WhiteningSettings,
    whiten_space,
    whiten_spectrum,
)

_VALUES_AT_ONCE = 1 << 16  # Of spectra, which then stay in the processor's cache.
_NEVER_LOUD = 1e30
_STATE_KEYS = {
    "spectrum": "spectrum",
    "delayed": "waiting",
    "eigenvectors": "patterns",
    "eigenvalues": "strengths",
    "residual_power": "rest",
    "output_spectrum": "left",
    "frames": "frames",
    "quiet_spectrum": "quiet_spectrum",
    "quiet_output": "quiet_output",
}
"""The name under which checkpoints hold each field of NoiseEstimate."""


class Whitener:
    """A short-time Fourier filter that flattens the noise and suppresses its coherent part.

    `memory` is that of the noise's eigenvectors, in samples. Sensors that are not `alike`, as the legs of a fibre, are
    never left out for being loud.
    """

    def __init__(self, transform: ShortTransform, sensors: int, memory: float, alike: bool = True) -> None:
        self._transform, self._sensors = transform, sensors
        self._hop, self.length, self.bins = transform.hop, transform.length, transform.bins
        self._settings = WhiteningSettings(
            spectrum_memory=TUNING.spectrum_frames * TUNING.hops_a_frame,
            eigenvector_memory=memory / self._hop,
            frame_clip=TUNING.frame_clip,
            unclipped_frames=TUNING.unclipped_hops,
            quiet_memory=TUNING.quiet_frames * TUNING.hops_a_frame,
            quiet_rise=TUNING.quiet_rise,
            fall=TUNING.quiet_fall,
            sensor_clip=TUNING.sensor_clip,
            sensor_rejection=TUNING.sensor_rejection if alike else _NEVER_LOUD,
            sensors_an_eigenvector=TUNING.sensors_an_eigenvector,
            eigenvalue_ceiling=TUNING.eigenvalue_ceiling,
            early_ceiling=TUNING.early_ceiling_hops,
        )

    def allocate(self, state: State, key: str, before: int, after: int) -> None:
        """Make the transforms and the state, for `advance` to give this many samples about a window's new columns."""
        self._state, self._key, self._before, self._after = state, key, before, after
        bins, padded = len(self.bins), self._transform.padded
        self._forward, self._back = self._transform.forward, self._transform.back
        rank = min(self._sensors // TUNING.sensors_an_eigenvector, TUNING.most_eigenvectors)
        eigenvectors = zeros_on_line(rank, self._sensors, 2, padded)
        # Any faint start will do that is no plane wave's, and so is at right angles to none.
        eigenvectors[:, :, 0, :bins] = (
            1e-3 * np.sin(np.outer(np.arange(rank) + 1, np.arange(self._sensors) + 1) ** 2)[..., None]
        )
        noise = NoiseEstimate(
            spectrum=np.zeros(bins),
            delayed=np.zeros((TUNING.hops_a_frame, bins)),
            eigenvectors=eigenvectors,
            eigenvalues=np.zeros((rank, bins)),
            residual_power=np.zeros(bins),
            output_spectrum=np.zeros(bins),
            frames=np.zeros(1),
            quiet_spectrum=np.zeros(bins),
            quiet_output=np.zeros(bins),
        )
        by_sensor, by_bin = np.zeros((2, self._sensors)), np.zeros((2, bins))
        self._spectral_scratch = SpectralScratch(
            powers=np.zeros((self._sensors, bins)),
            sensor_power=by_sensor[0],
            ordered=by_sensor[1],
            mean=by_bin[0],
            weights=by_bin[1],
        )
        self._spatial_scratch = SpatialScratch(
            vectors=zeros_on_line(1 + rank, self._sensors, 2, padded),
            mask=np.zeros(self._sensors, np.float32),
            keep=np.zeros(self._sensors, np.float32),
            part=zeros_on_line(2, padded),
            work=zeros_on_line(2, padded),
            power=np.zeros(bins),
        )
        state |= {f"{key}.{_STATE_KEYS[name]}": array for name, array in noise._asdict().items()}
        state[f"{key}.whitened"] = np.zeros((self._sensors, before + after + self.length), np.float32)

    def advance(self, start: int, stop: int, read: Callable[[int, int], Block]) -> NDArray[np.float32]:
        """Return the whitened sensors from start - before to stop + after.

        It must be given every stretch in turn, and reads a frame further.
        """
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
        noise = NoiseEstimate(**{name: self._state[f"{self._key}.{key}"] for name, key in _STATE_KEYS.items()})
        spectra = zeros_on_line(len(columns), self._sensors, *self._forward.shape[1:])
        frames, gains = np.zeros(len(columns), FRAME), np.zeros((len(columns), len(self.bins)), np.float32)
        analyse(samples, columns, self._forward, spectra)
        whiten_spectrum(spectra, live, self._settings, noise, self._spectral_scratch, frames)
        whiten_space(spectra, live, frames, self._settings, noise, self._spatial_scratch, gains)
        synthesise(spectra, live, gains, self._back, targets, sums)
