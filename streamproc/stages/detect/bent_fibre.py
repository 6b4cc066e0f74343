"""An arrival's beam and direction on a bent fibre, where its size and sign change from channel to channel."""

from typing import NamedTuple

import numpy as np

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block
from streamproc.stages.detect.retained import Retained, Steered
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.alignment import count_live, equalised, plain_beam
from streamproc.theory.fibre_fit import FibreFit, FibreWave, orthonormal, pattern_fisher
from streamproc.theory.spectra import Floats, band_bins, fast_length, phasors, redundancy, tukey


def turned(steered: Steered, patterns: Floats, first: int, stop: int) -> Steered:
    """Return the channels that hear the wave between two grid indices, all with one sign. The others are masked."""
    during = steered.sensors.between(first, stop)
    if not (live := during.samples.any(axis=1)).any():
        return steered
    basis, amplitudes = orthonormal(patterns[:, live]), np.zeros(len(live))
    waves = basis @ equalised(during)[live]
    amplitudes[live] = np.linalg.eigh(waves @ waves.T)[1][:, -1] @ basis
    amplitudes *= np.linalg.norm(during.samples.astype(float), axis=1)
    least = TUNING.heard_share * np.quantile(np.abs(amplitudes[live]), TUNING.loud_quantile, method="lower")
    signs = np.sign(amplitudes) * (np.abs(amplitudes) >= least)
    signs *= signs[np.abs(signs).argmax()]
    whole = steered.sensors
    sensors = Block(whole.start, whole.samples * signs[:, None].astype(np.float32), whole.valid & (signs != 0)[:, None])
    return Steered(steered.slowness, sensors, plain_beam(sensors).astype(float), count_live(sensors.valid))


def centre_time_error(steered: Steered, plane: SlownessPlane, covariance: Floats) -> float:
    """Return the error, in seconds, of carrying an onset from the channels that hear it to the fibre's centre."""
    offset = plane.positions[steered.sensors.valid.any(axis=1)].mean(axis=0)
    return float(np.sqrt(abs(offset @ covariance @ offset)))


class FibreArrival(NamedTuple):
    """An arrival's direction, and how well it fits. `score` is as a `WaveFit`'s."""

    wave: FibreWave
    semblance: float
    fstat: float
    score: float

    @property
    def clearest_fstat(self) -> float:
        return self.fstat


class FibreSearch:
    """The fit of a plane wave to a bent fibre's retained data, between two grid indices at its centre."""

    def __init__(self, data: Retained, plane: SlownessPlane, first: int, stop: int) -> None:
        self._data, self._plane, self._first, self._stop = data, plane, first, stop

    def arrival(self, start: Floats, is_dominant: bool) -> FibreArrival:
        """Return the wave on the ridge of `start`; or, if it `is_dominant`, on that of a better beam of a plain F."""
        data, band, starts = self._data, self._data.band, [start]
        if is_dominant:
            rival = band.slowness[band.plain_fisher(data.channels, self._first, [self._stop - self._first]).argmax()]
            starts += [rival] * bool(band.apart(rival, start) > TUNING.main_lobe_exponent)
        # A beam on a ridge aligns only one leg, so the first fit takes all that the wave's crossing may fill.
        reach = int(band.reach.max())
        wide = data.channels.between(self._first - reach, self._stop + reach)
        found = (self._fit(wide, np.zeros(len(wide.samples)), each).wave.slowness for each in starts)
        return max(map(self._aligned_fit, found), key=lambda arrival: arrival.semblance)

    def _aligned_fit(self, slowness: Floats) -> FibreArrival:
        aligned = self._data.steer(slowness, self._first, self._stop).sensors
        return self._fit(aligned, self._data.delays(slowness) / self._data.rate, slowness)

    def _fit(self, block: Block, delays: Floats, start: Floats) -> FibreArrival:
        """Fit channels that have been advanced by these `delays`, in seconds."""
        band, rate, size = self._data.band, self._data.rate, fast_length(block.length)
        bins, taper = band_bins(band.band, size, rate) or range(1, 2), tukey(block.length, 0.1)
        omegas, share = 2 * np.pi * rate / size * np.array(bins, float), block.valid.sum(axis=1)
        spectra = np.fft.rfft(block.samples * taper, size)[:, bins.start : bins.stop].T
        spectra = (spectra * phasors(-np.outer(omegas, delays)))[:, None]
        live = (share > TUNING.least_valid_share * share.max()) & block.samples.any(axis=1)
        limit = float(np.abs(band.slowness).max() + band.spacing)
        fit = FibreFit(spectra, live, omegas, self._plane, limit, redundancy(taper) * size / block.length)
        wave, count, values = fit.wave(start), int(live.sum()), fit.rank * fit.values
        semblance = fit.semblance(wave.slowness)
        likelihood = -(count - fit.rank) * fit.values * np.log1p(-min(semblance, TUNING.most_coherence))
        score = float((likelihood - values) / np.sqrt(values))
        return FibreArrival(wave, semblance, pattern_fisher(semblance, count, fit.rank), score)
