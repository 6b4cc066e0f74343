"""`analyze dispersion`: the phase velocity of the noise's surface waves against frequency."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.rows import with_columns
from streamproc.config.model import Config
from streamproc.engine.data import Rows
from streamproc.errors import UserError, log
from streamproc.io.sources.source import Span
from streamproc.studies.common.model_file import read_model
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Subject
from streamproc.studies.dispersion.picker import LOVE, RAYLEIGH, Picker
from streamproc.studies.dispersion.picture import Panel, draw_dispersion
from streamproc.studies.dispersion.wavenumbers import (
    LEAST_WINDOWS,
    Estimate,
    WavenumberLimits,
    densest_cluster,
    on_one_curve,
)
from streamproc.theory.layers import Earth, Layer, Wave, phase_velocity
from streamproc.theory.spectra import Floats

SPAC = "spac"
_TITLES = {
    RAYLEIGH: "Rayleigh waves by f-k",
    LOVE: "Love waves by f-k",
    SPAC: "Rayleigh waves by spatial autocorrelation",
}


def study_dispersion(
    config: Config, files: Sequence[Path] | None, span: Span, *, band: tuple[float, float] | None, model: Path | None
) -> Study:
    layers = read_model(model, Earth, "layers").layers if model else getattr(config.first_option("noise"), "layers", [])
    subject = Subject(config, files, Picker, "dispersion", None, {"band": band})
    span = subject.within_data(span)
    subject.options = subject.options.model_copy(update={"span": span})
    picker = subject.run(span)[0]
    frequencies = np.array([gathered.frequency for gathered in picker.bins])
    picks = {wave: [np.reshape(gathered.picks[wave], (-1, 2)) for gathered in picker.bins] for wave in picker.limits}
    estimates = {
        wave: [densest_cluster(np.hypot(*each.T), picker.limits[wave]) for each in picks[wave]] for wave in picks
    }
    peaks = {wave: [each.wavenumber for each in found] for wave, found in estimates.items()}
    _refine(picker, estimates)
    estimates[SPAC] = [picker.autocorrelation.fit(np.array(gathered.coherencies)) for gathered in picker.bins]
    curves, summary, limits = {}, [], picker.limits[RAYLEIGH]
    for key, found in estimates.items():
        wave: Wave = "love" if key == LOVE else "rayleigh"
        windows = np.array([len(each) for each in picks[wave]])
        more = {"peak_velocity": frequencies / peaks[key]} if key in peaks else {}
        curves[key] = rows = _curve(frequencies, found, windows, picker.limits[wave], more)
        if layers:
            curves[key] = rows = with_columns(rows, model_velocity=_velocities(layers, wave, rows["frequency"]))
        result = _describe(rows) if len(rows) else "no curve. " + _why_not(found, windows, picker.limits[wave])
        summary.append(f"{_TITLES[key]}: {result}")
    wavelengths = f"The array measures wavelengths from {1 / limits.highest:.3g} to {1 / limits.lowest:.3g} km."
    if not any(map(len, curves.values())):
        raise UserError(f"{frequencies[0]:.3g}-{frequencies[-1]:.3g} Hz, {summary[0]} {wavelengths}")
    if picker.why_no_love:
        log.warning(f"There is no curve of Love waves: {picker.why_no_love}")
    numbers: dict[str, Any] = {"sensors": picker.sensors, "wavenumber_limits": [limits.lowest, limits.highest]}
    numbers["bands"] = {key: rows["frequency"][[0, -1]].tolist() if len(rows) else None for key, rows in curves.items()}
    tables = {"" if key == RAYLEIGH else key: rows for key, rows in curves.items()}
    panels = []
    for name, vectors in picks.items():
        tables["picks" if name == RAYLEIGH else "love_picks"] = rows = _pick_table(frequencies, vectors)
        drawn = {"f-k": curves[name]} | ({"spatial autocorrelation": curves[SPAC]} if name == RAYLEIGH else {})
        modelled = _velocities(layers, "love" if name == LOVE else "rayleigh", frequencies) if layers else None
        panels.append(Panel(f"{name.capitalize()} waves", rows, drawn, picker.limits[name], modelled))
    return Study("dispersion", [wavelengths, *summary], numbers, draw_dispersion(frequencies, panels), tables)


def _refine(picker: Picker, estimates: dict[str, list[Estimate]]) -> None:
    for wave, found in estimates.items():
        for row, (gathered, each) in enumerate(zip(picker.bins, found, strict=True)):
            if each.support:
                rayleigh = estimates[RAYLEIGH][row].wavenumber
                found[row] = each._replace(
                    wavenumber=picker.searches[wave].refine(each.wavenumber, gathered.mean(wave), rayleigh)
                )


def _curve(
    frequencies: Floats,
    estimates: Sequence[Estimate],
    windows: Floats,
    limits: WavenumberLimits,
    more: dict[str, Floats],
) -> Rows:
    wavenumbers, scatter, support = np.transpose(estimates)
    velocity = frequencies / wavenumbers
    rows = table(frequency=frequencies, velocity=velocity, scatter=scatter * velocity, windows=windows, support=support)
    return with_columns(rows, **more)[on_one_curve(frequencies, wavenumbers, limits)]


def _pick_table(frequencies: Floats, vectors: Sequence[Floats]) -> Rows:
    east, north = np.concatenate(vectors).T
    hertz, size = frequencies.repeat([len(each) for each in vectors]), np.hypot(east, north)
    rows = table(
        frequency=hertz,
        velocity=hertz / np.maximum(size, 1e-300),
        backazimuth=np.degrees(np.arctan2(east, north)) % 360,
    )
    return np.asarray(rows[size > 0])


def _velocities(layers: Sequence[Layer], wave: Wave, frequencies: Floats) -> Floats:
    return np.array([phase_velocity(layers, wave, frequency) for frequency in frequencies])


def _describe(rows: Rows) -> str:
    ends = " to ".join(f"{row['velocity']:.3g} km/s at {row['frequency']:.3g} Hz" for row in (rows[0], rows[-1]))
    text = f"{ends}, with a scatter of {np.median(rows['scatter'] / rows['velocity']):.0%}."
    if "model_velocity" in (rows.dtype.names or ()) and np.isfinite(rows["model_velocity"]).any():
        misfit = np.sqrt(np.nanmean(np.square(rows["velocity"] / rows["model_velocity"] - 1)))
        text += f" It is {misfit:.1%} rms from the model."
    return text


def _why_not(estimates: Sequence[Estimate], windows: Floats, limits: WavenumberLimits) -> str:
    if (windows >= LEAST_WINDOWS).sum() < 3:
        return f"Too few windows have most sensors' data: at most {windows.max()}, and it takes {LEAST_WINDOWS}."
    wavenumbers = np.array([each.wavenumber for each in estimates])
    if np.mean(wavenumbers < limits.lowest) > 0.3:
        return "The array cannot resolve this band: its waves are too long. Raise the band, or widen the array."
    if np.mean(wavenumbers > limits.highest) > 0.3:
        return "The array cannot resolve this band: its waves are so short that they alias. Lower the band."
    return "The windows agree on no velocity: the array cannot resolve this band, or it holds no such waves."
