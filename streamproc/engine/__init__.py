"""Packets, ring buffers, blocks and the chain of stages."""
