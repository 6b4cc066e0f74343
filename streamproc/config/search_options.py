"""The `network.search` section."""

from pydantic import Field

from streamproc.options import Options


class SearchOptions(Options):
    """The second search."""

    false_rate: float = Field(0.01, ge=1e-4, le=0.2)
    """The share of searches of noise alone that give a pick."""
