"""`analyze spectrum`: each sensor's power density and each pair's coherence."""

from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.catalog.rows import with_columns
from streamproc.config.model import Config
from streamproc.engine.chain import SOURCE
from streamproc.engine.checks import usual_band
from streamproc.engine.data import Rows
from streamproc.engine.stage import MAIN, Stage
from streamproc.errors import listing
from streamproc.io.sources.source import Span
from streamproc.metadata.station import Station
from streamproc.stages.spectrum import SENSORS, Spectrum
from streamproc.studies.common.span_average import span_average
from streamproc.studies.common.study import Study
from streamproc.studies.common.subject import Subject
from streamproc.studies.ground_noise import GroundNoise, ground_noise
from streamproc.theory.spectra import powers


def study_spectrum(
    config: Config,
    files: Sequence[Path] | None,
    span: Span,
    *,
    name: str | None,
    band: tuple[float, float] | None,
    segment: float | None,
    input_name: str | None = None,
) -> Study:
    flags = {"band": band, "segment": segment, "sensors": True, "pairs": True, "input": input_name}
    subject = Subject(config, files, Spectrum, "spectrum", name, flags)
    shown, filters = _choose_input(subject)
    stage, average, centre, matrices = span_average(subject, span)
    tables = stage.analyse(centre, matrices, average.live, average.freedom)
    rows = tables[MAIN]
    rms = float(np.sqrt(rows["power"].sum() * stage.source.grid.rate / stage.snapshots.length))
    numbers: dict[str, Any] = {"freedom": average.freedom, "rms": rms, "units": stage.source.units}
    numbers |= {"chance": float(rows["chance"][0]), "input": shown}
    label = "the recordings, before any filter" if shown == SOURCE else f"the output of '{shown}'"
    summary = [
        f"This is the spectrum of {label}: {average}.",
        f"The rms over {stage.band[0]:g}-{stage.band[1]:g} Hz is {rms:.3g} {stage.source.units}.",
    ]
    ground = None
    if filters or stage.source.array is None:
        summary.append(f"It is not the ground's: it has been through {listing(filters)}. `--input source` gives that.")
    else:
        stations = [_epoch_at(epochs, sum(average.span) // 2) for epochs in stage.source.array.epochs]
        recorded = powers(matrices)[:, average.live]
        if ground := ground_noise(list(compress(stations, average.live)), stage.frequencies, recorded):
            summary += ground.summary()
            numbers["ground_units"] = ground.units
            tables[MAIN] = with_columns(rows, ground_db=ground.mean, low_noise_db=ground.low, high_noise_db=ground.high)
            if SENSORS in tables:
                tables[SENSORS] = with_columns(tables[SENSORS], ground_db=ground.levels.ravel())
        else:
            summary.append("No gain or response is known, so it is not in physical units. Give array.stations them.")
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
    return Study("spectrum", summary, numbers, draw_spectrum(tables, stage.source.units, label, ground), tables)


def _choose_input(subject: Subject[Spectrum]) -> tuple[str, list[str]]:
    """Return the input to study, and the filters before it. Unless one is named, it is that of the first filter."""
    *feeding, last = subject.chain().nodes
    assert isinstance(last.stage, Spectrum)
    band = last.stage.band
    filters = [node for node in feeding if not _keeps_spectrum(node.stage, band)]
    if subject.options.input or not filters:
        shown, names = last.input_name, [f"'{node.name}'" for node in filters]
    else:
        shown, names = filters[0].input_name, []
    subject.options = subject.options.model_copy(update={"input": shown, "band": band})
    return shown, names


def _keeps_spectrum(stage: Stage[Any], band: tuple[float, float]) -> bool:
    if stage.options.type == "response" and not stage.options.causal:
        low, high = stage.options.band or stage.source.band or usual_band(stage.source)
        return bool(low <= band[0] and band[1] <= high)
    return stage.options.type in ("quality", "rotate")


def _epoch_at(epochs: Sequence[Station], time: int) -> Station:
    return next((epoch for epoch in reversed(epochs) if epoch.start <= time), epochs[0])


def draw_spectrum(tables: Mapping[str, Rows], units: str, label: str, ground: GroundNoise | None) -> Figure:
    rows, panels = tables[""], 3 if "pairs" in tables and len(tables["pairs"]) else 1
    figure = Figure(figsize=(5 * panels + 1, 4.6), layout="constrained")
    power, *others = figure.subplots(1, panels, squeeze=False)[0]
    frequencies = rows["frequency"]
    figure.suptitle(f"The spectrum of {label}")
    power.set(title="Power density: each sensor, and the mean", xlabel="Hz", ylabel=f"({units})² / Hz")
    if ground:
        ground.draw(power)
    else:
        if "sensors" in tables:
            power.semilogy(frequencies, tables["sensors"]["power"].reshape(len(rows), -1), color="0.7", linewidth=0.7)
        power.semilogy(frequencies, rows["power"], color="#1f5fa8")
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
