"""The `analyze` commands that study noise and design filters."""

from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.analyze import run_study
from streamproc.cli.arguments import (
    BandFlag,
    ConfigFile,
    End,
    Files,
    Output,
    StageFlag,
    Start,
    above_zero,
    command_group,
    positive,
    span_of,
)
from streamproc.errors import UserError

if TYPE_CHECKING:
    from streamproc.runners.config import Config
    from streamproc.runners.studies.study import Study

app = command_group()

Segment = Annotated[float | None, positive("The length of each spectrum.", "SECONDS")]


@app.command()
def spectrum(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    segment: Segment = None,
    stage: StageFlag = None,
) -> None:
    """Each sensor's power density and each pair's coherence, over a span."""
    from streamproc.runners.studies.noise import study_spectrum
    from streamproc.runners.studies.subject import Subject
    from streamproc.stages.spectrum import Spectrum

    span, flags = span_of(start, end), {"band": band, "segment": segment, "sensors": True, "pairs": True}
    run_study(
        config, files, output, lambda c: study_spectrum(Subject(c, files, Spectrum, "spectrum", stage, flags), span)
    )


@app.command()
def group_coherence(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    segment: Segment = None,
    groups: Annotated[
        tuple[str, str] | None, typer.Option(metavar="FIRST SECOND", help="Each is channel patterns, joined by commas.")
    ] = None,
    frequency: Annotated[float | None, positive("Of the response, Hz. Default: the most coherent.")] = None,
    stage: StageFlag = None,
) -> None:
    """The coherence of two groups of sensors, their filters, and the minimum-power processor's response."""
    from streamproc.runners.studies.noise import study_group_coherence
    from streamproc.runners.studies.subject import Subject
    from streamproc.stages.group_coherence import GroupCoherence

    patterns = groups and [[each.strip() for each in group.split(",") if each.strip()] for group in groups]
    span, flags = span_of(start, end), {"band": band, "segment": segment, "groups": patterns, "filters": True}

    def study(settings: "Config") -> "Study":
        subject = Subject(settings, files, GroupCoherence, "group_coherence", stage, flags)
        return study_group_coherence(subject, span, frequency)

    run_study(config, files, output, study)


@app.command()
def kline(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    segment: Segment = None,
    stage: StageFlag = None,
) -> None:
    """Maximum-entropy wavenumber spectra along the straight arms, and the waves that they point to."""
    from streamproc.runners.studies.noise import study_kline
    from streamproc.runners.studies.subject import Subject
    from streamproc.stages.kline import Kline

    span, flags = span_of(start, end), {"band": band, "segment": segment, "spectra": True}
    run_study(config, files, output, lambda c: study_kline(Subject(c, files, Kline, "kline", stage, flags), span))


@app.command()
def mcf(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Also score it on the noise from this time.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="The end of that noise.")] = None,
    band: BandFlag = None,
    stage: StageFlag = None,
) -> None:
    """Design the chain's multichannel filter, save it, and score it on other noise."""
    from streamproc.runners.studies.filter_design import study_mcf
    from streamproc.runners.studies.subject import Subject
    from streamproc.stages.mcf import Mcf

    span = span_of(start, end)
    run_study(config, files, output, lambda c: study_mcf(Subject(c, files, Mcf, "mcf", stage), span, band))


@app.command()
def equalize(config: ConfigFile, files: Files = None, output: Output = None, stage: StageFlag = None) -> None:
    """Design the chain's equalizers from their reference event, and save them."""
    from streamproc.runners.studies.filter_design import study_equalize
    from streamproc.runners.studies.subject import Subject
    from streamproc.stages.equalize import Equalize

    run_study(config, files, output, lambda c: study_equalize(Subject(c, files, Equalize, "equalize", stage)))


@app.command()
def gain(
    config: ConfigFile, files: Files = None, output: Output = None, band: BandFlag = None, stage: StageFlag = None
) -> None:
    """The gain of a beam and of the optimum filter, predicted from an mcf stage's noise model. It needs no data."""
    from streamproc.runners.studies.filter_design import study_gain
    from streamproc.runners.studies.subject import Subject
    from streamproc.runners.survey import array_alone
    from streamproc.stages.mcf import Mcf

    def study(settings: "Config") -> "Study":
        if not (chosen := band or settings.first_option("band")):
            raise UserError("no stage has a band. Give one with --band.")
        modelled = (
            options.name for kind, options in settings.stages if kind is Mcf and getattr(options, "noise", None)
        )
        subject = Subject(settings, files, Mcf, "mcf", stage or next(modelled, None))
        return study_gain(subject, array_alone(settings, files or ()), chosen)

    run_study(config, files, output, study)


@app.command()
def noise_needed(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    loss: Annotated[
        float, typer.Option(min=0.001, max=100, metavar="DB", help="Short of the optimum.", callback=above_zero)
    ] = 1.0,
    confidence: Annotated[
        float, typer.Option(min=0.01, max=0.999999, help="A probability.", callback=above_zero)
    ] = 0.9,
    channels: Annotated[int | None, typer.Option(min=2, max=100_000, help="Default: the array's sensors.")] = None,
    resolution: Annotated[float | None, positive("The filter's. Default: the chain's mcf's.", "HZ")] = None,
) -> None:
    """How much noise a filter design needs, with the distributions of alpha and beta."""
    from streamproc.runners.studies.filter_design import study_noise_needed

    run_study(config, files, output, lambda c: study_noise_needed(c, files, loss, confidence, channels, resolution))
