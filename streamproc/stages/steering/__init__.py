"""Shared by stages: pointing the array at one wave, at several, or at a grid of them."""
