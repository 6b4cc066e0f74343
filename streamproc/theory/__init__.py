"""Pure functions: filter design, signal and noise models, statistics."""
