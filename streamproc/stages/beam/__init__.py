"""The `beam` stage."""

from streamproc.stages.beam.stage import Beam, BeamOptions

__all__ = ["Beam", "BeamOptions"]
