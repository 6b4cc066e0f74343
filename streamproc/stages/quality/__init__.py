"""The `quality` stage."""

from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.stage import Quality

__all__ = ["Quality", "QualityOptions"]
