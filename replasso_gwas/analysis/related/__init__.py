"""A run on related people, under the mixed model of `replasso_gwas.mixed`. `backend` serves the outline of a run.

`scan` has the marginal tests. `associations` hands fine-mapping the whitened genotypes, and fits the variance
component again beside the leads. `resampling` whitens each fold and half-sample afresh. `background` turns the
polygenic part into weights for new people.
"""
