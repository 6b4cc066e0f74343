"""The `synthetic` source: seeded plane waves and noise, on any geometry and of any length.

A sample depends only on the seed, the sensor and its time, so any part of a run can be made again.
Delays are exact (in the formula, or as a phase shift), not the stages' interpolation.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import divisor
from streamproc.array.steering import Steer
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.errors import UserError, within
from streamproc.io.sources.source import Batch, Coverage, Source, Span
from streamproc.metadata.station import Station
from streamproc.options import Band, Options, Positive, Seconds, Time
from streamproc.theory.filters import butterworth_power, butterworth_ringing
from streamproc.theory.models import WaveModel
from streamproc.theory.spectra import Spectra
from streamproc.times import SECOND

Floats = NDArray[np.float64]

_CORNERS = 4
_SEEDED_RUN = 4096
_CHUNK = 8192
_MAX_MARGIN = 1 << 20
_MAX_MIXER_VALUES = 1 << 25


class Wave(Steer):
    """A plane wave. Its direction is given as for `steer`."""

    shape: Literal["event", "ricker", "sine", "noise"] = "event"
    """`event` is random in `band`, with a sharp onset and a decaying coda; `noise` is random and steady."""
    time: Time | None = None
    """At the centre: an event's onset, a Ricker pulse's peak, or when a sine or noise begins."""
    amplitude: float = Field(1, ge=-1e25, le=1e25)
    """The peak of a pulse or sine; the rms of noise, or of an event at its strongest."""
    frequency: Positive = 1
    """Of a pulse or sine, Hz."""
    band: Band = (0.5, 2.0)
    """Of an event or noise, Hz."""
    duration: Seconds | None = None
    """Seconds in which an event's coda decays by e (default 3), or for which a sine or noise lasts."""

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.time is None and (self.shape in ("event", "ricker") or self.duration):
            raise ValueError("give the wave a time")
        return self


class WaveField(Options):
    """Steady noise from a spread of directions."""

    model: WaveModel
    """Where it comes from."""
    band: Band = (0.5, 2.0)
    """Hz."""
    amplitude: float = Field(1, ge=0, le=1e25)
    """The rms at each sensor."""

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if not self.model.is_placed:
            raise ValueError("there is no look direction here, so give the model its own backazimuth and slowness")
        return self


class SyntheticOptions(Options):
    """Plane waves and noise at the sensors of `array.stations`."""

    type: Literal["synthetic"]
    start: Time = Field("2000-01-01", validate_default=True)
    """The first sample's time."""
    duration: float = Field(gt=0, le=4e9)
    """Seconds."""
    rate: float = Field(20, ge=1e-4, le=1e6)
    """Hz."""
    seed: int = Field(0, ge=0)
    """Another seed gives other noise and other events."""
    noise: float = Field(1, ge=0, le=1e25)
    """The rms of the noise, which is independent from sensor to sensor."""
    noise_band: Band | None = None
    """Hz. Default: white."""
    waves: list[Wave] = []
    """The plane waves."""
    fields: list[WaveField] = []
    """Noise from distributed models."""


class SyntheticSource(Source):
    """A generator of seeded plane waves and noise at some stations."""

    def __init__(self, options: SyntheticOptions, stations: Sequence[Station]) -> None:
        super().__init__()
        if not stations:
            raise UserError("a synthetic source needs sensors. Set array.stations.")
        self._options = options
        self._grid = Grid.at(options.rate)
        self._span = (options.start, options.start + round(options.duration * SECOND))
        for station in stations:
            self.note(station.channel_id(like="XX...SHZ"), Coverage(*self._span, {options.rate}))
        self._margin = self._ringing(options.noise_band, "noise_band") if options.noise_band else 0
        for position, wave in enumerate(options.waves):
            if wave.shape in ("event", "noise"):
                self._margin = max(self._margin, self._ringing(wave.band, "waves", position, "band"))
            else:
                self._check_nyquist(wave.frequency, "waves", position, "frequency")

        for position, field in enumerate(options.fields):
            self._margin = max(self._margin, self._ringing(field.band, "fields", position, "band"))

    def _check_nyquist(self, frequency: float, *place: str | int) -> None:
        if frequency >= self._options.rate / 2:
            message = f"{frequency:g} Hz is not below the Nyquist frequency, {self._options.rate / 2:g} Hz."
            raise UserError(message, *place)

    def _ringing(self, band: tuple[float, float], *place: str | int) -> int:
        self._check_nyquist(band[1], *place)
        if band[0] < 1e-5 * self._options.rate:
            raise UserError(f"the low corner must be at least {1e-5 * self._options.rate:g} Hz.", *place)
        return butterworth_ringing(band[0] / self._options.rate, band[1] / self._options.rate, _CORNERS, 1e-8)

    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        delays, self._signs = [], []
        for position, wave in enumerate(self._options.waves):
            with within("waves", position):
                delays.append(wave.delays(array))
                self._signs.append(wave.signs(array)[:, None])
        lags = [abs(d).max() for d in delays] + [
            4 * array.aperture * f.model.max_slowness for f in self._options.fields
        ]
        margin = self._margin + int(max(lags, default=0) * self._options.rate) + 1
        if margin > _MAX_MARGIN:
            raise UserError(f"the waves' bands and delays reach over more than {_MAX_MARGIN} samples.")
        first, stop = (
            self._grid.index(max(span[0], self._span[0])),
            self._grid.index(min(span[1], self._span[1])),
        )
        return self._batches(array, delays, margin, first, stop)

    def _batches(self, array: SensorArray, delays: list[Floats], margin: int, first: int, stop: int) -> Iterator[Batch]:
        length = max(_CHUNK, 1 << (2 * margin).bit_length())
        mixers = [_Chunk(self._options, self._grid, 0, length, margin).mixers(f, array) for f in self._options.fields]
        for start in range(first - first % length, stop, length):
            chunk = _Chunk(self._options, self._grid, start, length, margin)
            samples = chunk.sensor_noise(array.ids)
            for position, wave in enumerate(self._options.waves):
                samples += chunk.wave(wave, position, delays[position]) * self._signs[position]
            for position, (bins, matrices) in enumerate(mixers):
                samples += chunk.field(position, bins, matrices)
            begin, end = max(first, start), min(stop, start + length)
            time, rows = self._grid.time(begin), samples[:, begin - start : end - start]
            packets = [
                Packet(station.id, time, self._grid.rate, row * divisor(station))
                for station, row in zip(array.stations, rows, strict=True)
            ]
            yield Batch(packets, self._grid.time(end))


class _Chunk:
    """Makes `length` samples from the grid index `start`. Filtered noise is made `margin` longer at each end."""

    def __init__(self, options: SyntheticOptions, grid: Grid, start: int, length: int, margin: int) -> None:
        self._options, self._grid, self._start, self._length = options, grid, start, length
        self._margin = -(-margin // 512) * 512  # Keeps the FFT's length free of large primes.

    def sensor_noise(self, channels: Sequence[str]) -> Floats:
        options = self._options
        if not options.noise:
            return np.zeros((len(channels), self._length))
        keys = [(0, zlib.crc32(channel.encode())) for channel in channels]
        if options.noise_band:
            return options.noise * np.vstack([self._coloured(key, options.noise_band, np.zeros(1)) for key in keys])
        return options.noise * np.array([self._white(key, self._start, self._length) for key in keys])

    def wave(self, wave: Wave, position: int, delays: Floats) -> Floats | float:
        origin = self._options.start if wave.time is None else wave.time
        since = (self._grid.time(self._start) - origin) / SECOND + np.arange(self._length) / self._grid.rate
        begin, end = _lifetime(wave)
        if since[-1] - delays.min() < begin or since[0] - delays.max() >= end:
            return 0.0
        seconds = since - delays[:, None]
        alive = (seconds >= begin) & (seconds < end)
        if wave.shape == "ricker":
            argument = (np.pi * wave.frequency * seconds) ** 2
            form = (1 - 2 * argument) * np.exp(-argument)
        elif wave.shape == "sine":
            form = np.sin(2 * np.pi * wave.frequency * seconds)
        else:
            form = self._coloured((1, position), wave.band, delays)
        if wave.shape == "event":
            form *= _envelope(np.maximum(seconds, 0), rise=0.5 / wave.band[1], decay=wave.duration or 3)
        return np.where(alive, wave.amplitude * form, 0)

    def mixers(self, field: WaveField, array: SensorArray) -> tuple[NDArray[np.intp], Spectra]:
        """The bins that a field fills, and at each the Hermitian root of its crosspower matrix."""
        rate, frequencies = self._grid.rate, np.fft.rfftfreq(self._length + 2 * self._margin)
        shape = butterworth_power(frequencies, field.band[0] / rate, field.band[1] / rate, _CORNERS)
        bins = np.flatnonzero(shape > 1e-3)
        if len(bins) * len(array) ** 2 > _MAX_MIXER_VALUES:
            raise UserError(f"{len(array)} sensors are too many for a field. Use plane waves.", "fields")
        values, vectors = np.linalg.eigh(field.model.crosspower(array.positions[:, :2], frequencies[bins] * rate))
        roots = np.sqrt(np.maximum(values, 0)) * (field.amplitude * shape[bins, None] / np.sqrt(np.mean(shape**2)))
        return bins, (vectors * roots[:, None]) @ vectors.conj().transpose(0, 2, 1)

    def field(self, position: int, bins: NDArray[np.intp], mixers: Spectra) -> Floats:
        size = self._length + 2 * self._margin
        white = [self._white((2 + position, row), self._start - self._margin, size) for row in range(mixers.shape[1])]
        spectra = np.zeros((len(white), size // 2 + 1), complex)
        spectra[:, bins] = np.einsum("fmn,nf->mf", mixers, np.fft.rfft(white)[:, bins])
        return np.asarray(np.fft.irfft(spectra, size)[:, self._margin : self._margin + self._length])

    def _white(self, key: tuple[int, int], start: int, length: int) -> Floats:
        runs = range(start // _SEEDED_RUN, (start + length - 1) // _SEEDED_RUN + 1)
        generators = [np.random.default_rng([self._options.seed, *key, run % 2**64]) for run in runs]
        noise = np.concatenate([generator.standard_normal(_SEEDED_RUN) for generator in generators])
        return noise[start % _SEEDED_RUN :][:length]

    def _coloured(self, key: tuple[int, int], band: tuple[float, float], delays: Floats) -> Floats:
        """Noise of unit variance in a band, once for each delay."""
        size, rate = self._length + 2 * self._margin, self._grid.rate
        frequencies = np.fft.rfftfreq(size)
        shape = butterworth_power(frequencies, band[0] / rate, band[1] / rate, _CORNERS)
        spectrum = np.fft.rfft(self._white(key, self._start - self._margin, size)) * shape
        shifted = np.fft.irfft(spectrum * np.exp(-2j * np.pi * np.outer(delays * rate, frequencies)), size)
        noise: Floats = shifted[:, self._margin : self._margin + self._length] / np.sqrt(np.mean(shape**2))
        return noise


def _lifetime(wave: Wave) -> tuple[float, float]:
    """Seconds about the wave's time outside which it is zero."""
    if wave.shape == "ricker":
        return -3 / wave.frequency, 3 / wave.frequency
    if wave.shape == "event":
        return 0, 25 * (wave.duration or 3)
    return -np.inf if wave.time is None else 0, wave.duration or np.inf


def _envelope(seconds: Floats, rise: float, decay: float) -> Floats:
    """(1 - exp(-t / rise))^2 exp(-t / decay), scaled to a peak of 1."""
    peak = rise * np.log1p(2 * decay / rise)
    envelope: Floats = (np.expm1(-seconds / rise) / np.expm1(-peak / rise)) ** 2 * np.exp((peak - seconds) / decay)
    return envelope
