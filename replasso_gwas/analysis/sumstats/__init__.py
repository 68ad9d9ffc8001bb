"""A run on summary statistics. `backend` prepares them for the outline of a run.

`checks` drops the variants whose frequency or sample size does not fit the panel, and `consistency` those whose
z-scores do not fit its LD. `fitter` hands the rest to the same homotopy and sampler as a run on people, with the
allowances for a small panel that `panel_locus` and `reconcile` make.
"""
