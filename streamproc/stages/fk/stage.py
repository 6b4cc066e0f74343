"""The `fk` stage: sliding broadband frequency-wavenumber spectra (McCowan and Lintz 1968)."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamproc.assumptions import assume
from streamproc.engine.checks import chosen_bands, sensor_array
from streamproc.engine.data import Channels, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, SlownessSearch, Stage, Window
from streamproc.errors import UserError, within
from streamproc.limits import check_memory
from streamproc.options import Seconds
from streamproc.stages.fk.bent_fibre import BentFibre
from streamproc.stages.fk.recursive_filters import RecursiveFilters
from streamproc.stages.fk.thin_arrays import ThinArrayErrors
from streamproc.stages.fk.three_components import WaveMixture
from streamproc.stages.fourier.snapshots import Snapshots
from streamproc.stages.steering.components import (
    POLARISATION_CHOICES,
    POLARISATION_COLUMNS,
    POLARISATION_RANGES,
    Components,
    ThreeComponentOptions,
)
from streamproc.stages.steering.directions import BandedOptions, Slowness, Survivors, direction_table, slowness_plane
from streamproc.stages.steering.slowness_grid import SlownessGrid
from streamproc.theory import wavenumber
from streamproc.theory.polarisation import polarisation
from streamproc.theory.spectra import Spectra, band_bins

MAPS = "maps"

_BATCH_BYTES = 16 << 20
_MAP_BYTES_A_BLOCK = 64 << 20


class FkOptions(BandedOptions, ThreeComponentOptions):
    """The direction of the strongest waves in each window: one row for each window, band and peak."""

    max_slowness: Slowness
    """The grid reaches this far east, west, north and south, s/km."""
    slowness_step: Slowness | None = None
    """Between the grid's nodes, s/km. Default: a quarter of the array's resolution at the highest frequency."""
    window: Seconds | None = None
    """Seconds. Default: five periods of the lowest frequency, or four times the longest delay if that is more."""
    step: Seconds | None = None
    """Seconds between windows. Default: a quarter of `window`."""
    method: Literal["bartlett", "capon", "music", "high_resolution"] = "bartlett"
    """`bartlett`, `capon`, `music` or `high_resolution`."""
    snapshots: int | None = Field(None, ge=1, le=10_000)
    """Half-overlapping windows averaged into the spectral matrix. Default: 1 for `bartlett` and `recursive`, else 5."""
    loading: float | None = Field(None, ge=1e-4, le=1e4)
    """Diagonal loading, as a share of the mean. Default: 0.05 for `capon`, and c = 2 for `high_resolution`."""
    sources: int | None = Field(None, ge=1)
    """The number of waves that `music` assumes. Default: `peaks`."""
    reference: str | None = None
    """A sensor: `high_resolution` then uses its filter alone, and not the average over all."""
    recursive: bool = False
    """`high_resolution` updates its filters window by window, in place of inverting a matrix."""
    memory: float = Field(20, ge=1, le=1e6)
    """Windows that the `recursive` filters remember."""
    peaks: int = Field(1, ge=1, le=100)
    """The most peaks reported for a window and band."""
    maps: bool = False
    """Also write each window's whole spectrum, as the output `name.maps`."""

    @model_validator(mode="after")
    def _options_suit_the_method(self) -> Self:
        owners = {"reference": "high_resolution", "recursive": "high_resolution", "sources": "music"}
        for key, method in (owners | {"loading": "capon or high_resolution"}).items():
            if getattr(self, key) and self.method not in method:
                raise ValueError(f"{key} applies only to the method {method}")
        if self.recursive and self.snapshots not in (None, 1):
            raise ValueError("the recursive form takes one snapshot at a time; set its memory instead")
        if self.recursive and self.three_component:
            raise ValueError("the recursive form takes one component")
        return self


class _Peaks(NamedTuple):
    """The peaks of one rank, one for each window."""

    slowness: NDArray[np.float64]
    power: NDArray[np.float64]
    fit: wavenumber.PlaneWaveFit
    motion: dict[str, Any]


_Found = tuple[NDArray[np.float64] | None, list[_Peaks]]
"""The windows' maps, if they are wanted, and their peaks."""


class Fk(Stage[FkOptions]):
    """Searches each window's f-k spectrum for its peaks, and fits a plane wave at each."""

    options_model = FkOptions
    one_component = True
    examples = [
        {"band": [0.8, 3], "window": 5, "step": 4, "max_slowness": 0.15, "slowness_step": 0.01, **options}
        for options in (
            {"band": None, "bands": [[0.5, 1.5], [1.5, 3]], "maps": True},
            {"method": "capon", "peaks": 2},
            {"method": "music"},
            {"method": "high_resolution"},
            {"method": "high_resolution", "reference": "S000"},
            {"method": "high_resolution", "recursive": True},
        )
    ]
    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: FkOptions, source: Channels) -> None:
        super().__init__(options, source)
        self._components = Components(source, options.name) if options.three_component else None
        if self._components:
            self._components.triads.require_azimuths()
            source = self._components.source
        self._sensors = source.count
        self._bands = chosen_bands(source, options.name, options.band, options.bands)
        self.search = SlownessSearch(self._bands, options.max_slowness)
        self._plane = plane = slowness_plane(source, options.name, self.search)
        self._survivors = Survivors(plane, source, options.name, "leaves the direction empty")
        if self._components and plane.kind != "planar":
            raise UserError(
                "a wave's type needs its direction, so the sensors must not lie on a line.", "three_component"
            )
        lowest, highest = min(band[0] for band in self._bands), max(band[1] for band in self._bands)
        length = source.grid.samples(options.window or max(5 / lowest, 4 * plane.radius * options.max_slowness))
        self._step = source.grid.samples(options.step) if options.step else max(length // 4, 1)
        self._slowness_step = options.slowness_step or min(1 / (8 * plane.radius * highest), options.max_slowness / 10)
        if self._slowness_step > options.max_slowness:
            raise UserError("the step must not be larger than max_slowness.", "slowness_step")
        self._half = int(np.ceil(options.max_slowness / self._slowness_step - 1e-6))
        self._sources = options.sources or options.peaks
        self._loading = options.loading or (0.05 if options.method == "capon" else 2.0)
        count = options.snapshots or self._default_snapshots()
        self._check_method(count)
        self._batch = max(_BATCH_BYTES // self._check_size(length, count), 1)

        self._snapshots = Snapshots(length, count, source.grid.rate)
        self.history, self.lookahead = self._snapshots.history, self._snapshots.lookahead
        self.least_samples = self.history + self.lookahead + 1
        self._bins, self._omegas = zip(*map(self._snapshots.bins, self._bands), strict=True)
        self._grids = [SlownessGrid(plane, omegas, self._slowness_step, self._half) for omegas in self._omegas]
        self._thin = [
            ThinArrayErrors(plane, grid, omegas, options.max_slowness)
            for grid, omegas in zip(self._grids, self._omegas, strict=True)
        ]
        self._fibres = [
            BentFibre(plane, grid, omegas, self._half * self._slowness_step, self._snapshots.redundancy)
            for grid, omegas in zip(self._grids, self._omegas, strict=True)
            if plane.patterns is not None
        ]
        if self._fibres and options.method != "bartlett":
            assume(
                f"{options.name}: on a bent fibre, {options.method} gives every wave the signs of each window's "
                "clearest, and takes it to be as large on all channels. Only bartlett allows for the fibre in full."
            )
        with within("reference"):
            self._reference = sensor_array(source).row_of(options.reference) if options.reference else None
        self._recursive = [
            RecursiveFilters(
                self.state, str(n), (len(omegas), source.count), bool(options.reference), self._loading, options.memory
            )
            for n, omegas in enumerate(self._omegas if options.recursive else ())
        ]
        self.warm_up = round(10 * options.memory * self._step) if options.recursive else 0
        columns = direction_table(plane, power=float, band_low=float, band_high=float, peak=int)
        self._table = Table(
            {**columns, **(POLARISATION_COLUMNS if self._components else {})},
            choices=POLARISATION_CHOICES if self._components else {},
            ranges=zero_to_one("semblance") | (POLARISATION_RANGES if self._components else {}),
            kind="windows",
        )
        self.outputs[MAIN] = self._table
        # The columns that need a direction.
        self._directed = [*plane.direction_columns(np.empty((0, 2)), np.empty((0, 2, 2))), *POLARISATION_COLUMNS]
        self._directed = [name for name in self._directed if name in self._table.columns]
        if options.maps:
            self.outputs[MAPS] = self._maps = self._map_table(highest)
            self.longest_block = (
                max(_MAP_BYTES_A_BLOCK // (self._maps.dtype.itemsize * len(self._bands)), 1) * self._step
            )

    def _default_snapshots(self) -> int:
        if self.options.method == "bartlett" or self.options.recursive:
            return 1
        return max(5, 2 * self._sources + 1) if self.options.method == "music" else 5

    def _check_method(self, snapshots: int) -> None:
        method = self.options.method
        needed = {"bartlett": 1, "music": self._sources + 1}.get(method, 1 if self.options.recursive else 2)
        if snapshots < needed:
            raise UserError(f"too few snapshots: {method} needs {needed} or more, and has {snapshots}.", "snapshots")
        self._least = max(self._plane.least_sensors, 1 if method == "bartlett" else 3, needed)
        if self._sensors < self._least:
            raise UserError(f"too few sensors: {method} needs {self._least} or more here, and has {self._sensors}.")

    def _check_size(self, length: int, snapshots: int) -> int:
        """Refuse a window or a grid that is too large, and return the bytes that one window needs."""
        sensors, side = self.source.count, 2 * self._half + 1
        frequencies = sum(len(band_bins(band, length, self.source.grid.rate)) for band in self._bands)
        spectra = 32 * sensors * (length * snapshots + frequencies * sensors * self.options.recursive)
        check_memory(spectra, f"{snapshots} windows of {length:,} samples", "Shorten the window.", "window")
        maps = 16 * side * (side if self._plane.dimensions == 2 else frequencies)
        what = f"a grid of {' x '.join([f'{side:,}'] * self._plane.dimensions)} nodes at {frequencies:,} frequencies"
        mend = "Raise slowness_step, lower max_slowness, or shorten the window."
        check_memory(maps + 12 * frequencies * sensors * (side + 16), what, mend)
        return spectra + maps // 4

    def _map_table(self, highest: float) -> Table:
        nodes = np.arange(-self._half, self._half + 1) * self._slowness_step
        if self._plane.dimensions == 2:
            axes = {"north_slowness": nodes, "east_slowness": nodes}
        else:
            self._steering = np.exp(2j * np.pi * np.outer(self._plane.positions[:, 0], highest * nodes))
            first, stop = min(bins.start for bins in self._bins), max(bins.stop for bins in self._bins)
            frequencies = np.arange(first, stop) * self.source.grid.rate / self._snapshots.length
            axes = {"frequency": frequencies, "wavenumber": highest * nodes}
        shape = tuple(len(axis) for axis in axes.values())
        columns = {"band_low": np.dtype(float), "band_high": np.dtype(float), "power": np.dtype((np.float32, shape))}
        return Table(columns, ("npy",), {name: axis.tolist() for name, axis in axes.items()}, kind="other")

    def describe(self) -> str:
        side, rate = 2 * self._half + 1, self.source.grid.rate
        nodes = " x ".join([str(side)] * self._plane.dimensions)
        return (
            f"{self.options.method}, {self._snapshots.length / rate:g} s every {self._step / rate:g} s, {nodes} nodes"
        )

    def process(self, window: Window) -> dict[str, Rows]:
        centres = window.instants(self._step)
        rounds = -(-len(centres) // (self._batch * window.workers.count))  # Each thread gets as many batches.
        size = -(-len(centres) // (rounds * window.workers.count)) if rounds else 1
        batches = [centres[first : first + size] for first in range(0, len(centres), size)]
        analyse = partial(self._analyse, self._components.split(window) if self._components and batches else [window])
        parts = [analyse(batch) for batch in batches] if self._recursive else window.workers.map(analyse, batches)
        results = {}
        for key in self.outputs:
            if found := [rows for part in parts for owner, rows in part if owner == key]:
                rows = np.concatenate(found)
                results[key] = rows[np.argsort(rows["time"], kind="stable")]
        return results

    def _spectra(self, components: list[Window], centres: NDArray[np.int64]) -> tuple[Spectra, NDArray[np.bool_]]:
        """Return the snapshots about these centres, and which sensors are live.

        The components count as further snapshots, so their matrices add up. A live sensor has all of them.
        """
        if len(components) == 1:
            return self._snapshots.spectra(components[0], centres)
        spectra, lives = zip(*(self._snapshots.spectra(each, centres) for each in components), strict=True)
        live = np.all(lives, axis=0)
        return np.concatenate(spectra, axis=2) * live[:, None, None], live

    def _analyse(self, components: list[Window], centres: NDArray[np.int64]) -> list[tuple[str, Rows]]:
        spectra, all_live = self._spectra(components, centres)
        all_times, all_resolved = self.source.grid.times(centres), self._survivors.resolve(all_live, centres)
        results = []
        for band, bins in enumerate(self._bins):
            snapshots, live, times = np.ascontiguousarray(spectra[:, bins]), all_live, all_times
            kept = (live.sum(axis=1) >= self._least) & (np.abs(snapshots[:, :, 0].real).max(axis=(1, 2)) > 1e-100)
            if not kept.any():
                continue
            if not kept.all():
                snapshots, live, times = snapshots[kept], live[kept], times[kept]
            limits = dict(zip(("band_low", "band_high"), self._bands[band], strict=True))
            maps, peaks = (self._search_fibre if self._fibres else self._search)(band, snapshots, live)
            if maps is not None:
                results.append((MAPS, self._maps.rows(times, power=maps, **limits)))
            for rank, (peak, height, fit, motion) in enumerate(peaks, 1):
                covariance = fit.covariance
                if not self._fibres:  # A fibre's fit has weighed its rivals.
                    covariance = covariance + self._thin[band].covariance(snapshots, live, peak, len(peaks) == 1)
                rows = self._table.rows(
                    times, semblance=fit.semblance, fstat=fit.fstat, channels=live.sum(axis=1), power=height, peak=rank,
                    **self._plane.direction_columns(peak, covariance), **limits, **motion,
                )  # fmt: skip
                for name in self._directed:
                    rows[name][~all_resolved[kept]] = np.nan if rows.dtype[name].kind == "f" else ""
                results.append((MAIN, rows[np.isfinite(peak[:, 0])]))
        return results

    def _search(self, band: int, snapshots: Spectra, live: NDArray[np.bool_]) -> _Found:
        forms, grid, omegas = self._forms(band, snapshots, live), self._grids[band], self._omegas[band]
        if self.options.maps:
            sums, slowness, heights = grid.search(forms, self.options.peaks)
            maps = self._map_values(forms, sums, self._bins[band])
        else:
            maps, (slowness, heights) = None, grid.peaks(forms, self.options.peaks)
        mixture = WaveMixture(self._plane, omegas, snapshots, live)
        if self._components and self.options.method == "bartlett":
            slowness, heights = mixture.refine_peaks(grid, slowness, heights)
        ranked, peaks = self._ranked(slowness, heights), []
        for (peak, height), motion in zip(ranked, self._motions(mixture, [peak for peak, _ in ranked]), strict=True):
            delays, redundancy = self._plane.delays(np.nan_to_num(peak)), self._snapshots.redundancy
            fit = wavenumber.fit_plane_wave(snapshots, live, omegas, delays, self._plane.positions, redundancy)
            peaks.append(_Peaks(peak, height, fit, motion))
        return maps, peaks

    def _search_fibre(self, band: int, snapshots: Spectra, live: NDArray[np.bool_]) -> _Found:
        fibre, maps = self._fibres[band], None
        if self.options.method != "bartlett":
            (clearest,) = fibre.peaks(snapshots, live, 1)
            maps, peaks = self._search(band, snapshots * clearest.signs[:, None, None], live)
            # The method knows nothing of deaf legs, so it is no surer than the fit that does.
            apart = peaks[0].slowness - clearest.slowness
            covariance = clearest.fit.covariance + apart[:, :, None] * apart[:, None]
            return maps, [peaks[0]._replace(fit=replace(peaks[0].fit, covariance=covariance)), *peaks[1:]]
        if self.options.maps:
            forms = fibre.forms(snapshots, live)
            maps = self._map_values(forms, self._grids[band].search(forms, 1)[0], self._bins[band])
        found = fibre.peaks(snapshots, live, self.options.peaks)
        return maps, [_Peaks(each.slowness, each.power, each.fit, {}) for each in found]

    def _motions(self, mixture: WaveMixture, peaks: list[NDArray[np.float64]]) -> list[dict[str, Any]]:
        """Return the polarisation columns for the peaks of each rank."""
        if not self._components:
            return [{} for _ in peaks]
        matrices, fastest = mixture.matrices(np.stack(peaks, axis=1)), self.options.max_surface_velocity
        return [polarisation(matrices[:, rank], peak, fastest)._asdict() for rank, peak in enumerate(peaks)]

    def _forms(self, band: int, snapshots: Spectra, live: NDArray[np.bool_]) -> wavenumber.QuadraticForms:
        # While the reference is down, the first live sensor stands in.
        chosen = self._reference
        references = None if chosen is None else np.where(live[:, chosen], chosen, live.argmax(axis=1))
        if self._recursive:
            return self._recursive[band].forms(snapshots, live, references)
        if references is not None:
            return wavenumber.single_reference(snapshots, references, self._loading)
        if self.options.method == "high_resolution":
            return wavenumber.high_resolution(snapshots, live, self._loading)
        if self.options.method == "capon":
            return wavenumber.capon(snapshots, live, self._loading)
        if self.options.method == "music":
            return wavenumber.music(snapshots, live, self._sources)
        return wavenumber.bartlett(snapshots, live)

    def _ranked(
        self, slowness: NDArray[np.float64], heights: NDArray[np.float64]
    ) -> list[tuple[NDArray[np.float64], NDArray[np.float64]]]:
        """Return each rank's peaks and heights, highest first. Two nodes that climbed to one peak count once."""
        for later in range(1, slowness.shape[1]):
            apart = np.abs(slowness[:, :later] - slowness[:, later : later + 1]).max(axis=2)
            slowness[(apart < self._slowness_step / 2).any(axis=1), later] = np.nan
        heights = np.where(np.isnan(slowness[..., 0]), 0, heights)
        windows = np.arange(len(heights))
        return [
            (slowness[windows, rank], heights[windows, rank]) for rank in np.argsort(-heights, axis=1, kind="stable").T
        ]

    def _map_values(
        self, forms: wavenumber.QuadraticForms, maps: NDArray[np.float32], bins: slice
    ) -> NDArray[np.float64]:
        if self._plane.dimensions == 2:
            return forms.finish(maps)
        values = np.zeros((len(maps), *self._maps.dtype["power"].shape))
        first = bins.start - min(each.start for each in self._bins)
        values[:, first : first + bins.stop - bins.start] = forms.by_frequency(self._steering)
        return values
