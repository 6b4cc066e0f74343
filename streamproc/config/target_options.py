"""The `targets` section."""

from typing import Annotated

from pydantic import AfterValidator, Field

from streamproc.catalog.target_names import SEPARATOR
from streamproc.options import Options


def _plain(name: str) -> str:
    # The names of two targets share a cell, and a table's writer marks a cell that begins like a formula.
    if SEPARATOR in name or not name.isprintable() or name != name.strip() or name.startswith(tuple("=+-@")):
        raise ValueError(f"a target's name is one line with no '{SEPARATOR}', that begins with no space, =, +, - or @")
    return name


class TargetOptions(Options):
    """A place that is watched, such as a volcano, a test site or a quarry."""

    name: Annotated[str, AfterValidator(_plain)] = Field(min_length=1, max_length=64)
    """What picks, events and alerts call it."""
    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-180, le=360)
    """Degrees east."""
    radius_km: float = Field(10, gt=0, le=5000)
    """The size of the place itself. The error of a pick or an event is added to it."""
    max_error_km: float | None = Field(None, gt=0, le=20000)
    """An event whose ellipse has a longer half axis does not bear the name. Default: 50 radii, from 100 to 1,000 km."""


def _named_apart(targets: list[TargetOptions]) -> list[TargetOptions]:
    names = [target.name for target in targets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two targets are called '{repeated[0]}'; give each its own name")
    return targets


Targets = Annotated[list[TargetOptions], Field(max_length=1000), AfterValidator(_named_apart)]
