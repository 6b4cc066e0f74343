"""The `sites` and `network` sections."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from streamproc.array.selection import ArrayOptions
from streamproc.config.search_options import SearchOptions
from streamproc.location.earth import Earth
from streamproc.location.network.associator import NetworkSettings
from streamproc.location.network.tuning import ACOUSTIC, SEISMIC
from streamproc.location.source_grid import Crust
from streamproc.location.travel_times import DEFAULT_MODEL
from streamproc.location.tuning import TUNING
from streamproc.options import ConfigPath, Options, switch


class SiteOptions(ArrayOptions):
    """An array or a single station, under its name. It takes every key of `array` too, in place of the shared one."""

    chain: Any = None
    """Its stages, or the name of one of the file's `chains`. Default: the file's `chain`."""
    source: dict[str, Any] | None = None
    """With a `type`, its own source. Without, keys that replace those of the file's, such as `address`."""
    picks: str | None = None
    """The table whose picks go to the associator. Default: `arrivals`, or else its first table of picks."""
    follow: ConfigPath | None = None
    """The output directory of a daemon or replay that runs on its own. Such a site takes no key but `picks`."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.follow and (others := self.model_fields_set - {"follow", "picks"}):
            raise ValueError(f"a site that is followed has its own configuration; take out '{min(others)}'")
        if not isinstance(self.chain, str | list | None):
            raise ValueError("`chain` is a list of stages, or the name of one of `chains`")
        if self.site:
            raise ValueError("a site's name is its key in `sites`; take out 'site'")
        return self


class NetworkOptions(Options):
    """The associator of the sites' picks."""

    model: str = DEFAULT_MODEL
    """TauP's earth model."""
    p_velocity: float | None = Field(None, ge=1, le=15)
    """km/s, of the direct P wave from a local event. Default: the model's crust."""
    s_velocity: float | None = Field(None, ge=0.2, le=10)
    """km/s, of its direct S wave. Default: `p_velocity` / 1.73."""
    depth: float | None = Field(None, ge=0, le=TUNING.deepest_km)
    """km, at which every earthquake is held. Default: free."""
    window: float = Field(SEISMIC.window, ge=1, le=SEISMIC.memory / 4)
    """Seconds within which an earthquake's first P and S reach the sites. The wait for a final event grows with it."""
    sound_window: float = Field(ACOUSTIC.window, ge=60, le=ACOUSTIC.memory / 4)
    """Seconds within which a sound reaches the sites: 4 for each km is enough. A final event waits for two of them."""
    max_delay: float = Field(7200, ge=0, le=1e6)
    """Live, final events wait for a site until it is this many seconds behind the others."""
    patience: float | None = Field(None, gt=0, le=1e6)
    """Seconds of the host's time that a site beyond `max_delay` has, to show that it is catching up.
    Default: its `max_wait` and twice its `checkpoint_every`, and at least 30."""
    search: Annotated[SearchOptions | None, BeforeValidator(switch)] = SearchOptions()
    """The second search, at the sites that have no pick of an event. `false` turns it off."""

    @model_validator(mode="after")
    def _s_is_slower(self) -> Self:
        if self.s_velocity and not (self.p_velocity and self.p_velocity > 1.1 * self.s_velocity):
            raise ValueError("s_velocity needs a p_velocity that is well above it. Both are in km/s")
        return self

    def settings(self) -> NetworkSettings:
        p, s = self.p_velocity, self.s_velocity
        crust = Crust(p, s or p / TUNING.vp_over_vs) if p else None
        return NetworkSettings(Earth(self.model, crust), self.depth, self.window, self.sound_window)
