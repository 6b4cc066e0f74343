"""The `kline` stage."""

from streamproc.stages.kline.stage import Kline, KlineOptions

__all__ = ["Kline", "KlineOptions"]
