"""A detection's measurements on the retained data: its onset, direction, amplitude, grade and polarisation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.catalog.grades import CLEAR, CONTINUATION, GRADE, WEAK
from streamproc.engine.data import Block
from streamproc.engine.stage import Window
from streamproc.location.epicentre import rough_location, total_slowness_error
from streamproc.stages.detect import bent_fibre
from streamproc.stages.detect.direction import WaveFit
from streamproc.stages.detect.direction_search import DirectionSearch
from streamproc.stages.detect.onset import Onset, contrast, despiked_beam, pick_onset
from streamproc.stages.detect.prediction_error import prewhiten
from streamproc.stages.detect.retained import Retained
from streamproc.stages.detect.tracker import NEVER, Detection
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.alignment import Shifts, count_live
from streamproc.stages.steering.directions import Survivors
from streamproc.theory import picking, wavenumber
from streamproc.theory.polarisation import align_horizontals, polarisation
from streamproc.theory.spectra import Floats, spectral_matrix, transform, tukey

PLACE = ("latitude", "longitude", "distance")
"""The columns of the rough location."""


class Context(NamedTuple):
    """What a measurement needs to know of the array, and of the rows before it."""

    array: SensorArray | None
    survivors: Survivors | None
    earliest: int
    """The first grid index that the onset may have."""
    earlier: Floats | None = None
    """The slowness of the last row, while its coda may last."""
    slowness: Floats | None = None
    """The wave's own, if more is known than the detecting beam."""
    earlier_onset: int = NEVER
    """That of the last row."""


class Measurement:
    """One detection's `onset`, its `beam`, and the `columns` of its row in the bulletin.

    The onset is picked on the detecting beam, the direction measured from there, and the onset picked again on that
    direction's beam, on which `steered` is aligned.
    """

    def __init__(self, detection: Detection, data: Retained, context: Context) -> None:
        self.data, self._band, self._rate, self._earliest = data, data.band, data.rate, context.earliest
        self._trigger, self.end, self._is_buried, array = detection.trigger, detection.end, False, context.array
        self.detection, self.context, self._earlier = detection, context, context.earlier
        self.columns: dict[str, Any] = {"channels": 1}
        self._heard_until = max(detection.end, self._trigger.start) + data.band.length // 2
        """What follows may be the next detection's onset."""
        self._fit: WaveFit | bent_fibre.FibreArrival | None = None
        self.steered = data.steer(
            data.band.slowness[self._trigger.beam] if context.slowness is None else context.slowness
        )
        if data.plane and data.band.patterns is not None:
            first = self._trigger.start - data.band.length * self._trigger.has_onset
            stop = min(max(self._trigger.strong_until, first + 2 * data.band.length), self._heard_until)
            self.steered = bent_fibre.turned(self.steered, (first, stop), data.plane)
        self._pick()
        if data.plane and context.survivors:
            measure = self._measure_direction if data.band.patterns is None else self._measure_on_fibre
            measure(data.plane, context.survivors)
        live = np.minimum(self.steered.live, count_live(data.channels.between(data.first, data.stop).valid))
        beam = Block(
            data.first, self.steered.beam[None].astype(np.float32), live[None] >= (array.min_channels if array else 1)
        )
        self.beam = beam.between(data.first, self.end)
        self.columns[GRADE] = self._grade()
        if self.columns[GRADE] == CONTINUATION:
            self.columns["time_error"] = np.nan
        # One that an earlier row has cut short may be shorter than a triggered one.
        was_triggered = self._trigger.has_onset and self._trigger.excess > 0
        least = TUNING.least_continuation_windows * data.band.length if was_triggered else 1
        self.is_a_row = self.columns[GRADE] != CONTINUATION or detection.end - self.onset >= least
        self.is_a_row &= not detection.is_watch
        """False for a moment over the threshold that turns out to have no onset."""
        self._measure_waveform()
        self._locate(array)
        self.columns |= {
            "ongoing": int(detection.ongoing),
            "band_low": data.band.band[0],
            "band_high": data.band.band[1],
        }

    def add_polarisation(self, components: Sequence[Window], is_oriented: bool, fastest: float) -> None:
        """Add the polarisation columns, from the first window after the onset, before the coda has scattered it."""
        band, plane, shifts = self._band, self.data.plane, Shifts(self.data.delays(self.steered.slowness))
        first = self.onset - band.samples_in(TUNING.polarisation_lead_windows)
        stop = min(self.onset + band.length, self.data.stop)
        blocks = (band.channels(each, first - band.margin, stop + band.margin) for each in components)
        aligned = [shifts.apply(block, first, stop - first) for block in blocks]
        live = np.all([block.valid.all(axis=1) for block in aligned], axis=0)
        motion = np.stack([block.samples[live] for block in aligned], axis=1).astype(float)
        beam = (motion if is_oriented else align_horizontals(motion)).sum(axis=0)
        matrix = spectral_matrix(transform(beam, tukey(stop - first)).T)
        slowness = self.steered.slowness if plane and plane.kind == "planar" else np.full(2, np.nan)
        found = polarisation(matrix[None], slowness[None], fastest, is_oriented)
        self.columns |= found._asdict()
        if found.wave[0] not in ("P", ""):
            self.columns |= dict.fromkeys(PLACE, np.nan) | {"assumes_p": 0}

    def _pick(self) -> None:
        """Set the onset and its error, and let the detection last at least a window from there."""
        self.onset, error, self._contrast = self._find_onset()
        self.columns["time_error"] = error / self._rate
        self.end = min(max(self.end, self.onset + self._band.length), self.data.stop)

    def _find_onset(self) -> Onset:
        """Return the onset's grid index and error, by the AIC picker on the beam from before the trigger to its peak.

        A continuation begins at its start, and a wave with no step on this beam at the middle of the triggering window.
        """
        band, data, trigger = self._band, self.data, self._trigger.start
        if not self._trigger.has_onset:
            return Onset(max(trigger, self._earliest), np.nan)
        middle = max(trigger - band.length // 2, self._earliest)
        start = max(trigger - TUNING.onset_windows_before * band.length, self._earliest)
        stop = trigger + TUNING.onset_windows_after * band.length + band.max_delay + band.frame
        peak = min(self._trigger.rising_until - band.length, trigger + TUNING.most_onset_windows * band.length)
        live = self.steered.live[: min(max(stop, peak), self._heard_until) - data.first]
        places = np.flatnonzero(2 * live >= max(live.max(), 1))
        # The search has as many samples if there is a gap in it.
        lead = max(int(np.searchsorted(places, trigger - data.first)) - (trigger - start), 0)
        if self._is_buried or lead >= len(places):
            return Onset(middle, band.length / 2, np.inf if self._is_buried else np.nan)
        sensors = self.steered.sensors.between(data.first, data.first + len(live))
        found, blur = self._pick_on(sensors, places, lead), self._blur
        if not found.contrast >= TUNING.least_contrast:
            return found._replace(place=middle)
        # A wave that is there when a gap ends began anywhere in it.
        near = places[max(found.place - blur, 0) : found.place + blur + 1]
        gap = int(near[-1] - near[0]) + 1 - len(near)
        place = data.first + int((near[0] + near[-1]) // 2 if gap else places[found.place])
        error = math.hypot(found.error, gap / math.sqrt(12), max(start - place, 0))
        return Onset(max(place, start), error, found.contrast)

    @property
    def _blur(self) -> int:
        """The samples by which a step may be picked off its place: a period."""
        return int(self._rate / self._band.band[1])

    def _pick_on(self, sensors: Block, places: NDArray[np.intp], lead: int) -> Onset:
        """Return the onset among these columns of the aligned sensors, after the first `lead` of them."""
        beam = despiked_beam(sensors, max(self._band.samples_in(TUNING.burst_windows), 1))[places]
        return pick_onset(self._prewhitened(beam, lead), lead, self._band.length, self._rate / self._band.band[1])

    def _prewhitened(self, beam: Floats, lead: int) -> Floats:
        """What triggered may lie where the noise is weak. A causal filter keeps the onset."""
        return prewhiten(beam, beam[:lead], self._band.band[1] / self._rate) if self._band.is_whitened else beam

    def _direction_search(self, plane: SlownessPlane) -> DirectionSearch:
        band, trigger = self._band, self._trigger
        first, stop = self.onset - band.samples_in(TUNING.pre_onset_windows), self.end
        if trigger.has_onset:  # Later on, a phase's beam may hold only the coda that it arrived in.
            periods = round(TUNING.direction_periods * self._rate / band.band[0])
            stop = min(max(trigger.strong_until, self.onset + periods), stop)
        return DirectionSearch(self.data, plane, self.steered, first, stop, trigger.has_onset)

    def _measure_direction(self, plane: SlownessPlane, survivors: Survivors) -> None:
        """Set the direction columns, and steer and pick again."""
        band, detecting, search = self._band, self.steered, self._direction_search(plane)
        self.columns["channels"] = search.live.sum()
        if not (search.is_possible and survivors.resolve(search.live[None], np.array([self.onset]))[0]):
            return
        slowness, ambiguity = search.best(detecting, self._earlier)
        self.steered = self.data.steer(slowness)
        # On sensors that are aligned anew, no part of the wave lies in another's tile.
        fit = search.refine(self.steered)
        slowness, covariance = fit.slowness, fit.covariance() + ambiguity
        # Under a far louder source, only the whitened sensors show the wave. Its beam is then all that is known.
        self._is_buried = band.is_whitened and fit.clearest_fstat < TUNING.least_fstat
        if self._is_buried:
            slowness, covariance = detecting.slowness, np.eye(2) * band.spacing**2
        fstat = wavenumber.fisher(np.array(fit.semblance), search.live.sum())
        if fstat < TUNING.least_loud_fstat and self._is_loud():
            # Noise is not why it fits so badly. It may be a sidelobe of a wave beyond the grid, or no plane wave.
            covariance = covariance + self._anywhere
        self.steered = detecting if self._is_buried else self.data.steer(slowness)
        self._pick()
        self._fit = fit
        self.columns |= plane.direction_columns(slowness[None], covariance[None])
        self.columns |= {"semblance": fit.semblance, "fstat": fstat}

    def _measure_on_fibre(self, plane: SlownessPlane, survivors: Survivors) -> None:
        """Set the direction columns from all of a bent fibre's channels, and steer and pick again."""
        data, span = self.data, self._direction_search(plane).span
        search = DirectionSearch(data, plane, data.steer(self.steered.slowness), *span, has_onset=False)
        self.columns["channels"] = search.live.sum()
        if not (search.is_possible and survivors.resolve(search.live[None], np.array([self.onset]))[0]):
            return
        is_dominant = self._trigger.has_onset and self.rise >= TUNING.dominant_rise
        rough = bent_fibre.rough_slowness(data, plane, span, self.steered.slowness, is_dominant)
        self.steered = bent_fibre.turned(data.steer(rough), span, plane)
        self._pick()
        span = self._direction_search(plane).span
        if not (fit := bent_fibre.fit_arrival(data, plane, span, rough)):
            return
        slowness, covariance = fit.wave
        self._fit, self.steered = fit, bent_fibre.turned(data.steer(slowness), span, plane)
        self._pick()
        carried = bent_fibre.centre_time_error(self.steered, plane, covariance)
        self.columns["time_error"] = math.hypot(self.columns["time_error"], carried)
        if fit.semblance < TUNING.scattered_semblance and (
            data.median_rise(data.steer(slowness), self.onset, span[1]) >= TUNING.clear_rise
        ):  # Most of what has arrived is neither noise nor this wave, which may be one of many scattered ones.
            covariance = covariance + self._anywhere
        self.columns |= plane.direction_columns(slowness[None], covariance[None])
        self.columns |= {"semblance": fit.semblance, "fstat": fit.fstat}

    @property
    def _anywhere(self) -> Floats:
        """The covariance of a slowness that may be any of those searched."""
        return np.asarray(np.eye(2) * np.square(self._band.slowness).sum(axis=1).mean())

    @property
    def rise(self) -> float:
        """The median sensor's power just after the onset over that before it, or 0 with no lead."""
        stop = min(self.onset + TUNING.rise_time_windows * self._band.length, self.end)
        return self.data.median_rise(self.steered, self.onset, stop)

    def _is_loud(self) -> bool:
        return self.rise >= TUNING.clear_rise

    def _goes_on(self) -> bool:
        """Return whether the beam has no step at the onset. More is needed of one from where a wave already comes."""
        if not self._trigger.has_onset or self._contrast < TUNING.steady_contrast:
            return True
        if self._trigger.may_continue and not self._contrast >= TUNING.least_contrast:
            return True
        band, first, since = self._band, self.data.first, self.context.earlier_onset
        if self._earlier is None or band.apart(self._earlier, self.steered.slowness) >= TUNING.main_lobe_exponent:
            return False
        energy = np.square(self.steered.beam)
        if since > max(self.onset - band.length, first):
            # The quiet before the last row's onset makes a step of any moment so soon after it, while the wave rises.
            return not contrast(energy[since - first :], self.onset - since, band.length) >= TUNING.sudden_contrast
        # Prewhitening makes a step of a change of pitch. If the last row's wave is all there is, the power must rise.
        is_alone = self.columns.get("semblance", 0) > TUNING.alias_semblance
        return bool(is_alone and contrast(energy, self.onset - first, band.length) < TUNING.least_contrast)

    def _is_simultaneous(self) -> bool:
        """Return whether the sensors began so surely at once that no wave did it, but a glitch or a calibration."""
        if not (self.data.plane and self.data.plane.kind == "planar" and "slowness" in self.columns):
            return False
        return bool(self.columns["slowness"] + 2 * self.columns["slowness_error"] < TUNING.least_slowness)

    def _grade(self) -> str:
        """Return CLEAR for a step in the beam's power that is a wave beyond doubt."""
        if self._goes_on():
            return CONTINUATION
        if self._is_buried:
            return CLEAR if self._trigger.excess >= TUNING.clear_excess else WEAK
        if not self._contrast >= TUNING.clear_contrast or self._is_simultaneous():
            return WEAK
        if self._fit is None:
            return CLEAR if self._is_loud() else WEAK
        is_coherent = self._fit.clearest_fstat >= TUNING.clear_fstat
        if self._is_loud():
            is_coherent = self.columns["fstat"] >= TUNING.least_loud_fstat
        return CLEAR if is_coherent and self._fit.score >= TUNING.clear_score else WEAK

    def _locate(self, array: SensorArray | None) -> None:
        """Add a rough location, if the wave is a clear one that could be a teleseismic P, and its slowness is good.

        A line of sensors measures only part of the slowness, and a fast wave on microphones is no teleseism.
        """
        self.columns["assumes_p"], plane = 0, self.data.plane
        if not (plane and plane.kind == "planar" and "slowness" in self.columns and self.columns[GRADE] == CLEAR):
            return
        error = total_slowness_error(plane.positions, self.columns["slowness_error"].item(), TUNING.station_delay)
        if error <= TUNING.most_slowness_error and array and array.centre and not array.is_infrasound:
            direction = self.columns["backazimuth"].item(), self.columns["slowness"].item()
            if array.calibration and array.calibration.covers(array.sites):
                direction = array.calibration.slowness(*direction)  # As the engine will correct the row's.
            place = rough_location(array.centre, *direction)
            self.columns |= dict(zip(PLACE, place, strict=True)) | {"assumes_p": int(np.isfinite(place).all())}

    def _measure_waveform(self) -> None:
        """Add the beam's signal-to-noise ratio, duration, amplitude and period."""
        length = self._band.length
        before, during = (
            self.beam.between(self.data.first, self.onset - self._band.samples_in(TUNING.pre_onset_windows)),
            self.beam.between(self.onset, self.end),
        )
        noise, signal = before.samples[before.valid].astype(float), (during.samples * during.valid)[0].astype(float)
        amplitude, period = picking.amplitude_and_period(signal)
        loudest = np.convolve(np.square(signal), np.ones(length), "valid").max() / length if len(signal) else np.nan
        has_snr = self.columns[GRADE] != CONTINUATION and noise.any()
        self.columns |= {
            "snr": np.sqrt(loudest / np.mean(np.square(noise))) if has_snr else np.nan,
            "duration": (self.end - self.onset) / self._rate,
            "amplitude": amplitude,
            "period": period / self._rate,
        }
