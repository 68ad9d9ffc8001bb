"""The mixed model, on arrays: relationship matrices, variance components and whitening.

    y = Z a + X b + g + e,    cov(g + e) = s2 V,    V = h K + (1 - h) I

With W V W' = I, this is least squares on W y, W Z and W X, which the solver and the sampler take as they are. For a
case-control trait y is the working response of penalised quasi-likelihood, V = 1 / w + tau K and s2 = 1.
In reading order:

    Step                                            Here
    K from genotypes                                estimate.estimate_kinship
    K, dense or in blocks of relatives              kinship.DenseKinship, kinship.SparseKinship
    K against the genotypes' own pairs              agreement.compare_pairs
    h or tau, by REML                               variance.fit_mixed
    W                                               whitening.DenseWhitening, whitening.SparseWhitening
    W X as a genotype matrix                        whitened.WhitenedMatrix
    Principal components, as covariates             components.prune, components.principal_components
    Those that are one stretch of the genome        components.local_stretches
"""
