"""Cross-spectral matrices by Welch's method, from Hann segments: in a sliding window, or over one long span."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.checks import chosen_bands
from streamproc.engine.data import Channels, Rows
from streamproc.engine.stage import Stage, StageOptions, Window
from streamproc.engine.state import State
from streamproc.errors import UserError
from streamproc.limits import check_memory
from streamproc.options import Band, Seconds
from streamproc.stages.fourier.snapshots import Snapshots
from streamproc.theory.spectra import Spectra, degrees_of_freedom, spectral_matrix

HANN = 1.0
"""The share of a segment that is tapered."""


class AveragingOptions(StageOptions):
    """The options of a stage that averages spectra over a sliding window."""

    band: Band | None = None
    """Hz. Default: the band of the `bandpass` before it."""
    window: Seconds | None = None
    """Seconds averaged about each row's time. Default: enough segments for a steady estimate."""
    step: Seconds | None = None
    """Seconds between windows. Default: half of `window`."""
    segment: Seconds | None = None
    """Seconds in each spectrum; rows are 1 / this apart in Hz. Default: five of the longest periods, or what fits."""


OptionsType = TypeVar("OptionsType", bound=AveragingOptions)


class AveragingStage(Stage[OptionsType]):
    """A stage that studies the spectral matrix of each window. `segments` is how many it would like in one."""

    dtype = np.float64  # It may read raw counts with large offsets.

    def __init__(self, options: OptionsType, source: Channels, segments: int) -> None:
        super().__init__(options, source)
        grid = source.grid
        self.band = low, high = chosen_bands(source, options.name, options.band)[0]
        length = 2 * grid.samples((options.segment or 5 / low) / 2)
        self.span = grid.samples(options.window) if options.window else (segments + 1) * length // 2
        if not options.segment:
            length = max(min(length, self.span // (segments + 1) * 2), 2 * int(np.ceil(grid.rate / high / 2)))
        if length > self.span:
            raise UserError(f"the window is shorter than one segment, {length / grid.rate:g} s. Lengthen it.", "window")
        count = 2 * self.span // length - 1
        size = 32 * source.count * length * (count + source.count)
        check_memory(size, f"{count:,} segments of {length:,} samples", "Shorten the window.", "window")
        self.snapshots = Snapshots(length, count, grid.rate, HANN)
        try:
            self.bins, omegas = self.snapshots.bins(self.band)
        except UserError as error:
            raise UserError(error.message, "segment") from None
        self.frequencies = omegas / (2 * np.pi)
        self.freedom = degrees_of_freedom(length, count)
        self.step = grid.samples(options.step) if options.step else max(self.span // 2, 1)
        self.history, self.lookahead = self.snapshots.history, self.snapshots.lookahead
        self.least_samples = self.history + self.lookahead + 1

    def describe(self) -> str:
        rate, snapshots = self.source.grid.rate, self.snapshots
        return f"{snapshots.count} segments of {snapshots.length / rate:g} s, every {self.step / rate:g} s"

    def matrices(self, window: Window, centre: int) -> tuple[Spectra, NDArray[np.bool_]]:
        """Return the crosspower densities in units^2/Hz, (frequencies, sensors, sensors), and the live sensors."""
        spectra, live = self.snapshots.spectra(window, np.array([centre]))
        resolution = self.source.grid.rate / self.snapshots.length
        return spectral_matrix(np.ascontiguousarray(spectra[0, self.bins])) / resolution, live[0]

    def times(self, centre: int, rows: int) -> NDArray[np.int64]:
        return np.full(rows, self.source.grid.time(centre))


def joined(results: Iterable[Mapping[str, Rows]]) -> dict[str, Rows]:
    """Concatenate each table's rows from several windows."""
    parts: dict[str, list[Rows]] = {}
    for result in results:
        for key, rows in result.items():
            parts.setdefault(key, []).append(rows)
    return {key: np.concatenate(rows) for key, rows in parts.items()}


class SpanSum:
    """Adds up the segments of `length` samples that lie between two grid indices. It keeps its sums in `state`."""

    def __init__(self, state: State, name: str, source: Channels, length: int, first: int, stop: int) -> None:
        self._state, self._sums, self._counts = state, f"{name}/sums", f"{name}/counts"
        self.snapshots = Snapshots(length, 1, source.grid.rate, HANN)
        self._centres = first + self.snapshots.history, stop - self.snapshots.lookahead
        self._resolution = source.grid.rate / length
        state[self._sums] = np.zeros((length // 2 + 1, source.count, source.count), complex)
        state[self._counts] = np.zeros(source.count)

    def add(self, window: Window) -> None:
        centres = window.instants(self.snapshots.length // 2)
        for centre in centres[(centres >= self._centres[0]) & (centres < self._centres[1])]:
            spectra, live = self.snapshots.spectra(window, np.array([centre]))
            self._state[self._sums] += spectral_matrix(spectra[0])
            self._state[self._counts] += live[0]

    def mean(self, *others: "SpanSum") -> tuple[Spectra, NDArray[np.bool_], float]:
        """Return the densities at every bin, the live sensors, and the degrees of freedom.

        A sensor is live if it recorded at least half of the segments.

        Dividing by each pair's own count could leave negative eigenvalues. This way a gap only lowers coherence.
        """
        sums = np.sum([each._state[each._sums] for each in (self, *others)], axis=0)
        counts = np.sum([each._state[each._counts] for each in (self, *others)], axis=0)
        live = counts >= max(counts.max() / 2, 1)
        scales = live / np.sqrt(np.maximum(counts, 1) * self._resolution)
        return sums * np.outer(scales, scales), live, degrees_of_freedom(self.snapshots.length, counts.max())
