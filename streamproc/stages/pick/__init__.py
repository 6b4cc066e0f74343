"""The `pick` stage: a single station's onset picker."""

from streamproc.stages.pick.stage import Pick, PickOptions

__all__ = ["Pick", "PickOptions"]
