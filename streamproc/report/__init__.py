"""Plots and static pages that show a run."""
