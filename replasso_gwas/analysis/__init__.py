"""From a checked study to its results.

`outline.analyse` is the whole run, on one screen. It works through a back end, which knows the kind of data: `people`
for genotypes with a trait, `related` for the same under a mixed model, and `sumstats` for summary statistics with an LD
panel. Its steps, in order:

    association/    the marginal test of each variant
    selection/      the RepLasso model, whose variants are the picks
    finemapping/    loci, and their signals and credible sets
    tables/         the tables and the summary, as `results.Results`

`prediction/` scores another cohort, and `colocalisation/` compares two results. `families` has what differs between
kinds of trait, `stages` spreads and resumes the long steps, and `windows` marks out stretches of the genome. A `column`
is a variant's position among the analysed variants.
"""
