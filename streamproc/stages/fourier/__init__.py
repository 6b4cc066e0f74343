"""Shared by stages: sliding spectra, their averages, and the way back to a trace."""
