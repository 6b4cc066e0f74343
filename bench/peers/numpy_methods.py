"""The methods as a careful NumPy user would write them: float32, one forward FFT, no needless copies."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Spectra = NDArray[np.complexfloating]


class Transformed:
    """The channels' spectra, shared by every beam."""

    def __init__(self, samples: Floats, rate: float) -> None:
        self._length = samples.shape[1]
        self._size = scipy.fft.next_fast_len(self._length + 1024, real=True)
        self._spectra = scipy.fft.rfft(samples.astype(np.float32, copy=False), self._size)
        self._frequencies = scipy.fft.rfftfreq(self._size, 1 / rate).astype(np.float32)

    def _phases(self, delays: Floats) -> Spectra:
        angles = np.outer((2 * np.pi * delays).astype(np.float32), self._frequencies)
        phases = np.empty(angles.shape, np.complex64)
        phases.real, phases.imag = np.cos(angles), np.sin(angles)
        return phases

    def _inverse(self, spectra: Spectra) -> Floats:
        return scipy.fft.irfft(spectra, self._size)[..., : self._length]

    def aligned(self, delays: Floats) -> Floats:
        return self._inverse(self._spectra * self._phases(delays))

    def beam(self, delays: Floats) -> Floats:
        return self._inverse((self._spectra * self._phases(delays)).mean(axis=0))

    def separate(self, first: Floats, second: Floats, iterations: int) -> list[Floats]:
        """Two beams and one cross-filter, with no restripping of channels."""
        phases = [self._phases(first), self._phases(second)]
        beams = [(self._spectra * phase).mean(axis=0) for phase in phases]
        cross = (phases[0] * phases[1].conj()).mean(axis=0)
        outputs = []
        for own, other, leak in ((beams[0], beams[1], cross), (beams[1], beams[0], cross.conj())):
            estimate = own
            for _ in range(iterations):
                estimate = own - leak * (other - leak.conj() * estimate)
            outputs.append(self._inverse(estimate))
        return outputs


def frost(aligned: Floats, taps: int, rate: float) -> Floats:
    """Everything but the recursion is done beforehand, which leaves three array operations a sample."""
    sensors, length = aligned.shape
    padded = np.pad(aligned, ((0, 0), (taps // 2, taps // 2)))
    beam = padded.mean(axis=0)
    deviation = np.ascontiguousarray((padded - beam).T).ravel()
    steps = (rate / np.convolve(np.square(padded).sum(axis=0), np.ones(taps), "valid")).astype(np.float32)
    weights, output, size = np.zeros(sensors * taps, np.float32), beam[taps // 2 :][:length].copy(), sensors * taps
    for t in range(length):
        vector = deviation[t * sensors : t * sensors + size]
        output[t] = y = output[t] + weights.dot(vector)
        weights -= steps[t] * y * vector
    return output
