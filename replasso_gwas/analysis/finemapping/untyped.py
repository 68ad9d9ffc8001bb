"""Whether several leads stand for one variant that was not typed.

If the leads are causal, the trait is a straight line in their fitted value f. If they tag one untyped variant, the
trait follows its count of 0, 1 or 2. Then a count that is cut from f can fit as well as all the leads do, and the line
bends where f passes from one count to the next.
"""

import numpy as np
from scipy.special import chdtrc

from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.linearise import NullModel
from replasso_gwas.arrays import Floats
from replasso_gwas.solver.unpenalised import weighted_gram

_BENT_P = 0.05  # About this share of the loci whose leads are causal get the doubt by chance.
_MOST_CUTS = 128  # The values of f among which the two cuts are sought.
_NULL_EIGENVALUE = 1e-9  # Of correlations. A few leads have few genotypes, so their powers are often collinear.


def may_be_one_variant(associations: PeopleAssociations, null: NullModel) -> bool:
    """Judge the `fitted_leads` of a locus's null model, of which there are several."""
    joint, leads, k = null.joint, null.fitted_leads, len(null.fitted_leads)
    terms = np.empty((2 * k + 4, len(null.eta)))
    terms[:k] = associations.decode(leads)
    per_allele = joint.beta[joint.of(leads)] / associations.design_sd[leads]
    fitted = (per_allele * associations.allele_sd[leads]) @ terms[:k]
    fitted /= fitted.std()
    # Dominance and the trait's scale bend the line too, so the leads' squares and that of f are allowed for.
    np.square(terms[:k], out=terms[k : 2 * k])
    terms[2 * k :] = fitted**2, fitted**3, fitted**4, closest_count(fitted)
    for term in terms:
        term[:] = null.nuisance.removed_from(associations.as_design(term))
    gram = weighted_gram(terms, null.nuisance.weights)
    scores = terms @ (null.residual + null.nuisance.weights * null.effects) / np.sqrt(joint.dispersion)

    def fit(some: slice) -> tuple[float, int]:
        """The chi-squared that some terms explain, and its degrees of freedom."""
        lengths = np.sqrt(np.diag(gram)[some]).clip(1e-6)
        values, axes = np.linalg.eigh(gram[some, some] / np.outer(lengths, lengths))
        kept = values > _NULL_EIGENVALUE
        return float(np.square(scores[some] / lengths @ axes[:, kept]) @ (1 / values[kept])), int(kept.sum())

    (of_leads, _), (of_count, _) = fit(slice(k)), fit(slice(-1, None))
    (allowed, fewer), (bent, more) = fit(slice(-3)), fit(slice(None))
    # By Akaike's criterion.
    is_as_good = of_leads - of_count < 2 * (k - 1)
    return is_as_good or (more > fewer and chdtrc(more - fewer, max(bent - allowed, 0.0)) < _BENT_P)


def closest_count(values: Floats) -> Floats:
    """Cut some values into the count of 0, 1 or 2 that correlates best with them."""
    n, distinct = len(values), np.unique(values.round(9))
    cuts = distinct[np.unique(np.linspace(0, len(distinct) - 1, _MOST_CUTS).astype(int))]
    bins = np.searchsorted(cuts, values.round(9))
    above = n - np.bincount(bins).cumsum()
    sums = -np.bincount(bins, values - values.mean()).cumsum()
    total = np.add.outer(above, above)
    variance = total + 2 * np.minimum.outer(above, above) - np.square(total) / n
    explained = np.triu(np.square(np.add.outer(sums, sums)) / np.maximum(variance, 1e-9), 1)
    low, high = np.unravel_index(explained.argmax(), explained.shape)
    return np.asarray(1.0 * (bins > low) + (bins > high))
