"""`analyze noise-needed`: how much noise a filter design takes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.config.model import Config
from streamproc.config.survey import array_geometry
from streamproc.errors import UserError
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.stages.mcf import Mcf
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Subject
from streamproc.theory import design_statistics as statistics
from streamproc.theory.design_statistics import alpha_density, beta_density


def study_noise_needed(
    config: Config,
    files: Sequence[Path] | None,
    *,
    loss_db: float,
    confidence: float,
    channels: int | None,
    resolution: float | None,
) -> Study:
    has_data = files or not isinstance(config.source, SeedlinkOptions | None)
    if has_data and any(kind is Mcf for kind, _ in config.stages):
        stage = Subject(config, files, Mcf, "mcf").planned()
        channels, resolution = channels or stage.source.count, resolution or stage.freedom_a_second
    channels = channels or max(map(len, array_geometry(config, files or ()).components().values()))
    if channels < 2:
        raise UserError("a multichannel filter needs two or more sensors. Give --channels.")
    needed = statistics.needed_freedom(channels, loss_db, confidence)
    freedoms = sorted({needed, *(channels * times for times in (2, 3, 5, 10, 20, 50))})
    numbers: dict[str, Any] = {"channels": channels, "loss_db": loss_db, "confidence": confidence, "freedom": needed}
    summary = [
        f"A filter on {channels} channels comes within {loss_db:g} dB of the optimum, with {100 * confidence:g} % "
        f"confidence, from {needed} complex degrees of freedom (seconds times resolution in Hz).",
        f"On its own noise it will look {-10 * np.log10((needed - channels + 1) / needed):.2f} dB better than the "
        "optimum, on average.",
    ]
    if resolution:
        numbers |= {"resolution": resolution, "seconds": needed / resolution}
        summary.insert(1, f"At a resolution of {resolution:.3g} Hz that is {needed / resolution:.0f} s of noise.")
    rows = table(
        freedom=freedoms,
        probability=[float(statistics.alpha_probability(10 ** (loss_db / 10), channels, n)) for n in freedoms],
        alpha_db=10 * np.log10([statistics.alpha_quantile(confidence, channels, n) for n in freedoms]),
        beta_db=10 * np.log10([statistics.beta_quantile(1 - confidence, channels, n) for n in freedoms]),
    )
    return Study("noise_needed", summary, numbers, draw_statistics(channels, freedoms[:-1]), {"": rows})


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
