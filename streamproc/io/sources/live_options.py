"""The options that every live source has."""

from pydantic import Field

from streamproc.options import Options, Seconds


class LiveOptions(Options):
    """How long a daemon waits for data that are missing, and how far ahead they may be dated."""

    max_wait: Seconds = 120
    """Seconds for which a silent channel, or a missing packet, holds up the others."""
    max_lag: Seconds | None = None
    """A channel that is further behind the array than this, in seconds, and is not catching up, counts as silent.
    Default: 300, or `max_wait` if that is more."""
    max_ahead: float = Field(60, gt=0, le=1e10)
    """Data that are dated further ahead of the host's clock than this, in seconds, do not move the stream."""

    @property
    def longest_lag(self) -> float:
        return self.max_lag or max(300, self.max_wait)
