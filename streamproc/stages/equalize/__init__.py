"""The `equalize` stage."""

from streamproc.stages.equalize.stage import Equalize, EqualizeOptions

__all__ = ["Equalize", "EqualizeOptions"]
