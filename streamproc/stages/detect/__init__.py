"""The `detect` stage."""

from streamproc.stages.detect.options import DetectOptions
from streamproc.stages.detect.stage import Detect

__all__ = ["Detect", "DetectOptions"]
