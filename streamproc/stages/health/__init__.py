"""The parts of the `quality` stage."""
