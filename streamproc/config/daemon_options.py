"""The `daemon` section."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from streamproc.io.address import Host, ListenAddress
from streamproc.options import Options, Seconds, one_or_more


class DaemonOptions(Options):
    """The settings of `streamproc daemon`. A replay ignores them."""

    name: str | None = Field(None, min_length=1, max_length=64)
    """The array's or the network's name, in the metrics, the page and the alerts. `--name` overrides it."""
    checkpoint_every: Seconds = 60
    """Seconds between checkpoints. During a backfill they come as often as every second."""
    flush_every: float = Field(2, ge=0, le=1e6)
    """A miniSEED record that is not yet full is written at most this often, in seconds.
    In a network with no `output.datalink` the default is `checkpoint_every`."""
    http: ListenAddress | None = None
    """HOST:PORT for the status page, `/status.json`, `/metrics` and `/healthz`. A port alone listens on loopback."""
    http_hosts: Annotated[list[Host], BeforeValidator(one_or_more)] = []
    """Further names by which the status server may be asked for, such as a proxy's. `*` is a wildcard."""
    stall_after: Seconds | None = None
    """`/healthz` fails after this many seconds with no valid output. Default: twice `max_wait`, and at least 10."""
    connections: int = Field(4, ge=1, le=10_000)
    """The most connections on which a network's sites stream from one SeedLink server. Beyond it they share."""
    keep_days: int | None = Field(None, ge=1)
    """Remove day files that are this many days older than both the newest data and the host's clock.
    Default: keep them all."""
