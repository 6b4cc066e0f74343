"""The `kline` stage: maximum-entropy wavenumber spectra along the array's straight arms (TI 1968, III.C)."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.array.fibre_response import warn_if_bent
from streamproc.array.plane import SlownessPlane
from streamproc.engine.checks import steerable_array
from streamproc.engine.data import Channels, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, Window
from streamproc.errors import UserError, log
from streamproc.options import Positive
from streamproc.stages.fourier.averages import AveragingOptions, AveragingStage, joined
from streamproc.stages.kline.arms import LEAST_ELEMENTS, TOLERANCE, find_arms
from streamproc.stages.kline.maximum_entropy import LineSpectrum, crossing_pair, line_spectrum, triangulate
from streamproc.stages.steering.directions import Slowness
from streamproc.theory.spectra import Spectra, coherency

SHARES, SPECTRA = "shares", "spectra"

CELLS = 256
"""Across one period of a written spectrum."""


class KlineOptions(AveragingOptions):
    """Sharp wavenumber spectra along each straight arm, and the waves that their peaks point to."""

    order: int | None = Field(None, ge=1, le=64)
    """The most poles in a spectrum. Default: half the arm's sensors. Its longest unbroken run also limits it."""
    peaks: int = Field(1, ge=1, le=16)
    """The most waves reported for a window and frequency."""
    max_slowness: Slowness | None = None
    """Waves and their aliases are reported out to this, s/km. Default: 0.4, or 4 for infrasound."""
    velocities: list[Positive] = Field([8, 3], max_length=64)
    """km/s. `name.shares` has the share of power that runs along each arm faster than each of these."""
    spectra: bool = False
    """Also write the spectra and their integrals, as the output `name.spectra`."""


class Kline(AveragingStage[KlineOptions]):
    """Finds the array's arms, and writes their spectra and the waves where their peaks cross."""

    options_model = KlineOptions
    one_component = True
    examples = [{"band": [1, 1.2], "window": 6, "step": 75, "peaks": 2, "spectra": True, "max_slowness": 0.3}]
    example_positions = [(0, 0), (-3, 0), (-1.5, 0), (1.5, 0), (3, 0), (0, -3), (0, -1.5), (0, 1.5), (0, 4.5)]
    """km. The examples need an array with arms."""

    def __init__(self, options: KlineOptions, source: Channels) -> None:
        super().__init__(options, source, segments=3)
        array = steerable_array(source)
        warn_if_bent(array, options.name)
        self._positions, self._plane = array.positions[:, :2], SlownessPlane(array)
        self.arms = find_arms(self._positions)
        if not self.arms:
            raise UserError(
                f"the array has no straight arm: that takes {LEAST_ELEMENTS} sensors on a line, evenly spaced to "
                f"{TOLERANCE:.0%}, with three of them neighbours. Use `fk` for this array."
            )
        if crossing_pair(self.arms) is None:
            log.warning(f"{options.name}: no two arms cross, so it gives spectra and shares but no directions.")
        self.max_slowness = options.max_slowness or (4.0 if array.is_infrasound else 0.4)
        direction = dict.fromkeys(("backazimuth", "slowness", "velocity", "semblance", "fstat"), float)
        self.peak_table = Table(
            {**direction, "channels": int, "frequency": float, "peak": int, "alias": int, "misfit": float},
            ranges=zero_to_one("semblance"),
            kind="windows",
        )
        line = {"frequency": np.dtype(float), "arm": np.dtype(int), "azimuth": np.dtype(float)}
        self._shares = Table({**line, "velocity": float, "share": float}, ranges=zero_to_one("share"), kind="spectra")
        curves = dict.fromkeys(("density", "integrated"), np.dtype((np.float32, CELLS)))
        self.edges = np.linspace(-1, 1, CELLS + 1)
        """Of the cells, as shares of the foldover wavenumber."""
        axes = {"share_of_foldover": ((self.edges[1:] + self.edges[:-1]) / 2).tolist()}
        self._curves = Table({**line, "foldover": np.dtype(float), **curves}, ("npy",), axes, kind="other")
        self.outputs |= {MAIN: self.peak_table, SHARES: self._shares} | (
            {SPECTRA: self._curves} if options.spectra else {}
        )

    def describe(self) -> str:
        return "; ".join([super().describe(), *map(str, self.arms[:6])])

    def process(self, window: Window) -> dict[str, Rows]:
        return joined(self.analyse(centre, *self.matrices(window, centre)) for centre in window.instants(self.step))

    def analyse(self, centre: int, matrices: Spectra, live: NDArray[np.bool_]) -> dict[str, Rows]:
        results, velocities = [], np.array(self.options.velocities, float)
        for frequency, matrix in zip(self.frequencies, coherency(matrices), strict=True):
            found = {
                number: spectrum
                for number, arm in enumerate(self.arms)
                if (spectrum := line_spectrum(matrix, arm, live, self.options.order))
            }
            for number, spectrum in found.items():
                line = {"frequency": frequency, "arm": number + 1, "azimuth": self.arms[number].azimuth % 360}
                shares = spectrum.share_faster(frequency, velocities)
                times = self.times(centre, len(shares))
                results.append({SHARES: self._shares.rows(times, velocity=velocities, share=shares, **line)})
                if self.options.spectra:
                    integral = spectrum.integrated(self.edges * spectrum.foldover)
                    curves = {"density": np.diff(integral) * CELLS, "integrated": integral[1:]}
                    rows = self._curves.rows(self.times(centre, 1), foldover=spectrum.foldover, **curves, **line)
                    results.append({SPECTRA: rows})
            results += [{MAIN: rows} for rows in self._waves(centre, frequency, found, matrix, int(live.sum()))]
        return joined(results)

    def _waves(
        self, centre: int, frequency: float, spectra: dict[int, LineSpectrum], matrix: Spectra, sensors: int
    ) -> list[Rows]:
        peaks = {number: found for number, spectrum in spectra.items() if len(found := spectrum.peaks())}
        arms, tables = [self.arms[number] for number in peaks], []
        candidates = [found[: self.options.peaks + 1] for found in peaks.values()]
        waves = triangulate(arms, candidates, frequency, self.max_slowness, matrix, self._positions)
        for rank, aliases in enumerate(waves[: self.options.peaks], 1):
            slowness, semblance, misfit = (np.array(column) for column in zip(*aliases, strict=True))
            rows = self.peak_table.rows(
                self.times(centre, len(aliases)), **self._plane.direction_columns(slowness), semblance=semblance,
                fstat=(sensors - 1) * semblance / np.maximum(1 - semblance, 1e-9), channels=sensors,
                frequency=frequency, peak=rank, alias=np.arange(len(aliases)), misfit=misfit,
            )  # fmt: skip
            tables.append(rows)
        return tables
