"""Dask workers: starting them, alone or as a scheduler's jobs, and stopping them."""
