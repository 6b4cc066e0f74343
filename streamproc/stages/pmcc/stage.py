"""The `pmcc` stage: progressive multichannel correlation (Cansi 1995)."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.array.fibre_response import warn_if_bent
from streamproc.array.plane import SlownessPlane
from streamproc.catalog.grades import CLEAR, CONTINUATION, GRADE, GRADE_TYPE, GRADES, WEAK
from streamproc.engine.checks import chosen_bands, sensor_array
from streamproc.engine.data import Channels, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, SlownessSearch, Stage, StageOptions, Window
from streamproc.engine.state import State, from_records
from streamproc.errors import UserError
from streamproc.limits import check_memory
from streamproc.options import Band, Seconds
from streamproc.stages.fourier.snapshots import Snapshots
from streamproc.stages.pmcc.families import Cluster, Families, Family, with_cells
from streamproc.stages.pmcc.significance import Cell, family_evidence, leakage, pixel_evidence
from streamproc.stages.pmcc.triplets import seed_triplets
from streamproc.stages.pmcc.tuning import CLEAR_A_DAY, LEAST_MEMBER_SHARE
from streamproc.stages.steering.directions import Slowness, Survivors, bulletin_formats, direction_table, slowness_plane
from streamproc.theory.gusts import gust_redundancy
from streamproc.theory.response import rms_frequency
from streamproc.theory.spectra import fast_length
from streamproc.theory.wavenumber import fisher, fit_plane_wave
from streamproc_kernels.pmcc import Search, Waves, correlate_progressively

PIXELS = "pixels"

_BATCH_VALUES = 1 << 19


class PmccOptions(StageOptions):
    """Finds coherent waves as pixels in time and frequency, and writes one row for each family of pixels."""

    max_slowness: Slowness
    """s/km. About 4 for infrasound."""
    band: Band | None = None
    """Hz. Default: the band of the `bandpass` before it."""
    bands_per_octave: int = Field(3, ge=1, le=12)
    """The band is covered by overlapping bands an octave wide, this many to an octave."""
    cycles: float = Field(16, ge=6, le=200)
    """A window's length, in periods of its band's centre. It is at least four times the longest delay."""
    consistency: float = Field(0.1, gt=0, le=0.5)
    """The most by which a triplet's lags may fail to close, as a share of the period."""
    false_alarm: float = Field(1e-4, ge=1e-12, le=0.5)
    """The chance that independent noise gives a pixel's F statistic. Weaker pixels are dropped."""
    false_alarms_per_day: float = Field(2, ge=1e-6, le=1e9)
    """The most families that independent noise of any colour may give in a day. Less significant ones are dropped."""
    azimuth_tolerance: float = Field(10, gt=0, le=60)
    """Degrees by which a pixel may differ from its family. Its slowness may differ by as large a share."""
    min_pixels: int = Field(8, ge=1)
    """Smaller families are dropped."""
    max_duration: Seconds = 300
    """A family is closed after this many seconds, and a new one begins."""
    pixels: bool = False
    """Also write every pixel, as the output `name.pixels`."""
    quakeml: bool = True
    """Also write the families as QuakeML picks."""


class Pmcc(Stage[PmccOptions]):
    """Finds a plane wave in each window and band by closing triplets, and groups those pixels into families."""

    options_model = PmccOptions
    one_component = True
    examples = [{"band": [0.8, 3], "max_slowness": 0.15, "min_pixels": 4, "pixels": True}]
    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: PmccOptions, source: Channels) -> None:
        super().__init__(options, source)
        if SlownessPlane(sensor_array(source)).kind != "planar":
            raise UserError("too few sensors: pmcc needs three or more that do not lie on a line.")
        warn_if_bent(source.array, options.name)
        ((low, high),) = chosen_bands(source, options.name, options.band)
        self.search = SlownessSearch([(low, high)], options.max_slowness)
        self._plane = plane = slowness_plane(source, options.name, self.search)
        self._survivors = Survivors(plane, source, options.name, "finds nothing")
        octaves = max(np.log2(high / low) - 1, 0)
        lows = low * 2 ** np.linspace(0, octaves, int(np.ceil(octaves * options.bands_per_octave - 1e-9)) + 1)
        self._bands = [(float(corner), float(min(2 * corner, high))) for corner in lows]
        # A narrower band needs a longer window for as many degrees of freedom.
        seconds = [
            max(options.cycles / (1.5 * (b - a)), 8 * plane.radius * options.max_slowness) for a, b in self._bands
        ]
        check_memory(
            40 * source.count * max(seconds) * source.grid.rate,
            f"a window of {max(seconds):,.0f} s",
            "Raise the band's low corner, or lower max_slowness.",
        )
        self._snapshots = [Snapshots(fast_length(source.grid.samples(each)), 1, source.grid.rate) for each in seconds]
        self._steps = [max(snapshots.length // 4, 1) for snapshots in self._snapshots]
        self._leakage = [leakage(s.taper, s.bins(b)[0]) for s, b in zip(self._snapshots, self._bands, strict=True)]
        self._triplets, self._orders = seed_triplets(sensor_array(source).positions[:, :2])
        self.history = max(snapshots.history for snapshots in self._snapshots)
        self.lookahead = max(snapshots.lookahead for snapshots in self._snapshots)
        self.least_samples = min(snapshots.length for snapshots in self._snapshots)
        self.settle = 2 * max(snapshots.length for snapshots in self._snapshots)
        self.holdback = source.grid.samples(options.max_duration)
        self.warm_up = 2 * self.holdback
        share = float(np.radians(options.azimuth_tolerance))
        self._families = Families(self.state, share, share * options.max_slowness / 10, self.holdback, self._grade)
        # A Bonferroni correction: every window of every band is a chance for noise to begin a family.
        pixels_a_day = sum(86400 * source.grid.rate / step for step in self._steps)
        self._least_evidence = math.log(pixels_a_day / options.false_alarms_per_day)
        self._clear_evidence = math.log(pixels_a_day / CLEAR_A_DAY)

        extent = dict.fromkeys(("amplitude", "frequency", "band_low", "band_high"), float)
        self.outputs[MAIN] = self._table = Table(
            direction_table(plane, duration=float, **extent, pixels=int, grade=GRADE_TYPE),
            bulletin_formats(options.quakeml),
            choices={GRADE: GRADES},
            ranges=zero_to_one("semblance"),
            kind="picks",
            id_after="pixels",
        )
        self._pixel_table = Table(
            direction_table(plane, **extent, consistency=float), ranges=zero_to_one("semblance"), kind="windows"
        )
        if options.pixels:
            self.outputs[PIXELS] = self._pixel_table

    def migrate(self, saved: State) -> State:
        saved = super().migrate(saved)
        if saved.keys() == {"families"}:  # These were sure of a row, so they keep it.
            return with_cells(from_records(saved["families"], Family), self._least_evidence)
        return saved

    def describe(self) -> str:
        longest, shortest = (self._snapshots[end].length / self.source.grid.rate for end in (0, -1))
        return f"{len(self._bands)} bands, windows of {shortest:.3g} to {longest:.3g} s"

    def process(self, window: Window) -> dict[str, Rows]:
        tasks = []
        for band, step in enumerate(self._steps):
            centres, size = (
                window.instants(step),
                max(_BATCH_VALUES // (self._snapshots[band].length * self.source.count), 1),
            )
            tasks += [(band, centres[first : first + size]) for first in range(0, len(centres), size)]
        found = window.workers.map(lambda task: self._pixels(window, *task), tasks)
        rows = np.concatenate([np.empty(0, self._pixel_table.dtype), *(rows for rows, _ in found)])
        order = np.argsort(rows["time"], kind="stable")
        pixels = [pixel for _, of_task in found for pixel in of_task]
        finished = self._families.update([pixels[n] for n in order], window.start + window.length - 1)
        results = {MAIN: self._rows([family for family, _ in finished], [grade for _, grade in finished])}
        return results | ({PIXELS: rows[order]} if self.options.pixels else {})

    def _grade(self, cluster: Cluster) -> str | None:
        """Return a finished family's grade, or None if it is too small or could well be noise."""
        if cluster.family.pixels < self.options.min_pixels:
            return None
        evidence = family_evidence(cluster.cells, max(self._least_evidence, self._clear_evidence))
        if evidence < self._least_evidence:
            return None
        return CONTINUATION if cluster.continues else CLEAR if evidence >= self._clear_evidence else WEAK

    def _pixels(self, window: Window, band: int, centres: NDArray[np.int64]) -> tuple[Rows, list[Cluster]]:
        snapshots, plane, (low, high) = self._snapshots[band], self._plane, self._bands[band]
        bins, omegas = snapshots.bins((low, high))
        whole, live = snapshots.spectra(window, centres)
        spectra = whole[:, bins]
        self._survivors.resolve(live, centres)
        waves = Waves(
            slowness=np.full((len(centres), 2), np.nan),
            closures=np.zeros(len(centres)),
            members=np.zeros(live.shape, bool),
        )
        tolerance = self.options.consistency * 2 / (low + high)
        search = Search(plane.positions, self._triplets, self._orders, float(self.options.max_slowness), tolerance)
        relief = np.exp(1j * omegas[:, None] * plane.relief_delays(plane.usual_slowness))
        level = np.ascontiguousarray(spectra[:, :, 0] * relief)
        correlate_progressively(level, np.ascontiguousarray(live), omegas, search, waves)
        slowness, closures, members = waves.slowness, waves.closures, waves.members
        count = members.sum(axis=1)
        kept = np.flatnonzero(count >= np.maximum(plane.least_sensors, LEAST_MEMBER_SHARE * live.sum(axis=1)))
        kept = kept[plane.is_resolved_by(members[kept])]
        spectra = spectra[kept] * members[kept, None, None]
        delays, trials = plane.delays(slowness[kept]), self._trials(band, count[kept], live[kept].sum(axis=1))
        fit = fit_plane_wave(spectra, members[kept], omegas, delays, plane.positions, snapshots.redundancy)
        strong = fit.fstat > self._least_f(len(omegas) / snapshots.redundancy, count[kept], trials)
        strong &= np.isfinite(fit.covariance[:, 0, 0])
        aligned = spectra[strong, :, 0] * np.exp(1j * omegas[:, None] * delays[strong, None])
        powers = (np.square(np.abs(whole[kept[strong], :, 0])) * members[kept[strong], None]).sum(axis=2)
        leaked = powers @ self._leakage[band]
        seconds = snapshots.length / self.source.grid.rate
        redundancy = gust_redundancy(aligned, count[kept[strong]], snapshots.redundancy, seconds)
        evidence = pixel_evidence(aligned, leaked, count[kept[strong]], redundancy, trials[strong])
        energy = np.square(np.abs(spectra[strong])).sum(axis=(2, 3))
        kept, semblance, covariance = kept[strong], fit.semblance[strong], fit.covariance[strong]
        power, frequency = (
            semblance * energy.sum(axis=1) / count[kept],
            (energy * omegas).sum(axis=1) / energy.sum(axis=1) / (2 * np.pi),
        )
        rows = self._pixel_table.rows(
            self.source.grid.times(centres[kept]),
            semblance=semblance,
            fstat=fit.fstat[strong],
            channels=count[kept],
            amplitude=np.sqrt(power),
            frequency=frequency,
            band_low=low,
            band_high=high,
            consistency=closures[kept],
            **plane.direction_columns(slowness[kept], covariance),
        )
        # The floor keeps one noise-free pixel from outweighing all the others.
        weight = 1 / (covariance[:, 0, 0] + covariance[:, 1, 1] + (1e-3 * self.options.max_slowness) ** 2)
        (x, y), at = slowness[kept].T, centres[kept]
        families = Family.many(
            first=at, last=at, open_until=at + 2 * snapshots.length, lowest_band=band, highest_band=band,
            channels=count[kept], power=power, pixels=1, semblance=semblance, frequency=frequency,
            weight=weight, east=weight * x, north=weight * y,
            east_east=weight * (x * x), east_north=weight * (x * y), north_north=weight * (y * y),
        )  # fmt: skip
        starts = (at - snapshots.history).tolist()
        cells = [Cell(t, t + snapshots.length, low, high, e) for t, e in zip(starts, evidence.tolist(), strict=True)]
        return rows, [Cluster(family, [cell]) for family, cell in zip(families, cells, strict=True)]

    def _trials(self, band: int, members: NDArray[np.int64], live: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return how many ways noise has to line up: at any resolvable slowness, and on any choice of sensors."""
        from scipy.special import binom

        phase = 2 * np.pi * self._plane.radius * rms_frequency(self._bands[band]) * self.options.max_slowness
        return np.asarray((1 + phase**2) * binom(live, members))

    def _least_f(self, bins: float, members: NDArray[np.int64], trials: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the F statistic that a pixel must exceed, with a Bonferroni correction for its trials."""
        from scipy.special import fdtri

        chance = self.options.false_alarm / trials
        return np.asarray(1 / fdtri(2 * bins * (members - 1), 2 * bins, np.maximum(chance, 1e-200)))

    def _rows(self, families: list[Family], grades: list[str]) -> Rows:
        def column(name: str) -> NDArray[np.float64]:
            return np.array([getattr(family, name) for family in families], float)

        semblance, corners = column("semblance") / column("pixels"), np.array(self._bands)
        return self._table.rows(
            self.source.grid.times(column("first").astype(np.int64)),
            **self._plane.direction_columns(column("slowness").reshape(-1, 2), column("scatter").reshape(-1, 2, 2)),
            semblance=semblance,
            fstat=fisher(semblance, column("channels")),
            channels=column("channels"),
            duration=(column("last") - column("first")) / self.source.grid.rate,
            amplitude=np.sqrt(column("power")),
            frequency=column("frequency") / column("pixels"),
            band_low=corners[column("lowest_band").astype(int), 0],
            band_high=corners[column("highest_band").astype(int), 1],
            pixels=column("pixels"),
            grade=np.array(grades, GRADE_TYPE),
        )
