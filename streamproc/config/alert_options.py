"""The `alerts` section."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from streamproc.catalog.located import EVENTS
from streamproc.catalog.provisional import EventStatus
from streamproc.io.secrets import Variable
from streamproc.options import Options, Positive, one_or_more

Variables = Annotated[list[Variable], BeforeValidator(one_or_more), Field(min_length=1)]
Names = Annotated[list[str], BeforeValidator(one_or_more), Field(min_length=1)]
Statuses = Annotated[list[EventStatus], BeforeValidator(one_or_more), Field(min_length=1)]


class ConditionOptions(Options):
    """A condition on one column. An undefined value meets none."""

    min: float | None = None
    """At least this. For an azimuth, the sector runs clockwise from `min` to `max`, through north if need be."""
    max: float | None = None
    """At most this."""
    one_of: Names | None = None
    """For a column of text."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.one_of is None) == (self.min is None and self.max is None):
            raise ValueError("give min, max or both for a number, or one_of for text")
        return self


class RuleOptions(Options):
    """A rule that raises alerts, on a `table`, on a `health`, or on sites that `agree`."""

    name: str = Field(min_length=1, max_length=100)
    """The alert's title. What has been sent is remembered under it."""
    table: str | None = None
    """An output with rows. Each row that meets `where` is an alert. In a network, `events` is the network's own."""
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
    sites: Names | None = None
    """In a network, the sites that it applies to. Default: each."""
    target: bool | Names = False
    """Only picks or events that bear one of these targets' names. `true` is any target."""
    status: Statuses | None = None
    """For a network's `events`, which of `provisional`, `revised`, `final` and `withdrawn` to send. Default: all."""
    count: int | None = Field(None, ge=2, le=10_000)
    """An alert only for this many detections or events `within` some seconds. The next takes as many again."""
    within: float | None = Field(None, gt=0, le=1e7)
    """Seconds of the data's time, for `count`."""
    agree: int | None = Field(None, ge=2)
    """An alert when picks at this many of a network's sites point to the `target`, and fit one origin time there."""
    lasting: float | None = Field(None, ge=0, le=1e7)
    """An alert once a signal has lasted this many seconds, again as it goes on, and when it ends. 0 is at its start."""
    repeat: float = Field(1800, gt=0, le=1e9)
    """Seconds of the data's time between the alerts of a `lasting` signal."""
    quiet: float = Field(120, ge=0, le=1e6)
    """Seconds with no row that end a `lasting` signal. For `agree`, picks this long after a source's are its coda."""

    @property
    def is_for_the_network(self) -> bool:
        """Whether in a network it watches the whole, and not each site by itself. The sites share one disk."""
        return bool(self.agree) or (not self.sites and (self.table == EVENTS or self.health == "disk"))

    @property
    def statuses(self) -> list[EventStatus]:
        return self.status or list(get_args(EventStatus))

    def is_for(self, site: str | None) -> bool:
        return not self.sites or site in self.sites

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if bool(self.table or self.agree) == bool(self.health):
            raise ValueError("give either a table or a health")
        if self.where and self.health:
            raise ValueError("`where` is for a table; a health takes a `limit`")
        if self.limit and self.health in (None, "stall"):
            raise ValueError(
                "`limit` is for sensors, lag and disk; a stall has daemon.stall_after, and a table `where`"
            )
        return self

    @model_validator(mode="after")
    def _check_trigger(self) -> Self:
        triggers = [key for key in ("count", "agree", "lasting") if getattr(self, key) is not None]
        if self.health and (extra := [*triggers, *(key for key in ("target", "status") if getattr(self, key))]):
            raise ValueError(f"`{extra[0]}` is not for a health")
        if len(triggers) > 1:
            raise ValueError(f"`{triggers[0]}` and `{triggers[1]}` need a rule each")
        if (self.count is None) != (self.within is None):
            raise ValueError("give count and within together, as in {count: 5, within: 600} for 5 in 10 minutes")
        if self.agree and not self.target:
            raise ValueError("sites agree on a place. Give a `target`, or `target: true` for any")
        if self.agree and (self.table not in (None, "arrivals") or self.status):
            raise ValueError("`agree` is about the network's picks; take out `table` and `status`")
        if self.status == ["withdrawn"]:
            raise ValueError("only an event that has had an alert is withdrawn; add `provisional` to `status`")
        for key, applies in (("repeat", self.lasting is not None), ("quiet", self.lasting is not None or self.agree)):
            if not applies and getattr(self, key) != RuleOptions.model_fields[key].default:
                raise ValueError(f"`{key}` is for a rule with `lasting`; the pause between messages is `every`")
        return self


class AlertsOptions(Options):
    """Messages from `streamproc daemon`, sent through Apprise. A replay sends none, and can list them."""

    to_env: Variables | None = None
    """Environment variables, each of which holds one or more Apprise URLs. A replay needs none."""
    rules: list[RuleOptions] = Field(min_length=1)
    """What to send an alert for."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [rule.name for rule in self.rules]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two rules are called '{repeated[0]}'; give each its own name")
        return self
