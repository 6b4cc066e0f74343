"""The `analyze` commands that treat the stations as a network."""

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
    command_group,
    positive,
    span_of,
    time_of,
)
from streamproc.errors import UserError

app = command_group()

Latitude = Annotated[float | None, typer.Option(help="The event's, degrees. Default: the stage's steer.")]
Longitude = Annotated[float | None, typer.Option(help="The event's, degrees. Default: the stage's steer.")]
Onset = Annotated[
    str | None,
    typer.Option("--time", metavar="TIME", help="About when it reaches the centre. Default: the strongest arrival."),
]
Origin = Annotated[str | None, typer.Option(metavar="TIME", help="Its origin time, in place of --time.")]
Wavelet = Annotated[float | None, positive("The wavelet's length. Default: 8 / the bandwidth.", "SECONDS")]
MaxLag = Annotated[float | None, positive("The largest time correction. Default: a third of the window.", "SECONDS")]


@app.command()
def corrections(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    stage: StageFlag = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    depth: Annotated[float | None, typer.Option(help="The event's, km. Default: the stage's steer.")] = None,
    time: Onset = None,
    origin: Origin = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    window: Wavelet = None,
    max_lag: MaxLag = None,
) -> None:
    """Station corrections, polarities and weights, by cross-correlation on a reference event."""
    from streamproc.studies.common.arrival import Request
    from streamproc.studies.corrections import study_corrections

    if time is not None and origin is not None:
        raise UserError("give either --time or --origin.")
    request = Request(
        files=files,
        span=span_of(start, end),
        stage=stage,
        source=_given(latitude=latitude, longitude=longitude, depth=depth),
        time=time_of(time, "--time"),
        origin=time_of(origin, "--origin"),
        band=band,
        window=window,
        max_lag=max_lag,
    )
    run_study(config, files, output, partial(study_corrections, request=request))


@app.command()
def depth(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    stage: StageFlag = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    time: Onset = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    window: Wavelet = None,
    max_lag: MaxLag = None,
    max_depth: Annotated[float, typer.Option(metavar="KM", help="The deepest trial.")] = 700,
) -> None:
    """An event's depth from the echoes of its P or PKP, and the complexity of its coda."""
    from streamproc.studies.common.arrival import Request
    from streamproc.studies.depth import study_depth

    if not 10 <= max_depth <= 800:
        raise UserError(f"--max-depth must be from 10 to 800 km, not {max_depth:g}.")
    request = Request(
        files=files,
        span=span_of(start, end),
        stage=stage,
        source=_given(latitude=latitude, longitude=longitude),
        time=time_of(time, "--time"),
        origin=None,
        band=band,
        window=window,
        max_lag=max_lag,
    )
    run_study(config, files, output, partial(study_depth, request=request, max_depth=max_depth))


@app.command()
def source_scan(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    stage: StageFlag = None,
    start: Start = None,
    end: End = None,
) -> None:
    """Run the chain's source_scan, and draw the map of each event that it finds."""
    from streamproc.studies.source_scan import study_source_scan

    run_study(config, files, output, partial(study_source_scan, files=files, span=span_of(start, end), name=stage))


@app.command()
def global_scan(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    band: BandFlag = None,
    grid_step: Annotated[float, typer.Option(metavar="DEGREES", help="Between nodes.")] = 1,
    depth: Annotated[float, typer.Option(metavar="KM", help="Of every node.")] = 33,
    phase: Annotated[str, typer.Option(help="TauP's name for the phase.")] = "P",
    model: Annotated[str, typer.Option(help="TauP's earth model.")] = "ak135",
    corrections: Annotated[Path | None, typer.Option(metavar="FILE", help="Station corrections.")] = None,
) -> None:
    """Long-period P power from every place on the globe, as a map."""
    from streamproc.studies.global_scan import study_global_scan

    flags = {"grid_step": grid_step, "depth": depth, "phase": phase, "model": model, "corrections": corrections or {}}
    run_study(
        config, files, output, partial(study_global_scan, files=files, span=span_of(start, end), band=band, flags=flags)
    )


def _given(**flags: float | None) -> dict[str, float]:
    return {key: value for key, value in flags.items() if value is not None}
