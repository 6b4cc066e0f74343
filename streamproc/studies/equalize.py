"""`analyze equalize`: design each sensor's equalizer from a reference event."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamproc.config.model import Config
from streamproc.engine.data import Rows
from streamproc.errors import UserError
from streamproc.stages.equalize.stage import Equalize
from streamproc.stages.learning.fixed_filters import DESIGN
from streamproc.studies.common.study import Study
from streamproc.studies.common.subject import Subject
from streamproc.theory.spectra import Floats, weights_of

_MOST_LABELS = 40


def study_equalize(config: Config, files: Sequence[Path] | None, *, name: str | None) -> Study:
    subject = Subject(config, files, Equalize, "equalize", name)
    if not subject.options.train:
        raise UserError("the equalize stage needs `train`, the span of a reference event, in place of `load`.")
    stage, tables = subject.run(subject.options.train)
    if not stage.is_designed:
        raise UserError("too few sensors, or not the reference, recorded all of the design span. Move `train`.")
    rows = tables[DESIGN]
    numbers = {key: float(rows[key].mean()) for key in ("correlation_before", "correlation_after")}
    summary = [
        f"At {rows['frequency'][0]:.3g} Hz the corrections are gains of {rows['gain'].min():.2f} to "
        f"{rows['gain'].max():.2f}, and delays of {rows['delay'].min():+.3f} to {rows['delay'].max():+.3f} s.",
        "On the reference event the sensors' mean correlation goes from "
        f"{numbers['correlation_before']:.3f} to {numbers['correlation_after']:.3f}. Score it on another event too.",
    ]
    figure = draw_equalizers(rows, stage.filter["taps"], stage.source.grid.rate, stage.source.band)
    return Study("equalize", summary, numbers, figure, {"": rows}, {"npz": stage.save})


def draw_equalizers(rows: Rows, taps: Floats, rate: float, band: tuple[float, float] | None) -> Figure:
    figure = Figure(figsize=(15, 4.8), layout="constrained")
    amplitude, phase, correlation = figure.subplots(1, 3)
    low, high = band or (0, rate / 2)
    frequencies = np.linspace(low, high, 200)
    response = weights_of(taps, frequencies / rate).conj()
    amplitude.plot(frequencies, 20 * np.log10(np.maximum(np.abs(response), 1e-6)), linewidth=1)
    amplitude.set(title="Each sensor's correction: amplitude", xlabel="Hz", ylabel="dB")
    phase.plot(frequencies, np.degrees(np.unwrap(np.angle(response), axis=0)), linewidth=1)
    phase.set(title="Phase", xlabel="Hz", ylabel="Degrees")
    for key in ("before", "after"):
        correlation.plot(rows[f"correlation_{key}"], "o", label=key)
    ticks = np.arange(len(rows))[:: -(-len(rows) // _MOST_LABELS)]
    correlation.set_xticks(ticks, [sensor.split(".")[1] for sensor in rows["sensor"][ticks]], rotation=90)
    correlation.set_title("Correlation with the others on the event")
    correlation.legend()
    return figure
