"""The `network.search` section."""

from pydantic import Field

from streamproc.options import Options


class SearchOptions(Options):
    """The second search, where and when an event's wave must be at each site that has no pick of it."""

    false_rate: float = Field(0.01, ge=1e-4, le=0.2)
    """The share of searches of noise alone that give a pick."""
