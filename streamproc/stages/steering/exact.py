"""The mixed-signal processor as convolution filters on the plain beams (Blandford 1973, equation 3)."""

from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block, mask_changes
from streamproc.engine.stage import Window
from streamproc.stages.steering.alignment import count_live, plain_beam
from streamproc.stages.steering.iterative import IterativeSeparator
from streamproc.stages.steering.mixture import Beam, Mixture
from streamproc.theory.filters import butterworth_power
from streamproc.theory.mixing import arrival_phases, exact_unmixing, mixing
from streamproc.theory.spectra import Floats, tukey
from streamproc_kernels.strip import strip

LOADING = 1e-3

_ENERGY_CUT_OFF = 1e-7
_MOST_ITERATIONS = 8


class ExactSeparator:
    """Separates plane waves by least squares with diagonal loading, as FIR filters on their beams.

    The filters amplify whatever fits none of the waves, and a sensor that stops within their reach fits none.

    So each sample is made from the sensors that are whole throughout that reach. Where under half of the live ones
    are, as beside a gap on all of them, stripping takes over: its rounds cannot amplify an edge.
    """

    def __init__(self, mixture: Mixture, loading: float = LOADING) -> None:
        self._mixture = mixture
        spread = np.ptp(mixture.delays[:, None] - mixture.delays, axis=2).max()
        # The filters ring for about a quarter of spread / sqrt(loading).
        self._frequencies = np.fft.rfftfreq(1 << int(3 * max(spread, 4) / np.sqrt(min(loading, 0.01))).bit_length())
        self._loading = loading + self._out_of_band_loading()
        self.unmixing = exact_unmixing(mixture.mixed, loading)
        """Across the input's band."""
        energy = np.square(self._responses(np.ones(mixture.source.count, bool))).sum(axis=(0, 1))
        centre = len(energy) // 2
        tails = np.cumsum(energy[1:centre] + energy[:centre:-1])[::-1]
        self._half = min(int(1.2 * np.count_nonzero(tails > _ENERGY_CUT_OFF * energy.sum())) + 4, centre - 1)
        self.history, self.lookahead = mixture.history + self._half, mixture.lookahead + self._half
        self._filters = lru_cache(4 * mixture.source.count)(self._design)
        rounds = self._half // max(IterativeSeparator(mixture, 1).reach, 1)
        self._stripping = IterativeSeparator(mixture, min(rounds, _MOST_ITERATIONS))

    def _out_of_band_loading(self) -> Floats:
        """Return more diagonal loading outside the band and near Nyquist.

        It costs nothing there, and shortens the filters.
        """
        source = self._mixture.source
        loading = (2 * self._frequencies) ** 80
        if source.band:
            low, high = (corner / source.grid.rate for corner in source.band)
            loading += (1 - butterworth_power(self._frequencies, low / 3, min(3 * high, 0.499), 2)) ** 2
        return np.asarray(loading)

    def _responses(self, live: NDArray[np.bool_]) -> Floats:
        """Return what to take off each beam, as (signals, beams, lags) with lag 0 in the middle."""
        mixed = mixing(arrival_phases(self._mixture.delays[:, live], self._frequencies))
        unmixing = exact_unmixing(mixed, self._loading)
        # Fading to the plain beam leaves no jump at Nyquist, where a fractional delay has one.
        removed = (np.eye(mixed.shape[1]) - unmixing) * (1 - (2 * self._frequencies[:, None, None]) ** 80)
        return np.asarray(np.fft.fftshift(np.fft.irfft(removed.conj().transpose(1, 2, 0)), axes=2))

    def _design(self, flags: bytes) -> NDArray[np.float32]:
        live, length = np.frombuffer(flags, bool), 2 * self._half + 1
        responses = self._responses(live)
        first = responses.shape[2] // 2 - self._half
        return np.asarray(responses[..., first : first + length] * tukey(length, 0.3), np.float32)

    def estimates(self, window: Window, before: int, after: int) -> dict[str, Block]:
        """Return each signal over the window's new columns, and `before` and `after` more."""
        half, beams = self._half, self._mixture.beams(window, before + self._half, after + self._half)
        masks = [beam.aligned.valid for beam in beams if beam.aligned]
        used = self._whole_sensors(masks or [np.ones((self._mixture.source.count, len(beams[0].samples)), bool)])
        if used.any(axis=0).all():
            found = self._mixture.blocks(window.start - before, [beam.samples.copy() for beam in beams], beams, half)
        else:
            found = self._stripping.estimates(window, before, after)
        for first, stop in pairwise([0, *(np.flatnonzero(mask_changes(used)) + 1).tolist(), used.shape[1]]):
            if not (sensors := used[:, first]).any():
                continue
            reach, edges = slice(first, stop + 2 * half), np.array([0, stop - first + 2 * half])
            parts = [_beam_of(beam, sensors, reach) for beam in beams]
            for block, own, filters in zip(found.values(), parts, self._filters(sensors.tobytes()), strict=True):
                estimate = own.copy()
                for other, taps in zip(parts, filters, strict=True):
                    strip(other, edges, taps[None], half, estimate)
                block.samples[0, first:stop] = estimate[half:-half]
        return found

    def _whole_sensors(self, masks: list[NDArray[np.bool_]]) -> NDArray[np.bool_]:
        """Return the sensors to use in each column but the filters' reach at either end.

        None, where they are too few.
        """
        valid, half = reduce(np.logical_and, masks), self._half
        if valid.all():
            return valid[:, half:-half]
        masked = np.pad(np.cumsum(~valid, axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        whole = masked[:, 2 * half + 1 :] == masked[:, : -2 * half - 1]
        return np.asarray(whole & (count_live(whole) >= np.maximum(count_live(valid[:, half:-half]) / 2, len(masks))))


def _beam_of(beam: Beam, sensors: NDArray[np.bool_], columns: slice) -> NDArray[np.float32]:
    if (aligned := beam.aligned) is None or sensors.all():
        return beam.samples[columns]
    return plain_beam(Block(0, aligned.samples[sensors, columns], aligned.valid[sensors, columns]))
