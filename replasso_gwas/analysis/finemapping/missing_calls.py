"""Which missing calls are filled from LD before a locus is fine-mapped.

With the mean in its gaps, a variant loses that share of its chi-squared. A causal one then fits worse than a complete
proxy, and a second, false signal patches the gaps.
"""

import logging
from dataclasses import replace

import numpy as np

from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.loci import Locus
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.views.filled import Fill, FilledMatrix
from replasso_gwas.genotypes.views.filling import fill_from_ld
from replasso_gwas.runtime.pool import share_out
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map, slices

log = logging.getLogger(__name__)

_LOST_CHI2 = 0.1  # A variant is filled if its gaps cost this much. The noise in its log Bayes factor is then 0.3.
_MASKED = 0.03  # The share of its locus's top chi-squared that any variant may have, hidden by LD with other signals.
_BYTES_PER_CALL = 12  # A filled call's value and sample.
_VARIANTS_IN_JOB = 500  # Filled by one process in one go. Fewer in all take less time than it does to fork.


def with_filled_calls(associations: PeopleAssociations, loci: list[Locus], neg_log10_p: Floats) -> PeopleAssociations:
    """`neg_log10_p` has every variant's strength. What was filled before stays so."""
    matrix, jobs = associations.matrix, []
    stored, fills = (matrix.stored, dict(matrix.fills)) if isinstance(matrix, FilledMatrix) else (matrix, {})
    assert stored.moments is not None
    stretches = [locus.columns[np.argsort(associations.places[locus.columns], kind="stable")] for locus in loci]
    lost = np.zeros(stored.n_variants)
    for columns in stretches:
        chi2 = 2 * np.log(10) * neg_log10_p[columns]
        lost[columns] = np.maximum(chi2, _MASKED * chi2.max()) * stored.moments.missing[columns] / stored.n_samples
    wanted = np.flatnonzero(lost >= _LOST_CHI2)
    wanted = wanted[np.argsort(-lost[wanted], kind="stable")]
    if len(unfilled := wanted[_BYTES_PER_CALL * stored.moments.missing[wanted].cumsum() > associations.room]):
        log.warning(
            "There is no memory to fill the missing calls of %s from LD. Those calls lower a chi-squared by up to "
            "%.2g, and a loss above about 1 can make a false second signal. Raise --memory, or lower --threads.",
            counted(len(unfilled), "variant"),
            lost[unfilled[0]],
        )
        lost[unfilled] = 0.0
    for columns in stretches:
        targets = columns[lost[columns] >= _LOST_CHI2]
        jobs += [(columns, targets[part]) for part in slices(len(targets), _VARIANTS_IN_JOB)]
    if not jobs:
        return associations

    def fill(job: tuple[Ints, Ints]) -> dict[int, Fill]:
        return fill_from_ld(stored, *job, associations.room)

    done: list[dict[int, Fill]] = []
    with progress("Filling missing calls", len(jobs), "stretches") as report:

        def receive(_: object, some: dict[int, Fill]) -> None:
            done.append(some)
            report(len(done))

        if sum(len(targets) for _, targets in jobs) >= _VARIANTS_IN_JOB:
            share_out(fill, jobs, receive, otherwise=parallel_map)
        else:
            done += map(fill, jobs)
    fills |= {variant: one for some in done for variant, one in some.items()}
    return replace(associations, matrix=FilledMatrix(stored, fills))
