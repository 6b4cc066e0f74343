"""`analyze group-coherence`: how well one group of sensors predicts another."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamproc.config.model import Config
from streamproc.engine.stage import MAIN
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.stages.group_coherence import GroupCoherence
from streamproc.studies.common.span_average import span_average
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Subject
from streamproc.theory.coherence import wavenumber_response
from streamproc.theory.spectra import Floats

_RESPONSE_NODES = 101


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
) -> Study:
    flags = {"band": band, "segment": segment, "groups": groups, "filters": True}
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
    positions = stage.source.array.positions[rows, :2]
    reach = stage.frequencies[shown] * (4 if stage.source.array.is_infrasound else 0.4)
    nodes = np.stack(np.meshgrid(*[np.linspace(-reach, reach, _RESPONSE_NODES)] * 2), axis=-1)
    response = 10 * np.log10(np.maximum(wavenumber_response(found.minimum_power[shown], positions, nodes), 1e-30))
    tables["response"] = table(
        east_wavenumber=nodes[..., 0].ravel(), north_wavenumber=nodes[..., 1].ravel(), response=response.ravel()
    )
    numbers = {"freedom": average.freedom, "chance": chance, "response_frequency": float(stage.frequencies[shown])}
    summary = [
        f"{average}.",
        f"Group coherence is highest at {stage.frequencies[best]:.3g} Hz: {coherence[best]:.3f}.",
        f"Unrelated groups stay under {chance:.3f} 95 % of the time; "
        f"{np.count_nonzero(coherence > chance)} of {len(coherence)} frequencies are over it.",
    ]
    figure = draw_group_coherence(stage.frequencies, found.eigenvalues, chance, shown, response, reach)
    return Study("group_coherence", summary, numbers, figure, tables)


def draw_group_coherence(
    frequencies: Floats, eigenvalues: Floats, chance: float, shown: int, response: Floats, reach: float
) -> Figure:
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    curves, plane = figure.subplots(1, 2)
    curves.plot(frequencies, eigenvalues, color="0.7", linewidth=0.8)
    curves.plot(frequencies, eigenvalues[:, 0], ".-", color="#1f5fa8", label="group coherence")
    curves.axhline(chance, linestyle="--", color="#c0392b", label="chance, 95 %")
    curves.set(title="Eigenvalues", xlabel="Hz", ylim=(0, 1.02))
    curves.legend()
    top = response.max()
    image = plane.imshow(response, origin="lower", extent=[-reach, reach] * 2, vmin=top - 30, vmax=top, cmap="magma")
    plane.set(xlabel="East wavenumber, cycles/km", ylabel="North wavenumber, cycles/km")
    plane.set_title(f"Minimum-power response at {frequencies[shown]:.3g} Hz")
    figure.colorbar(image, label="dB")
    return figure
