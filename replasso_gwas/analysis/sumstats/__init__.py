"""A run on summary statistics. `backend` prepares them for the outline of a run.

`checks` drops the variants whose frequency or sample size does not fit the panel. `matrix_checks` and `matrix_signs`
take its place where the LD is given as matrices. `evidence` makes the rest into z-scores with LD, and `noise_fits`
fits how far they stray from it in each significant locus, which shows the outliers. Under that fit, `path` and
`fitter` use the same homotopy and sampler as a run on people.
"""
