"""`analyze global-scan`: back-projection of a recording's long-period P energy onto the whole globe."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter

from streamproc.array.corrections import polarities
from streamproc.array.sphere import Floats, distances, wrapped
from streamproc.config.model import Config
from streamproc.engine.checks import sensor_array
from streamproc.engine.data import Block, Channels
from streamproc.errors import UserError, listing, log
from streamproc.io.sources.source import Span
from streamproc.options import validate
from streamproc.stages.source_scan.beam_power import Spectra, equalized, source_power
from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.region import Region
from streamproc.studies.common.maps import map_extent
from streamproc.studies.common.sensors import read_sensors
from streamproc.studies.common.study import Study
from streamproc.theory.spectra import band_bins, tukey
from streamproc.times import format_time

_MOST_TERMS = 2e10  # Nodes times sensors times frequencies: about a minute.
_PEAKS = 5
_APART_DEGREES = 5


def study_global_scan(
    config: Config,
    files: Sequence[Path] | None,
    span: Span,
    band: tuple[float, float] | None,
    flags: Mapping[str, object],
) -> Study:
    grid = _whole_globe(flags)
    source, block = read_sensors(config, files, span, None, band)
    if (band := source.band) is None:
        raise UserError("this study needs a band. Put a bandpass in the chain, or give one such as --band 0.02 0.06.")
    array, rate = sensor_array(source), source.grid.rate
    live = block.samples.any(axis=1)
    if live.sum() < max(array.min_channels, 3):
        raise UserError("a place on the globe needs three or more sensors with data.")
    if not live.all():
        log.warning(f"Leaving out {listing(array.ids[row] for row in np.flatnonzero(~live))}: no data.")
    array = array.part(np.flatnonzero(live).tolist())
    region = Region(grid, array)
    region.warn_if_coarse(band, "Lower --grid-step or the band.")
    # The padding keeps a shifted recording from wrapping round onto itself.
    lead = int(np.nanmax(region.times) * rate) + 1
    size = block.length + lead
    bins = band_bins(band, size, rate)
    if not bins:
        raise UserError(f"the data are too short for {band[0]:g}-{band[1]:g} Hz. Give more.")
    if region.times.size * len(bins) > _MOST_TERMS:
        raise UserError(
            f"{len(region.nodes):,} nodes, {len(array)} sensors and {len(bins):,} frequencies are too large a scan. "
            "Raise --grid-step, narrow the band, or choose less data with --start and --end."
        )
    signs = polarities(grid.polarity, grid.corrections, array)
    tapered = block.samples[live] * signs[:, None] * tukey(block.length, min(2 * rate / band[0] / block.length, 1))
    spectra = equalized(np.fft.rfft(tapered, size)[:, bins])
    power = source_power(spectra, bins[0] * rate / size, rate / size, region.times)
    power[region.reached.sum(axis=1) < region.least_sensors] = np.nan

    peaks = [
        {
            "time": format_time(_loudest_origin(spectra, bins, region.times[node], source, block, lead)),
            **region.place(node),
            "power": float(power[node]),
            "channels": int(region.reached[node].sum()),
        }
        for node in _peaks(region, power)
    ]
    summary = [
        f"{grid.phase} at {band[0]:g}-{band[1]:g} Hz on {len(array)} sensors, from {len(region.nodes):,} nodes. "
        f"A wave alike on all of them has a power of 1, and noise {1 / len(array):.2g}.",
        *(
            f"{rank}. latitude {peak['latitude']:g}, longitude {peak['longitude']:g}: power {peak['power']:.2f} "
            f"on {peak['channels']} sensors, loudest at an origin time of {str(peak['time'])[:19]}"
            for rank, peak in enumerate(peaks, 1)
        ),
        "Peaks after the first may be its sidelobes.",
    ]
    numbers = {"band": band, "phase": grid.phase, "depth": grid.depth, "grid_step": grid.grid_step, "peaks": peaks}
    title = f"{grid.phase} power, {band[0]:g}-{band[1]:g} Hz"
    return Study("global_scan", summary, numbers, draw_globe(region, power.reshape(region.shape), peaks, title))


def _whole_globe(flags: Mapping[str, object]) -> SourceScanOptions:
    """Return the options of a global grid, with the `source_scan` options that the command line gave as `flags`."""
    whole = {"type": "source_scan", "name": "global-scan", "latitude": [-90, 90], "longitude": [-180, 180]}
    try:
        return validate(SourceScanOptions, {**whole, **flags})
    except UserError as error:
        raise UserError(f"--{str(error.place[0]).replace('_', '-')}: {error.message}") from None


def _peaks(region: Region, power: Floats) -> list[int]:
    """Return the nodes of the highest local maxima."""
    heights = np.nan_to_num(power).reshape(region.shape)
    tops = np.flatnonzero((heights == maximum_filter(heights, 3, mode=("nearest", "wrap"))) & (heights > 0))
    chosen: list[int] = []
    for node in tops[np.argsort(-power[tops], kind="stable")].tolist():
        if (distances(region.nodes[[node]], region.nodes[chosen]) >= _APART_DEGREES).all():
            chosen.append(node)
        if len(chosen) == _PEAKS:
            break
    return chosen


def _loudest_origin(spectra: Spectra, bins: range, times: Floats, source: Channels, block: Block, lead: int) -> int:
    """Return when the envelope of one node's beam peaks. Origin times begin `lead` samples before the data."""
    size, reached = block.length + lead, np.isfinite(times)
    analytic = np.zeros(size, complex)
    phases = np.exp(2j * np.pi * np.outer(times[reached] * source.grid.rate - lead, bins) / size)
    analytic[bins] = (spectra[reached] * phases).sum(axis=0)
    return source.grid.time(block.start - lead + int(np.abs(np.fft.ifft(analytic)).argmax()))


def draw_globe(region: Region, power: Floats, peaks: Sequence[Mapping[str, Any]], title: str) -> Figure:
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    axes = figure.add_subplot(facecolor="0.85")
    image = axes.imshow(power, origin="lower", extent=map_extent(region), cmap="magma")
    axes.plot(wrapped(region.sensors[:, 1]), region.sensors[:, 0], "^", color="w", markeredgecolor="k", markersize=9)
    for rank, peak in enumerate(peaks, 1):
        place = (peak["longitude"], peak["latitude"])
        axes.plot(*place, "o", markerfacecolor="none", markeredgecolor="c", markersize=16)
        axes.annotate(str(rank), place, (9, 7), textcoords="offset points", color="c", weight="bold")
    axes.set(title=f"{title} (triangles: sensors; grey: too few in reach)", xlabel="Longitude", ylabel="Latitude")
    axes.set(xticks=np.arange(-180, 181, 30), yticks=np.arange(-90, 91, 30), xlim=(-180, 180), ylim=(-90, 90))
    axes.grid(alpha=0.25)
    figure.colorbar(image, label="Power: 1 for a wave alike on every sensor", shrink=0.8)
    return figure
