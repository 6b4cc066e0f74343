"""The `pmcc` stage."""

from streamproc.stages.pmcc.stage import Pmcc, PmccOptions

__all__ = ["Pmcc", "PmccOptions"]
