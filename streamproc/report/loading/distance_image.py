"""A wavefield as the pixels of an image of distance against time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from streamproc.report.loading.layout import DistanceAxis, Floats
from streamproc.report.loading.timeline import Timeline
from streamproc.report.loading.wavefield import Wavefield

WAVEFORM_COLOURS, ENERGY_COLOURS, NO_DATA = "PuOr_r", "viridis", "#a6a6a6"
"""Matplotlib's colours. None is red, which marks picks, and the grey is in neither map."""

_USUAL_FACTOR = 3  # A channel's level, from a few dozen periods, scatters by half of this.
_LEAST_ENERGY = 1e-6  # Of a channel's peak. Made-up data may have no noise at all.
_LEVEL_COLUMNS, _STRETCHES = 200, 24
_DECIBELS = (10, 30)  # The colours' top. With less, noise alone would fill them, and with more a weak arrival is lost.
_CLIPPED = 0.5  # Of a waveform's peak: the colours end here, so that a first break shows.


@dataclass(frozen=True, eq=False)
class DistanceImage:
    """Pixels, (distance, time), which cover `distances` of the axis evenly. NaN has no data.

    They are the waveform in `unit`, or with `is_energy` dB over each channel's quiet level. `limits` are the colours'.
    """

    pixels: NDArray[np.float32]
    timeline: Timeline
    axis: DistanceAxis
    distances: tuple[float, float]
    is_energy: bool
    unit: str
    limits: tuple[float, float]
    note: str

    @classmethod
    def of(
        cls,
        field: Wavefield,
        size: tuple[int, int],
        backazimuth: float | None = None,
        distances: tuple[float, float] | None = None,
    ) -> "DistanceImage":
        """Return the image with at most `size`, a width and a height in pixels. `backazimuth` is for `Layout.axis`.

        It is of the waveform if that can be resolved, and else of energy. So it is for spread sensors with no
        direction, since a wave would cancel among those of one row.
        """
        channels, (width, height), timeline = field.channels, size, field.timeline
        axis, columns = channels.layout.axis(backazimuth), min(timeline.columns, max(width, 1))
        is_mixed = channels.layout.is_spread and backazimuth is None
        is_energy = field.is_energy or is_mixed or not channels.resolves(timeline.seconds / columns)
        values = np.square(field.values) if is_energy and not field.is_energy else field.values
        if is_energy:
            columns = min(columns, max(int(timeline.seconds / channels.least_energy_column), 1))
        values, scaling = (_over_quiet if is_energy else _levelled)(_narrowed(values, columns))
        distances = distances or axis.limits
        pixels = _resampled(values, axis.places, distances, max(height, 1), axis.reach)
        if is_energy:
            pixels = 10 * np.log10(np.maximum(pixels, np.float32(_LEAST_ENERGY)))
        known = pixels[np.isfinite(pixels)]
        peak = float(np.percentile(known if is_energy else np.abs(known), 99.8)) if len(known) else 0
        top = float(np.clip(peak, *_DECIBELS)) if is_energy else _CLIPPED * peak or 1
        limits = 0 if is_energy else -top, top
        shown = np.count_nonzero((distances[0] <= axis.places) & (axis.places <= distances[1]))
        averaged = f" A row of pixels averages about {shown / height:.0f} channels." * bool(shown >= 1.5 * height)
        note = f"{'Energy' if is_energy else 'Waveforms'} of {field.description}{scaling}{averaged} Grey has no data."
        unit = "dB" if is_energy else channels.units
        return cls(
            pixels, Timeline(timeline.start, timeline.end, columns), axis, distances, is_energy, unit, limits, note
        )

    @property
    def colours(self) -> str:
        return ENERGY_COLOURS if self.is_energy else WAVEFORM_COLOURS


def _over_quiet(energy: NDArray[np.float32]) -> tuple[NDArray[Any], str]:
    """Return each channel's energy over its quiet level, and the words for that.

    The level is the lower quartile of the geometric means of some stretches, so an event may fill most of them.
    """
    least = np.maximum(_LEAST_ENERGY * np.fmax.reduce(energy, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    levels = np.exp(_lower_quartiles(_narrowed(np.log(np.maximum(energy, least)), _STRETCHES)))
    return energy / levels[:, None], " Each channel is in dB over its own quiet level."


def _levelled(waveforms: NDArray[np.float32]) -> tuple[NDArray[np.float32], str]:
    """Return waveforms in their units, but with channels of unusual noise scaled to the usual; and the words for that.

    The noise is the lower quartile of size, which an arrival hardly raises.
    """
    levels = _lower_quartiles(np.abs(waveforms))
    is_live = levels > 0
    usual = np.median(levels[is_live]) if is_live.any() else 0
    ratios = np.where(is_live, levels, usual) / (usual or 1)
    is_unusual = is_live & (np.abs(np.log(np.where(is_live, ratios, 1))) > np.log(_USUAL_FACTOR))
    # A quiet channel is raised only until its peak is the others', for it may hear the wave as well as they do.
    peaks = np.nan_to_num(np.fmax.reduce(np.abs(waveforms), axis=1))
    if is_unusual.any() and (is_usual := is_live & ~is_unusual).any():
        ratios = np.maximum(ratios, np.minimum(peaks / np.median(peaks[is_usual]), 1))
    if not (count := np.count_nonzero(is_unusual := is_unusual & (ratios != 1))):
        return waveforms, ""
    words = f" {count:,} with over {_USUAL_FACTOR} times more or less noise than is usual are scaled to match the rest."
    return waveforms / np.where(is_unusual, ratios, 1).astype(np.float32)[:, None], words


def _lower_quartiles(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return that of each row's known values, or NaN if it has none."""
    ordered = np.sort(values[:, :: -(-values.shape[1] // _LEVEL_COLUMNS)], axis=1)  # NaN goes last.
    return np.asarray(ordered[np.arange(len(ordered)), np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0) // 4])


def _narrowed(values: NDArray[np.float32], columns: int) -> NDArray[np.float32]:
    """Return (channels, time) with at most this many columns."""
    if (width := values.shape[1]) <= columns:
        return values
    return np.asarray(_resampled(values.T, np.arange(0.5, width), (0, width), columns, 0).T)


def _resampled(values: NDArray[Any], places: Floats, limits: tuple[float, float], count: int, reach: float) -> Any:
    """Return rows of values at these `places` as `count` rows of pixels between the limits. NaN counts for nothing.

    A row is shared between the two nearest pixels, which is a triangular filter against aliasing. A pixel with no
    row of its own takes the nearest, if that is within `reach`.
    """
    size = (limits[1] - limits[0]) / count
    at, pixels, order = (places - limits[0]) / size - 0.5, np.arange(count), np.argsort(places, kind="stable")
    ordered = at[order]
    nearest = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, pixels)]
    is_reached = np.abs(at[nearest] - pixels) <= max(reach / size, 0.5)
    below = np.floor(at).astype(int)
    targets, sources = np.r_[below, below + 1, pixels], np.r_[np.arange(len(at)), np.arange(len(at)), nearest]
    shares = np.r_[below + 1 - at, at - below, np.full(count, 1e-3)].astype(np.float32)
    kept = np.isin(targets, pixels[is_reached])
    weights = csr_array((shares[kept], (targets[kept], sources[kept])), (count, len(at)))
    is_known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        if is_known.all():
            return (weights @ values) / weights.sum(axis=1)[:, None]
        return (weights @ np.where(is_known, values, 0)) / (weights @ is_known.astype(np.float32))
