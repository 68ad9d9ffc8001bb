"""From the path to an answer: the independent signals of a study, each with a lead and a credible set.

`discover` is the outline. It opens `windows` and fits all their leads together (`joint`). `loci` tests each given the
others, and hands it to the sampler as z-scores and correlations (`linearise`), corrected by `exact` where a normal
approximation is poor.
"""
