"""Runners join a source, the engine and sinks."""
