"""`analyze gain`: what a beam and the optimum filter should gain in a model of the noise."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamproc.config.model import Config
from streamproc.config.survey import array_geometry
from streamproc.engine.data import Channels
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.stages.mcf import Mcf
from streamproc.studies.common.gains import Band, draw_gains, mean_gain
from streamproc.studies.common.study import Study, table
from streamproc.studies.common.subject import Subject
from streamproc.theory.multichannel import beam_weights, gain_db

_GAIN_FREQUENCIES = 100


def study_gain(config: Config, files: Sequence[Path] | None, *, name: str | None, band: Band | None) -> Study:
    if not (band := band or config.first_option("band")):
        raise UserError("no stage has a band. Give one with --band.")
    modelled = (options.name for kind, options in config.stages if kind is Mcf and getattr(options, "noise", None))
    subject = Subject(config, files, Mcf, "mcf", name or next(modelled, None))
    array = array_geometry(config, files or ())
    if not subject.options.noise:
        raise UserError("predicted gain needs an mcf stage with a `noise` model. Add one, or choose it with --stage.")
    stage = subject.build(Channels(Grid.at(max(2 * band[1], 1e-3)), len(array), "", array))
    frequencies = np.linspace(band[0], band[1], _GAIN_FREQUENCIES)
    noise, signal = stage.model_noise(frequencies), stage.signal(frequencies)
    beam = gain_db(beam_weights(len(noise), np.ones(stage.source.count, bool)), noise, signal)
    optimum = gain_db(stage.optimum(noise, frequencies).weights(), noise, signal)
    best = int(np.nan_to_num(optimum - beam).argmax())
    numbers = {"beam_gain": mean_gain(frequencies, beam, band), "optimum_gain": mean_gain(frequencies, optimum, band)}
    summary = [
        f"Mean gain over {band[0]:g}-{band[1]:g} Hz: the beam {numbers['beam_gain']:.1f} dB, and the optimum filter "
        f"{numbers['optimum_gain']:.1f} dB with a gain slop of {stage.options.gain_slop:g}.",
        f"The filter leads by most at {frequencies[best]:.3g} Hz: {optimum[best] - beam[best]:.1f} dB.",
        f"On independent noise both would give {10 * np.log10(stage.source.count):.1f} dB.",
    ]
    figure = draw_gains([("beam", frequencies, beam), ("optimum filter", frequencies, optimum)], band)
    rows = table(frequency=frequencies, beam_gain=beam, optimum_gain=optimum)
    return Study("gain", summary, numbers, figure, {"": rows})
