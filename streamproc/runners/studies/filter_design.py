"""`analyze mcf`, `equalize`, `gain` and `noise-needed`: designing fixed filters, and what to expect of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Channels
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.source import Span
from streamproc.report.filter_design import draw_equalizers, draw_gains, draw_statistics
from streamproc.runners.config import Config
from streamproc.runners.studies.study import Study, table
from streamproc.runners.studies.subject import Subject
from streamproc.runners.survey import ALWAYS, array_alone
from streamproc.stages.equalize import Equalize
from streamproc.stages.mcf import Mcf
from streamproc.stages.parts.fixed_filters import DESIGN
from streamproc.theory import design_statistics as statistics
from streamproc.theory.multichannel import aligned, beam_weights, gain_db
from streamproc.theory.spectra import Floats, weights_of

Band = tuple[float, float]

_FINER = 8  # A filter is scored on segments this many times its length, to see between its own frequencies.
_GAIN_FREQUENCIES = 100


def _mean(frequencies: Floats, gains: Floats, band: Band) -> float:
    inside = gains[(frequencies >= band[0]) & (frequencies <= band[1]) & np.isfinite(gains)]
    return float(inside.mean()) if len(inside) else np.nan


def study_mcf(subject: Subject[Mcf], test: Span, band: Band | None) -> Study:
    """`test` is a span of other noise to score on. A filter with no `train` is always scored, by default on all."""
    tables, curves, summary, train = {}, {}, [], subject.options.train
    if train:
        stage, found = subject.run(train)
        if not stage.is_designed:
            raise UserError("the design span holds too few sensors' data. Move `train`.")
        tables[""] = rows = found[DESIGN]
        names = {
            "beam_gain": "beam, on the last quarter",
            "held_out_gain": "filter from three quarters, on the last",
            "design_gain": "filter, on its own noise",
        }
        curves = {key: (label, rows["frequency"], rows[key]) for key, label in names.items()}
        sensors, freedom = int(stage.filter["used"].sum()), float(rows["freedom"][0])
        summary.append(
            f"{sensors} sensors and {freedom:.0f} degrees of freedom: with 90 % confidence, sampling costs under "
            f"{10 * np.log10(statistics.alpha_quantile(0.9, sensors, freedom)):.2f} dB."
        )
    if test != ALWAYS or not train:

        def prepare(options: Any, source: Channels, _: float) -> tuple[Mcf, int]:
            made = stage if train else Mcf(options, source)
            return made, _FINER * (made.options.taps + 1)

        stage, average = subject.average(test, prepare)
        if not (live := average.live & stage.filter["used"]).any():
            raise UserError("none of the filter's sensors has data between --start and --end.")
        cycles = np.linspace(0, 0.5, len(average.matrices))[1:-1]
        frequencies = cycles * stage.source.grid.rate
        noise, signal = aligned(average.matrices[1:-1], stage.aligner.delays, frequencies), stage.signal(frequencies)
        beam = gain_db(beam_weights(len(cycles), live), noise, signal)
        gain = gain_db(weights_of(stage.taps(live), cycles), noise, signal)
        tables["test" if train else ""] = table(frequency=frequencies, beam_gain=beam, filter_gain=gain)
        curves["test_beam_gain"] = "beam, on the test span", frequencies, beam
        curves["test_gain"] = "filter, on the test span", frequencies, gain
        summary.append(f"The test span: {average}.")
        if train and average.span[0] < train[1] and average.span[1] > train[0]:
            summary.append("It overlaps the design span, which flatters the filter.")
    band = band or stage.source.band or (0, stage.source.grid.rate / 2)
    numbers = {key: _mean(frequencies, gains, band) for key, (_, frequencies, gains) in curves.items()}
    summary.append(f"Mean signal-to-noise gain over one sensor, {band[0]:g}-{band[1]:g} Hz:")
    summary += [f"  {numbers[key]:5.1f} dB  {label}" for key, (label, _, _) in curves.items()]
    figure = draw_gains(list(curves.values()), band, stage.taps(), stage.source.grid.rate)
    return Study("mcf", summary, {"band": band, **numbers}, figure, tables, {"npz": stage.save})


def study_equalize(subject: Subject[Equalize]) -> Study:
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


def study_gain(subject: Subject[Mcf], array: SensorArray, band: Band) -> Study:
    if not subject.options.noise:
        raise UserError("predicted gain needs an mcf stage with a `noise` model. Add one, or choose it with --stage.")
    stage = subject.build(Channels(Grid.at(max(2 * band[1], 1e-3)), len(array), "", array))
    frequencies = np.linspace(*band, _GAIN_FREQUENCIES)
    noise, signal = stage.model_noise(frequencies), stage.signal(frequencies)
    beam = gain_db(beam_weights(len(noise), np.ones(stage.source.count, bool)), noise, signal)
    optimum = gain_db(stage.optimum(noise, frequencies).weights(), noise, signal)
    best = int(np.nan_to_num(optimum - beam).argmax())
    numbers = {"beam_gain": _mean(frequencies, beam, band), "optimum_gain": _mean(frequencies, optimum, band)}
    summary = [
        f"Mean gain over {band[0]:g}-{band[1]:g} Hz: the beam {numbers['beam_gain']:.1f} dB, and the optimum filter "
        f"{numbers['optimum_gain']:.1f} dB with a gain slop of {stage.options.gain_slop:g}.",
        f"The filter leads by most at {frequencies[best]:.3g} Hz: {optimum[best] - beam[best]:.1f} dB.",
        f"On independent noise both would give {10 * np.log10(stage.source.count):.1f} dB.",
    ]
    figure = draw_gains([("beam", frequencies, beam), ("optimum filter", frequencies, optimum)], band)
    rows = table(frequency=frequencies, beam_gain=beam, optimum_gain=optimum)
    return Study("gain", summary, numbers, figure, {"": rows})


def study_noise_needed(
    config: Config,
    files: Sequence[Path] | None,
    loss_db: float,
    confidence: float,
    channels: int | None,
    resolution: float | None,
) -> Study:
    has_data = files or not isinstance(config.source, SeedlinkOptions | None)
    if has_data and any(kind is Mcf for kind, _ in config.stages):
        stage = Subject(config, files, Mcf, "mcf").planned()
        channels, resolution = channels or stage.source.count, resolution or stage.freedom_a_second
    channels = channels or max(map(len, array_alone(config, files or ()).components().values()))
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
