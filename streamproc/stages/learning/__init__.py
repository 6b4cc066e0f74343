"""Shared by stages: filters that are adapted or designed on the data, and the files that keep them."""
