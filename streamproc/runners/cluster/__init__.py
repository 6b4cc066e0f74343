"""Replaying an archive in shards, on a Dask cluster."""
