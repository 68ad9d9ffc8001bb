"""Genotypes in memory: packed calls, dosages and dense arrays. Each is a `matrix.Block`."""
