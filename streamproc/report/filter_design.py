"""The pictures of the filter-design studies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from streamproc.engine.data import Rows
from streamproc.theory.design_statistics import alpha_density, beta_density
from streamproc.theory.spectra import Floats, weights_of

_MOST_LABELS = 40


def draw_gains(
    curves: Sequence[tuple[str, Floats, Floats]], band: tuple[float, float], taps: Floats | None = None, rate: float = 1
) -> Figure:
    """Each curve is a label, frequencies and decibels."""
    figure = Figure(figsize=(8 if taps is None else 13, 4.8), layout="constrained")
    gains, *others = figure.subplots(1, 1 if taps is None else 2, squeeze=False)[0]
    for label, frequencies, decibels in curves:
        inside = (frequencies >= band[0]) & (frequencies <= band[1])
        gains.plot(frequencies[inside], decibels[inside], "--" if label.startswith("beam") else "-", label=label)
    gains.set(title="Signal-to-noise gain over one sensor", xlabel="Hz", ylabel="dB")
    gains.grid(alpha=0.3)
    gains.legend()
    if taps is not None:
        lags = (np.arange(taps.shape[1]) - taps.shape[1] // 2) / rate
        others[0].plot(lags, (taps / np.abs(taps).max()).T + np.arange(1, len(taps) + 1), color="#1f5fa8", linewidth=1)
        others[0].set(title="Filters on the aligned sensors", xlabel="Seconds after the output", ylabel="Sensor")
        others[0].yaxis.get_major_locator().set_params(integer=True)
    return figure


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


def draw_statistics(channels: int, freedoms: Sequence[int]) -> Figure:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    alpha, beta = np.linspace(1, 2.5, 600), np.linspace(0.2, 1.4, 600)
    for freedom in freedoms:
        left.plot(alpha, alpha_density(alpha, channels, freedom), label=f"n = {freedom}")
        right.plot(beta, beta_density(beta, channels, freedom))
    left.set(title=f"{channels} channels", xlabel="alpha: true error over the optimum's", ylabel="Probability density")
    right.set(xlabel="beta: error on the design sample over the optimum's")
    left.legend()
    return figure
