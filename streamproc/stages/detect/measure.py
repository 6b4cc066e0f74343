"""Measuring a detected arrival on the data that the stage has retained."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.stages.detect.band import DetectorBand
from streamproc.stages.detect.tracker import Report
from streamproc.stages.steering.alignment import Shifts, count_live, plain_beam
from streamproc.stages.steering.slowness_grid import climb
from streamproc.theory import picking, wavenumber
from streamproc.theory.location import rough_location
from streamproc.theory.spectra import band_bins, redundancy, transform, tukey

LOOKBACK_WINDOWS = 12
"""Retained before a trigger: three windows in which the onset may lie, and the rest for the noise."""

PLACE = ("latitude", "longitude", "distance")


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
        self._first, self._stop = arrival.trigger - LOOKBACK_WINDOWS * length, report.now
        self._channels = band.channels(window, self._first - band.margin, self._stop + band.margin)
        slowness = band.slowness[arrival.beam]
        aligned = self._align(slowness)
        search = (max(arrival.trigger - 3 * length, earliest), min(arrival.trigger + length + band.reach, self._stop))
        self.onset = self._pick(aligned, *search)
        self._end = min(max(arrival.last_heard - length // 2, self.onset + length), self._stop)
        self.columns: dict[str, Any] = {"channels": 1}
        if plane:
            slowness = self._refine(plane, aligned.between(self.onset - length // 4, self._end), slowness)
            aligned = self._align(slowness)
            self.onset = self._pick(aligned, *search)
        live = np.minimum(count_live(aligned.valid), count_live(self._channels.between(self._first, self._stop).valid))
        least = source.array.min_channels if source.array else 1
        self.beam = Block(self._first, plain_beam(aligned)[None], (live >= least)[None]).between(self._first, self._end)
        self._measure_waveform()
        self._locate(source.array)
        self.columns |= {"ongoing": int(report.ongoing), "band_low": band.band[0], "band_high": band.band[1]}

    def _delays(self, slowness: NDArray[np.float64]) -> NDArray[np.float64]:
        """In samples, within what has been retained."""
        delays = self._plane.delays(slowness) * self._rate if self._plane else np.zeros(1)
        return np.clip(delays, -self._band.reach, self._band.reach)

    def _align(self, slowness: NDArray[np.float64]) -> Block:
        return Shifts(self._delays(slowness)).apply(self._channels, self._first, self._stop - self._first)

    def _pick(self, aligned: Block, start: int, stop: int) -> int:
        silent = np.flatnonzero(count_live(aligned.between(start, stop - 2 * self._band.length).valid) == 0)
        start += int(silent[-1]) + 1 if len(silent) else 0  # The end of a gap is no onset.
        return start + picking.onset(plain_beam(aligned)[start - self._first : stop - self._first].astype(float))

    def _refine(self, plane: SlownessPlane, aligned: Block, start: NDArray[np.float64]) -> NDArray[np.float64]:
        """Climb the Bartlett spectrum from the best beam. The windows follow that beam across the array."""
        live = (aligned.valid.mean(axis=1) > 0.5) & aligned.samples.any(axis=1)
        taper = tukey(aligned.length)
        bins = band_bins(self._band.band, aligned.length, self._rate)
        if live.sum() < plane.least_sensors or not bins:
            return start
        omegas = 2 * np.pi * self._rate / aligned.length * np.array(bins)
        spectra = transform(aligned.samples.astype(float), taper)[:, bins] * live[:, None]
        snapshots = (spectra.T * np.exp(-1j * np.outer(omegas, self._delays(start) / self._rate)))[None, :, None]
        limit = float(np.abs(self._band.slowness).max() + self._band.spacing)
        peaks, _ = climb(
            wavenumber.bartlett(snapshots, live[None]), plane, omegas, start[None, None], self._band.spacing / 2, limit
        )
        fit = wavenumber.fit_plane_wave(
            snapshots, live[None], omegas, plane.delays(peaks[0]), plane.positions, redundancy(taper)
        )
        self.columns = plane.direction_columns(peaks[0], fit.covariance)
        self.columns |= {"semblance": fit.semblance, "fstat": fit.fstat, "channels": live.sum()}
        refined: NDArray[np.float64] = peaks[0, 0]
        return refined

    def _locate(self, array: SensorArray | None) -> None:
        """A line of sensors measures only part of the slowness, and a fast wave on microphones is no teleseism."""
        self.columns["assumes_p"] = 0
        is_whole_vector = self._plane and self._plane.kind == "planar" and "slowness" in self.columns
        if is_whole_vector and array and array.centre and not array.is_infrasound:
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
            "snr": np.sqrt(loudest / np.mean(np.square(noise))) if noise.any() else np.nan,
            "duration": (self._end - self.onset) / self._rate,
            "amplitude": amplitude,
            "period": period / self._rate,
        }
