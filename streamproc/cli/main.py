"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import gc
import math
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from streamproc.errors import UserError
from streamproc.times import EARLIEST, LATEST, parse_time
from streamproc.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML configuration.")]
Files = Annotated[list[Path] | None, typer.Argument(help="Recordings that replace the configured source.")]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="Replaces output.directory.")]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out data before this time (UTC).")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out data from this time on.")]
Threads = Annotated[int, typer.Option(min=1, max=1024, help="Stages side by side run on this many.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streamproc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A streaming processor for seismic and infrasound arrays."""


@app.command()
def replay(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    start: Start = None,
    end: End = None,
    block: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Data handled at once. Results do not depend on it."),
    ] = None,
    threads: Threads = 1,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run's output.")] = False,
) -> None:
    """Run the chain over recordings or a synthetic scene."""
    from streamproc.cli import display
    from streamproc.runners.plan import Plan
    from streamproc.runners.record import collecting_warnings
    from streamproc.runners.replay import FolderOutput, Replay

    if block is not None and not 0 < block < math.inf:
        raise UserError(f"--block must be a positive number of seconds, not {block:g}.")
    span = (_time(start, "--start", EARLIEST), _time(end, "--end", LATEST))
    began = time.monotonic()
    with collecting_warnings() as warnings:
        plan = Plan(config, files or (), span=span, block=block)
        folder = FolderOutput(plan, output)
        with display.progress_bar(warnings) as progress:
            record = folder.write(Replay(plan, threads, progress), overwrite, warnings)
    display.show_summary(record, folder, time.monotonic() - began)


@app.command()
def check(config: ConfigFile, files: Files = None) -> None:
    """Check a configuration against its data, and list sensors, stages, outputs and latency."""
    from streamproc.cli import display
    from streamproc.runners.plan import Plan
    from streamproc.runners.record import collecting_warnings
    from streamproc.runners.replay import FolderOutput

    with collecting_warnings() as warnings:
        plan = Plan(config, files or ())
        FolderOutput(plan)
    display.show_plan(plan, warnings)


def _time(text: str | None, flag: str, default: int) -> int:
    try:
        return default if text is None else min(max(parse_time(text), EARLIEST), LATEST)
    except ValueError as error:
        raise UserError(f"{flag}: {error}.") from None


def main() -> None:
    gc.set_threshold(100_000)  # Importing Numba makes many objects and no garbage.
    try:
        app(prog_name="streamproc")
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UserError) else 1)
