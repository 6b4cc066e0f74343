"""The `daemon` section."""

from pydantic import Field

from streamproc.io.address import ListenAddress
from streamproc.options import Options, Seconds


class DaemonOptions(Options):
    """For `streamproc daemon`. A replay ignores it."""

    name: str | None = Field(None, min_length=1, max_length=64)
    """The array's name, in the metrics, the page and the alerts. `--name` overrides it."""
    checkpoint_every: Seconds = 60
    """Seconds between checkpoints. During a backfill they come as often as every second."""
    flush_every: float = Field(2, ge=0, le=1e6)
    """A miniSEED record that is not yet full is written at most this often, in seconds."""
    http: ListenAddress | None = None
    """HOST:PORT for the status page, `/status.json`, `/metrics` and `/healthz`. A port alone listens on loopback."""
    stall_after: Seconds | None = None
    """`/healthz` fails after this many seconds with no valid output. Default: twice `max_wait`, and at least 10."""
    keep_days: int | None = Field(None, ge=1)
    """Remove day files that are this many days older than the newest data. Default: keep them all."""
