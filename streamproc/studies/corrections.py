"""`analyze corrections`: each station's time correction, polarity and weight, from a reference event."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamproc.array.corrections import format_corrections
from streamproc.array.sphere import Floats
from streamproc.config.model import Config
from streamproc.errors import listing, log
from streamproc.studies.common.arrival import AlignedArrival, Request
from streamproc.studies.common.residuals import advanced
from streamproc.studies.common.study import Study
from streamproc.times import format_time

_POOR_CORRELATION = 0.5
_MOST_LABELS = 60


def study_corrections(config: Config, request: Request) -> Study:
    arrival = AlignedArrival(config, request)
    found, ids = arrival.residuals(), arrival.array.ids
    columns = {
        "correction": np.round(found.lags / arrival.rate, 6),
        "polarity": found.signs,
        "signal": found.signal,
        "noise": arrival.noise,
        "correlation": found.correlation,
    }
    doubtful = (found.correlation < _POOR_CORRELATION) | (np.abs(found.lags) > arrival.max_lag - 1)
    if doubtful.any():
        names = listing(ids[row] for row in np.flatnonzero(doubtful))
        log.warning(f"The corrections of {names} are doubtful: they fit the others poorly, or lie at --max-lag.")
    corrected = advanced(arrival.traces, found.lags) * found.signs[:, None]
    weights = found.signal / arrival.noise**2
    beams = {
        "uncorrected": arrival.traces.mean(axis=0),
        "equal": corrected.mean(axis=0),
        "snr": weights @ corrected / max(weights.sum(), 1e-300),
    }
    # Where a sensor is missing the beam's noise would seem lower than it is.
    counts = arrival.valid[:, arrival.noise_columns].sum(axis=0)

    def peak_over_noise(trace: np.ndarray) -> float:
        noise = np.sqrt(np.mean(np.square(trace[arrival.noise_columns][counts == counts.max()])))
        return float(20 * np.log10(np.abs(trace[arrival.wavelet]).max() / noise))

    stations = 20 * np.log10(np.abs(corrected[:, arrival.wavelet]).max(axis=1) / arrival.noise)
    ratios = {"median_station": float(np.median(stations))} | {name: peak_over_noise(b) for name, b in beams.items()}
    reversed_ids = [ids[row] for row in np.flatnonzero(found.signs < 0)]
    summary = [
        f"Arrival at {format_time(arrival.time)} on {len(ids)} sensors, {arrival.band[0]:g}-{arrival.band[1]:g} Hz.",
        f"Corrections run from {columns['correction'].min():.3f} to {columns['correction'].max():.3f} s. "
        f"The median correlation is {np.median(found.correlation):.2f}. Reversed: {listing(reversed_ids) or 'none'}.",
        f"Peak over noise rms: median station {ratios['median_station']:.1f} dB; beam {ratios['uncorrected']:.1f} dB, "
        f"corrected {ratios['equal']:.1f} dB, and with snr weights {ratios['snr']:.1f} dB.",
    ]
    numbers = {
        "time": format_time(arrival.time),
        "band": arrival.band,
        "window": arrival.length / arrival.rate,
        "steer": arrival.steer.model_dump(mode="json", exclude_none=True, exclude={"corrections", "polarity"}),
        "peak_over_noise_db": ratios,
        "sensors": {name: {key: float(values[row]) for key, values in columns.items()} for row, name in enumerate(ids)},
    }
    shown = slice(arrival.onset - arrival.length, arrival.onset + 2 * arrival.length)
    seconds = (np.arange(arrival.traces.shape[1]) - arrival.onset) / arrival.rate
    figure = draw_corrections(
        ids, seconds[shown], arrival.traces[:, shown], corrected[:, shown], seconds[arrival.wavelet][[0, -1]], columns
    )
    write_table = partial(Path.write_text, data=format_corrections(ids, columns), encoding="utf-8")
    return Study("corrections", summary, numbers, figure, files={"csv": write_table})


def draw_corrections(
    ids: Sequence[str], seconds: Floats, before: Floats, after: Floats, window: Floats, columns: Mapping[str, Floats]
) -> Figure:
    rows = np.arange(len(ids))
    figure = Figure(figsize=(13, min(2.5 + 0.28 * len(ids), 14)), layout="constrained")
    *sections, lags, ratios = figure.subplots(1, 4, sharey=True, width_ratios=(3, 3, 1.2, 1.2))
    colours = ["#c8502a" if sign < 0 else "#1f5fa8" for sign in columns["polarity"]]
    for axes, traces, title in zip(sections, (before, after), ("As steered", "Corrected (red: reversed)"), strict=True):
        for row, trace in enumerate(traces):
            axes.plot(seconds, row - 0.7 * trace / np.abs(trace).max(), color=colours[row], linewidth=0.8)
        axes.axvspan(*window, color="0.92", zorder=0)
        axes.set(title=title, xlabel="Seconds after the onset", xlim=seconds[[0, -1]])
    lags.barh(rows, columns["correction"], color=colours)
    lags.set(title="Correction", xlabel="s")
    ratios.barh(rows, 20 * np.log10(np.maximum(columns["signal"] / columns["noise"], 0.1)), color=colours)
    ratios.set(title="Signal over noise", xlabel="dB", ylim=(len(ids), -1))
    every = -(-len(ids) // _MOST_LABELS)
    sections[0].set_yticks(rows[::every], ids[::every], fontsize=8, parse_math=False)
    return figure
