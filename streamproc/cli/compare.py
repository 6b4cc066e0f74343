"""`streamproc compare`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.arguments import WaveKind, positive, span_of
from streamproc.errors import UserError


def compare(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The output of a replay, a daemon or locate.")],
    reference: Annotated[
        Path, typer.Argument(metavar="REFERENCE", help="Events or arrivals: CSV, what ObsPy reads, or another run.")
    ],
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: the run's.")] = None,
    bulletin: Annotated[
        str | None, typer.Option(metavar="NAME", help="The picks to score. Default: those that events are made of.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Score only from this time (UTC).")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Score only up to this time.")] = None,
    min_magnitude: Annotated[float | None, typer.Option(help="A smaller event does not count as missed.")] = None,
    max_distance: Annotated[float | None, positive("A farther event does not count as missed.", "DEGREES")] = None,
    tolerance: Annotated[
        float | None, positive("How early or late a pick may be. Default: by the phase.", "SECONDS")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="In a list of arrivals, the station that is this array.")
    ] = None,
    kind: Annotated[
        WaveKind | None, typer.Option(case_sensitive=False, help="The waves to predict. Default: by the sensors.")
    ] = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="TauP's earth model.")] = "ak135",
    automatic: Annotated[
        bool, typer.Option("--automatic", help="Score the run's own bulletin, with no edits.")
    ] = False,
) -> None:
    """Score a run's picks and events against a catalogue."""
    from streamproc.cli.display import show_study
    from streamproc.runners.record import collecting_warnings
    from streamproc.studies import compare as study

    if min_magnitude is not None and not math.isfinite(min_magnitude):
        raise UserError(f"--min-magnitude must be a number, not {min_magnitude:g}.")
    options = study.CompareOptions(
        bulletin=bulletin,
        span=span_of(start, end),
        min_magnitude=min_magnitude,
        max_distance=max_distance,
        tolerance=tolerance,
        station=station,
        is_acoustic=kind and kind is WaveKind.INFRASOUND,
        model=model,
        automatic=automatic,
    )
    with collecting_warnings() as warnings:
        result = study.compare(directory, reference, options)
        warnings.messages[:] = dict.fromkeys(warnings.messages)  # A damaged day is met more than once.
        show_study(result, result.write(output or directory), warnings)
