"""The `source_scan` stage: detection and location by back-projection, the source-scanning method."""

from streamproc.stages.source_scan.options import SourceScanOptions
from streamproc.stages.source_scan.stage import SourceScan

__all__ = ["SourceScan", "SourceScanOptions"]
