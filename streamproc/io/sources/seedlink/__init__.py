"""The `seedlink` source: its options, one connection, and the feed that keeps connections up."""

from streamproc.io.sources.seedlink.options import SeedlinkOptions

__all__ = ["SeedlinkOptions"]
