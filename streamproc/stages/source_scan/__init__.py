"""The `source_scan` stage."""

from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.stage import SourceScan

__all__ = ["SourceScan", "SourceScanOptions"]
