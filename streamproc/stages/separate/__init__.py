"""The `separate` stage."""

from streamproc.stages.separate.stage import Separate, SeparateOptions

__all__ = ["Separate", "SeparateOptions"]
