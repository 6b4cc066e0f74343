"""One band of a detector: its filter, its grid of beams and their noise levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.limits import check_memory
from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.whitener import Whitener
from streamproc.stages.steering.beam_grid import BeamGrid, cell_powers
from streamproc.theory.filters import HALF_WIDTH, butterworth_ringing, causal_taps
from streamproc.theory.response import BeamLattice, main_lobe, rms_frequency
from streamproc.theory.thresholds import share_of_peaks
from streamproc_kernels.beamgrid import CELL, TILE, integrate
from streamproc_kernels.fir import filter_runs
from streamproc_kernels.loudness import median_powers
from streamproc_kernels.threshold import SCATTER, Noise, Settings, Verdicts, follow_noise

_CORNERS = 4
_TIME_BANDWIDTH = 7
WARM_UP_WINDOWS = 6
# A coda gives chance a thousand tries, where a day gives it millions. Only a whitened coda scatters as noise does.
_RISING_SCORE = 4.1
_SIDELOBE_SENSORS = 3  # The mean sidelobe is 1 / N, and over a flat band the highest are some three times that.
_LOOMING = 10
_MOST_TAPS = 100_000
_NOISE_WINDOWS = {"whitened": 300, "fisher": 100, "square_law": 100, "sta_lta": 20}
_LEAST_WHITENED_NOISE = 600  # Seconds, so that in any band a signal of some minutes stays a signal.


@dataclass(frozen=True)
class Scores:
    """What a band saw at some instants. `power`, `ratios` and `fisher` are (instants, beams)."""

    power: NDArray[np.float32]
    scale: float
    """Makes `power` the same from one block to the next."""
    ratios: NDArray[np.float32]
    """The statistic over its noise level."""
    fisher: NDArray[np.float32] | None
    """For a statistic of power. A wave raises F about as much, and a spike on one sensor leaves it at 1."""
    best: NDArray[np.int64]
    opening: NDArray[np.float64]
    """The threshold of the ratio. It is infinite while nothing can be detected."""
    rising: NDArray[np.float64]
    """The ratio to its recent level by which a beam must rise in a coda."""
    ending: NDArray[np.float64]
    """The ratio below which a beam is back in the noise."""
    loudness: NDArray[np.float64]
    """The median sensor's power before any whitening."""
    is_looming: NDArray[np.bool_]
    """Whether a far louder wave is about to come. Whitening smears a little of it back in time."""

    @cached_property
    def excess(self) -> NDArray[np.float64]:
        """The best beam over the threshold: 1 or more is a detection."""
        steps = np.arange(len(self.best))
        excess = self.ratios[steps, self.best] / self.opening
        if self.fisher is not None:
            excess = np.minimum(excess, self.fisher[steps, self.best] / ((1 + self.opening) / 2))
        return np.asarray(excess)


def _usual_statistic(options: DetectOptions, plane: SlownessPlane | None) -> str:
    return "square_law" if plane is None else "fisher" if options.defaults == 1 else "whitened"


def integration_length(options: DetectOptions, band: tuple[float, float], source: Channels) -> int:
    return CELL * max(round((options.window or _TIME_BANDWIDTH / (band[1] - band[0])) * source.grid.rate / CELL), 1)


class DetectorBand:
    """`plane` is None for a single trace. The statistic is evaluated every `step` samples."""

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
        self.statistic = options.statistic or _usual_statistic(options, plane)
        self.length = integration_length(options, band, source)
        self._least = plane.least_sensors if plane else 1
        self._make_filter(is_needed=band != source.band)
        self._make_beams(options, plane)
        self.margin = self.reach + HALF_WIDTH + 1
        """Samples that a beam needs on each side."""
        self.sidelobe = min(_SIDELOBE_SENSORS / source.count, 1) if self.statistic == "whitened" else 1
        """The share of the best beam's statistic that a sidelobe of it may reach. In red noise it has no limit."""
        self.crossing = self.length + 2 * self.reach
        """Samples in which a wavefront crosses the array and the window."""
        noise_length = self._noise_length(options)
        self._whitener = self._make_whitener(noise_length) if self.statistic == "whitened" else None
        self.foresight = self._whitener.length if self._whitener else 0
        """Samples of look-ahead beyond `margin`. A loud onset shows in the statistic up to this much early."""
        self._settings = self._threshold_settings(options, step, noise_length)
        self.warm_up = round(5 * self._settings.scatter_memory * step)
        state[f"{key}.levels"], state[f"{key}.trackers"] = np.zeros(len(self.slowness)), np.zeros(1, SCATTER)

    def _noise_length(self, options: DetectOptions) -> float:
        rate = self._source.grid.rate
        if options.noise_window is None:
            least = _LEAST_WHITENED_NOISE * rate if self.statistic == "whitened" else 0
            return max(_NOISE_WINDOWS[self.statistic] * self.length, least)
        if options.noise_window * rate < (least := WARM_UP_WINDOWS * self.length):
            raise UserError(f"it must be {WARM_UP_WINDOWS} windows or more: {least / rate:g} s.", "noise_window")
        return options.noise_window * rate

    def _make_whitener(self, noise_length: float) -> Whitener:
        whitener = Whitener(self._source, self.band, self.length, 2 * noise_length)
        if not whitener.bins:
            raise UserError(f"it is too short for the band. Use {2 / self.band[1]:.3g} s or more.", "window")
        size = len(whitener.bins) * (40 * whitener.length + 200 * self._source.count)
        check_memory(size, "whitening so long a window", "Shorten it, or use statistic: fisher.", "window")
        whitener.begin(self._state, self._key, self.length + self.margin, self.margin)
        return whitener

    def _threshold_settings(self, options: DetectOptions, step: int, noise_length: float) -> Settings:
        rate, width = self._source.grid.rate, self.band[1] - self.band[0]
        trials = len(self.slowness) * 86400 * rate / step * len(options.bands or [self.band])
        if self._whitener:  # The others count every beam and step as a trial, and so err on the quiet side.
            width = len(self._whitener.bins) * rate / self._whitener.length
            score = -NormalDist().inv_cdf(min(options.false_alarms_per_day / trials, 1e-3))
            trials *= share_of_peaks(score, [*self._neighbours, max(1 - step / self.length, 0)])
        score = -NormalDist().inv_cdf(min(options.false_alarms_per_day / trials, 1e-3))
        return Settings(
            is_fisher=self.statistic in ("whitened", "fisher"),
            is_held=self.statistic != "sta_lta",
            score=score,
            rising_score=min(score, _RISING_SCORE) if self._whitener else score,
            most_freedom=2 * width * self.length / rate + 1,
            steps_a_window=self.length / step,
            memory=noise_length / step,
            scatter_memory=(2 if self._whitener else 5) * noise_length / step,
            warm_up=WARM_UP_WINDOWS * self.length / step,
        )

    def _make_filter(self, is_needed: bool) -> None:
        design = (self.band[0] / self._source.grid.rate, self.band[1] / self._source.grid.rate, _CORNERS)
        if design[0] < 1e-6 or butterworth_ringing(*design, 1e-4) > _MOST_TAPS:
            raise UserError("the band is too low or narrow for this sample rate. Widen it, or decimate first.", "band")
        self._taps = causal_taps(*design, butterworth_ringing(*design, 1e-4))[::-1].copy() if is_needed else None
        self._ringing = butterworth_ringing(*design, 1e-2)
        self.filter_history = max(self._ringing, 0 if self._taps is None else len(self._taps))

    def _make_beams(self, options: DetectOptions, plane: SlownessPlane | None) -> None:
        sensors, rate = self._source.count, self._source.grid.rate
        self.slowness, self.spacing, self.lobe = np.zeros((1, 2)), 0.0, np.zeros((2, 2))
        self._neighbours: list[float] = []
        """The correlation of a beam's noise power with the next one's, along each axis."""
        delays, frequency = np.zeros((1, sensors)), 0.0
        if plane and options.max_slowness:
            # F saturates at (N - 1) (1 - loss) / loss, so a small array needs its beams closer.
            lattice = BeamLattice(
                plane.positions, self.band, options.max_slowness, options.beam_loss or min(sensors / 80, 0.2)
            )
            size = lattice.rough_count * (40 * sensors + 8 * (self.length + 4 * TILE) / CELL)
            mend = "Lower max_slowness or the band's high corner, and check that coordinates are in km."
            check_memory(size, f"a grid of {lattice.rough_count:,.0f} beams", mend, "max_slowness")
            self.slowness, self.spacing, self.lobe = (
                lattice.slowness(),
                lattice.spacing,
                main_lobe(plane.positions, self.band),
            )
            self._neighbours = [float(np.exp(-np.linalg.eigvalsh(self.lobe)[-1] * self.spacing**2))] * plane.dimensions
            delays = plane.delays(self.slowness) * rate
            frequency = rms_frequency(self.band) / rate
        # A refined direction may lie a little beyond the outermost beam.
        self.reach = int(np.ceil(np.abs(delays).max() * 1.5)) + 1
        self._beams = BeamGrid(delays, (-self.reach, self.reach), frequency)

    def channels(self, window: Window, start: int, stop: int) -> Block:
        """The band's samples between two grid indices. A sensor counts only once a filter has settled on it."""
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
        masked = np.cumsum(~window.valid[:, first - self._ringing : last], axis=1, dtype=np.int32)
        valid = masked[:, self._ringing :] == masked[:, : -self._ringing]
        return Block(start, np.where(valid, samples, np.float32(0)), valid)

    def scores(self, window: Window, batches: list[NDArray[np.int64]]) -> Iterator[Scores]:
        """The statistic over the `length` samples before each grid index of each batch. It must see every window."""
        whitened, origin = None, window.start - self.length - self.margin
        if self._whitener:
            whitened = self._whitener.advance(
                window.start, window.start + window.length, partial(self.channels, window)
            )
        return (self._score(window, ends, whitened, origin) for ends in batches)

    def _score(
        self, window: Window, ends: NDArray[np.int64], whitened: NDArray[np.float32] | None, origin: int
    ) -> Scores:
        first, stop, guard = int(ends[0]) - self.length, int(ends[-1]), self.foresight // 2
        # Whitened sensors fade out toward a gap, so they must be whole for half a frame more.
        wide = self.channels(window, first - self.margin - guard, stop + self.margin + self.foresight)
        block = wide.between(first - self.margin, stop + self.margin)
        samples = block.samples if whitened is None else whitened[:, block.start - origin : block.stop - origin]
        # A power of two changes no bits, and keeps the squares within float32.
        gain = 2.0 ** min(-np.frexp(float(np.abs(samples).max()))[1], 120)
        upsampled = self._beams.upsample(samples * np.float32(gain), self.margin, stop - first)
        beams, totals = cell_powers(upsampled, 0, stop - first, window.workers)
        present, steady = self._live(wide, ends - first, self.length + 2 * (self.margin + guard))
        power, fisher, ratios = np.empty((3, len(ends), len(self.slowness)), np.float32)
        integrate(beams, totals, (ends - first) // CELL, self.length // CELL, present, power, fisher)
        is_fisher, scale = self._settings.is_fisher, float(gain**-2)
        best, (opening, rising, ending, loudness) = np.empty(len(ends), np.int64), np.empty((4, len(ends)))
        noise = Noise(levels=self._state[f"{self._key}.levels"], scatter=self._state[f"{self._key}.trackers"])
        values, factor = (fisher, 1.0) if is_fisher else (power, scale)
        live = np.where(steady >= self._least, steady, 0)
        follow_noise(values, factor, live, self._settings, noise, Verdicts(ratios, best, opening, rising, ending))
        if self._threshold:
            ending[np.isfinite(opening)], opening[np.isfinite(opening)] = np.sqrt(self._threshold), self._threshold
            rising[:] = opening
        room = np.empty((2, self._source.count))
        median_powers(wide.samples, ends - wide.start, self.length, room, loudness)
        ahead = loudness.copy()
        if self.foresight:
            median_powers(wide.samples, ends + self.foresight - wide.start, self.length, room, ahead)
        guarding = None if is_fisher or self._source.count == 1 else fisher
        return Scores(
            power,
            scale,
            ratios,
            guarding,
            best=best,
            opening=opening,
            rising=rising,
            ending=ending,
            loudness=loudness,
            is_looming=ahead > _LOOMING * loudness,
        )

    def _live(self, block: Block, stops: NDArray[np.int64], span: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """How many sensors have any, and how many all, of the `span` samples that each integration may use."""
        if block.valid.all():
            return np.full(len(stops), len(block.valid)), np.full(len(stops), len(block.valid))
        counts = np.cumsum(np.pad(block.valid, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
        within = counts[:, stops - self.length + span] - counts[:, stops - self.length]
        return (within > 0).sum(axis=0), (within == span).sum(axis=0)
