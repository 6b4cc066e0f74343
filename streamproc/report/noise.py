"""The pictures of the noise studies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.engine.data import Rows
from streamproc.theory.spectra import Floats

_MOST_ARMS = 4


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


def draw_kline(spectra: Rows, shares: Rows, peaks: Rows, max_slowness: float) -> Figure:
    arms = np.unique(spectra["arm"])[:_MOST_ARMS]
    figure = Figure(figsize=(4.6 * (len(arms) + 1), 8), layout="constrained")
    top, bottom = figure.subplots(2, len(arms) + 1)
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
    figure.colorbar(dots, label="Hz", shrink=0.7)
    return figure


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
