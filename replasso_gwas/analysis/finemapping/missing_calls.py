"""Which missing calls are filled from LD before a locus is fine-mapped.

With the mean in its gaps, a variant loses that share of its chi-squared. A causal one then fits worse than a complete
proxy, and a second, false signal patches the gaps.
"""

import logging
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.loci import Locus
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.views.filled import Fill, FilledMatrix
from replasso_gwas.genotypes.views.filling import fill_from_ld
from replasso_gwas.runtime.pool import in_turns, share_out
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.runtime.shelf import Shelf
from replasso_gwas.runtime.threads import parallel_map, slices

log = logging.getLogger(__name__)

_LOST_CHI2 = 0.1  # A variant is filled if its gaps cost this much. The noise in its log Bayes factor is then 0.3.
_MASKED = 0.03  # The share of its locus's top chi-squared that any variant may have, hidden by LD with other signals.
_BYTES_PER_CALL = 12  # A filled call's value and sample.
VARIANTS_IN_JOB = 500  # Filled by one process in one go. Fewer in all take less time than it does to fork.


def with_filled_calls(associations: PeopleAssociations, loci: list[Locus], neg_log10_p: Floats) -> PeopleAssociations:
    """Fill the calls that matter in these loci, beside those filled before. `neg_log10_p` is every variant's strength.

    The data alone choose what is filled. Memory decides only which fills wait on disk.
    """
    matrix, room, jobs = associations.matrix, associations.room, []
    stored, fills = (matrix.stored, dict(matrix.fills)) if isinstance(matrix, FilledMatrix) else (matrix, {})
    assert stored.moments is not None
    for locus in loci:
        columns = locus.columns[np.argsort(associations.places[locus.columns], kind="stable")]
        chi2 = 2 * np.log(10) * neg_log10_p[columns]
        lost = np.maximum(chi2, _MASKED * chi2.max()) * stored.moments.missing[columns] / stored.n_samples
        targets = columns[lost >= _LOST_CHI2]
        jobs += [(columns, targets[part]) for part in slices(len(targets), VARIANTS_IN_JOB)]
    if not jobs:
        return associations
    sizes = _BYTES_PER_CALL * stored.moments.missing[np.concatenate([targets for _, targets in jobs])]
    shelf, held, done = Shelf(np.inf), 0, count(1)

    def fill_job(job: tuple[Ints, Ints]) -> dict[int, Fill]:
        return fill_from_ld(stored, *job, associations.room)

    def receive(_: object, some: dict[int, Fill]) -> None:
        nonlocal held
        for row, fill in some.items():
            size = _BYTES_PER_CALL * len(fill.values)
            on_disk = fill.shelved(shelf) if held + size > room else None
            fills[row], held = (on_disk, held) if on_disk else (fill, held + size)
        report(next(done))

    with progress("Filling missing calls", len(jobs), "stretches") as report:
        run = partial(share_out, otherwise=parallel_map) if len(sizes) >= VARIANTS_IN_JOB else in_turns
        run(fill_job, jobs, receive)
    if held > room:
        log.warning(
            "There is no room in TMPDIR for the missing calls that were filled from LD, so the run may exceed its "
            "memory by %s. Set TMPDIR to a folder with more room, or raise --memory.",
            format_size(held - room),
        )
    if sizes.sum() > room:
        # A block of genotypes holds a copy of its fills, so fewer blocks can stay in memory.
        room = int(room / max(sizes.mean() / stored.variant_bytes, 1))
    return replace(associations, matrix=FilledMatrix(stored, fills), room=room)
