"""The standard amplitudes of a pick, for mb and for ML, measured as it passes."""

import math
from functools import partial
from statistics import median

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.sphere import Floats
from streamproc.catalog.model import IDC_AMPLITUDE, MB_AMPLITUDE, ML_AMPLITUDE, MLV_AMPLITUDE
from streamproc.engine.data import Channels, Rows
from streamproc.engine.stage import Window
from streamproc.location.tuning import TUNING
from streamproc.stages.events.seismograph import IDC_BAND, Direction, Seismograph, Traces
from streamproc.stages.events.swings import Swing, largest_swings

CLIPPED = np.inf  # As an amplitude, it outranks those of an event's other picks.
_NO_SWING = Swing(math.nan, math.nan)
_IDC_SECONDS = 5.5  # The window of the A5/2 amplitude.


class AmplitudeMeter:
    """The simulated standard seismographs of a site. `scale` is `iaspei` or `idc`."""

    def __init__(self, source: Channels, array: SensorArray, scale: str) -> None:
        self._rate = source.grid.rate
        components = {letter: rows.tolist() for letter, rows in array.components().items()}
        vertical = [row for letter, rows in components.items() if letter not in "NERT12" for row in rows]
        horizontal = [row for letter, rows in components.items() if letter in "NE12" for row in rows]
        self._has_vertical = bool(vertical)
        instrument = IDC_BAND if scale == "idc" else "wwssn_sp"
        self._short_period = Seismograph(
            instrument, TUNING.short_period_band, TUNING.slowest_p, source, array, vertical
        )
        wood_anderson = partial(
            Seismograph, "wood_anderson", TUNING.wood_anderson_band, TUNING.slowest_s, source, array
        )
        self._wood_anderson = wood_anderson(horizontal)
        self.far_type, self.near_type = IDC_AMPLITUDE if scale == "idc" else MB_AMPLITUDE, ML_AMPLITUDE
        if self._wood_anderson.unusable_because:
            self._wood_anderson, self.near_type = wood_anderson(vertical), MLV_AMPLITUDE
        self.history = max(self._short_period.history, self._wood_anderson.history)
        self.lookahead = max(self._short_period.lookahead, self._wood_anderson.lookahead)
        self.needed_rows = sorted({*self._short_period.rows, *self._wood_anderson.rows}) or [0]
        """The rows of the input that its windows must hold."""
        self._short_period.renumber_rows(self.needed_rows)
        self._wood_anderson.renumber_rows(self.needed_rows)

    @property
    def why_no_mb(self) -> str | None:
        """Why it can measure nothing for a body-wave magnitude, if that is so."""
        return self._short_period.unusable_because if self._has_vertical else "that needs vertical sensors."

    @property
    def why_no_ml(self) -> str | None:
        return self._wood_anderson.unusable_because

    def distrust(self, time: int, is_local: bool) -> str | None:
        """Return why the metadata allow no amplitude for ML, or else for mb, at a time; if they are to blame."""
        return (self._wood_anderson if is_local else self._short_period).distrust(time)

    def measure(self, pick: np.void, window: Window, cover: Direction | None) -> None:
        """Fill in a pick's amplitudes for both scales, since its phase and distance are not known yet.

        Its `cover` is stripped first.
        """
        time, backazimuth = int(pick["time"]), pick["measured_backazimuth"]
        direction = (0.0 if math.isnan(backazimuth) else backazimuth, pick["measured_slowness"])
        seconds = float(np.fmax(pick["duration"], TUNING.least_amplitude_periods * pick["period"]))
        seconds = min(seconds, TUNING.longest_amplitude_seconds)
        if traces := self._wood_anderson.traces(window, time, direction, seconds, cover):
            swing = self._median_swing(traces)
            pick["wood_anderson"] = CLIPPED if traces.is_clipped else swing.amplitude
            pick["wood_anderson_seconds"], pick["wood_anderson_noise"] = swing.period, _quiet_peak(traces.noise)
        # A large earthquake's P may grow through several picks. Beneath a cover, what grows may be that one's scatter.
        is_loud = pick["snr"] > TUNING.loud_snr and not cover
        seconds = TUNING.longest_amplitude_seconds if is_loud else max(seconds, TUNING.shortest_p_seconds)
        seconds = _IDC_SECONDS if self.far_type == IDC_AMPLITUDE else seconds
        could_be_p = pick["slowness"] < TUNING.slowest_p + TUNING.gate_sigmas * pick["error"]
        if could_be_p and (traces := self._short_period.traces(window, time, direction, seconds, cover)):
            swing = self._ground_swing(traces, bool(cover))
            pick["short_period"] = CLIPPED if traces.is_clipped else swing.amplitude / swing.period
            pick["short_period_seconds"] = swing.period

    def _median_swing(self, traces: Traces) -> Swing:
        """Return the median amplitude and period of the single sensors' largest swings."""
        amplitudes, periods = self._wood_anderson.without_band_pass(*largest_swings(traces.signal))
        if not (has_swing := amplitudes > 0).any():
            return _NO_SWING
        return Swing(median(amplitudes[has_swing].tolist()), median(periods[has_swing].tolist()))

    def _ground_swing(self, traces: Traces, is_covered: bool) -> Swing:
        """Return the ground's motion in the beam's largest swing, or NaN if that is lost in the noise."""
        beam = traces.signal.mean(axis=0)
        sizes, lengths = largest_swings(beam[None])
        noise = np.abs(traces.noise.mean(axis=0)).max(initial=0)
        if is_covered:  # A cover's scatter was other before, so it is judged by what the sensors hold beyond the beam.
            noise = np.sqrt(2 * np.square(traces.signal - beam).mean() / max(len(traces.signal) - 1, 1))
        if not sizes[0] > TUNING.least_amplitude_snr * noise:
            return _NO_SWING
        amplitude, period = (each.item() for each in self._short_period.without_band_pass(sizes, lengths))
        # Real waves are not plane, so a beam loses some. Where single sensors show the wave, they say how much.
        # Beneath a cover they show its scatter instead.
        at_peak = np.abs(np.arange(len(beam)) - np.abs(beam).argmax()) <= TUNING.beam_loss_periods * period * self._rate
        before, during = (
            np.square(traces.noise).sum() / max(traces.noise.size, 1),
            np.square(traces.signal[:, at_peak]).mean(),
        )
        if not is_covered and during > TUNING.beam_loss_power_ratio * before:
            amplitude *= np.sqrt(max((during - before) / np.square(beam[at_peak]).mean(), 1))
        return Swing(amplitude / self._short_period.magnification(period), period)


def _quiet_peak(noise: Floats) -> float:
    """Return the median sensor's peak in the quieter half of the time before an onset. The other may hold a P."""
    sizes, middle = np.abs(noise), (noise.shape[1] + 1) // 2
    halves = sizes[:, :middle], sizes[:, middle:]
    return float(min(median(half.max(axis=1, initial=0).tolist()) for half in halves))


def over_the_noise(picks: Rows) -> Floats:
    """Return the picks' Wood-Anderson amplitudes, or NaN where they do not stand out."""
    stands_out = picks["wood_anderson"] > TUNING.least_amplitude_snr * picks["wood_anderson_noise"]
    return np.where(stands_out, picks["wood_anderson"], np.nan)
