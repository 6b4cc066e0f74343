"""The `analyze` commands that treat the stations as a network."""

from pathlib import Path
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
    command_group,
    positive,
    span_of,
    time_of,
)
from streamproc.errors import UserError

if TYPE_CHECKING:
    from streamproc.runners.studies.arrival import Request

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
    from streamproc.runners.studies.arrival import Arrival
    from streamproc.runners.studies.corrections import study_corrections

    source = {"latitude": latitude, "longitude": longitude, "depth": depth}
    request = _request(files, span_of(start, end), stage, source, time, origin, band, window, max_lag)
    run_study(config, files, output, lambda settings: study_corrections(Arrival(settings, request)))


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
    """An event's depth from pP and sP, and the complexity of its P coda."""
    from streamproc.runners.studies.depth import study_depth

    if not 10 <= max_depth <= 800:
        raise UserError(f"--max-depth must be from 10 to 800 km, not {max_depth:g}.")
    source = {"latitude": latitude, "longitude": longitude}
    request = _request(files, span_of(start, end), stage, source, time, None, band, window, max_lag)
    run_study(config, files, output, lambda settings: study_depth(settings, request, max_depth))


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
    from streamproc.runners.studies.source_scan import study_source_scan

    span = span_of(start, end)
    run_study(config, files, output, lambda settings: study_source_scan(settings, files, span, stage))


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
    from streamproc.options import validate
    from streamproc.runners.studies.global_scan import study_global_scan
    from streamproc.stages.scanning.options import SourceScanOptions

    span = span_of(start, end)
    whole = {"type": "source_scan", "name": "global-scan", "latitude": [-90, 90], "longitude": [-180, 180]}
    given = {"grid_step": grid_step, "depth": depth, "phase": phase, "model": model, "corrections": corrections or {}}
    try:
        grid = validate(SourceScanOptions, whole | given)
    except UserError as error:
        raise UserError(f"--{str(error.place[0]).replace('_', '-')}: {error.message}") from None
    run_study(config, files, output, lambda settings: study_global_scan(settings, files, span, band, grid))


def _request(
    files: list[Path] | None,
    span: tuple[int, int],
    stage: str | None,
    source: dict[str, float | None],
    time: str | None,
    origin: str | None,
    band: tuple[float, float] | None,
    window: float | None,
    max_lag: float | None,
) -> "Request":
    from streamproc.runners.studies.arrival import Request

    if time is not None and origin is not None:
        raise UserError("give either --time or --origin.")
    given = {key: value for key, value in source.items() if value is not None}
    return Request(
        files, span, stage, given, time_of(time, "--time"), time_of(origin, "--origin"), band, window, max_lag
    )
