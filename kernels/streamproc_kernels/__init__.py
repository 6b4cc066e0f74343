"""Numba kernels. They take and fill C-contiguous arrays, and know nothing of time, files or configuration.

Every output sample is computed by the same operations in the same order wherever it falls in an array.
That is what makes results independent of the block size, so no kernel uses fast-math.
"""
