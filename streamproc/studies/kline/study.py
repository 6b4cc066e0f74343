"""`analyze kline`: wavenumber spectra along the straight arms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from streamproc.config.model import Config
from streamproc.engine.data import Rows
from streamproc.engine.stage import MAIN
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.stages.kline.stage import SHARES, SPECTRA, Kline
from streamproc.studies.common.span_average import span_average
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Subject
from streamproc.studies.kline.noise_parts import PARTS, part_shares
from streamproc.theory.spectra import Spectra, coherency, powers

_MOST_ARMS = 4


def study_kline(
    config: Config,
    files: Sequence[Path] | None,
    span: Span,
    *,
    name: str | None,
    band: tuple[float, float] | None,
    segment: float | None,
) -> Study:
    subject = Subject(config, files, Kline, "kline", name, {"band": band, "segment": segment, "spectra": True})
    stage, average, centre, matrices = span_average(subject, span)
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
    tables["components"] = parts = _components(stage, matrices, average.live, first)
    numbers["shares"] = shares = {key: float(parts[key].sum() / parts["total"].sum()) for key in PARTS}
    summary.append("Of the band's power: " + ", ".join(f"{share:.0%} {key}" for key, share in shares.items()) + ".")
    figure = draw_kline(tables[SPECTRA], tables[SHARES], peaks, stage.max_slowness, parts)
    return Study("kline", summary, numbers, figure, tables)


def _components(stage: Kline, matrices: Spectra, live: NDArray[np.bool_], waves: Rows) -> Rows:
    """Return the power density of each part of the noise (TI 1968, Figure III-3)."""
    assert stage.source.array
    positions, matrices = stage.source.array.positions[live, :2], matrices[:, live][:, :, live]
    angles = np.radians(np.nan_to_num(waves["backazimuth"]))
    slowness = waves["slowness"][:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    body, foldover = 1 / max(stage.options.velocities, default=8), 0.5 / min(arm.spacing for arm in stage.arms)
    shares = [
        part_shares(matrix, positions, hertz * slowness[waves["frequency"] == hertz], hertz * body, foldover)
        for hertz, matrix in zip(stage.frequencies, coherency(matrices), strict=True)
    ]
    total = powers(matrices).mean(axis=1)
    return table(
        frequency=stage.frequencies, total=total, **dict(zip(PARTS, np.transpose(shares) * total, strict=True))
    )


def draw_kline(spectra: Rows, shares: Rows, peaks: Rows, max_slowness: float, parts: Rows) -> Figure:
    arms = np.unique(spectra["arm"])[:_MOST_ARMS]
    figure = Figure(figsize=(4.6 * (len(arms) + 1), 11), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=(8, 3), squeeze=False)[:, 0]
    top, bottom = upper.subplots(2, len(arms) + 1)
    _draw_parts(lower.subplots(), parts)
    for arm, above, below in zip(arms, top, bottom, strict=False):
        _draw_arm(above, below, spectra[spectra["arm"] == arm])
        for velocity in np.unique(shares["velocity"]):
            rows = shares[(shares["arm"] == arm) & (shares["velocity"] == velocity)]
            if np.isfinite(rows["share"]).any():
                bottom[-1].plot(rows["frequency"], rows["share"], ".-", label=f"arm {arm}, over {velocity:g} km/s")
    bottom[-1].set(title="Share of power by apparent velocity", xlabel="Hz", ylim=(0, 1.02))
    if bottom[-1].lines:
        bottom[-1].legend()
    angles, first = np.radians(np.nan_to_num(peaks["backazimuth"])), peaks["alias"] == 0
    east, north = peaks["slowness"] * np.sin(angles), peaks["slowness"] * np.cos(angles)
    top[-1].plot(east[~first], north[~first], "x", color="0.7", markersize=4)
    dots = top[-1].scatter(east[first], north[first], 5 + 60 * peaks["semblance"][first], peaks["frequency"][first])
    limits = (-max_slowness, max_slowness)
    top[-1].set(title="Peaks (crosses: aliases)", xlabel="East, s/km", ylabel="North, s/km", xlim=limits, ylim=limits)
    top[-1].set_aspect("equal")
    top[-1].grid(alpha=0.3)
    upper.colorbar(dots, label="Hz", shrink=0.7)
    return figure


def _draw_parts(axes: Any, parts: Rows) -> None:
    axes.semilogy(parts["frequency"], parts["total"], color="k", label="total")
    for key in PARTS:
        axes.semilogy(parts["frequency"], np.where(parts[key] > 0, parts[key], np.nan), ".-", label=key)
    axes.set(title="Power density of the noise's components", xlabel="Hz")
    axes.set_ylim(bottom=parts["total"].min() / 100)
    axes.legend(ncols=5)


def _draw_arm(density: Any, integrated: Any, rows: Rows) -> None:
    cells = rows["density"].shape[1]
    wavenumbers = (np.arange(cells) * 2 + 1 - cells) / cells * rows["foldover"][0]
    decibels = 10 * np.log10(np.maximum(rows["density"], 1e-6))
    image = density.pcolormesh(wavenumbers, rows["frequency"], decibels, vmin=-15, vmax=15, cmap="magma")
    label = f"Wavenumber towards {round(rows['azimuth'][0]) % 360}°, cycles/km"
    density.set(title=f"Arm {rows['arm'][0]}", xlabel=label, ylabel="Hz")
    density.figure.colorbar(image, label="dB over the mean", shrink=0.7)
    for row in rows[:: -(-len(rows) // 5)]:
        integrated.plot(wavenumbers, row["integrated"], label=f"{row['frequency']:.3g} Hz")
    integrated.set(title="Integrated spectrum", xlabel=label, ylim=(0, 1.02))
    integrated.legend()
