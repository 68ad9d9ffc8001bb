"""Fine-mapping: the independent signals of a study, each with a lead variant, a probability and a credible set.

For one locus with genotypes X, the model of a quantitative or a case-control trait is

    link(E y) = Z a + L c + X b,    with few non-zero b,

where Z holds the covariates and L the leads of all the other loci. Z and the leads that are in LD are projected
out under the IRLS weights, and the other leads are an offset. The score statistics z and their correlations R then
follow z ~ N(R e, R), and `replasso_gwas.sampler` takes over. `search.fine_map` repeats the steps from fitting to
sampling until the leads settle. In reading order:

    Step                                            Here
    The variants, their tests and genotypes         associations.Associations
    Clump the significant variants into peaks       peaks.clump
    Open loci around them, cut and joined by LD     loci.open_loci
    Fill missing calls from LD                      missing_calls.with_filled_calls
    Fit all the loci's leads together               joint.fit_leads
    Test a locus given the other leads              conditional.ConditionalAnalysis.conditional_test
    Admit it if it passes                           search._Search.admit_conditional_hits
    Drop it if LD only induced its association      search._Search.drop_induced
    Choose the leads to project out                 conditional.ConditionalAnalysis.related
    Condition it: z and R given Z and L             linearise.NullModel, linearise.LinearisedLocus
        where the likelihood is not quadratic       exact.likelihood_corrections, exact.tail_corrections
    Sample it, again if the other leads change      conditional.ConditionalAnalysis.sample
        its variants in order of position           sampling.sample_locus
        given a polygenic background, if any        sampling.sample_with_noise
    Ask if its leads are one untyped variant        untyped.may_be_one_variant
    Test each peak given all the leads              conditional.ConditionalAnalysis.test_peaks
    Report signals, credible sets and PIPs          tables.report_signals
        and what casts doubt on them                doubts.warn_of_doubts
        and how many variants had a prior weight    priors.report_priors

Summary statistics share the opening and the reporting. Between them, `sumstats` takes z from the file and R from the
panel, and conditions no locus on another.
"""
