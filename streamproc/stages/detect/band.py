"""One band of a detector: its filter, its grid of beams and their noise levels."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.checks import check_memory
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.steering.beam_grid import BeamGrid, cell_powers
from streamproc.theory.filters import HALF_WIDTH, butterworth_ringing, causal_taps
from streamproc.theory.response import BeamLattice, main_lobe, rms_frequency
from streamproc_kernels.beamgrid import CELL, TILE, integrate
from streamproc_kernels.fir import filter_runs
from streamproc_kernels.threshold import SCATTER, Noise, Settings, Verdicts, follow_noise

_CORNERS = 4
_TIME_BANDWIDTH = 7
_WARM_UP_WINDOWS = 6
_MOST_TAPS = 100_000


@dataclass(frozen=True)
class Scores:
    """What a band saw at some instants. `power` and `ratios` are (instants, beams)."""

    power: NDArray[np.float32]
    scale: float
    """Turns `power` into squared units."""
    ratios: NDArray[np.float32]
    best: NDArray[np.int64]
    excess: NDArray[np.float64]
    """The best beam's ratio over the threshold: 1 or more is a detection."""
    ending: NDArray[np.float64]
    """The ratio below which a beam is back in the noise."""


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
        self.statistic = options.statistic or ("fisher" if plane else "square_law")
        self.length = integration_length(options, band, source)
        self._least = plane.least_sensors if plane else 1
        self._make_filter(is_needed=band != source.band)
        self._make_beams(options, plane)
        rate = source.grid.rate
        self.margin = self.reach + HALF_WIDTH + 1
        """Samples that a beam needs on each side."""
        noise_length = (
            options.noise_window * rate
            if options.noise_window
            else self.length * (20 if self.statistic == "sta_lta" else 100)
        )
        if noise_length < _WARM_UP_WINDOWS * self.length:
            raise UserError(
                f"it must be {_WARM_UP_WINDOWS} windows or more: {_WARM_UP_WINDOWS * self.length / rate:g} s.",
                "noise_window",
            )
        self.warm_up = round(25 * noise_length)  # The scatter of the noise is averaged over five noise windows.
        # Every beam at every step counts as a trial, so correlated ones make this err on the quiet side.
        trials = len(self.slowness) * 86400 * rate / step * len(options.bands or [band])
        self._settings = Settings(
            is_fisher=self.statistic == "fisher",
            is_held=self.statistic != "sta_lta",
            score=-NormalDist().inv_cdf(min(options.false_alarms_per_day / trials, 1e-3)),
            most_freedom=2 * (band[1] - band[0]) * self.length / rate + 1,
            steps_a_window=self.length / step,
            memory=noise_length / step,
            warm_up=_WARM_UP_WINDOWS * self.length / step,
        )
        state[f"{key}.levels"], state[f"{key}.trackers"] = np.zeros(len(self.slowness)), np.zeros(1, SCATTER)

    def _make_filter(self, is_needed: bool) -> None:
        design = (self.band[0] / self._source.grid.rate, self.band[1] / self._source.grid.rate, _CORNERS)
        if design[0] < 1e-6 or butterworth_ringing(*design, 1e-4) > _MOST_TAPS:
            raise UserError("the band is too low or narrow for this sample rate. Widen it, or decimate first.", "band")
        self._taps = causal_taps(*design, butterworth_ringing(*design, 1e-4))[::-1].copy() if is_needed else None
        self._ringing = butterworth_ringing(*design, 1e-2)
        self.filter_history = max(self._ringing, 0 if self._taps is None else len(self._taps))

    def _make_beams(self, options: DetectOptions, plane: SlownessPlane | None) -> None:
        sensors, rate = self._source.count, self._source.grid.rate
        self.slowness, self.spacing, self._lobe = np.zeros((1, 2)), 0.0, np.zeros((2, 2))
        delays, frequency = np.zeros((1, sensors)), 0.0
        if plane and options.max_slowness:
            # F saturates at (N - 1) (1 - loss) / loss, so a small array needs its beams closer.
            lattice = BeamLattice(
                plane.positions, self.band, options.max_slowness, options.beam_loss or min(sensors / 80, 0.2)
            )
            size = lattice.rough_count * (40 * sensors + 8 * (self.length + 4 * TILE) / CELL)
            mend = "Lower max_slowness or the band's high corner, and check that coordinates are in km."
            check_memory(size, f"a grid of {lattice.rough_count:,.0f} beams", mend, "max_slowness")
            self.slowness, self.spacing, self._lobe = (
                lattice.slowness(),
                lattice.spacing,
                main_lobe(plane.positions, self.band),
            )
            delays = plane.delays(self.slowness) * rate
            frequency = rms_frequency(self.band) / rate
        # A refined direction may lie a little beyond the outermost beam.
        self.reach = int(np.ceil(np.abs(delays).max() * 1.5)) + 1
        self._beams = BeamGrid(delays, (-self.reach, self.reach), frequency)

    def is_beside(self, beam: int, slowness: NDArray[np.float64]) -> bool:
        """Whether a beam's main lobe holds this slowness vector."""
        apart = self.slowness[beam] - slowness
        return bool(apart @ self._lobe @ apart < 1.5)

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

    def scores(self, window: Window, ends: NDArray[np.int64]) -> Scores:
        """The statistic over the `length` samples before each of these grid indices."""
        first, stop = int(ends[0]) - self.length, int(ends[-1])
        block = self.channels(window, first - self.margin, stop + self.margin)
        # A power of two changes no bits, and keeps the squares within float32.
        gain = 2.0 ** min(-np.frexp(float(np.abs(block.samples).max()))[1], 120)
        upsampled = self._beams.upsample(block.samples * np.float32(gain), self.margin, stop - first)
        beams, totals = cell_powers(upsampled, 0, stop - first, window.workers)
        present, steady = self._live(block, ends - first)
        power, fisher, ratios = np.empty((3, len(ends), len(self.slowness)), np.float32)
        integrate(beams, totals, (ends - first) // CELL, self.length // CELL, present, power, fisher)
        is_fisher, scale = self.statistic == "fisher", float(gain**-2)
        best, (opening, ending) = np.empty(len(ends), np.int64), np.empty((2, len(ends)))
        noise = Noise(levels=self._state[f"{self._key}.levels"], scatter=self._state[f"{self._key}.trackers"])
        values, factor = (fisher, 1.0) if is_fisher else (power, scale)
        live = np.where(steady >= self._least, steady, 0)
        follow_noise(values, factor, live, self._settings, noise, Verdicts(ratios, best, opening, ending))
        if self._threshold:
            ending[np.isfinite(opening)], opening[np.isfinite(opening)] = np.sqrt(self._threshold), self._threshold
        steps = np.arange(len(ends))
        excess = ratios[steps, best] / opening
        if not is_fisher and self._source.count > 1:
            # A wave raises F about as much as it raises the beam's power. A spike on one sensor leaves it at 1.
            excess = np.minimum(excess, fisher[steps, best] / ((1 + opening) / 2))
        return Scores(power, scale, ratios, best, excess, ending)

    def _live(self, block: Block, stops: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """How many sensors have any, and how many all, of the samples that each integration may use."""
        span = self.length + 2 * self.margin
        if block.valid.all():
            return np.full(len(stops), len(block.valid)), np.full(len(stops), len(block.valid))
        counts = np.cumsum(np.pad(block.valid, ((0, 0), (1, 0))), axis=1, dtype=np.int32)
        within = counts[:, stops - self.length + span] - counts[:, stops - self.length]
        return (within > 0).sum(axis=0), (within == span).sum(axis=0)
