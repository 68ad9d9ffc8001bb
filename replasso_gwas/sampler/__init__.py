"""The posterior over the causal variants of one locus, from its z-scores and their correlations.

In reading order: `signals.find_signals` is the whole, `search` finds where the chains should start, `chains` runs
them with the kernels of `gibbs`, and `leads` turns their draws into signals. `correlations` supplies R in pieces.
"""
