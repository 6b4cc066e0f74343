"""Amplitudes, measured as each arrival passes, and the magnitudes that they give once its event is known."""

import math
from collections.abc import Callable
from statistics import median

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Channels
from streamproc.engine.stage import Window
from streamproc.location.associator import Estimate
from streamproc.location.magnitude import MB_DEGREES, ML_FARTHEST_KM, body_wave_magnitude, local_magnitude
from streamproc.metadata.responses import standard_response
from streamproc.stages.events.seismograph import LONGEST_SECONDS, Seismograph, Traces
from streamproc.theory.picking import amplitude_and_period

_SHORTEST_P_SECONDS = 5.5
_SLOWEST_P, _SLOWEST_S = 0.13, 0.35  # s/km
_OVER_NOISE, _LOUD = 1.5, 10.0


class Magnitudes:
    """`say` is told why an event has none."""

    def __init__(self, source: Channels, array: SensorArray, say: Callable[[str], None]) -> None:
        self._rate, self._say = source.grid.rate, say
        components = {letter: rows.tolist() for letter, rows in array.components().items()}
        vertical = [row for letter, rows in components.items() if letter not in "NERT12" for row in rows]
        horizontal = [row for letter, rows in components.items() if letter in "NE12" for row in rows]
        self._has_vertical = bool(vertical)
        self._short_period = Seismograph("wwssn_sp", (0.5, 3.0), _SLOWEST_P, source, array, vertical)
        self._wood_anderson = Seismograph("wood_anderson", (1.0, 8.0), _SLOWEST_S, source, array, horizontal)
        if self._wood_anderson.fault:
            self._wood_anderson = Seismograph("wood_anderson", (1.0, 8.0), _SLOWEST_S, source, array, vertical)
        self.history = max(self._short_period.history, self._wood_anderson.history)
        self.lookahead = max(self._short_period.lookahead, self._wood_anderson.lookahead)
        self.needed = sorted({*self._short_period.rows, *self._wood_anderson.rows}) or [0]
        """The rows that its windows must hold."""
        self._short_period.expect(self.needed)
        self._wood_anderson.expect(self.needed)

    def measure(self, arrival: np.void, window: Window) -> None:
        """Fill in its amplitudes. Whether it is P or S, and from how far, is not known yet."""
        time, backazimuth = int(arrival["time"]), arrival["measured_backazimuth"]
        direction = (0.0 if math.isnan(backazimuth) else backazimuth, arrival["measured_slowness"])
        seconds = min(float(np.fmax(arrival["duration"], 4 * arrival["period"])), LONGEST_SECONDS)
        if drawn := self._wood_anderson.traces(window, time, direction, seconds):
            noise, signal = (median(np.abs(part).max(axis=1, initial=0).tolist()) for part in drawn)
            arrival["wood_anderson"], arrival["wood_anderson_noise"] = signal, noise
        # A large earthquake's P may grow through several rows.
        seconds = LONGEST_SECONDS if arrival["snr"] > _LOUD else max(seconds, _SHORTEST_P_SECONDS)
        could_be_p = arrival["slowness"] < _SLOWEST_P + 3 * arrival["error"]
        if could_be_p and (drawn := self._short_period.traces(window, time, direction, seconds)):
            arrival["short_period"] = self._amplitude_over_period(drawn)

    def _amplitude_over_period(self, drawn: Traces) -> float:
        """Of the ground, in nm/s, from the beam's largest swing. NaN if that does not stand out of the noise."""
        beam = drawn.signal.mean(axis=0)
        amplitude, samples = amplitude_and_period(beam)
        if not amplitude > _OVER_NOISE * np.abs(drawn.noise.mean(axis=0)).max(initial=0):
            return np.nan
        # Real waves are not plane, so a beam loses some. Where single sensors show the wave, they say how much.
        loud = np.abs(np.arange(len(beam)) - np.abs(beam).argmax()) <= 2 * samples
        before, during = (
            np.square(drawn.noise).sum() / max(drawn.noise.size, 1),
            np.square(drawn.signal[:, loud]).mean(),
        )
        if during > 4 * before:
            amplitude *= np.sqrt(max((during - before) / np.square(beam[loud]).mean(), 1))
        period = samples / self._rate
        return float(amplitude / abs(standard_response(self._short_period.name, [1 / period])[0]) / period)

    def of(self, estimate: Estimate) -> tuple[float, str]:
        """A magnitude and its type, or NaN and nothing."""
        if (found := estimate.hypocentre) is None:
            return np.nan, ""
        first, (nearest, farthest) = estimate.arrivals[0], MB_DEGREES
        if found.is_near and found.slant_km <= ML_FARTHEST_KM:
            amplitude = np.fmax.reduce(estimate.arrivals["wood_anderson"][1:])
            if amplitude > _OVER_NOISE * np.nan_to_num(first["wood_anderson_noise"]):
                return local_magnitude(amplitude, found.slant_km), "ML"
            what, reason = "ML", self._wood_anderson.fault
        elif found.phases[0] == "P" and nearest <= found.distance <= farthest:
            if first["short_period"] > 0:
                return body_wave_magnitude(first["short_period"], found.distance, found.depth), "mb"
            what, reason = "mb", self._short_period.fault if self._has_vertical else "that needs vertical sensors."
        else:
            what = "magnitude"
            reason = f"ML holds within {ML_FARTHEST_KM:g} km, and mb for P from {nearest:g} to {farthest:g} degrees."
        if estimate.is_final:
            reason = reason or "the standard instrument's trace has a gap there, or does not stand out of the noise."
            self._say(f"an event has no {what}: {reason}")
        return np.nan, ""
