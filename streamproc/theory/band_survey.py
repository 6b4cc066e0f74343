"""Which waves cross an array coherently, in a sample of its recording, an octave at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.theory.spectra import Floats, band_bins, fast_length, redundancy, single_rfft, tukey

SLOWEST = 12.0
"""s/km: surface waves in soft soil."""
PERIODS = 12
"""Of the low corner, in a window."""

_MOST_CYCLES = 20  # Of the high corner, across the array. A slower wave would not fit in a window.
_LOUDEST_WINDOWS, _ORDINARY_WINDOWS = 160, 80
_CHANCE = 1e-3  # That noise alone gives a coherent window in one band.
_RISE = 3.0  # Of a beam's power over its usual one, in a transient.
_APART_WINDOWS = 4


class Stretch(NamedTuple):
    start: float
    """Seconds after the recording's start."""
    samples: NDArray[np.float32]
    """(sensors, time), with NaN where there are none."""


@dataclass(frozen=True, eq=False)
class Hearing:
    """The strongest plane wave in some windows of one band: the loudest windows, and others spread evenly."""

    band: tuple[float, float]
    reach: float
    """The slowness that was searched."""
    seconds: float
    """A window's length."""
    times: Floats
    slowness: Floats
    semblance: Floats
    sensors: NDArray[np.int64]
    freedom: Floats
    """The degrees of freedom of a beam's power."""
    trials: float
    """Windows times directions."""
    beam_power: Floats
    is_ordinary: NDArray[np.bool_]
    """Whether it is one of the evenly spread windows."""

    @cached_property
    def significance(self) -> Floats:
        """The logarithm of how much less likely than _CHANCE the wave is in noise. Above 0, it is coherent."""
        return np.asarray(np.log(_CHANCE / self.trials) - _log_chance(self.semblance, self.sensors, self.freedom))

    @cached_property
    def is_transient(self) -> NDArray[np.bool_]:
        """Coherent, and well above the band's usual beam."""
        # A short file may be mostly an event's coda, so the usual level is that of its quieter part.
        quiet, usual = np.quantile(self.beam_power[self.is_ordinary], (0.2, 0.4))
        return np.asarray((self.significance > 0) & (self.beam_power > max(1.5 * _RISE * quiet, _RISE * usual)))

    @property
    def is_steady(self) -> NDArray[np.bool_]:
        """Coherent, in one of the evenly spread windows, and no transient."""
        return self.is_ordinary & (self.significance > 0) & ~self.is_transient

    @property
    def steady_share(self) -> float:
        return float(self.is_steady.sum() / self.is_ordinary.sum())

    def arrivals(self) -> list[NDArray[np.intp]]:
        """The transient windows, in groups that follow one another."""
        found = np.flatnonzero(self.is_transient)
        breaks = np.flatnonzero(np.diff(self.times[found]) > _APART_WINDOWS * self.seconds) + 1
        return np.split(found, breaks) if len(found) else []


def octaves(rate: float, seconds: float, aperture: float) -> list[tuple[float, float]]:
    """Half an octave apart, from the lowest up: all that fit the rate and the length, and that the array could tell."""
    lowest = max(4 * PERIODS / seconds, 0.05 / (aperture * SLOWEST), 0.005)
    lows = 0.2 * rate / 2 ** (np.arange(40) / 2)
    return [(float(low), float(2 * low)) for low in lows[::-1] if low >= lowest]


def hear(stretches: Sequence[Stretch], rate: float, positions: Floats, band: tuple[float, float]) -> Hearing | None:
    """`positions` are those of a SlownessPlane. None if no window has three sensors."""
    length = fast_length(round(PERIODS * rate / band[0]))
    taper, bins = tukey(length, 0.5), band_bins(band, length, rate)
    times, spectra = _spectra(stretches, rate, taper, bins)
    live = np.abs(spectra).sum(axis=2) > 0
    usable = live.sum(axis=1) >= max(min(3, len(positions)), live.sum(axis=1).max(initial=0) / 2)
    if not usable.any():
        return None
    times, spectra, live = times[usable], spectra[usable], live[usable]
    spectra, loudness = _whitened(spectra, live)
    ordinary = np.unique(np.linspace(0, len(times) - 1, _ORDINARY_WINDOWS).astype(int))
    chosen = np.union1d(ordinary, _loud_windows(loudness))
    aperture = float(np.linalg.norm(positions[:, None] - positions, axis=2).max())
    reach = min(SLOWEST, _MOST_CYCLES / (band[1] * aperture))
    slowness, semblance, weights = _strongest(
        spectra[chosen], positions, np.array(bins) * rate / length, reach, aperture
    )
    count = live[chosen].sum(axis=1)
    semblance = np.minimum(semblance / count, 1 - 1e-6)
    freedom = 2 / np.square(weights).sum(axis=1) / redundancy(taper)
    directions = 1 + (2 * reach * band[1] * aperture) ** (2 if positions[:, 1].any() else 1)
    return Hearing(
        band=band, reach=reach, seconds=length / rate, times=times[chosen], slowness=slowness, semblance=semblance,
        sensors=count, freedom=np.maximum(freedom, 2), trials=len(times) * directions,
        beam_power=semblance * loudness[chosen], is_ordinary=np.isin(chosen, ordinary),
    )  # fmt: skip


def _spectra(
    stretches: Sequence[Stretch], rate: float, taper: Floats, bins: range
) -> tuple[Floats, NDArray[np.complex64]]:
    """Each half-overlapping window's centre, and (windows, sensors, bins). A sensor with a gap there is zero."""
    length, sensors = len(taper), len(stretches[0].samples)
    times, spectra = [np.empty(0)], [np.empty((0, sensors, len(bins)), np.complex64)]
    for start, samples in stretches:
        if samples.shape[1] > length:
            # Differences keep the microseism, which may be 60 dB louder, from leaking in.
            rows = [sliding_window_view(np.diff(row), length)[:: length // 2] for row in samples]
            each = [single_rfft(row * taper.astype(np.float32), slice(bins.start, bins.stop)) for row in rows]
            spectra.append(np.nan_to_num(np.stack(each, axis=1)))
            times.append(start + (np.arange(len(rows[0])) + 1) * (length // 2) / rate)
    return np.concatenate(times), np.concatenate(spectra)


def _whitened(spectra: NDArray[np.complex64], live: NDArray[np.bool_]) -> tuple[NDArray[np.complex64], Floats]:
    """Flat in the usual noise, and equally loud on every sensor; and the median sensor's power before that."""
    power = np.square(np.abs(spectra))
    noise = np.quantile(power.sum(axis=1) / live.sum(axis=1)[:, None], 0.3, axis=0) + 1e-30
    of_sensors = (power / noise).mean(axis=2, dtype=float)
    ordered, middles = np.sort(of_sensors, axis=1), of_sensors.shape[1] - 1 - live.sum(axis=1) // 2
    scales = 1 / np.sqrt(np.where(live, of_sensors, np.inf))[..., None] / np.sqrt(noise)
    return (spectra * scales).astype(np.complex64), ordered[np.arange(len(ordered)), middles]


def _loud_windows(loudness: Floats) -> NDArray[np.intp]:
    """The loudest, and those that most exceed what came just before, so that one long coda does not take them all."""
    before = sliding_window_view(np.pad(loudness, (6, 0), constant_values=np.median(loudness)), 4)[: len(loudness)]
    rises = np.argsort(-loudness / before.mean(axis=1), kind="stable")[: _LOUDEST_WINDOWS * 3 // 4]
    return np.union1d(rises, np.argsort(-loudness, kind="stable")[: _LOUDEST_WINDOWS // 4])


def _strongest(
    spectra: NDArray[np.complex64], positions: Floats, frequencies: Floats, reach: float, aperture: float
) -> tuple[Floats, Floats, Floats]:
    """The size of each window's best slowness, N times its semblance, and each bin's share in that."""
    amplitudes = np.sqrt(np.square(np.abs(spectra)).sum(axis=1)) + 1e-15
    # Halfway to equal weights: a narrow signal still counts, and one bin seldom decides.
    weights = amplitudes / amplitudes.sum(axis=1, keepdims=True)
    spectra = (spectra * (np.sqrt(weights) / amplitudes)[:, None]).astype(np.complex64)

    def powers(of: NDArray[np.complex64], nodes: Floats) -> NDArray[np.float32]:
        delays, total = (positions @ nodes.T).astype(np.float32), np.zeros((len(of), 2 * len(nodes)), np.float32)
        phases = np.exp(-2j * np.pi * frequencies[0] * delays).astype(np.complex64)
        turns = np.exp(-2j * np.pi * np.ptp(frequencies[:2]) * delays).astype(np.complex64)
        for at_frequency in np.ascontiguousarray(of.transpose(2, 0, 1)):
            parts = (at_frequency @ phases).view(np.float32)
            total += np.square(parts, out=parts)
            phases *= turns
        return total[:, ::2] + total[:, 1::2]

    def square(half: int, step: float) -> Floats:
        axis = np.arange(-half, half + 1) * step
        return np.stack(np.meshgrid(axis, axis if positions[:, 1].any() else [0.0]), axis=-1).reshape(-1, 2)

    half = max(int(1.6 * reach * frequencies[-1] * aperture), 4)
    nodes = square(half, reach / half)
    best = (nodes := nodes[np.hypot(*nodes.T) <= 1.001 * reach])[powers(spectra, nodes).argmax(axis=1)]
    for step in (reach / half / 3, reach / half / 9):
        steered = spectra * np.exp(-2j * np.pi * (best @ positions.T)[..., None] * frequencies)
        near = powers(steered.astype(np.complex64), offsets := square(2, step))
        best = best + offsets[near.argmax(axis=1)]
    return np.hypot(*best.T), near.max(axis=1).astype(float), weights


def _log_chance(semblance: Floats, sensors: NDArray[np.int64], freedom: Floats) -> Floats:
    """In independent noise, one beam's semblance follows a beta distribution."""
    from scipy.special import betainc

    return np.asarray(np.log(betainc(freedom * (sensors - 1) / 2, freedom / 2, 1 - semblance) + 1e-300))
