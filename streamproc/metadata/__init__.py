"""Station lists, epochs, gains and instrument responses."""
