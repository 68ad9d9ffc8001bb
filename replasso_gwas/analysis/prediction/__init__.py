"""Scoring another cohort with a selected model, and judging the score.

`model` has the weights. `matches` finds them in the cohort, with `sites` for positions that have several rows, and
`scores` sums them. `coverage` reports what was lost, and `frequencies` and `calls` compare the cohort with the training
data. `evaluation` judges a score against a trait, by the measures of `quality`.
"""
