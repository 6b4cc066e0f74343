"""A filter's gain against frequency: its mean over a band, and its picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from streamproc.theory.spectra import Floats

Band = tuple[float, float]


def mean_gain(frequencies: Floats, gains: Floats, band: Band) -> float:
    inside = gains[(frequencies >= band[0]) & (frequencies <= band[1]) & np.isfinite(gains)]
    return float(inside.mean()) if len(inside) else np.nan


def draw_gains(
    curves: Sequence[tuple[str, Floats, Floats]], band: tuple[float, float], taps: Floats | None = None, rate: float = 1
) -> Figure:
    """Return a figure of gains, and of any taps. Each curve is a label, frequencies and decibels."""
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
