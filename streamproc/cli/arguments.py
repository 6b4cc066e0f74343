"""Arguments that several commands share."""

import math
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from streamproc.errors import UserError
from streamproc.times import EARLIEST, LATEST, parse_time


class WaveKind(Enum):
    """The values of `--kind`."""

    SEISMIC = "seismic"
    INFRASOUND = "infrasound"


def above_zero(parameter: typer.CallbackParam, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise UserError(f"{parameter.opts[0]} must be a positive number, not {value:g}.")
    return value


def positive(description: str, metavar: str | None = None) -> Any:
    """Return a flag that takes a finite number above zero."""
    return typer.Option(metavar=metavar, help=description, callback=above_zero)


def _two_corners(band: tuple[float, float] | None) -> tuple[float, float] | None:
    if band and not 0 < band[0] < band[1] < math.inf:
        raise UserError("--band takes two frequencies above zero, the lower first.")
    return band


def band_flag(description: str) -> Any:
    return typer.Option(metavar="LOW HIGH", help=description, callback=_two_corners)


ConfigFile = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The YAML configuration. FILE:SITE is one site of a network's.")
]
Files = Annotated[list[Path] | None, typer.Argument(help="Recordings that replace the configured source.")]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="Replaces output.directory.")]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out data before this time (UTC).")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out data from this time on.")]
Threads = Annotated[int, typer.Option(min=1, max=1024, help="Threads to use. Results do not depend on it.")]
BandFlag = Annotated[tuple[float, float] | None, band_flag("Hz. Default: the chain's.")]
StageFlag = Annotated[str | None, typer.Option(metavar="NAME", help="The stage to use. Default: the first that suits.")]


class _WholeSummaries(TyperGroup):
    """Lists each command with its first paragraph, which would otherwise be cut off at the line's end."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = [(name, " ".join((each.help or "").split("\n\n")[0].split())) for name, each in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(rows)


def command_group() -> typer.Typer:
    return typer.Typer(
        cls=_WholeSummaries,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def span_of(start: str | None, end: str | None) -> tuple[int, int]:
    first, last = time_of(start, "--start"), time_of(end, "--end")
    return EARLIEST if first is None else first, LATEST if last is None else last


def time_of(text: str | None, flag: str) -> int | None:
    try:
        return None if text is None else min(max(parse_time(text), EARLIEST), LATEST)
    except ValueError as error:
        raise UserError(f"{flag}: {error}.") from None
