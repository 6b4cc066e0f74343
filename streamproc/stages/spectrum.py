"""The `spectrum` stage: power spectral densities and magnitude-squared coherence, by Welch's method."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Channels, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, Window
from streamproc.stages.fourier.averages import AveragingOptions, AveragingStage, joined
from streamproc.theory.coherence import chance_coherence
from streamproc.theory.spectra import Spectra, coherency, powers

SENSORS, PAIRS = "sensors", "pairs"


class SpectrumOptions(AveragingOptions):
    """Power density and coherence against time and frequency, with the coherence that chance would give."""

    sensors: bool = True
    """Also write a row for each sensor, as the output `name.sensors`."""
    pairs: bool = False
    """Also write a row for each pair of sensors, as the output `name.pairs`."""


class Spectrum(AveragingStage[SpectrumOptions]):
    """Writes each window's power and coherence for the array, for each sensor and for each pair."""

    options_model = SpectrumOptions
    examples = [{"band": [0.5, 3], "window": 20, "step": 37.5, "pairs": True}]

    def __init__(self, options: SpectrumOptions, source: Channels) -> None:
        super().__init__(options, source, segments=15)
        self.ids = np.array(source.array.ids if source.array else [options.input or ""] * source.count)
        self._positions = source.array.positions if source.array else np.zeros((source.count, 3))
        numbers, name = dict.fromkeys(("frequency", "power", "coherence"), float), self.ids.dtype
        chances, ids = {"chance_mean": float, "chance": float}, self.ids.tolist()
        self._tables = {
            MAIN: Table(
                {**numbers, **chances, "channels": int}, ranges=zero_to_one("coherence", *chances), kind="spectra"
            )
        }
        if options.sensors and source.count > 1:
            self._tables[SENSORS] = Table(
                {"frequency": float, "sensor": name, "power": float, "coherence": float},
                choices={"sensor": ids},
                ranges=zero_to_one("coherence"),
                kind="spectra",
            )
        if options.pairs and source.count > 1:
            measures = dict.fromkeys(("distance", "coherence", "phase", "chance"), float)
            self._tables[PAIRS] = Table(
                {"frequency": float, "first": name, "second": name, **measures},
                choices={"first": ids[:-1], "second": ids[1:]},
                ranges=zero_to_one("coherence", "chance") | {"phase": (-180, 180)},
                kind="spectra",
            )
        self.outputs |= self._tables

    def process(self, window: Window) -> dict[str, Rows]:
        centres = window.instants(self.step).tolist()
        return joined(self.analyse(centre, *self.matrices(window, centre), self.freedom) for centre in centres)

    def analyse(self, centre: int, matrices: Spectra, live: NDArray[np.bool_], freedom: float) -> dict[str, Rows]:
        if not (count := int(live.sum())):
            return {}
        matrices, ids, frequencies = matrices[:, live][:, :, live], self.ids[live], self.frequencies
        power, coherencies, chance = powers(matrices), coherency(matrices), chance_coherence(freedom)
        coherence = np.abs(coherencies) ** 2 * (1 - np.eye(count))
        with_others = coherence.sum(axis=2) / (count - 1 or np.nan)
        results = {
            MAIN: self._tables[MAIN].rows(
                self.times(centre, len(frequencies)), frequency=frequencies, power=power.mean(axis=1),
                coherence=with_others.mean(axis=1), chance_mean=1 / freedom, chance=chance, channels=count,
            )
        }  # fmt: skip
        if SENSORS in self._tables:
            results[SENSORS] = self._tables[SENSORS].rows(
                self.times(centre, power.size), frequency=frequencies.repeat(count),
                sensor=np.tile(ids, len(frequencies)), power=power.ravel(), coherence=with_others.ravel(),
            )  # fmt: skip
        if PAIRS in self._tables:
            first, second = np.triu_indices(count, 1)
            positions = self._positions[live]
            each = {"first": ids[first], "second": ids[second]}
            each["distance"] = np.linalg.norm(positions[first] - positions[second], axis=1)
            results[PAIRS] = self._tables[PAIRS].rows(
                self.times(centre, len(frequencies) * len(first)), frequency=frequencies.repeat(len(first)),
                coherence=coherence[:, first, second].ravel(), chance=chance,
                phase=np.angle(coherencies[:, first, second], deg=True).ravel(),
                **{key: np.tile(values, len(frequencies)) for key, values in each.items()},
            )  # fmt: skip
        return results
