"""`analyze spectrum`, `group-coherence` and `kline`: what their stages give for one window as long as the span."""

from typing import Any, TypeVar

import numpy as np

from streamproc.engine.data import Channels
from streamproc.engine.stage import MAIN
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.noise import draw_group_coherence, draw_kline, draw_spectrum
from streamproc.runners.studies.study import Study, table
from streamproc.runners.studies.subject import Average, Subject
from streamproc.stages.group_coherence import GroupCoherence
from streamproc.stages.kline import SHARES, SPECTRA, Kline
from streamproc.stages.parts.averages import AveragingStage
from streamproc.stages.spectrum import Spectrum
from streamproc.theory.coherence import wavenumber_response
from streamproc.theory.spectra import Spectra

StageType = TypeVar("StageType", bound=AveragingStage[Any])

_RESPONSE_NODES = 101


def _average(subject: Subject[StageType], span: Span) -> tuple[StageType, Average, int, Spectra]:
    """With the span's centre on the grid, and the matrices of the stage's band."""

    def prepare(options: Any, source: Channels, seconds: float) -> tuple[StageType, int]:
        stage = subject.kind(options.model_copy(update={"window": None}), source)  # type: ignore[call-arg]
        if stage.span > seconds * source.grid.rate:
            stage = subject.kind(options.model_copy(update={"window": seconds}), source)  # type: ignore[call-arg]
        return stage, stage.snapshots.length

    stage, average = subject.average(span, prepare)
    return stage, average, stage.source.grid.index(sum(average.span) // 2), average.matrices[stage.bins]


def study_spectrum(subject: Subject[Spectrum], span: Span) -> Study:
    stage, average, centre, matrices = _average(subject, span)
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


def study_group_coherence(subject: Subject[GroupCoherence], span: Span, frequency: float | None) -> Study:
    stage, average, centre, matrices = _average(subject, span)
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


def study_kline(subject: Subject[Kline], span: Span) -> Study:
    stage, average, centre, matrices = _average(subject, span)
    tables = stage.analyse(centre, matrices, average.live)
    if SPECTRA not in tables:
        raise UserError("no straight arm has three neighbouring sensors with data in the span.")
    peaks = tables.setdefault(MAIN, np.empty(0, stage.peak_table.dtype))
    summary = [f"{average}.", *(f"Arm {number}: {arm}." for number, arm in enumerate(stage.arms, 1))]
    numbers: dict[str, Any] = {
        "arms": [
            {"azimuth": arm.azimuth % 360, "spacing_km": arm.spacing, "sensors": len(arm.rows)} for arm in stage.arms
        ]
    }
    if len(first := peaks[peaks["alias"] == 0]):
        best = first[first["semblance"].argmax()]
        numbers |= {key: float(best[key]) for key in ("frequency", "backazimuth", "slowness", "semblance")}
        summary.append(
            f"The clearest wave is at {best['frequency']:.3g} Hz: {best['backazimuth']:.1f} deg, "
            f"{best['slowness']:.4f} s/km, semblance {best['semblance']:.2f}."
        )
    figure = draw_kline(tables[SPECTRA], tables[SHARES], peaks, stage.max_slowness)
    return Study("kline", summary, numbers, figure, tables)
