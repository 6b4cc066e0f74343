"""The retained data with the strong waves taken out: levelled for a search, or with one other wave left whole."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from statistics import median

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block
from streamproc.stages.detect.retained import Retained
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.alignment import Shifts, count_live
from streamproc.theory.covers import Projection, wave_patterns
from streamproc.theory.phase_ramps import phase_ramps
from streamproc.theory.spectra import Floats, Spectra, fast_length
from streamproc_kernels.short_transforms import TILE, analyse, synthesise
from streamproc_kernels.stripping import strip_and_level


def _shifted(block: Block, delays: Floats, margin: int) -> Block:
    """Return a block's channels advanced by up to `margin` samples, and masked where they run out."""
    wide = Block.masked(block.start - margin, len(delays), block.length + 2 * margin, np.float32)
    wide.paste(block)
    return Shifts(delays).apply(wide, block.start, block.length)


def _gains(aligned: Block) -> NDArray[np.float32]:
    """Return each sensor's rms over the mean sensor's, while it has data. Under a strong wave that is its gain."""
    squares = np.square(aligned.samples, dtype=float)
    usual = aligned.valid @ (squares.sum(axis=0) / np.maximum(count_live(aligned.valid), 1))
    return np.asarray(np.sqrt(squares.sum(axis=1) / np.where(usual > 0, usual, 1)), np.float32)


@lru_cache(16)
def _patterns(plane: SlownessPlane, packed_live: bytes, axes: int, covers: int) -> Floats:
    return wave_patterns(plane.positions[np.frombuffer(packed_live, bool), :axes], covers)


class Stripped:
    """What the waves with the slownesses `covers` leave on the `live` sensors. The first is the strongest.

    If `is_plane`, they are too weak for their derivatives to be worth taking out. The sensors are taken to be
    alike unless it `has_gains`.
    """

    def __init__(
        self,
        data: Retained,
        plane: SlownessPlane,
        covers: Sequence[Floats],
        is_plane: bool = False,
        has_gains: bool = True,
    ) -> None:
        self.data, self.plane, self.covers = data, plane, np.array(covers)
        self._delays = data.delays(covers[0])
        aligned = _shifted(data.channels, self._delays, data.band.margin)
        self.gains = _gains(aligned) if has_gains else np.sign(_gains(aligned))
        self.live = self.gains > 0
        self.cover_beam, self._rest = self._split(aligned)
        """The first cover's beam, over the span of the channels."""
        misfit = np.square(self._rest).sum(axis=1)
        if len(misfit) and (is_faulty := misfit > TUNING.sensor_rejection * median(misfit.tolist())).any():
            self.live[np.flatnonzero(self.live)[is_faulty]] = False
            self.cover_beam, self._rest = self._split(aligned)
        self.count = len(self._rest)
        self.is_possible = self.count >= len(covers) + TUNING.least_left_sensors
        if self.is_possible:
            self.patterns = _patterns(plane, self.live.tobytes(), 0 if is_plane else plane.dimensions, len(covers))

    def _split(self, aligned: Block) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return the live sensors' beam, and what each has beyond it. A gap has nothing beyond, so it makes no step."""
        samples, valid = aligned.samples[self.live] / self.gains[self.live, None], aligned.valid[self.live]
        beam = samples.sum(axis=0) / np.maximum(valid.sum(axis=0, dtype=np.float32), 1)
        return beam, (samples - beam) * valid

    def seconds(self, slowness: Floats, aligned_on: Floats) -> Floats:
        """Return the delays of waves, (..., live), on sensors that are aligned on another."""
        return (self.data.delays(slowness) - self.data.delays(aligned_on))[..., self.live] / self.data.rate

    @cached_property
    def _spectra(self) -> tuple[Spectra, Floats, Projection]:
        size = 2 * fast_length(self.data.channels.length // 2 + 2 * self.data.band.margin)
        omegas = 2 * np.pi * np.fft.rfftfreq(size, 1 / self.data.rate)
        projection = Projection(omegas, self.seconds(self.covers, self.covers[0]), self.patterns)
        return np.fft.rfft(self._rest, size).T, omegas, projection

    def _as_channels(self, samples: NDArray[np.floating]) -> Retained:
        channels = self.data.channels
        whole = np.zeros(channels.samples.shape, np.float32)
        whole[self.live] = samples[:, : channels.length]
        return self.data.with_channels(whole, channels.valid & self.live[:, None])

    def uncovered(self, slowness: Floats) -> Retained:
        """Return the data without the covers, in which the wave of this slowness has its true shape and size."""
        spectra, omegas, projection = self._spectra
        left = projection.uncover(spectra, delays := self.seconds(slowness, self.covers[0])).T
        left *= phase_ramps(omegas, -self._delays[self.live] / self.data.rate).T
        data = self._as_channels(np.fft.irfft(left) * self.gains[self.live, None])
        # What is put back is spread over the delays between the two waves, so it would show before a gap as an onset.
        samples, valid, reach = data.channels.samples, data.channels.valid, int(np.abs(delays).max() * data.rate) + 1
        if (is_gap := 2 * count_live(valid) <= self.count).any():
            valid = valid & (np.convolve(is_gap, np.ones(2 * reach + 1))[reach:-reach] == 0)
        return data.with_channels(samples, valid)

    @cached_property
    def _left(self) -> NDArray[np.floating]:
        """The aligned sensors without the first cover's beam and the other covers."""
        if len(self.covers) == 1:
            return self._rest
        spectra, _, projection = self._spectra
        return np.fft.irfft(projection.rest(spectra).T)[:, : self.data.channels.length]

    def _unaligned(self, samples: NDArray[np.floating]) -> Retained:
        aligned = Block(0, samples, np.ones(samples.shape, bool))
        return self._as_channels(_shifted(aligned, -self._delays[self.live], self.data.band.margin).samples)

    def plain(self) -> Retained:
        """Return what is left, over the first cover's peak."""
        left = self._left / (np.abs(self.cover_beam).max() or 1)
        return self._unaligned(left - self.patterns.T @ (self.patterns @ left))

    def levelled(self) -> Retained:
        """Return what is left, with each frame's every frequency divided by the sensors' rms there.

        The coda's loudest parts, in which it scatters most, then count least.
        """
        transform, length = self.data.band.transform, self.data.channels.length
        lead = transform.length - transform.hop
        columns = np.arange(0, length + lead, transform.hop)
        samples, levelled = np.zeros((2, self.count, columns[-1] + transform.length + TILE), np.float32)
        samples[:, lead : lead + length] = self._left + self.cover_beam
        samples /= np.abs(self.cover_beam).max() or 1  # It keeps the squares within float32.
        frames = np.empty((len(columns), self.count, 2, transform.padded), np.float32)
        gains = np.empty((len(columns), len(transform.bins)), np.float32)
        analyse(samples, columns, transform.forward, frames)
        strip_and_level(frames, self.patterns.astype(np.float32, order="C"), TUNING.fade_share, gains)
        synthesise(frames, np.ones(frames.shape[:2], bool), gains, transform.back, columns, levelled)
        return self._unaligned(levelled[:, lead : lead + length])
