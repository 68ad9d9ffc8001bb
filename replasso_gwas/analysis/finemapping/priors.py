"""What a run says of the prior weights that it was given."""

import logging
from typing import Any

import numpy as np

from replasso_gwas.analysis.finemapping.loci import NO_LEADS, FineMapping
from replasso_gwas.errors import counted
from replasso_gwas.sampler.weights import LEAST_WEIGHT

log = logging.getLogger(__name__)


def report_priors(fine_mapping: FineMapping) -> dict[str, Any]:
    """Logs how many variants had a weight, and returns that for the run's summary."""
    if (weights := fine_mapping.associations.priors) is None:
        return {}
    in_loci = weights[np.concatenate([NO_LEADS, *(locus.columns for locus in fine_mapping.loci)])]
    count, count_in_loci = (int(np.isfinite(some).sum()) for some in (weights, in_loci))
    message = f"{count:,} of {counted(len(weights), 'analysed variant')} had a weight in --priors"
    if count < len(weights):
        message += (
            f", and {count_in_loci:,} of the {len(in_loci):,} in the loci. The rest got their locus's mean weight"
        )
    if 2 * count_in_loci < len(in_loci):
        log.warning(
            "%s. A variant is therefore not favoured just for being listed. To favour it, list the others too, with a "
            "lower weight.",
            message,
        )
    else:
        log.info("%s", message)
    if zeros := int((in_loci == 0).sum()):
        log.info(
            "A weight of 0 excludes nothing: %s in the loci got %g times the locus's mean instead",
            counted(zeros, "such variant"),
            LEAST_WEIGHT,
        )
    return {"n_with_prior": count}
