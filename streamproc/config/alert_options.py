"""The `alerts` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streamproc.io.secrets import Variable
from streamproc.options import Options, Positive, one_or_more

Variables = Annotated[list[Variable], BeforeValidator(one_or_more), Field(min_length=1)]


class ConditionOptions(Options):
    """A condition on one column. An undefined value meets none."""

    min: float | None = None
    """At least this. For an azimuth, the sector runs clockwise from `min` to `max`, through north if need be."""
    max: float | None = None
    """At most this."""
    one_of: Annotated[list[str], BeforeValidator(one_or_more), Field(min_length=1)] | None = None
    """For a column of text."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.one_of is None) == (self.min is None and self.max is None):
            raise ValueError("give min, max or both for a number, or one_of for text")
        return self


class RuleOptions(Options):
    """A rule that raises alerts, on either a `table` or a `health`."""

    name: str = Field(min_length=1, max_length=100)
    """The alert's title. What has been sent is remembered under it."""
    table: str | None = None
    """An output with rows. Each row that meets `where` is an alert."""
    where: dict[str, ConditionOptions] = {}
    """A condition for each of some columns. All must be met."""
    health: Literal["stall", "sensors", "lag", "disk"] | None = None
    """An alert when this fault begins, and another when it is over."""
    limit: Positive | None = None
    """The fewest live `sensors` (default: `array.min_channels`), the longest `lag` in seconds (`source.max_lag`), or
    the least free `disk` in GB (1)."""
    message: str = Field("", max_length=2000)
    """Text that stands first in the alert, as it is."""
    every: float = Field(60, ge=0, le=1e7)
    """The rule sends at most once in this many seconds. Rows that come meanwhile are sent together."""
    to_env: Variables | None = None
    """In place of the section's."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.table is None) == (self.health is None):
            raise ValueError("give either a table or a health")
        if self.where and not self.table:
            raise ValueError("`where` is for a table; a health takes a `limit`")
        if self.limit and self.health in (None, "stall"):
            raise ValueError(
                "`limit` is for sensors, lag and disk; a stall has daemon.stall_after, and a table `where`"
            )
        return self


class AlertsOptions(Options):
    """Messages from `streamproc daemon`, sent through Apprise. A replay sends none."""

    to_env: Variables
    """Environment variables, each of which holds one or more Apprise URLs."""
    rules: list[RuleOptions] = Field(min_length=1)
    """What to send an alert for."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [rule.name for rule in self.rules]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two rules are called '{repeated[0]}'; give each its own name")
        return self
