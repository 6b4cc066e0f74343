"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from streamproc.errors import UserError
from streamproc.times import EARLIEST, LATEST, parse_time

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML configuration.")]
Files = Annotated[list[Path] | None, typer.Argument(help="Recordings that replace the configured source.")]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="Replaces output.directory.")]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out data before this time (UTC).")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out data from this time on.")]
Threads = Annotated[int, typer.Option(min=1, max=1024, help="Threads to use. Results do not depend on it.")]
BandFlag = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Hz. Default: the chain's.")]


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
    return _time(start, "--start", EARLIEST), _time(end, "--end", LATEST)


def _time(text: str | None, flag: str, default: int) -> int:
    try:
        return default if text is None else min(max(parse_time(text), EARLIEST), LATEST)
    except ValueError as error:
        raise UserError(f"{flag}: {error}.") from None


def check_positive(value: float | None, flag: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise UserError(f"{flag} must be a positive number, not {value:g}.")


def check_band(band: tuple[float, float] | None) -> None:
    if band and not 0 < band[0] < band[1] < math.inf:
        raise UserError("--band takes two frequencies above zero, the lower first.")
