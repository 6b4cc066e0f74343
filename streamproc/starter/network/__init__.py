"""`init --network`: the arrays and single stations of some recordings, and one configuration for them all."""
