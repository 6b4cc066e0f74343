"""One band of a detector: its filter, its grid of beams, and their detection statistic and CFAR thresholds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.engine.workers import ALONE
from streamproc.errors import UserError
from streamproc.limits import check_memory
from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.power_trigger import PowerTrigger, median_power
from streamproc.stages.detect.short_transform import ShortTransform
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.detect.whitener import Whitener
from streamproc.stages.steering.alignment import equalised
from streamproc.stages.steering.beam_grid import BeamGrid, Upsampled, power_and_fisher
from streamproc.theory.filters import HALF_WIDTH, butterworth_ringing, causal_taps
from streamproc.theory.response import BeamLattice, main_lobe, rms_frequency
from streamproc.theory.thresholds import share_of_peaks
from streamproc_kernels.beamgrid import CELL, TILE
from streamproc_kernels.fir import filter_runs
from streamproc_kernels.power_rise import Rises
from streamproc_kernels.threshold import NOISE_STATISTICS, CfarOutput, CfarSettings, NoiseLevels, cfar

_MOST_TAPS = 100_000  # A longer filter is refused, for its cost.
_LOWEST_CORNER = 1e-6  # Cycles a sample. Its filter would be far longer than that, so it is not even designed.
_LEAST_REST = 1e-5  # Of the sensors' power. Below it, what a beam leaves is round-off.
_TINY = 1e-30
_SECONDS_A_DAY = 86400


@dataclass(frozen=True)
class Scores:
    """A band's statistics and thresholds at some instants. `power`, `ratios` and `fisher` are (instants, beams)."""

    power: NDArray[np.float32]
    scale: float
    """The factor that makes `power` the same from one block to the next."""
    ratios: NDArray[np.float32]
    """The statistic over its noise level."""
    fisher: NDArray[np.float32] | None
    """F, beside a statistic of power. A wave raises F about as much, and a spike on one sensor leaves it at 1."""
    fstats: NDArray[np.float32] | None
    """F, if that is the statistic."""
    best: NDArray[np.int64]
    """The beam with the highest ratio."""
    trigger: NDArray[np.float64]
    """The threshold of the ratio. It is infinite while nothing can be detected."""
    retrigger: NDArray[np.float64]
    """The ratio to its coda level by which a beam must rise in a coda."""
    detrigger: NDArray[np.float64]
    """The ratio below which a beam is back in the noise."""
    median_power: NDArray[np.float64]
    """The median sensor's power before any whitening."""
    is_precursor: NDArray[np.bool_]
    """Whether a far louder wave is about to come. Whitening smears a little of it back in time."""
    rises: Rises
    """The values of `median_power` at which the power trigger fires. They are infinite where it is not in use."""
    is_after_start: NDArray[np.bool_]
    """Whether data began just `rise_windows` before."""
    window: Window
    """The data from which these come."""

    def standing(self, step: int) -> tuple[float, int]:
        """Return the highest noise level of F, which a source that stays raises, and its beam; or zeros."""
        if self.fstats is None or not np.isfinite(self.trigger[step]):
            return 0.0, 0
        levels = self.fstats[step] / np.maximum(self.ratios[step], np.float32(1e-6))
        return float(levels.max()), int(levels.argmax())

    @cached_property
    def excess(self) -> NDArray[np.float64]:
        """The best beam's ratio over the threshold. At 1 or more, the detector is triggered."""
        steps = np.arange(len(self.best))
        excess = self.ratios[steps, self.best] / self.trigger
        if self.fisher is not None:
            excess = np.minimum(excess, self.fisher[steps, self.best] / TUNING.least_fisher(self.trigger))
        return np.asarray(excess)


class _Live(NamedTuple):
    """At each step, how many sensors have any of their samples, and how many have all."""

    present: NDArray[np.int64]
    steady: NDArray[np.int64]
    is_present: NDArray[np.bool_]
    """(sensors, steps), or one column for all steps."""


def integration_length(options: DetectOptions, band: tuple[float, float], source: Channels) -> int:
    """Return the samples in a window, a whole number of cells."""
    seconds = options.window or TUNING.time_bandwidth / (band[1] - band[0])
    return CELL * max(round(seconds * source.grid.rate / CELL), 1)


def _trigger_score(options: DetectOptions, trials: float) -> float:
    """Return the normal score that gives `false_alarms_per_day` in this many independent trials a day."""
    return -NormalDist().inv_cdf(min(options.false_alarms_per_day / trials, TUNING.most_false_alarm_chance))


class DetectorBand:
    """The beamformer and CFAR detector of one frequency band.

    `plane` is None for a single trace. The statistic is evaluated every `step` samples.
    """

    def __init__(
        self,
        options: DetectOptions,
        source: Channels,
        plane: SlownessPlane | None,
        band: tuple[float, float],
        step: int,
        state: State,
        key: str,
    ) -> None:
        self.band, self._source, self._state, self._key = band, source, state, key
        self._threshold = options.threshold
        self.statistic = options.statistic or ("square_law" if plane is None else "whitened")
        self.is_whitened = self.statistic == "whitened"
        self.length = integration_length(options, band, source)
        self.least_sensors = plane.least_sensors if plane else 1
        self.is_on_fibre = bool(source.array and source.array.is_fibre)
        self.patterns = plane.patterns if plane else None
        """A bent fibre's. A beam's power is then summed over them, and so is the same for any polarisation."""
        self._rank = 1 if self.patterns is None else len(self.patterns)
        self._make_filter(is_needed=band != source.band)
        self._make_beams(options, plane)
        self.margin = self.max_delay + HALF_WIDTH + 1
        """Samples that a beam needs on each side."""
        self.sidelobe = min(TUNING.sidelobe_gain / source.count, 1) if self.is_whitened else 1
        """The share of the best beam's statistic that a sidelobe of it may reach. In red noise it has no limit."""
        self.crossing = self.length + 2 * self.max_delay
        """Samples in which a wavefront crosses the array and the window."""
        noise_length = self._noise_length(options)
        self.transform = ShortTransform(source, band, self.length)
        self._whitener = self._make_whitener(noise_length) if self.is_whitened else None
        self.frame = self._whitener.length if self._whitener else 0
        """Samples in a whitening frame, or 0: look-ahead beyond `margin`. A loud onset shows up to this much early."""
        self._settings = self._threshold_settings(options, step, noise_length)
        self.warm_up = round(TUNING.convergence_memories * self._settings.variance_memory * step)
        state[f"{key}.levels"], state[f"{key}.trackers"] = np.zeros(len(self.slowness)), np.zeros(1, NOISE_STATISTICS)
        score = _trigger_score(options, _SECONDS_A_DAY * source.grid.rate / step * len(options.bands or [band]))
        steps, memory = max(round(self.length / step), 1), TUNING.noise_windows * self.length / step
        lead = round(TUNING.least_lead_seconds * source.grid.rate) // self.length
        freedom = self._settings.most_freedom / self._rank
        self._power_trigger = PowerTrigger(steps, lead, freedom, score, memory, state, key)

    def samples_in(self, windows: float) -> int:
        return int(windows * self.length)

    def apart(self, one: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return how far apart slownesses are, as -ln of the main lobe's response from one to the other."""
        (xx, xy), (_, yy) = self.lobe.tolist()
        east, north = one[..., 0] - other[..., 0], one[..., 1] - other[..., 1]
        return np.asarray(east * (xx * east + 2 * xy * north) + yy * north * north)

    def _noise_length(self, options: DetectOptions) -> float:
        """Return the samples that the noise level remembers."""
        rate = self._source.grid.rate
        if options.noise_window is None:
            if self.is_whitened:
                return max(TUNING.whitened_noise_windows * self.length, TUNING.least_whitened_noise_seconds * rate)
            return (TUNING.lta_windows if self.statistic == "sta_lta" else TUNING.noise_windows) * self.length
        if options.noise_window * rate < (least := TUNING.warm_up_windows * self.length):
            raise UserError(f"it must be {TUNING.warm_up_windows} windows or more: {least / rate:g} s.", "noise_window")
        return options.noise_window * rate

    def _make_whitener(self, noise_length: float) -> Whitener:
        memory = TUNING.eigenvector_memory * noise_length
        whitener = Whitener(self.transform, self._source.count, memory, alike=self.patterns is None)
        if not whitener.bins:
            raise UserError(f"it is too short for the band. Use {2 / self.band[1]:.3g} s or more.", "window")
        size = len(whitener.bins) * (40 * whitener.length + 200 * self._source.count)
        check_memory(size, "whitening so long a window", "Shorten it, or use statistic: fisher.", "window")
        whitener.allocate(self._state, self._key, self.length + self.margin, self.margin)
        return whitener

    def _threshold_settings(self, options: DetectOptions, step: int, noise_length: float) -> CfarSettings:
        rate, width = self._source.grid.rate, self.band[1] - self.band[0]
        trials = len(self.slowness) * _SECONDS_A_DAY * rate / step * len(options.bands or [self.band])
        if self._whitener:  # The others count every beam and step as a trial, and so err on the quiet side.
            width = len(self._whitener.bins) * rate / self._whitener.length
            correlations = [*self._beam_correlations, max(1 - step / self.length, 0)]
            trials *= share_of_peaks(_trigger_score(options, trials), correlations)
        score, most_freedom = _trigger_score(options, trials), self._rank * (2 * width * self.length / rate + 1)
        steps_a_window = self.length / step
        variance_memory = TUNING.whitened_variance_memory if self.is_whitened else TUNING.variance_memory
        return CfarSettings(
            is_fisher=self.statistic in ("whitened", "fisher"),
            is_held=self.statistic != "sta_lta",
            trigger_score=score,
            retrigger_score=min(score, TUNING.retrigger_score) if self.is_whitened else score,
            detrigger_score=TUNING.detrigger_score,
            clip_score=TUNING.clip_score,
            least_freedom=TUNING.least_freedom,
            most_freedom=most_freedom,
            first_freedom=TUNING.first_freedom_share * most_freedom,
            first_variance_steps=TUNING.first_variance_windows * steps_a_window,
            steps_a_window=steps_a_window,
            memory=noise_length / step,
            variance_memory=variance_memory * noise_length / step,
            drift_memory=TUNING.drift_windows * steps_a_window,
            warm_up=TUNING.warm_up_windows * self.length / step,
            least_level=TUNING.least_whitened_level if self.is_whitened else 1e-300,
            held_rate=TUNING.held_rate,
            least_drift=TUNING.least_drift,
            most_drift=TUNING.most_drift,
            triggered_drift=TUNING.triggered_drift,
            sensor_change=TUNING.sensor_change,
            variance_beams=TUNING.variance_beams,
        )

    def _make_filter(self, is_needed: bool) -> None:
        rate = self._source.grid.rate
        design = (self.band[0] / rate, self.band[1] / rate, TUNING.filter_corners)
        if design[0] < _LOWEST_CORNER or (taps := butterworth_ringing(*design, TUNING.filter_truncation)) > _MOST_TAPS:
            raise UserError("the band is too low or narrow for this sample rate. Widen it, or decimate first.", "band")
        self._taps = causal_taps(*design, taps)[::-1].copy() if is_needed else None
        self._ringing = butterworth_ringing(*design, TUNING.filter_settling)
        self.filter_history = max(self._ringing, 0 if self._taps is None else len(self._taps))

    def _make_beams(self, options: DetectOptions, plane: SlownessPlane | None) -> None:
        sensors, rate = self._source.count, self._source.grid.rate
        self.slowness, self.spacing, self.lobe = np.zeros((1, 2)), 0.0, np.zeros((2, 2))
        self._beam_correlations: list[float] = []
        """The correlation of a beam's noise power with the next one's, along each axis."""
        self.independent_beams = 1.0
        delays, frequency = np.zeros((1, sensors)), 0.0
        if plane and options.max_slowness:
            loss = options.beam_loss or TUNING.default_beam_loss(sensors)
            lattice = BeamLattice(plane.positions, self.band, options.max_slowness, loss)
            size = lattice.rough_count * (40 * sensors + 8 * (self.length + 4 * TILE) / CELL)
            mend = "Lower max_slowness or the band's high corner, and check that coordinates are in km."
            check_memory(size, f"a grid of {lattice.rough_count:,.0f} beams", mend, "max_slowness")
            self.slowness, self.spacing, self.lobe = (
                lattice.slowness(),
                lattice.spacing,
                main_lobe(plane.positions, self.band),
            )
            correlation = float(np.exp(-np.linalg.eigvalsh(self.lobe)[-1] * self.spacing**2))
            self._beam_correlations = [correlation] * plane.dimensions
            self.independent_beams = max(len(self.slowness) * loss ** (plane.dimensions / 2), 1)
            delays = plane.delays(self.slowness) * rate
            frequency = rms_frequency(self.band) / rate
        self.reach = np.abs(delays).max(axis=1)
        """Each beam's longest shift, in samples."""
        self.max_delay = int(np.ceil(self.reach.max() * TUNING.delay_headroom)) + 1
        """Samples by which a sensor may be shifted, either way."""
        self._beams = BeamGrid(delays, (-self.max_delay, self.max_delay), frequency)

    def channels(self, window: Window, start: int, stop: int, is_settled: bool = True) -> Block:
        """Return the band's samples between two grid indices. If `is_settled`, they are masked while filters ring."""
        first, last = (index - window.start + window.history for index in (start, stop))
        if self._taps is None:
            samples = window.samples[:, first:last].astype(np.float32)
        else:
            samples, wide = (
                np.empty((self._source.count, last - first), np.float32),
                slice(first + 1 - len(self._taps), last),
            )
            filter_runs(
                window.samples[:, wide].copy(), window.valid[:, wide].copy(), self._taps, len(self._taps) - 1, samples
            )
        if window.complete:
            return Block(start, samples, np.ones(samples.shape, bool))
        valid = window.valid[:, first:last].copy()
        if is_settled:
            masked = np.cumsum(~window.valid[:, first - self._ringing : last], axis=1, dtype=np.int32)
            valid = masked[:, self._ringing :] == masked[:, : -self._ringing]
        return Block(start, np.where(valid, samples, np.float32(0)), valid)

    def plain_fisher(self, channels: Block, start: int, lengths: Sequence[int]) -> NDArray[np.float32]:
        """Return every beam's F in windows from the grid index `start`, (lengths, beams), with no whitening.

        Each sensor is scaled to the same power.
        """
        stops, asked = np.unique(CELL * np.maximum(np.array(lengths) // CELL, 1), return_inverse=True)
        length = int(stops[-1])
        samples = equalised(channels.between(start - self.margin, start + length + self.margin)).astype(np.float32)
        is_live = np.asarray(samples.any(axis=1, keepdims=True))
        power, fisher = power_and_fisher(self._upsample(samples, length), 0 * stops, stops, int(is_live.sum()), ALONE)
        self._allow_for_patterns(is_live, power, fisher)
        return np.asarray(fisher[asked])

    def _upsample(self, samples: NDArray[np.float32], length: int) -> Upsampled:
        """Upsample the channels as they are, and then times each further pattern."""
        others = () if self.patterns is None else self.patterns[1:, :, None].astype(np.float32)
        return self._beams.upsample([samples, *(samples * pattern for pattern in others)], self.margin, length)

    def _allow_for_patterns(
        self, live: NDArray[np.bool_], power: NDArray[np.float32], fisher: NDArray[np.float32]
    ) -> None:
        """Scale a bent fibre's statistics, (steps, beams), to what one beam has in noise. live is (sensors, steps).

        Each beam is judged by the most power that any beam's window holds. Otherwise one that catches a pulse on one
        leg, and nothing on the others, would fit as well as the wave's own.
        """
        if self.patterns is None:
            return
        count = np.maximum(live.sum(axis=0), 1)[:, None].astype(np.float32)
        rank = np.maximum((np.square(self.patterns).sum(axis=0) @ live)[:, None] / count, 1).astype(np.float32)
        total = (power + (count - 1) * power / np.maximum(fisher, _TINY)).max(axis=1, keepdims=True)
        power /= rank
        fisher[:] = np.maximum(count - rank, 1) * power / np.maximum(total - rank * power, _LEAST_REST * total + _TINY)

    def sliding_fisher(self, samples: NDArray[np.float32], live: int, length: int, step: int) -> NDArray[np.float32]:
        """Return every beam's F in windows of `length` every `step`, (windows, beams). Both are whole cells.

        The first begins `margin` columns into the samples, and the last ends as far from their end or further.
        """
        span = samples.shape[1] - 2 * self.margin
        upsampled, firsts = self._beams.upsample([samples], self.margin, span), np.arange(0, span - length + 1, step)
        return np.asarray(power_and_fisher(upsampled, firsts, firsts + length, live, ALONE)[1])

    def scores(self, window: Window, batches: list[NDArray[np.int64]]) -> Iterator[Scores]:
        """Yield each batch's statistic, over the window before each of its grid indices. It must see every block."""
        whitened, origin = None, window.start - self.length - self.margin
        if self._whitener:
            whitened = self._whitener.advance(
                window.start, window.start + window.length, partial(self.channels, window)
            )
        return (self._score(window, ends, whitened, origin) for ends in batches)

    def _score(
        self, window: Window, ends: NDArray[np.int64], whitened: NDArray[np.float32] | None, origin: int
    ) -> Scores:
        first, stop, guard = int(ends[0]) - self.length, int(ends[-1]), self.frame // 2
        # Whitened sensors fade out toward a gap, so they must be whole for half a frame more.
        wide = self.channels(window, first - self.margin - guard, stop + self.margin + self.frame)
        block = wide.between(first - self.margin, stop + self.margin)
        samples = block.samples if whitened is None else whitened[:, block.start - origin : block.stop - origin]
        # A power of two changes no bits, and keeps the squares within float32.
        gain = 2.0 ** min(-np.frexp(float(np.abs(samples).max()))[1], 120)
        upsampled = self._upsample(samples * np.float32(gain), stop - first)
        present, steady, is_present = self._live(wide, ends - first, self.length + 2 * (self.margin + guard))
        power, fisher = power_and_fisher(upsampled, ends - ends[0], ends - first, present, window.workers)
        ratios = np.empty_like(power)
        self._allow_for_patterns(is_present, power, fisher)
        is_fisher, scale = self._settings.is_fisher, float(gain**-2)
        best, (trigger, retrigger, detrigger) = np.empty(len(ends), np.int64), np.empty((3, len(ends)))
        lead = median = median_power(wide, ends, self.length)
        if not window.complete:  # Ringing only raises the power that a rise must top, so it serves as a lead.
            lead = median_power(self.channels(window, first, stop, is_settled=False), ends, self.length)
        rises, is_after_start = self._power_trigger.advance(lead)
        is_loud = lead > TUNING.most_rise * rises.quietest
        noise = NoiseLevels(levels=self._state[f"{self._key}.levels"], statistics=self._state[f"{self._key}.trackers"])
        values, factor = (fisher, 1.0) if is_fisher else (power, scale)
        live = np.where(steady >= self.least_sensors, steady, 0)
        cfar(
            values,
            factor,
            live,
            is_loud,
            self._settings,
            noise,
            CfarOutput(ratios, best, trigger, retrigger, detrigger),
        )
        if self._threshold:
            is_armed = np.isfinite(trigger)
            trigger[is_armed], detrigger[is_armed] = self._threshold, np.sqrt(self._threshold)
            retrigger[:] = trigger
        if self._threshold or not self.is_whitened:  # A plain statistic needs it only until it has a threshold.
            rises.swell[slice(None) if self._threshold else np.isfinite(trigger)] = np.inf
        ahead = median_power(wide, ends + self.frame, self.length) if self.frame else median
        spike_guard = None if is_fisher or self._source.count == 1 else fisher
        return Scores(
            power,
            scale,
            ratios,
            spike_guard,
            fstats=fisher if is_fisher else None,
            best=best,
            trigger=trigger,
            retrigger=retrigger,
            detrigger=detrigger,
            median_power=median,
            is_precursor=ahead > TUNING.precursor_power * median,
            rises=rises,
            is_after_start=is_after_start & (not self._threshold),
            window=window,
        )

    def _live(self, block: Block, stops: NDArray[np.int64], span: int) -> _Live:
        """Return the sensors that have the `span` samples of each integration."""
        if block.valid.all():
            count = np.full(len(stops), len(block.valid))
            return _Live(count, count, np.ones((len(block.valid), 1), bool))
        counts = np.cumsum(np.pad(block.valid, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
        within = counts[:, stops - self.length + span] - counts[:, stops - self.length]
        return _Live((within > 0).sum(axis=0), (within == span).sum(axis=0), within > 0)
