"""Instrument simulation: the traces of a standard seismograph about one pick, by deconvolving each response."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.sphere import Floats
from streamproc.array.steering import plane_wave_delays
from streamproc.assumptions import Finding, assume
from streamproc.engine.data import Channels, true_runs
from streamproc.engine.stage import Window
from streamproc.errors import listing
from streamproc.location.tuning import TUNING
from streamproc.metadata.fibres import NO_MAGNITUDE
from streamproc.metadata.responses import standard_response, station_response
from streamproc.metadata.station import Station
from streamproc.stages.events.clipping import are_clipped
from streamproc.stages.steering.alignment import count_live
from streamproc.theory.covers import LEAST_TO_STRIP, without_cover
from streamproc.theory.filters import butterworth_power
from streamproc.theory.phase_ramps import phase_ramps
from streamproc.theory.spectra import Spectra, fast_length, tukey

_NM = 1e9  # In a metre.
_GAIN_AT_A_CORNER = 0.5

_QUIETEST_NM = 1e-4  # Rms. Peterson's low noise model has over 0.003 nm in the band of any of the standard instruments.
_TOO_FAINT = (
    "the ground's motion would be far under the quietest site's noise. The samples may be in ground units already, "
    "or the gain's units wrong."
)
_STRONGEST_NM = 1e9  # Rms. No recorded shaking has reached a metre above 0.3 Hz.
_TOO_STRONG = "the ground's motion would be over any recorded. The gain may be a placeholder, or its units wrong."

IDC_BAND = "idc_band"
"""The "instrument" of the IDC's A5/2 amplitude: ground displacement, band-passed."""
_IDC_HZ = (0.8, 4.5)
_IDC_CORNERS = 3

Direction = tuple[float, float]
"""A back-azimuth and a slowness."""

_taper = lru_cache(8)(tukey)


class Traces(NamedTuple):
    """Simulated traces before and after an onset, as (channels, time) in nm, aligned on the arrival."""

    noise: Floats
    signal: Floats
    is_clipped: bool
    """Whether half of the channels or more are clipped, so that amplitudes are too low. Fewer are left out."""


class Seismograph:
    """The standard instrument `name`, simulated at those of `rows` that have a response and lie nearest the centre.

    The name is one of `standard_response`, or IDC_BAND. It needs `band` in Hz, and aligns waves up to `slowest` s/km.
    """

    def __init__(
        self,
        name: str,
        band: tuple[float, float],
        slowest: float,
        source: Channels,
        array: SensorArray,
        rows: Sequence[int],
    ) -> None:
        self.name, self._grid, self._rate = name, source.grid, source.grid.rate
        radii = np.hypot(*array.positions[:, :2].T)
        known = sorted((row for row in rows if any(map(_is_sound, array.epochs[row]))), key=radii.__getitem__)
        heard = [epoch for row in rows for epoch in array.epochs[row] if epoch.id not in array.silent]
        self._faulty = [epoch for epoch in heard if epoch.amplitude_fault]
        self._sound = list(filter(_is_sound, heard))
        self._impossible: str | None = None
        central = np.sum(radii[known] < TUNING.magnitude_radius_km)
        nearest = known[: np.clip(central, TUNING.fewest_magnitude_channels, TUNING.most_magnitude_channels)]
        self._rows, self._array = np.array(nearest, int), array.part(nearest)
        self._epoch_starts = [sorted(epoch.start for epoch in epochs[1:]) for epochs in self._array.epochs]
        self.unusable_because = self._why_unusable(band, source)
        """Why it can give no traces, if that is so."""
        self.history = self.lookahead = 0
        if not self.unusable_because:
            self._longest_delay = min(radii[self._rows].max(), TUNING.magnitude_radius_km) * slowest
            self.history = source.grid.samples(TUNING.noise_seconds + TUNING.taper_seconds + self._longest_delay)
            self.lookahead = source.grid.samples(
                TUNING.longest_amplitude_seconds + TUNING.taper_seconds + self._longest_delay
            )
        padded = self.history + self.lookahead + source.grid.samples(TUNING.ringing_seconds)
        self._length = 2 * fast_length(padded // 2 + 1)
        self._frequencies = np.fft.rfftfreq(self._length, 1 / self._rate)
        self._filter = lru_cache(4 * TUNING.most_magnitude_channels)(self._design)
        self._filters = lru_cache(4)(self._usable)

    @property
    def rows(self) -> list[int]:
        """The rows of its windows that it reads."""
        return [] if self.unusable_because else self._rows.tolist()

    def renumber_rows(self, rows: list[int]) -> None:
        """Prepare for windows that hold only these rows of the input, which are in rising order."""
        self._rows = np.searchsorted(rows, self._rows)

    def _why_unusable(self, band: tuple[float, float], source: Channels) -> str | None:
        low, high = band
        if source.array and source.array.is_fibre:
            return f"{NO_MAGNITUDE}."
        if self._faulty and not self._sound:
            return _failing(self._faulty)
        if not len(self._rows):
            return (
                "the metadata hold no instrument response. Give array.stations a file that does, such as "
                "StationXML, or set `input` to a `response` stage that describes the sensors."
            )
        if TUNING.highest_usable_frequency * self._rate < high:
            return f"that needs data up to {high:g} Hz, and their rate is {self._rate:g} Hz."
        if source.band and (source.band[0] > low or source.band[1] < high):
            has = f"{source.band[0]:g}-{source.band[1]:g}"
            return f"that needs {low:g}-{high:g} Hz, and the input has only {has}. Widen it, or use `input: source`."
        return None

    def distrust(self, time: int) -> str | None:
        """Return why the metadata allow no amplitude at a time, if they are to blame."""
        if self._impossible:
            return self._impossible
        faulty = [each for each in self._faulty if each.start <= time < each.end or not self._sound]
        return _failing(faulty) if faulty and not any(each.start <= time < each.end for each in self._sound) else None

    def _design(self, channel: int, epoch: int) -> NDArray[np.complex128] | None:
        """Return the filter from a channel's spectrum to the standard trace's, or None if it has no response."""
        hertz: Floats = self._frequencies[1:].astype(float)
        sensor = self._array.epochs[channel][epoch]
        recorded = station_response(sensor, hertz) if _is_sound(sensor) else None
        if recorded is None or not recorded.any():
            return None
        passed = self._passed(hertz) * (recorded != 0)
        return np.append(0, _NM * passed * self._response(hertz) / np.where(passed, recorded, 1))

    def _passed(self, hertz: Floats) -> Floats:
        """Return the gain of our own band-pass, which keeps the deconvolution from raising noise."""
        low, high = TUNING.simulation_low_hz / self._rate, TUNING.simulation_high_corner
        return butterworth_power(hertz / self._rate, low, high, TUNING.simulation_corners)

    def _response(self, hertz: Floats) -> Spectra | Floats:
        if self.name != IDC_BAND:
            return standard_response(self.name, hertz)
        low, high = _IDC_HZ[0] / self._rate, min(_IDC_HZ[1] / self._rate, TUNING.simulation_high_corner)
        return np.sqrt(butterworth_power(hertz / self._rate, low, high, _IDC_CORNERS))

    def without_band_pass(self, amplitudes: Floats, periods: Floats) -> tuple[Floats, Floats]:
        """Return swings in nm and seconds as they would be without our own band-pass. `periods` are in samples."""
        # Beyond the corners, a period is too roughly known to divide by the gain there.
        passed = np.maximum(self._passed(self._rate / np.maximum(periods, 2)), _GAIN_AT_A_CORNER)
        return amplitudes / passed, periods / self._rate

    def magnification(self, period: float) -> float:
        """Return the standard trace's amplitude over the ground's, at a period in seconds."""
        hertz = min(1 / period, TUNING.simulation_high_corner * self._rate)
        return float(abs(self._response(np.array([hertz]))[0]))

    def _usable(self, epochs: tuple[int | None, ...]) -> tuple[NDArray[np.intp], Spectra]:
        """Return the channels that have an epoch and a response in it, and their filters."""
        filters = {channel: self._filter(channel, epoch) for channel, epoch in enumerate(epochs) if epoch is not None}
        usable = {channel: each for channel, each in filters.items() if each is not None}
        return np.array(list(usable), int), np.array(list(usable.values()))

    def traces(
        self, window: Window, time: int, direction: Direction, seconds: float, cover: Direction | None = None
    ) -> Traces | None:
        """Return the healthy channels' traces before the onset and for `seconds` from it, or as far as a gap.

        The wave from the direction `cover` is stripped from them.
        """
        if self.unusable_because:
            return None
        index, onset, edge = self._grid.index(time), self.history, round(TUNING.taper_seconds * self._rate)
        block = window.whole.between(index - self.history, index + self.lookahead)
        valid = block.valid[self._rows]
        first, stop = _unbroken(valid, onset)
        signal = slice(onset - int(TUNING.lead_tapers * edge), min(onset + round(seconds * self._rate), stop - edge))
        least = min(seconds, TUNING.least_unbroken_seconds) * self._rate - 1
        if first + edge > signal.start or signal.stop - onset < least:
            return None
        channels, filters = self._filters(
            tuple(
                bisect_right(starts, time) if is_whole else None
                for starts, is_whole in zip(self._epoch_starts, valid[:, first:stop].all(axis=1).tolist(), strict=True)
            )
        )
        if not len(channels):
            return None
        samples, padded = block.samples[self._rows[channels], first:stop], np.zeros((len(channels), self._length))
        np.subtract(samples, samples.mean(axis=1, keepdims=True, dtype=float), out=padded[:, first:stop])
        padded[:, first:stop] *= _taper(stop - first, 2 * edge / (stop - first))
        delays = self._delays(direction)[channels].clip(-self._longest_delay, self._longest_delay)
        spectra = np.fft.rfft(padded)
        spectra *= filters
        spectra *= phase_ramps(2 * np.pi * self._frequencies, delays).T
        traces = np.fft.irfft(spectra)
        level = traces[:, signal].std(axis=1)
        usual = median(level.tolist())
        if 0 < usual < _QUIETEST_NM or usual > _STRONGEST_NM:
            if self._impossible != (why := _TOO_FAINT if usual < _QUIETEST_NM else _TOO_STRONG):
                assume(Finding(f"{listing(sorted(self._array.ids), 3)}: no magnitude is given, as {why}", "doubtful"))
            self._impossible = why
            return None
        healthy = (level * TUNING.faulty_gain_ratio > usual) & (level < TUNING.faulty_gain_ratio * usual)
        noise = slice(max(first + edge, onset - round(TUNING.noise_seconds * self._rate)), onset - edge)
        length = signal.stop - signal.start
        firsts = (signal.start - first + np.rint(delays * self._rate).astype(int)).clip(0, stop - first - length)
        clipped = are_clipped(np.array([row[at : at + length] for row, at in zip(samples, firsts, strict=True)]))
        if not (is_clipped := bool(2 * clipped.sum() >= len(clipped))):
            healthy &= ~clipped
        traces = traces[healthy, : signal.stop]
        if cover and not is_clipped:
            apart = self._delays(cover)[channels] - delays
            traces = self._stripped(spectra[healthy], channels[healthy], apart[healthy])
        return Traces(traces[:, noise], traces[:, signal], is_clipped) if len(traces) else None

    def _delays(self, direction: Direction) -> Floats:
        return plane_wave_delays(self._array, *direction) + self._array.statics

    def _stripped(self, spectra: Spectra, channels: NDArray[np.intp], delays: Floats) -> Floats:
        """Return aligned channels' traces without the wave that has these delays on them, a component at a time."""
        omegas, traces = 2 * np.pi * self._frequencies, [np.empty((0, self._length))]
        for rows in self._array.components().values():
            if (own := np.isin(channels, rows)).sum() >= LEAST_TO_STRIP:
                positions = self._array.positions[channels[own], :2]
                left = without_cover(spectra[own].T, omegas, positions, delays[own], np.zeros(own.sum()))
                traces.append(np.fft.irfft(left.T))
        return np.concatenate(traces)


def _is_sound(sensor: Station) -> bool:
    return bool(sensor.response and not sensor.amplitude_fault)


def _failing(sensors: Sequence[Station]) -> str:
    first, names = sensors[0], dict.fromkeys(sensor.id for sensor in sensors)
    return f"the metadata of {listing(names, 3)} fail their checks. For {first.id}, {first.amplitude_fault}."


def _unbroken(valid: NDArray[np.bool_], onset: int) -> tuple[int, int]:
    """Return the columns about the onset in which most of the channels that are live there are live."""
    live = count_live(valid)
    return next((run for run in true_runs(2 * live > live[onset]) if run[0] <= onset < run[1]), (onset, onset))
