"""An f-k survey of one band: the strongest plane wave in some windows of a recording, and whether it is coherent.

`init` and the preflight check share it, and so its constants are here. Each is a judgement, and was not fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.theory.gusts import shared_redundancy
from streamproc.theory.spectra import Floats, band_bins, fast_length, redundancy, single_rfft, tukey

SLOWEST = 12.0
"""The highest slowness that is searched, s/km: surface waves in soft soil."""
WINDOW_PERIODS = 12
"""Periods of the low corner in a window. An octave then holds as many frequencies."""

MOST_CYCLES = 20  # Of the high corner, across the array. A slower wave would not fit in a window.
_FALSE_ALARM_CHANCE = 1e-3  # That noise alone gives a coherent window in one band.
_TAPERED_SHARE = 0.5  # Of a window. With half-overlapping windows, every sample has full weight in one.
_LEAST_LIVE_SHARE = 0.5  # Of the most sensors that any window has.
_MOST_BROKEN_SHARE = 0.5  # Of a sensor's windows, that may be lost to gaps. A taper leaks, so it is the last resort.
_LEAST_WEIGHT = 0.6  # Of a sensor's window, that must be left once its gaps are tapered out.
_NOISE_QUANTILE = 0.3  # Of the windows' power. It is low, since a short file may be mostly signal.

# The windows that are searched, which set the cost: evenly spread, of the highest STA/LTA, and loudest.
_REGULAR_WINDOWS, _RISING_WINDOWS, _LOUDEST_WINDOWS = 80, 120, 40
_LTA_WINDOWS, _LTA_LEAD = 4, 6  # That LTA is of this many windows, from this many before, so none overlaps the STA.

_NODES_A_CYCLE = 1.6  # From the centre of the coarse grid to its edge, so that a node falls in any main lobe.
_LEAST_NODES = 4
_REFINEMENTS, _REFINING_NODES = (3, 9, 27), 2  # Steps that many times finer, and this many nodes to each side.
_RIDGE_LEANING = 0.2  # Power lost at the grid's edge on a bent fibre, so that a ridge's fastest wave wins.

_BURST = 2.0  # Burstiness of a window that is half filled. A steady wave of any strength stays below it.
_LEAST_GUSTS, _GUSTS_A_WAVE = 3, 0.5  # Incoherent bursts that make a band gusty: in all, and for each coherent one.
_GUST_EXPONENT = (
    1.5  # At 1, the shortest gusts still passed for waves: a window's few bins understate their burstiness.
)

_COMMON_MODE_CHANCE = 1e-4  # That noise moves a signal common to all sensors so far that it passes for a wave.
_FASTEST = 0.015  # s/km. Only PKIKP has less, and a glitch that is mixed with a coda may seem to have as much.


class Segment(NamedTuple):
    """A continuous piece of a recording."""

    start: float
    """Seconds after the recording's start."""
    samples: NDArray[np.float32]
    """(sensors, time), with NaN where there are none."""


@dataclass(frozen=True, eq=False)
class BandSurvey:
    """The strongest plane wave in some windows of one band: the loudest windows, and others spread evenly."""

    band: tuple[float, float]
    max_slowness: float
    """The highest slowness that was searched, s/km."""
    seconds: float
    """A window's length."""
    times: Floats
    slowness: Floats
    semblance: Floats
    common_semblance: Floats
    """The semblance at zero slowness."""
    sensors: NDArray[np.int64]
    steady_freedom: Floats
    """The degrees of freedom of a beam's power in steady noise."""
    burstiness: Floats
    """The factor by which the sensors' shared envelope would cut those, if the window held only noise."""
    trials: float
    """Windows times directions."""
    beam_power: Floats
    sta_lta: Floats
    """The median sensor's power over that of the windows before."""
    is_regular: NDArray[np.bool_]
    """Whether each is one of the evenly spread windows."""
    patterns: int = field(default=1, kw_only=True)
    """How many beams a semblance sums: on a bent fibre, one for each pattern of its response."""

    @cached_property
    def is_gusty(self) -> bool:
        """Whether the band has many bursts on all sensors, of which few are coherent. Those few may be so by chance."""
        bursts = self._significance(self.steady_freedom)[self.burstiness > _BURST]
        return bool((bursts <= 0).sum() >= max(_LEAST_GUSTS, _GUSTS_A_WAVE * (bursts > 0).sum()))

    @cached_property
    def freedom(self) -> Floats:
        """The degrees of freedom of a beam's power. A gust fills only a part of its window, and has fewer."""
        cut = np.maximum(self.burstiness, 1) ** _GUST_EXPONENT if self.is_gusty else 1
        return np.asarray(self.steady_freedom / cut)

    @cached_property
    def significance(self) -> Floats:
        """The log of the allowed chance of a false alarm over the wave's chance in noise. Above 0, it is coherent."""
        return self._significance(self.freedom)

    def _significance(self, freedom: Floats) -> Floats:
        allowed = np.log(_FALSE_ALARM_CHANCE / self.trials)
        return np.asarray(allowed - _log_chance(self.semblance, self.sensors, freedom, self.patterns))

    @cached_property
    def has_direction(self) -> NDArray[np.bool_]:
        """Whether each window's wave fits better than a signal common to all sensors, by an F test.

        Dropouts, calibration pulses, hum and telemetry noise do not. Nor does a wave too long for the array.
        """
        gain = (self.semblance - self.common_semblance) / (1 - self.semblance)
        log_chance = -(self.freedom * (self.sensors - self.patterns) / 2 - 1) * np.log1p(np.maximum(gain, 0))
        return np.asarray((log_chance < np.log(_COMMON_MODE_CHANCE)) & (self.slowness > _FASTEST))


def survey_band(
    segments: Sequence[Segment],
    rate: float,
    positions: Floats,
    band: tuple[float, float],
    patterns: Floats | None = None,
) -> BandSurvey | None:
    """Return the survey of one band, or None if no window has three sensors.

    `positions` and `patterns` are a SlownessPlane's.
    """
    length = fast_length(round(WINDOW_PERIODS * rate / band[0]))
    taper, bins = tukey(length, _TAPERED_SHARE), band_bins(band, length, rate)
    times, spectra = _spectra(segments, rate, taper, bins)
    live = np.abs(spectra).sum(axis=2) > 0
    rank = 1 if patterns is None else len(patterns)
    usable = live.sum(axis=1) >= max(min(2 + rank, len(positions)), live.sum(axis=1).max(initial=0) * _LEAST_LIVE_SHARE)
    if not usable.any():
        return None
    times, spectra, live = times[usable], spectra[usable], live[usable]
    spectra, median_power = _whitened(spectra, live)
    regular = np.unique(np.linspace(0, len(times) - 1, _REGULAR_WINDOWS).astype(int))
    sta_lta = _sta_lta(median_power)
    # The highest STA/LTAs as well as the loudest windows, so that one long coda does not take them all.
    rising, loudest = (np.argsort(-each, kind="stable") for each in (sta_lta, median_power))
    chosen = np.unique(np.r_[regular, rising[:_RISING_WINDOWS], loudest[:_LOUDEST_WINDOWS]])
    aperture = float(np.linalg.norm(positions[:, None] - positions, axis=2).max())
    max_slowness = min(SLOWEST, MOST_CYCLES / (band[1] * aperture))
    slowness, semblance, common, weights = _strongest(
        spectra[chosen], positions, np.array(bins) * rate / length, max_slowness, aperture, patterns
    )
    count = live[chosen].sum(axis=1)
    # Where channels are lost, the patterns are no longer orthogonal, and noise has another share in them.
    scale = count if patterns is None else live[chosen] @ np.square(patterns).mean(axis=0)
    semblance = np.minimum(semblance / scale, 1 - 1e-6)
    freedom = 2 / np.square(weights).sum(axis=1) / redundancy(taper)
    directions = 1 + (2 * max_slowness * band[1] * aperture) ** (2 if positions[:, 1].any() else 1)
    return BandSurvey(
        band=band,
        max_slowness=max_slowness,
        seconds=length / rate,
        times=times[chosen],
        slowness=slowness,
        semblance=semblance,
        common_semblance=common / scale,
        sensors=count,
        steady_freedom=np.maximum(freedom, 2),
        burstiness=shared_redundancy(spectra[chosen].transpose(0, 2, 1)) / redundancy(taper),
        trials=len(times) * directions,
        beam_power=semblance * median_power[chosen],
        sta_lta=sta_lta[chosen],
        is_regular=np.isin(chosen, regular),
        patterns=rank,
    )


def _spectra(
    segments: Sequence[Segment], rate: float, taper: Floats, bins: range
) -> tuple[Floats, NDArray[np.complex64]]:
    """Return each half-overlapping window's centre, and the spectra as (windows, sensors, bins).

    A sensor with a gap in a window is zero there, unless most windows have one: then short gaps are tapered out.
    """
    length, sensors = len(taper), len(segments[0].samples)
    times, spectra = [np.empty(0)], [np.empty((0, sensors, len(bins)), np.complex64)]
    for start, samples in segments:
        if samples.shape[1] > length:
            # Differences keep the microseism, which may be 60 dB louder, from leaking in.
            each = [_sensor_spectra(np.diff(row), taper.astype(np.float32), bins) for row in samples]
            spectra.append(np.stack(each, axis=1))
            times.append(start + (np.arange(len(each[0])) + 1) * (length // 2) / rate)
    return np.concatenate(times), np.concatenate(spectra)


def _sensor_spectra(steps: NDArray[np.float32], taper: NDArray[np.float32], bins: range) -> NDArray[np.complex64]:
    length, wanted = len(taper), slice(bins.start, bins.stop)

    def windows(of: NDArray[np.float32]) -> NDArray[np.float32]:
        return sliding_window_view(of, length)[:: length // 2]

    if np.isnan(windows(steps).sum(axis=1)).mean() <= _MOST_BROKEN_SHARE:
        return np.nan_to_num(single_rfft(windows(steps) * taper, wanted))
    weights = _gap_taper(steps, length // WINDOW_PERIODS)
    kept = windows(np.square(weights)) @ np.square(taper) / np.square(taper).sum()
    scales = (kept >= _LEAST_WEIGHT) / np.sqrt(np.maximum(kept, _LEAST_WEIGHT))
    spectra = single_rfft(windows(np.nan_to_num(steps) * weights) * taper, wanted)
    return np.asarray(spectra * scales[:, None], np.complex64)


def _gap_taper(samples: NDArray[np.float32], ramp: int) -> NDArray[np.float32]:
    """Return weights that are 0 at each NaN, and rise smoothly to 1 over `ramp` samples to either side."""
    places, is_gap = np.arange(len(samples), dtype=np.float32), np.isnan(samples)
    since = places - np.maximum.accumulate(np.where(is_gap, places, -np.inf))
    until = np.minimum.accumulate(np.where(is_gap, places, np.inf)[::-1])[::-1] - places
    rise = np.minimum(np.minimum(since, until) / max(ramp, 1), 1)
    return np.asarray(rise * rise * (3 - 2 * rise), np.float32)


def _whitened(spectra: NDArray[np.complex64], live: NDArray[np.bool_]) -> tuple[NDArray[np.complex64], Floats]:
    """Return the spectra, flat in the usual noise and equal on all sensors, and the median sensor's power before."""
    power = np.square(np.abs(spectra))
    noise = np.quantile(power.sum(axis=1) / live.sum(axis=1)[:, None], _NOISE_QUANTILE, axis=0) + 1e-30
    of_sensors = (power / noise).mean(axis=2, dtype=float)
    ordered, middles = np.sort(of_sensors, axis=1), of_sensors.shape[1] - 1 - live.sum(axis=1) // 2
    scales = 1 / np.sqrt(np.where(live, of_sensors, np.inf))[..., None] / np.sqrt(noise)
    return (spectra * scales).astype(np.complex64), ordered[np.arange(len(ordered)), middles]


def _sta_lta(median_power: Floats) -> Floats:
    padded = np.pad(median_power, (_LTA_LEAD, 0), constant_values=np.median(median_power))
    before = sliding_window_view(padded, _LTA_WINDOWS)[: len(median_power)]
    return np.asarray(median_power / before.mean(axis=1))


def _strongest(
    spectra: NDArray[np.complex64],
    positions: Floats,
    frequencies: Floats,
    max_slowness: float,
    aperture: float,
    patterns: Floats | None,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each window's best slowness, N times the semblance there and at zero, and each bin's share in those."""
    amplitudes = np.sqrt(np.square(np.abs(spectra)).sum(axis=1)) + 1e-15
    # Halfway to equal weights: a narrow signal still counts, and one bin seldom decides.
    weights = amplitudes / amplitudes.sum(axis=1, keepdims=True)
    spectra = (spectra * (np.sqrt(weights) / amplitudes)[:, None]).astype(np.complex64)
    others = () if patterns is None else patterns[1:].astype(np.float32)

    def powers(of: NDArray[np.complex64], nodes: Floats) -> NDArray[np.float32]:
        delays, total = (positions @ nodes.T).astype(np.float32), np.zeros((len(of), 2 * len(nodes)), np.float32)
        phases = np.exp(-2j * np.pi * frequencies[0] * delays).astype(np.complex64)
        turns = np.exp(-2j * np.pi * np.ptp(frequencies[:2]) * delays).astype(np.complex64)
        for at_frequency in np.ascontiguousarray(of.transpose(2, 0, 1)):
            parts = (at_frequency @ phases).view(np.float32)
            total += np.square(parts, out=parts)
            for pattern in others:
                total += np.square(((at_frequency * pattern) @ phases).view(np.float32))
            phases *= turns
        return total[:, ::2] + total[:, 1::2]

    def square(half: int, step: float) -> Floats:
        axis = np.arange(-half, half + 1) * step
        return np.stack(np.meshgrid(axis, axis if positions[:, 1].any() else [0.0]), axis=-1).reshape(-1, 2)

    half = max(int(_NODES_A_CYCLE * max_slowness * frequencies[-1] * aperture), _LEAST_NODES)
    nodes = square(half, max_slowness / half)
    nodes = nodes[np.hypot(*nodes.T) <= 1.001 * max_slowness]
    leaning = 1 if patterns is None else 1 - _RIDGE_LEANING * np.hypot(*nodes.T) / max_slowness
    best = nodes[(powers(spectra, nodes) * leaning).argmax(axis=1)]
    for finer in _REFINEMENTS:
        steered = spectra * np.exp(-2j * np.pi * (best @ positions.T)[..., None] * frequencies)
        near = powers(steered.astype(np.complex64), offsets := square(_REFINING_NODES, max_slowness / half / finer))
        best = best + offsets[near.argmax(axis=1)]
    common = powers(spectra, np.zeros((1, 2)))[:, 0].astype(float)
    return np.hypot(*best.T), near.max(axis=1).astype(float), common, weights


def _log_chance(semblance: Floats, sensors: NDArray[np.int64], freedom: Floats, patterns: int) -> Floats:
    """Return the log of the chance that independent noise gives one beam this semblance, by the beta distribution."""
    from scipy.special import betainc

    chance = betainc(freedom * (sensors - patterns) / 2, freedom * patterns / 2, 1 - semblance)
    return np.asarray(np.log(chance + 1e-300))
