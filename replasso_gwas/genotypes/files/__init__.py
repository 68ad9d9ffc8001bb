"""Matrices that are read from files block by block, here or on Dask workers."""
