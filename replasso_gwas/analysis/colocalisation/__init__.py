"""Colocalisation: whether a signal of one trait and a signal of another have the same causal variant.

`matching` finds the variants that two results share, `hypotheses` is coloc's model on arrays, and `pairs` applies it.
"""
