"""Mathematics that several stages or studies share, as pure functions."""
