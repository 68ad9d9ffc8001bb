"""Scoring another cohort with a selected model (`scores`), and how well the score predicts (`quality`)."""
