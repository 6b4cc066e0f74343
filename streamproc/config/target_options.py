"""The `targets` section."""

from typing import Annotated

from pydantic import AfterValidator, Field

from streamproc.options import Options


class TargetOptions(Options):
    """A place that is watched, such as a volcano, a test site or a quarry."""

    name: str = Field(min_length=1, max_length=64)
    """What picks, events and alerts call it."""
    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-180, le=360)
    """Degrees east."""
    radius_km: float = Field(10, gt=0, le=5000)
    """The size of the place itself. The error of a pick or an event is added to it."""


def _named_apart(targets: list[TargetOptions]) -> list[TargetOptions]:
    names = [target.name for target in targets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two targets are called '{repeated[0]}'; give each its own name")
    return targets


Targets = Annotated[list[TargetOptions], Field(max_length=1000), AfterValidator(_named_apart)]
