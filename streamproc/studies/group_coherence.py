"""`analyze group-coherence`: how well one group of sensors predicts another."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamproc.catalog.rows import with_columns
from streamproc.config.model import Config
from streamproc.engine.data import Rows
from streamproc.engine.stage import MAIN
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.stages.group_coherence import GroupCoherence
from streamproc.studies.common.model_file import read_model
from streamproc.studies.common.span_average import span_average
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Average, Subject
from streamproc.theory.coherence import measured_range, wavenumber_response
from streamproc.theory.noise import NoiseModel
from streamproc.theory.spectra import Floats

_RESPONSE_NODES = 101
_TITLES = {"response": "Minimum-power response", "g": "Response of g", "h": "Response of h"}


def study_group_coherence(
    config: Config,
    files: Sequence[Path] | None,
    span: Span,
    *,
    name: str | None,
    band: tuple[float, float] | None,
    segment: float | None,
    groups: Sequence[Sequence[str]] | None,
    frequency: float | None,
    model: Path | None = None,
) -> Study:
    noise = read_model(model, NoiseModel) if model else None
    flags = {"band": band, "segment": segment, "groups": groups, "filters": True, "noise": noise}
    subject = Subject(config, files, GroupCoherence, "group_coherence", name, flags)
    stage, average, centre, matrices = span_average(subject, span)
    rows = np.concatenate(stage.groups)
    if average.freedom <= (sensors := average.live[rows].sum()):
        raise UserError(f"the spectral matrix is singular: too few segments for {sensors} sensors. Lengthen the span.")
    found = stage.solve(matrices, average.live)
    tables = stage.rows(centre, found, average.live, average.freedom)
    coherence, chance = found.eigenvalues[:, 0], float(tables[MAIN]["chance"][0])
    best = int(coherence.argmax())
    shown = best if frequency is None else int(np.abs(stage.frequencies - frequency).argmin())
    assert stage.source.array
    positions = stage.source.array.positions[:, :2]
    max_wavenumber = stage.frequencies[shown] * (4 if stage.source.array.is_infrasound else 0.4)
    nodes = np.stack(np.meshgrid(*[np.linspace(-max_wavenumber, max_wavenumber, _RESPONSE_NODES)] * 2), axis=-1)
    filters = {
        "response": (found.minimum_power[shown], rows),
        "g": (found.reference[shown, :, 0], stage.groups[0]),
        "h": (found.prediction[shown, :, 0], stage.groups[1]),
    }
    responses = {
        key: 10 * np.log10(np.maximum(wavenumber_response(weights, positions[group], nodes), 1e-30))
        for key, (weights, group) in filters.items()
    }
    tables["response"] = table(
        east_wavenumber=nodes[..., 0].ravel(),
        north_wavenumber=nodes[..., 1].ravel(),
        **{key: response.ravel() for key, response in responses.items()},
    )
    numbers = {"freedom": average.freedom, "chance": chance, "response_frequency": float(stage.frequencies[shown])}
    summary = [
        f"{average}.",
        f"Group coherence is highest at {stage.frequencies[best]:.3g} Hz: {coherence[best]:.3f}.",
        f"Unrelated groups stay under {chance:.3f} 95 % of the time; "
        f"{np.count_nonzero(coherence > chance)} of {len(coherence)} frequencies are over it.",
    ]
    if stage.options.noise:
        tables[MAIN] = compared = _compare(stage, average, tables[MAIN])
        agree = (coherence >= compared["model_low"]) & (coherence <= compared["model_high"])
        numbers["share_within_model"] = float(agree.mean())
        summary.append(
            f"{agree.sum()} of {len(agree)} frequencies are within the model's sampling error; "
            "a true model would have 95 %."
        )
    figure = draw_group_coherence(tables[MAIN], found.eigenvalues, shown, responses, max_wavenumber)
    return Study("group_coherence", summary, numbers, figure, tables)


def _compare(stage: GroupCoherence, average: Average, measured: Rows) -> Rows:
    sizes = (int(average.live[group].sum()) for group in stage.groups)
    low, high = measured_range(stage.modelled(average.live), next(sizes), next(sizes), average.freedom)
    return with_columns(measured, model_low=low, model_high=high)


def draw_group_coherence(
    rows: Rows, eigenvalues: Floats, shown: int, responses: dict[str, Floats], max_wavenumber: float
) -> Figure:
    figure = Figure(figsize=(12, 9), layout="constrained")
    curves, *planes = figure.subplots(2, 2).ravel()
    frequencies = rows["frequency"]
    curves.plot(frequencies, eigenvalues, color="0.7", linewidth=0.8)
    curves.plot(frequencies, eigenvalues[:, 0], ".-", color="#1f5fa8", label="group coherence")
    curves.axhline(rows["chance"][0], linestyle="--", color="#c0392b", label="chance, 95 %")
    if "model" in (rows.dtype.names or ()):
        curves.plot(frequencies, rows["model"], color="#d68910", label="the model's")
        label = "the model's as measured, 95 %"
        curves.fill_between(frequencies, rows["model_low"], rows["model_high"], color="#d6891040", label=label)
    curves.set(title="Eigenvalues", xlabel="Hz", ylim=(0, 1.02))
    curves.legend()
    for plane, (key, response) in zip(planes, responses.items(), strict=True):
        top, extent = response.max(), [-max_wavenumber, max_wavenumber] * 2
        image = plane.imshow(response, origin="lower", extent=extent, vmin=top - 30, vmax=top, cmap="magma")
        plane.set(xlabel="East wavenumber, cycles/km", ylabel="North wavenumber, cycles/km")
        plane.set_title(f"{_TITLES[key]} at {frequencies[shown]:.3g} Hz")
        figure.colorbar(image, label="dB")
    return figure
