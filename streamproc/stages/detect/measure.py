"""Measuring a detected arrival on the data that the stage has retained."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.location.epicentre import fixes_distance, rough_location
from streamproc.stages.detect.band import DetectorBand
from streamproc.stages.detect.tracker import Report
from streamproc.stages.steering.alignment import Shifts, count_live, plain_beam
from streamproc.stages.steering.slowness_grid import climb
from streamproc.theory import picking, wavenumber
from streamproc.theory.polarisation import polarisation, turned_alike
from streamproc.theory.spectra import band_bins, redundancy, spectral_matrix, transform, tukey

LOOKBACK_WINDOWS = 12
"""Retained before a trigger: three windows in which the onset may lie, and the rest for the noise."""

_HIDDEN_F = 2.5

PLACE = ("latitude", "longitude", "distance")

_taper = lru_cache(64)(tukey)


class Measurement:
    """The onset lies after the grid index `earliest`."""

    def __init__(
        self,
        report: Report,
        band: DetectorBand,
        plane: SlownessPlane | None,
        source: Channels,
        window: Window,
        earliest: int,
    ) -> None:
        self._band, self._plane, self._rate = band, plane, source.grid.rate
        arrival, length = report.arrival, band.length
        self._first, self._stop = arrival.start - LOOKBACK_WINDOWS * length, report.now
        self._channels = band.channels(window, self._first - band.margin, self._stop + band.margin)
        self._arrival, self._earliest, self._is_hidden = arrival, earliest, False
        slowness = band.slowness[arrival.beam]
        aligned = self._align(slowness)
        self.onset = self._pick(aligned)
        self._end = min(max(report.end, self.onset + length), self._stop)
        self.columns: dict[str, Any] = {"channels": 1}
        if plane:
            # Later on, a phase's beam may hear only the coda that it arrived in.
            strong = max(arrival.strong_until, self.onset + length) if arrival.has_onset else self._end
            slowness = self._refine(plane, aligned, min(strong, self._end), slowness)
            aligned = self._align(slowness)
            self.onset = self._pick(aligned)
            self._end = min(max(self._end, self.onset + length), self._stop)
        self._slowness = slowness
        live = np.minimum(count_live(aligned.valid), count_live(self._channels.between(self._first, self._stop).valid))
        least = source.array.min_channels if source.array else 1
        self.beam = Block(self._first, plain_beam(aligned)[None], (live >= least)[None]).between(self._first, self._end)
        self._measure_waveform()
        self._locate(source.array)
        self.columns |= {"ongoing": int(report.ongoing), "band_low": band.band[0], "band_high": band.band[1]}

    def add_polarisation(self, components: Sequence[Window], is_oriented: bool, fastest: float) -> None:
        """In the first window from the onset, before the coda has scattered it."""
        band, shifts = self._band, Shifts(self._delays(self._slowness))
        first, stop = self.onset - band.length // 8, min(self.onset + band.length, self._stop)
        blocks = (band.channels(each, first - band.margin, stop + band.margin) for each in components)
        aligned = [shifts.apply(block, first, stop - first) for block in blocks]
        live = np.all([block.valid.all(axis=1) for block in aligned], axis=0)
        motion = np.stack([block.samples[live] for block in aligned], axis=1).astype(float)
        beam = (motion if is_oriented else turned_alike(motion)).sum(axis=0)
        matrix = spectral_matrix(transform(beam, tukey(stop - first)).T)
        is_planar = self._plane is not None and self._plane.kind == "planar"
        slowness = self._slowness if is_planar else np.full(2, np.nan)
        found = polarisation(matrix[None], slowness[None], fastest, is_oriented)
        self.columns |= found._asdict()
        if found.wave[0] not in ("P", ""):
            self.columns |= dict.fromkeys(PLACE, np.nan) | {"assumes_p": 0}

    def _delays(self, slowness: NDArray[np.float64]) -> NDArray[np.float64]:
        """In samples, within what has been retained."""
        delays = self._plane.delays(slowness) * self._rate if self._plane else np.zeros(1)
        return np.maximum(np.minimum(delays, self._band.reach), -self._band.reach)

    def _align(self, slowness: NDArray[np.float64]) -> Block:
        return Shifts(self._delays(slowness)).apply(self._channels, self._first, self._stop - self._first)

    def _pick(self, aligned: Block) -> int:
        band, trigger = self._band, self._arrival.start
        if not self._arrival.has_onset:
            return max(trigger, self._earliest)
        if self._is_hidden:
            return max(trigger - band.length // 2, self._earliest)
        start = max(trigger - 3 * band.length, self._earliest)
        stop = min(trigger + band.length + band.reach + band.foresight, self._stop)
        silent = np.flatnonzero(count_live(aligned.between(start, trigger - band.length).valid) == 0)
        start += int(silent[-1]) + 1 if len(silent) else 0  # The end of a gap is no onset.
        beam = plain_beam(aligned)[: stop - self._first].astype(float)
        if band.foresight:  # What the statistic heard may lie where the noise is weak. A causal filter keeps the onset.
            beam = picking.whitened(beam, beam[: start - self._first], band.band[1] / self._rate)
        return start + picking.onset(beam[start - self._first : stop - self._first])

    def _noise_weights(self, aligned: Block, frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
        """1 / the rms of the noise before the onset. All sensors share them, so they bend no direction."""
        length = self._band.length
        before = aligned.between(self._first, self._first + (self.onset - self._first) // length * length - length)
        shape = (len(before.samples), -1, length)
        segments = before.samples.reshape(shape)[before.valid.reshape(shape).all(axis=2)].astype(float)
        if not segments.any():
            return np.ones(len(frequencies))
        power = np.square(np.abs(transform(segments, _taper(length, 1)))).mean(axis=0)
        noise = np.interp(frequencies, np.fft.rfftfreq(length, 1 / self._rate), power)
        return np.asarray((noise / noise.max() + 1e-6) ** -0.5)

    def _refine(self, plane: SlownessPlane, whole: Block, stop: int, start: NDArray[np.float64]) -> NDArray[np.float64]:
        """Climb the Bartlett spectrum from the best beam. The windows follow that beam across the array."""
        aligned = whole.between(self.onset - self._band.length // 4, stop)
        live = (2 * aligned.valid.sum(axis=1) > aligned.length) & aligned.samples.any(axis=1)
        taper = _taper(aligned.length)
        bins = band_bins(self._band.band, aligned.length, self._rate)
        if live.sum() < plane.least_sensors or not bins:
            return start
        omegas = 2 * np.pi * self._rate / aligned.length * np.array(bins, float)
        spectra = transform(aligned.samples.astype(float), taper)[:, bins.start : bins.stop] * live[:, None]
        snapshots = (spectra.T * np.exp(-1j * np.outer(omegas, self._delays(start) / self._rate)))[None, :, None]
        # A weak wave shows best where the noise is weak. Of the two searches, the one with the smaller error counts.
        if self._band.foresight and self._arrival.has_onset:
            weights = self._noise_weights(whole, omegas / (2 * np.pi))
            snapshots = np.concatenate([snapshots, snapshots * weights[:, None, None]])
        count, spacing = len(snapshots), self._band.spacing
        limit = float(np.abs(self._band.slowness).max() + spacing)
        forms, starts = wavenumber.bartlett(snapshots, live[None].repeat(count, 0)), start[None, None].repeat(count, 0)
        peaks = climb(forms, plane, omegas, starts, spacing / 2, limit)[0][:, 0]

        # In one call: each search's own fit, then that of the plain spectra at the last peak and at the start.
        tried, spectra = np.concatenate([peaks, peaks[-1:], start[None]]), snapshots[[*range(count), 0, 0]]
        fit = wavenumber.fit_plane_wave(
            spectra, live[None].repeat(len(tried), 0), omegas, plane.delays(tried), plane.positions, redundancy(taper)
        )
        spread = fit.covariance[:count, 0, 0] + fit.covariance[:count, 1, 1]
        best = int(np.fmin(spread, np.inf).argmin())
        chosen, covariance = count if best else 0, fit.covariance[best]
        # Under a far louder source, only the whitened sensors show the wave. Its beam is then all that is known.
        self._is_hidden = bool(self._band.foresight and fit.fstat[:count].max() < _HIDDEN_F)
        if self._is_hidden:
            chosen, covariance = -1, np.eye(2) * spacing**2
        self.columns = plane.direction_columns(tried[None, chosen], covariance[None])
        self.columns |= {"semblance": fit.semblance[chosen], "fstat": fit.fstat[chosen], "channels": live.sum()}
        refined: NDArray[np.float64] = tried[chosen]
        return refined

    def _locate(self, array: SensorArray | None) -> None:
        """A line of sensors measures only part of the slowness, and a fast wave on microphones is no teleseism."""
        self.columns["assumes_p"] = 0
        if not (self._plane and self._plane.kind == "planar" and "slowness" in self.columns):
            return
        is_resolved = fixes_distance(self._plane.positions, self.columns["slowness_error"].item())
        if is_resolved and array and array.centre and not array.is_infrasound:
            place = rough_location(array.centre, self.columns["backazimuth"].item(), self.columns["slowness"].item())
            self.columns |= dict(zip(PLACE, place, strict=True)) | {"assumes_p": int(np.isfinite(place).all())}

    def _measure_waveform(self) -> None:
        length = self._band.length
        before, during = (
            self.beam.between(self._first, self.onset - length // 4),
            self.beam.between(self.onset, self._end),
        )
        noise, signal = before.samples[before.valid].astype(float), (during.samples * during.valid)[0].astype(float)
        amplitude, period = picking.amplitude_and_period(signal)
        loudest = np.convolve(np.square(signal), np.ones(length), "valid").max() / length if len(signal) else np.nan
        self.columns |= {
            "snr": np.sqrt(loudest / np.mean(np.square(noise))) if self._arrival.has_onset and noise.any() else np.nan,
            "duration": (self._end - self.onset) / self._rate,
            "amplitude": amplitude,
            "period": period / self._rate,
        }
