"""The `mvdr` stage."""

from streamproc.stages.mvdr.options import MvdrOptions
from streamproc.stages.mvdr.stage import Mvdr

__all__ = ["Mvdr", "MvdrOptions"]
