"""The parts of the `detect` stage."""
