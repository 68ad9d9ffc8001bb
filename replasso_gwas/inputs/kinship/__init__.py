"""Relationship matrices from other programs. `reader` tells the format, and matches its samples to the genotypes'."""
