"""The `output.plot` section."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from streamproc.options import Options, Seconds, Time, one_or_more


class PlotOptions(Options):
    """A picture of the sensors and the traces, written as `traces.png` at the end of a replay."""

    title: str = ""
    """Stands above the picture."""
    start: Time | None = None
    """Default: the start of the run."""
    duration: Seconds = 120
    """Seconds shown."""
    columns: dict[str, Annotated[list[str], BeforeValidator(one_or_more), Field(min_length=1)]] = {}
    """Traces to compare on one scale, under a heading each. Default: all that are written."""
    marks: dict[str, Time] = {}
    """Times to mark, each under a label."""
