"""The `fk` stage."""

from streamproc.stages.fk.stage import Fk, FkOptions

__all__ = ["Fk", "FkOptions"]
