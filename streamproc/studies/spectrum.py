"""`analyze spectrum`: each sensor's power density and each pair's coherence."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamproc.config.model import Config
from streamproc.engine.data import Rows
from streamproc.engine.stage import MAIN
from streamproc.io.sources.source import Span
from streamproc.stages.spectrum import Spectrum
from streamproc.studies.common.span_average import span_average
from streamproc.studies.common.study import Study
from streamproc.studies.common.subject import Subject


def study_spectrum(
    config: Config,
    files: Sequence[Path] | None,
    span: Span,
    *,
    name: str | None,
    band: tuple[float, float] | None,
    segment: float | None,
) -> Study:
    flags = {"band": band, "segment": segment, "sensors": True, "pairs": True}
    subject = Subject(config, files, Spectrum, "spectrum", name, flags)
    stage, average, centre, matrices = span_average(subject, span)
    tables = stage.analyse(centre, matrices, average.live, average.freedom)
    rows = tables[MAIN]
    rms = float(np.sqrt(rows["power"].sum() * stage.source.grid.rate / stage.snapshots.length))
    numbers = {"freedom": average.freedom, "rms": rms, "units": stage.source.units, "chance": float(rows["chance"][0])}
    summary = [f"{average}.", f"The rms over {stage.band[0]:g}-{stage.band[1]:g} Hz is {rms:.3g} {stage.source.units}."]
    if average.live.sum() > 1:
        best = rows[rows["coherence"].argmax()]
        levels = 10 * np.log10(tables["sensors"]["power"].reshape(len(rows), -1))
        offsets = dict(zip(stage.ids[average.live], np.median(levels.T - np.median(levels, axis=1), 1), strict=True))
        odd = max(offsets, key=lambda sensor: abs(offsets[sensor]))
        numbers |= {"level_db": {str(sensor): float(offset) for sensor, offset in offsets.items()}}
        summary += [
            f"The pairs' mean coherence is highest at {best['frequency']:.3g} Hz: {best['coherence']:.3f}, "
            f"where chance gives {best['chance_mean']:.3f}.",
            f"The level farthest from the median is {odd}'s, {offsets[odd]:+.1f} dB.",
        ]
    return Study("spectrum", summary, numbers, draw_spectrum(tables, stage.source.units), tables)


def draw_spectrum(tables: Mapping[str, Rows], units: str) -> Figure:
    rows, panels = tables[""], 3 if "pairs" in tables and len(tables["pairs"]) else 1
    figure = Figure(figsize=(5 * panels + 1, 4.6), layout="constrained")
    power, *others = figure.subplots(1, panels, squeeze=False)[0]
    frequencies = rows["frequency"]
    if "sensors" in tables:
        power.semilogy(frequencies, tables["sensors"]["power"].reshape(len(rows), -1), color="0.7", linewidth=0.7)
    power.semilogy(frequencies, rows["power"], color="#1f5fa8")
    power.set(title="Power density: each sensor, and the mean", xlabel="Hz", ylabel=f"({units})² / Hz")
    if not others:
        return figure
    pairs = tables["pairs"].reshape(len(rows), -1)
    others[0].fill_between(frequencies, *np.percentile(pairs["coherence"], [5, 95], axis=1), color="0.85")
    others[0].plot(frequencies, rows["coherence"], color="#1f5fa8", label="mean, and 90 % of pairs")
    others[0].plot(frequencies, rows["chance"], "--", color="#c0392b", label="chance, 95 %")
    others[0].set(title="Coherence", xlabel="Hz", ylim=(0, 1))
    others[0].legend()
    nearest_first = np.argsort(pairs["distance"][0])
    ranks = np.arange(len(nearest_first))
    image = others[1].pcolormesh(frequencies, ranks, pairs["coherence"][:, nearest_first].T, vmin=0, vmax=1)
    ticks = ranks[:: max(len(ranks) // 8, 1)]
    others[1].set_yticks(ticks, [f"{distance:.3g}" for distance in pairs["distance"][0, nearest_first[ticks]]])
    others[1].set(title="Coherence of each pair", xlabel="Hz", ylabel="Pairs by distance, km")
    figure.colorbar(image)
    return figure
