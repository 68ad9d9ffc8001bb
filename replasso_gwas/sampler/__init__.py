"""The posterior over the causal variants of one locus: z-scores and their correlations in, frozen dataclasses out.

For m variants with z-scores z and LD matrix R, the model is

    z ~ N(R e, R),    e_j ~ N(0, w_j) for j in the causal set S, and 0 for the others,
    P(S) in proportion to |S|! (2 / 3m)^|S|,    each w_j drawn evenly from 16, 64, 256, 1024, ...

This is the likelihood of SuSiE-RSS and FINEMAP. The effects are integrated out, and S is Gibbs-sampled.
`posterior.find_signals` is the whole. In reading order:

    Step                                            Here
    R, a few rows at a time                         correlations.RowCache
    If z strays from R, by how much                 noise.fit_noise, covariance.Covariance
        and a z and R for which the model holds     noise.whitened_model
    The prior, and the data                         chains.LocusModel
        with the variants' prior weights            weights.prior_weights
    Where the chains start                          starts.find_starts
    Which variants are worth sampling               starts.choose_sampled
    Several chains, until their PIPs agree          chains.run_chains
        redraw one causal variant, or two           gibbs.run_chain
    From draws to signals and credible sets         credible_sets.summarise
    Which leads a polygenic background may explain  background.explained_by_background
    Each signal's Bayes factors, given the others   bayes_factors.log_bayes_factors

A `state` is one draw of S: for each of `max_signals` slots, a variant or none, and which w it has. The variants are the
state's members. A signal is what SuSiE calls a single effect: one causal variant, followed across the draws by its LD
with the signal's lead.
"""
