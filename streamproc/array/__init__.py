"""Geometry, station metadata and steering."""
