"""The `analyze` commands that study noise and design filters."""

from functools import partial
from pathlib import Path
from typing import Annotated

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
    input_name: Annotated[
        str | None, typer.Option("--input", metavar="NAME", help="The output to show. Default: the unfiltered sensors.")
    ] = None,
) -> None:
    """The ground's power density at each sensor, beside the global noise models, and each pair's coherence."""
    from streamproc.studies.spectrum import study_spectrum

    run_study(
        config,
        files,
        output,
        partial(
            study_spectrum,
            files=files,
            span=span_of(start, end),
            name=stage,
            band=band,
            segment=segment,
            input_name=input_name,
        ),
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
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="A noise model in YAML, to compare with.")] = None,
) -> None:
    """The coherence of two groups of sensors, their filters, and the minimum-power processor's response."""
    from streamproc.studies.group_coherence import study_group_coherence

    patterns = [[each.strip() for each in group.split(",") if each.strip()] for group in groups] if groups else None
    run_study(
        config,
        files,
        output,
        partial(
            study_group_coherence,
            files=files,
            span=span_of(start, end),
            name=stage,
            band=band,
            segment=segment,
            groups=patterns,
            frequency=frequency,
            model=model,
        ),
    )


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
    from streamproc.studies.kline import study_kline

    run_study(
        config,
        files,
        output,
        partial(study_kline, files=files, span=span_of(start, end), name=stage, band=band, segment=segment),
    )


@app.command()
def dispersion(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Layers in YAML, whose curves are drawn.")] = None,
) -> None:
    """The phase velocity of the noise's Rayleigh and Love waves against frequency."""
    from streamproc.studies.dispersion import study_dispersion

    run_study(
        config, files, output, partial(study_dispersion, files=files, span=span_of(start, end), band=band, model=model)
    )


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
    from streamproc.studies.mcf import study_mcf

    run_study(config, files, output, partial(study_mcf, files=files, test=span_of(start, end), name=stage, band=band))


@app.command()
def equalize(config: ConfigFile, files: Files = None, output: Output = None, stage: StageFlag = None) -> None:
    """Design the chain's equalizers from their reference event, and save them."""
    from streamproc.studies.equalize import study_equalize

    run_study(config, files, output, partial(study_equalize, files=files, name=stage))


@app.command()
def gain(
    config: ConfigFile, files: Files = None, output: Output = None, band: BandFlag = None, stage: StageFlag = None
) -> None:
    """The gain of a beam and of the optimum filter, predicted from an mcf stage's noise model. It needs no data."""
    from streamproc.studies.gain import study_gain

    run_study(config, files, output, partial(study_gain, files=files, name=stage, band=band))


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
    from streamproc.studies.noise_needed import study_noise_needed

    run_study(
        config,
        files,
        output,
        partial(
            study_noise_needed,
            files=files,
            loss_db=loss,
            confidence=confidence,
            channels=channels,
            resolution=resolution,
        ),
    )
