"""Relationship matrices from other programs. `reader` tells the format, and matches its samples to the genotypes'.

`matrices` reads the dense layouts and `pairs` the lists, from the lines and cells of `rows`.
"""
