"""`streamproc compare`."""

from streamproc.studies.compare.study import CompareOptions, compare

__all__ = ["CompareOptions", "compare"]
