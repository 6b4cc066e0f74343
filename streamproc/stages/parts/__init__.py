"""Pieces that several stages share."""
