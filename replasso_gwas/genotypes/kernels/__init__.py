"""The compiled loops over genotypes, and the cache of their machine code."""
