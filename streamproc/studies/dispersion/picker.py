"""The stage that `analyze dispersion` puts at the chain's end: it picks a wavenumber in each window of the noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamproc.array.orientation import find_triads
from streamproc.array.plane import SlownessPlane
from streamproc.engine.checks import check_band, steerable_array
from streamproc.engine.data import Block, Channels, Product, Table
from streamproc.engine.stage import Stage, StageOptions, Window
from streamproc.engine.subset import choose_channels, in_one_unit
from streamproc.errors import UserError, log
from streamproc.limits import check_memory
from streamproc.options import Band
from streamproc.stages.fourier.frames import cut_frames
from streamproc.stages.steering.components import UP, Components
from streamproc.studies.dispersion.wavenumbers import (
    LEAST_WINDOWS,
    Autocorrelation,
    CaponSearch,
    MeanMatrix,
    WavenumberLimits,
)
from streamproc.theory.spectra import Floats, Spectra, spectral_matrix, tukey

RAYLEIGH, LOVE = "rayleigh", "love"

_PERIODS = 24  # In a segment. Its Hann taper then passes 2.4 % either side of the frequency.
_AN_OCTAVE = 12
_MOST_WINDOWS = 200
_MOST_OCTAVES = 8


class PickerOptions(StageOptions):
    """The band and the span in which to pick."""

    band: Band | None = None
    span: tuple[int, int] = (0, 0)
    """The times to study, in nanoseconds."""


@dataclass
class FrequencyBin:
    """The picks and coherency matrices that have been gathered at one frequency."""

    frequency: float
    basis: Floats
    """(samples, 2): the tapered cosine and sine that give a segment's spectrum."""
    stride: int
    """Segments from the start of one window to the next."""
    pending: list[Spectra] = field(default_factory=list)
    """The open window's snapshots, vertical, east and north, with NaN where data are missing."""
    picks: dict[str, list[Floats]] = field(default_factory=lambda: {RAYLEIGH: [], LOVE: []})
    coherencies: list[Floats] = field(default_factory=list)
    """Each window's real coherencies, for the pairs of verticals."""
    sums: dict[str, dict[bytes, MeanMatrix]] = field(default_factory=lambda: {RAYLEIGH: {}, LOVE: {}})
    """The mean matrix of each wave, for each set of live channels."""

    def add(self, wave: str, window: MeanMatrix) -> None:
        earlier = self.sums[wave].get(key := window.live.tobytes(), window._replace(freedom=0))
        freedom = earlier.freedom + window.freedom
        matrix = earlier.matrix + (window.matrix - earlier.matrix) * window.freedom / freedom
        self.sums[wave][key] = MeanMatrix(matrix, window.live, freedom)

    def mean(self, wave: str) -> MeanMatrix:
        return max(self.sums[wave].values(), key=lambda each: each.freedom)


class Picker(Stage[PickerOptions]):
    """A stage that makes a high-resolution f-k pick in each window, at each frequency.

    It is never saved or resumed, so what it gathers is not in `state`.
    """

    options_model = PickerOptions
    mixes_units = True
    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: PickerOptions, source: Channels) -> None:
        super().__init__(options, source)
        self.why_no_love: str | None = None
        """Why the horizontals cannot be used, if there are any."""
        vertical, rows = choose_channels(source, options, one_component=True)
        self._rows = rows or list(range(source.count))
        array = steerable_array(in_one_unit(vertical))
        if (letter := next(iter(array.components()))) in "NERT":
            raise UserError(f"a dispersion curve needs vertical sensors, and these are the component {letter}.")
        recorded = [row for row, channel in enumerate(array.ids) if channel not in array.silent]
        self._rows, array = [self._rows[row] for row in recorded], array.part(recorded)
        if len(array) < 3 or SlownessPlane(array).kind != "planar":
            raise UserError("a dispersion curve needs three or more sensors that do not lie on a line.")
        positions = {RAYLEIGH: array.positions[:, :2]}
        self._components = self._horizontals(source) if rows else None
        if self._components and self._components.source.array:
            positions[LOVE] = self._components.source.array.positions[:, :2]
        self.limits = {wave: WavenumberLimits.of(each, array.aperture) for wave, each in positions.items()}
        if not self.limits[RAYLEIGH].lowest < self.limits[RAYLEIGH].highest:
            raise UserError("this array aliases every wave that it can resolve. See `streamproc analyze response`.")
        self.searches = {wave: CaponSearch(each, self.limits[wave], wave == LOVE) for wave, each in positions.items()}
        self.autocorrelation = Autocorrelation(positions[RAYLEIGH], self.limits[RAYLEIGH])
        self.sensors = len(array)
        self.segments = int(np.clip(2 * len(array), 12, 40))
        """How many segments make a window."""
        self._span = range(*map(source.grid.index, options.span))
        self.bins = [self._bin(frequency) for frequency in self._frequencies()]
        self.lookahead = len(self.bins[0].basis)
        check_memory(64 * self.lookahead * source.count, "so low a band", "Raise its low corner, or decimate first.")
        self.outputs["none"] = Table({})

    def _horizontals(self, source: Channels) -> Components | None:
        assert source.array
        try:
            triads = find_triads(source.array)
            triads.require_azimuths()
            recorded = [
                rows for rows in triads.rows if not {source.array.ids[row] for row in rows} & source.array.silent
            ]
            if len(recorded) < 3 or SlownessPlane(source.array.part([rows[UP] for rows in recorded])).kind != "planar":
                raise UserError("that takes three or more three-component sensors that do not lie on a line.")
        except UserError as error:
            self.why_no_love = error.message
            return None
        return Components(source, "dispersion")

    def _frequencies(self) -> Floats:
        rate, seconds = self.source.grid.rate, len(self._span) / self.source.grid.rate
        periods = (LEAST_WINDOWS + 1) * self.segments * _PERIODS / 2
        lowest = periods / max(seconds, 1 / rate)
        if band := self.options.band or self.source.band:
            check_band(band, self.source)
        low, high = band or (0.4 * rate / 2**_MOST_OCTAVES, 0.4 * rate)
        if lowest * 2 ** (2 / _AN_OCTAVE) > high:
            raise UserError(
                f"too few windows: a curve needs {LEAST_WINDOWS} at each frequency, and the span has {seconds:g} s. "
                f"That takes {periods / high:.0f} s at {high:g} Hz, and {periods / low:.0f} s at {low:g} Hz."
            )
        if band and lowest > low:
            log.warning(f"There are too few windows below {lowest:.3g} Hz. {low:g} Hz needs {periods / low:.0f} s.")
        low = max(low, lowest)
        return np.geomspace(low, high, max(round(_AN_OCTAVE * np.log2(high / low)), 4) + 1)

    def _bin(self, frequency: float) -> FrequencyBin:
        cycles = frequency / self.source.grid.rate
        length = 2 * round(_PERIODS / cycles / 2)
        taper, angles = tukey(length, 1)[:, None], 2 * np.pi * cycles * np.arange(length)
        basis = taper * np.column_stack([np.cos(angles), -np.sin(angles)])
        basis -= taper * basis.sum(axis=0) / taper.sum()  # It then rejects an offset.
        return FrequencyBin(frequency, basis, max(self.segments, 2 * len(self._span) // length // _MOST_WINDOWS))

    def process(self, window: Window) -> Mapping[str, Product]:
        blocks = [Block(window.start, window.samples[self._rows], window.valid[self._rows])]
        blocks += [each.whole for each in self._components.split(window)[:UP]] if self._components else []
        for gathered in self.bins:
            length = len(gathered.basis)
            starts = window.instants(length // 2)
            starts = starts[(starts >= self._span.start) & (starts + length <= self._span.stop)]
            places = (starts - self._span.start) // (length // 2) % gathered.stride
            starts, places = starts[places < self.segments], places[places < self.segments]
            parts = []
            for block in blocks:
                frames, whole = cut_frames(block, starts, length)
                parts.append(np.where(whole & (np.ptp(frames, axis=2) > 0), frames @ gathered.basis @ [1, 1j], np.nan))
            for place, snapshot in zip(places.tolist(), np.concatenate(parts, axis=1), strict=True):
                gathered.pending = [*gathered.pending[:place], snapshot]
                if len(gathered.pending) == self.segments:
                    self._pick(gathered, np.array(gathered.pending))
        return {}

    def _pick(self, gathered: FrequencyBin, snapshots: Spectra) -> None:
        if found := _coherency(snapshots[:, None, : self.sensors]):
            coherency, live = found
            self._add(gathered, RAYLEIGH, coherency, live)
            gathered.coherencies.append(
                np.where(np.outer(live, live), coherency.real, np.nan)[self.autocorrelation.pairs]
            )
        if self._components and (found := _coherency(snapshots[:, self.sensors :].reshape(self.segments, 2, -1))):
            self._add(gathered, LOVE, *found)

    def _add(self, gathered: FrequencyBin, wave: str, coherency: Spectra, live: NDArray[np.bool_]) -> None:
        gathered.picks[wave].append(self.searches[wave].pick(coherency, live))
        gathered.add(wave, MeanMatrix(coherency, live, self.segments))


def _coherency(snapshots: Spectra) -> tuple[Spectra, NDArray[np.bool_]] | None:
    """Return the matrix and its live channels, from (segments, components, sensors), or None if too few are live.

    A sensor's components share one scale, which keeps the direction of its motion. No segment counts for much more
    than the median one, so that a footstep does not decide a window.
    """
    live = np.asarray(np.isfinite(snapshots).all(axis=(0, 1)))
    if live.sum() < max(3, 0.6 * len(live)):
        return None
    snapshots = np.where(live, snapshots, 0)
    power = np.square(np.abs(snapshots)).mean(axis=1, keepdims=True)
    loudness = (power / np.maximum(np.median(power, axis=0), 1e-300)).mean(axis=2, keepdims=True)
    weights = np.minimum(np.median(loudness) / loudness, 1)
    scaled = snapshots * np.sqrt(weights / np.maximum((weights * power).sum(axis=0), 1e-300))
    return spectral_matrix(scaled.reshape(len(scaled), -1)), np.tile(live, snapshots.shape[1])
