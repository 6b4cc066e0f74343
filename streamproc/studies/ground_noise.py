"""Power spectral densities of ground acceleration or air pressure, beside the global low and high noise models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamproc.errors import listing
from streamproc.metadata.responses import station_response
from streamproc.metadata.station import Station
from streamproc.metadata.units import SI, Quantity
from streamproc.theory.spectra import Floats

_MODELS: dict[Quantity, str] = {"acceleration": "Peterson's", "pressure": "the IDC's"}


@dataclass(frozen=True)
class GroundNoise:
    """Noise levels in physical units, in dB over one of `units`, and NaN where they are unknown."""

    quantity: Quantity
    stations: Sequence[Station]
    frequencies: Floats
    levels: Floats
    """(frequencies, sensors)."""
    low: Floats
    high: Floats

    @property
    def units(self) -> str:
        return f"({SI[self.quantity]})**2/Hz"

    @property
    def _known(self) -> list[bool]:
        return [bool(np.isfinite(each).all()) for each in self.levels.T]

    @property
    def mean(self) -> Floats:
        return np.asarray(10 * np.log10(np.mean(10 ** (self.levels[:, self._known] / 10), axis=1)))

    def summary(self) -> list[str]:
        mean, models = self.mean, _MODELS[self.quantity]
        lines = [f"As {self.quantity}, it is {mean.min():.0f} to {mean.max():.0f} dB over 1 {self.units}."]
        if (covered := np.isfinite(self.low + self.high)).any():
            over_low, over_high = (np.median((mean - model)[covered]) for model in (self.low, self.high))
            lines.append(
                f"Its median is {over_low:+.0f} dB from {models} low noise model, {over_high:+.0f} from the high."
            )
        else:
            lines.append(f"The band lies outside {models} noise models.")
        pairs = list(zip(self.stations, self._known, strict=True))
        if flat := [station.id for station, known in pairs if known and not station.response]:
            lines.append(f"There is a gain but no response for {listing(flat, 3)}, so the response is taken as flat.")
        if unknown := [station.id for station, known in pairs if not known]:
            lines.append(f"That leaves out {listing(unknown, 3)}, with no known response.")
        return lines

    def draw(self, axes: Any) -> None:
        axes.semilogx(self.frequencies, self.levels, color="0.7", linewidth=0.7)
        axes.semilogx(self.frequencies, self.mean, color="#1f5fa8")
        axes.semilogx(self.frequencies, self.low, "k--", label=f"{_MODELS[self.quantity]} low and high models")
        axes.semilogx(self.frequencies, self.high, "k--")
        axes.set_ylabel(f"{self.quantity.capitalize()}, dB over 1 {self.units}")
        axes.xaxis.set_major_formatter("{x:g}")
        if self.frequencies[-1] < 20 * self.frequencies[0]:
            axes.xaxis.set_minor_formatter(lambda hertz, _: f"{hertz:g}" if f"{hertz:e}"[0] in "235" else "")
        axes.legend()


def ground_noise(stations: Sequence[Station], frequencies: Floats, recorded: Floats) -> GroundNoise | None:
    """Return the levels of recorded power densities, (frequencies, sensors). None with no response or gain."""
    for quantity in _MODELS:
        responses = (station_response(station, frequencies, quantity, assume_flat=True) for station in stations)
        gains = np.abs([np.full(len(frequencies), np.nan) if each is None else each for each in responses]).T
        levels = 10 * np.log10(np.where((gains > 0) & (recorded > 0), recorded, np.nan) / gains**2)
        if np.isfinite(levels).all(axis=0).any():
            return GroundNoise(quantity, stations, frequencies, levels, *_global_models(quantity, frequencies))
    return None


def _global_models(quantity: Quantity, frequencies: Floats) -> list[Floats]:
    """Return the low and high noise models at these frequencies, as ObsPy tabulates them."""
    from obspy.signal import spectral_estimation as tables

    if quantity == "pressure":
        models = tables.get_idc_infra_low_noise(), tables.get_idc_infra_hi_noise()
    else:
        models = tables.get_nlnm(), tables.get_nhnm()
    return [
        np.interp(-np.log(frequencies), np.log(np.sort(periods)), levels[np.argsort(periods)], np.nan, np.nan)
        for periods, levels in models
    ]
