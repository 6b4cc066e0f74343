"""The options of a live feed."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from streamproc.array.selection import is_wanted
from streamproc.io.address import Address
from streamproc.io.secrets import Variable
from streamproc.io.sources.fdsn import FdsnOptions
from streamproc.io.sources.live_options import LiveOptions
from streamproc.io.sources.plugins.discovery import installed
from streamproc.io.sources.sds import SdsOptions
from streamproc.options import ConfigPath, Options, Patterns, Seconds, one_or_more


def _as_given(addresses: list[str]) -> str | list[str]:
    return addresses[0] if len(addresses) == 1 else addresses


class AccessOptions(Options):
    """How to reach a server, and with which credentials."""

    address: Annotated[list[Address], BeforeValidator(one_or_more), Field(min_length=1), PlainSerializer(_as_given)]
    """HOST:PORT, or a list of servers with the same data, which are tried in turn."""
    protocol: int | None = Field(None, ge=3, le=4)
    """3 or 4. Default: the latest that the server has."""
    tls: bool | None = None
    """Default: on port 18500, or with `ca_file`."""
    ca_file: ConfigPath | None = None
    """The certificate of a private authority, in PEM, to trust in place of the system's."""
    user: str | None = Field(None, pattern=r"^[!-~]+$")
    """The user's name, with `password_env`. Authentication needs protocol 4."""
    password_env: Variable | None = None
    """The environment variable that holds the password."""
    token_env: Variable | None = None
    """The environment variable that holds a JSON Web Token, in place of a user and a password."""

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if (self.user is None) != (self.password_env is None) or (self.user and self.token_env):
            raise ValueError("give both user and password_env, or else token_env alone")
        if self.protocol == 3 and (self.user or self.token_env):
            raise ValueError("protocol 3 has no authentication; leave out `protocol`")
        if self.ca_file and self.tls is False:
            raise ValueError("ca_file needs TLS; leave out `tls`")
        return self


class ServerOptions(AccessOptions):
    """A server for some of the array's channels. It takes no credentials from the source's."""

    channels: Patterns
    """As for `array.channels`."""


class SeedlinkOptions(LiveOptions, AccessOptions):
    """A live feed, for `streamproc daemon`."""

    type: Literal["seedlink"]
    servers: list[ServerOptions] = []
    """Further servers. A channel comes from the first that names it, or else from `address`."""
    timeout: Seconds | None = None
    """Seconds without data or an answer to a keepalive before reconnecting. Default: half of `max_wait`, 3 to 30."""
    buffer: Seconds | None = None
    """Seconds of data held while waiting. Beyond it, whatever is behind is given up. Default: 6 hours or 256 MB."""
    backfill: Annotated[FdsnOptions | SdsOptions, Field(discriminator="type")] | None = None
    """An `fdsn` or `sds` source with no start or end. It is asked for what a server no longer holds."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_plugin_as_backfill(cls, data: Any) -> Any:
        backfill = data.get("backfill") if isinstance(data, dict) else None
        name = str(backfill.get("type")).lower() if isinstance(backfill, dict) else None
        if name not in (None, "fdsn", "sds") and (plugin := installed("source").get(str(name))):
            raise ValueError(f"backfill must be an fdsn or sds source. The {plugin} is for finite runs, such as replay")
        return data

    @model_validator(mode="after")
    def _check_backfill(self) -> Self:
        if self.backfill and (self.backfill.start, self.backfill.end) != (None, None):
            raise ValueError("backfill takes no start or end: it is asked for whatever is missing")
        return self

    @property
    def patience(self) -> float:
        return self.timeout or min(max(self.max_wait / 2, 3), 30)

    def share(self, channels: Iterable[str]) -> list[tuple[AccessOptions, list[str]]]:
        """Return each server, the source's own last, with those of the channels that are its to give."""
        shares: list[tuple[AccessOptions, list[str]]] = [(server, []) for server in (*self.servers, self)]
        for channel in channels:
            named = (n for n, server in enumerate(self.servers) if is_wanted(channel, server.channels))
            shares[next(named, -1)][1].append(channel)
        return shares
