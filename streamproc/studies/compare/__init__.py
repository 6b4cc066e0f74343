"""`streamproc compare`."""

from streamproc.studies.compare.expectation import CompareOptions
from streamproc.studies.compare.study import compare

__all__ = ["CompareOptions", "compare"]
