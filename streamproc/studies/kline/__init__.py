"""`analyze kline`."""

from streamproc.studies.kline.study import study_kline

__all__ = ["study_kline"]
