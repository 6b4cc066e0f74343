"""What standard seismographs at the array's sensors would have drawn about one arrival."""

import math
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
from streamproc.engine.data import Channels, true_runs
from streamproc.engine.stage import Window
from streamproc.metadata.responses import standard_response, station_response
from streamproc.stages.steering.alignment import count_live
from streamproc.theory.filters import butterworth_power
from streamproc.theory.spectra import Spectra, fast_length, tukey

LONGEST_SECONDS = 20.0

_NOISE_SECONDS, _EDGE_SECONDS = 8.0, 1.0
_LOWEST_HZ = 0.3  # Below this are microseisms, and the noise of short-period sensors.
_RINGING_SECONDS = 16.0  # A filter with that corner has then fallen by 1e-5, and may wrap round.
_MOST_CHANNELS, _FEWEST_CHANNELS, _NEAR_CENTRE_KM = 24, 3, 60.0
_ODD_GAIN = 4.0  # A sensor this many times louder or fainter than the median one is faulty.
_NM = 1e9

_taper = lru_cache(8)(tukey)


class Traces(NamedTuple):
    """(channels, time) in nm, aligned on the arrival."""

    noise: Floats
    signal: Floats


class Seismograph:
    """It reads those of `rows` that have a response and lie nearest the centre, for waves up to `slowest` s/km."""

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
        known = sorted((row for row in rows if any(e.response for e in array.epochs[row])), key=radii.__getitem__)
        nearest = known[: np.clip(np.sum(radii[known] < _NEAR_CENTRE_KM), _FEWEST_CHANNELS, _MOST_CHANNELS)]
        self._rows, self._array = np.array(nearest, int), array.part(nearest)
        self._changes = [sorted(epoch.start for epoch in epochs[1:]) for epochs in self._array.epochs]
        self.fault = self._fault(band, source)
        """Why it can draw nothing, if that is so."""
        self.history = self.lookahead = 0
        if not self.fault:
            self._reach = min(radii[self._rows].max(), _NEAR_CENTRE_KM) * slowest
            self.history = source.grid.samples(_NOISE_SECONDS + _EDGE_SECONDS + self._reach)
            self.lookahead = source.grid.samples(LONGEST_SECONDS + _EDGE_SECONDS + self._reach)
        self._length = 2 * fast_length((self.history + self.lookahead + source.grid.samples(_RINGING_SECONDS)) // 2 + 1)
        self._frequencies = np.fft.rfftfreq(self._length, 1 / self._rate)
        self._filter = lru_cache(4 * _MOST_CHANNELS)(self._design)
        self._filters = lru_cache(4)(self._usable)

    @property
    def rows(self) -> list[int]:
        """Those that it reads, of its windows."""
        return [] if self.fault else self._rows.tolist()

    def expect(self, rows: list[int]) -> None:
        """Its windows will hold only these rows, which rise."""
        self._rows = np.searchsorted(rows, self._rows)

    def _fault(self, band: tuple[float, float], source: Channels) -> str | None:
        low, high = band
        if not len(self._rows):
            return (
                "the metadata hold no instrument response. Give array.stations a file that does, such as "
                "StationXML, or set `input` to a `response` stage that describes the sensors."
            )
        if 0.4 * self._rate < high:
            return f"that needs data up to {high:g} Hz, and their rate is {self._rate:g} Hz."
        if source.band and (source.band[0] > low or source.band[1] < high):
            has = f"{source.band[0]:g}-{source.band[1]:g}"
            return f"that needs {low:g}-{high:g} Hz, and the input has only {has}. Widen it, or use `input: source`."
        return None

    def _design(self, channel: int, epoch: int) -> NDArray[np.complex128] | None:
        hertz = self._frequencies[1:]
        recorded = station_response(self._array.epochs[channel][epoch], hertz)
        if recorded is None or not recorded.any():
            return None
        passed = butterworth_power(hertz / self._rate, _LOWEST_HZ / self._rate, 0.43, 4) * (recorded != 0)
        return np.append(0, _NM * passed * standard_response(self.name, hertz) / np.where(passed, recorded, 1))

    def _usable(self, epochs: tuple[int | None, ...]) -> tuple[NDArray[np.intp], Spectra]:
        """The channels that have an epoch and a response in it, and their filters."""
        filters = {channel: self._filter(channel, epoch) for channel, epoch in enumerate(epochs) if epoch is not None}
        usable = {channel: each for channel, each in filters.items() if each is not None}
        return np.array(list(usable), int), np.array(list(usable.values()))

    def traces(self, window: Window, time: int, direction: tuple[float, float], seconds: float) -> Traces | None:
        """Of the sound channels, before the onset and for `seconds` from it, as far as the data are unbroken."""
        if self.fault:
            return None
        index, onset, edge = self._grid.index(time), self.history, round(_EDGE_SECONDS * self._rate)
        block = window.whole.between(index - self.history, index + self.lookahead)
        valid = block.valid[self._rows]
        first, stop = _unbroken(valid, onset)
        signal = slice(onset - edge // 4, min(onset + round(seconds * self._rate), stop - edge))
        if first + edge > signal.start or signal.stop - onset < min(seconds, 2) * self._rate - 1:
            return None
        channels, filters = self._filters(
            tuple(
                bisect_right(changes, time) if is_whole else None
                for changes, is_whole in zip(self._changes, valid[:, first:stop].all(axis=1).tolist(), strict=True)
            )
        )
        if not len(channels):
            return None
        samples, padded = block.samples[self._rows[channels], first:stop], np.zeros((len(channels), self._length))
        np.subtract(samples, samples.mean(axis=1, keepdims=True, dtype=float), out=padded[:, first:stop])
        padded[:, first:stop] *= _taper(stop - first, 2 * edge / (stop - first))
        delays = plane_wave_delays(self._array, *direction)[channels].clip(-self._reach, self._reach)
        spectra = np.fft.rfft(padded)
        spectra *= filters
        spectra *= _phase_ramps(2 * np.pi * self._frequencies[1] * delays, len(self._frequencies))
        traces = np.fft.irfft(spectra)
        level = traces[:, signal].std(axis=1)
        usual = median(level.tolist())
        sound = (level * _ODD_GAIN > usual) & (level < _ODD_GAIN * usual)
        noise = slice(max(first + edge, onset - round(_NOISE_SECONDS * self._rate)), onset - edge)
        return Traces(traces[sound, noise], traces[sound, signal]) if sound.any() else None


def _unbroken(valid: NDArray[np.bool_], onset: int) -> tuple[int, int]:
    """The columns about the onset in which most of its live channels are live."""
    live = count_live(valid)
    return next((run for run in true_runs(2 * live > live[onset]) if run[0] <= onset < run[1]), (onset, onset))


def _phase_ramps(steps: Floats, count: int) -> Spectra:
    """exp(i step k) for each step and k < count. With k = side a + b, it takes far fewer exponentials."""
    side = math.isqrt(count) + 1
    angles = steps[:, None] * np.arange(side)
    ramps: Spectra = np.exp(1j * side * angles)[:, :, None] * np.exp(1j * angles)[:, None]
    return ramps.reshape(len(steps), -1)[:, :count]
