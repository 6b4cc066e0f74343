"""The parts of the `source_scan` stage."""
