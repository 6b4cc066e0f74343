"""`analyze dispersion`."""

from streamproc.studies.dispersion.study import study_dispersion

__all__ = ["study_dispersion"]
