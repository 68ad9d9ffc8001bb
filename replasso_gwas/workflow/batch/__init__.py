"""Several traits in one command, in this process or on Dask workers."""
