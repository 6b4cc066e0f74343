"""`analyze depth`."""

from streamproc.studies.depth.study import study_depth

__all__ = ["study_depth"]
