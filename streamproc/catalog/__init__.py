"""Picks, associations, origins and magnitudes; edits; reading a run; exchange formats."""
