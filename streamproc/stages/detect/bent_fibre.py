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

Span = tuple[int, int]
"""Two grid indices, at the fibre's centre."""


def turned(steered: Steered, span: Span, plane: SlownessPlane) -> Steered:
    """Return the channels that hear the wave of this span, all with one sign. The others are masked."""
    during = steered.sensors.between(*span)
    if plane.patterns is None or not (live := during.samples.any(axis=1)).any():
        return steered
    basis, amplitudes = orthonormal(plane.patterns[:, live]), np.zeros(len(during.samples))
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


def rough_slowness(data: Retained, plane: SlownessPlane, span: Span, start: Floats, is_dominant: bool) -> Floats:
    """Return the slowness of the wave on the ridge of `start`; or, if it `is_dominant`, on that of a better beam."""
    band, starts, (first, stop) = data.band, [start], span
    # A beam on a ridge aligns only one leg, and its onset may be off by as much as the wave's crossing.
    reach = int(band.reach.max())
    first, stop = max(first - reach, data.first), min(max(stop, first + band.length + reach), data.stop)
    if is_dominant:
        rival = band.slowness[band.plain_fisher(data.channels, first, [stop - first]).argmax()]
        starts += [rival] * bool(band.apart(rival, start) > TUNING.main_lobe_exponent)
    wide = data.channels.between(first, stop)
    fits = [fit for each in starts if (fit := _fit(data, plane, wide, np.zeros(len(wide.samples)), each))]
    return max(fits, key=lambda arrival: arrival.semblance).wave.slowness if fits else start


def fit_arrival(data: Retained, plane: SlownessPlane, span: Span, slowness: Floats) -> FibreArrival | None:
    """Return the wave near a slowness, on channels that are aligned on that."""
    return _fit(data, plane, data.steer(slowness, *span).sensors, data.delays(slowness) / data.rate, slowness)


def are_two_waves(one: FibreArrival | None, other: FibreArrival | None) -> bool:
    """Return whether two fits differ by more than their errors, and than one source's waves do."""
    if one is None or other is None:
        return False
    apart, size = one.wave.slowness - other.wave.slowness, np.linalg.norm(other.wave.slowness)
    allowed = TUNING.second_sigmas**2 * (one.wave.covariance + other.wave.covariance)
    return bool(apart @ np.linalg.solve(allowed + np.eye(2) * (TUNING.wander_turn * size) ** 2, apart) > 1)


def _fit(data: Retained, plane: SlownessPlane, block: Block, delays: Floats, start: Floats) -> FibreArrival | None:
    """Fit channels that have been advanced by these `delays`, in seconds. None if too few are live."""
    band, rate, size = data.band, data.rate, fast_length(block.length)
    bins, taper = band_bins(band.band, size, rate) or range(1, 2), tukey(block.length, 0.1)
    omegas, share = 2 * np.pi * rate / size * np.array(bins, float), block.valid.sum(axis=1)
    spectra = np.fft.rfft(block.samples * taper, size)[:, bins.start : bins.stop].T
    spectra = (spectra * phasors(-np.outer(omegas, delays)))[:, None]
    live = (share > TUNING.least_valid_share * share.max()) & block.samples.any(axis=1)
    if live.sum() < plane.least_sensors:
        return None
    limit = float(np.abs(band.slowness).max() + band.spacing)
    fit = FibreFit(spectra, live, omegas, plane, limit, redundancy(taper) * size / block.length)
    wave, count, values = fit.wave(start), int(live.sum()), fit.rank * fit.values
    semblance = fit.semblance(wave.slowness)
    likelihood = -(count - fit.rank) * fit.values * np.log1p(-min(semblance, TUNING.most_coherence))
    score = float((likelihood - values) / np.sqrt(values))
    return FibreArrival(wave, semblance, pattern_fisher(semblance, count, fit.rank), score)
