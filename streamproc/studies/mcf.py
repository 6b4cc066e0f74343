"""`analyze mcf`: design a multichannel filter, and score it on other noise."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.config.model import Config
from streamproc.config.survey import ALWAYS
from streamproc.engine.data import Channels
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.stages.learning.fixed_filters import DESIGN
from streamproc.stages.mcf import Mcf
from streamproc.studies.common.gains import Band, draw_gains, mean_gain
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Subject
from streamproc.theory import design_statistics as statistics
from streamproc.theory.multichannel import aligned, beam_weights, gain_db
from streamproc.theory.spectra import weights_of

_FINER = 8  # A filter is scored on segments this many times its length, to see between its own frequencies.


def study_mcf(
    config: Config, files: Sequence[Path] | None, test: Span, *, name: str | None, band: Band | None
) -> Study:
    """Return the study of a filter's design, and of its gain on the other noise in the span `test`.

    A filter with no `train` is always scored, by default on all the data.
    """
    subject = Subject(config, files, Mcf, "mcf", name)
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
    numbers = {key: mean_gain(frequencies, gains, band) for key, (_, frequencies, gains) in curves.items()}
    summary.append(f"Mean signal-to-noise gain over one sensor, {band[0]:g}-{band[1]:g} Hz:")
    summary += [f"  {numbers[key]:5.1f} dB  {label}" for key, (label, _, _) in curves.items()]
    figure = draw_gains(list(curves.values()), band, stage.taps(), stage.source.grid.rate)
    return Study("mcf", summary, {"band": band, **numbers}, figure, tables, {"npz": stage.save})
