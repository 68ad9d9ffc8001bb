"""Conditional analysis: each locus tested and sampled given the covariates and the other loci's leads."""

from dataclasses import dataclass, replace

import numpy as np

from replasso_gwas.analysis.association.tails import neg_log10_chi2, two_sided_z
from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.joint import JointFit
from replasso_gwas.analysis.finemapping.linearise import COLLINEAR, LinearisedLocus, Nuisance, NullModel
from replasso_gwas.analysis.finemapping.loci import LIKELY, NO_LEADS, Locus, posterior_leads
from replasso_gwas.analysis.finemapping.peaks import Peak, PeakTests, columns_of, inducing_leads
from replasso_gwas.analysis.finemapping.sampling import sample_locus, sample_with_noise
from replasso_gwas.analysis.finemapping.untyped import may_be_one_variant
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.views.filling import CHANCE_CHI2
from replasso_gwas.runtime.threads import slices
from replasso_gwas.sampler.background import explained_by_background, may_be_polygenic
from replasso_gwas.sampler.covariance import Terms
from replasso_gwas.sampler.noise import Noise, Statistics, fit_noise
from replasso_gwas.sampler.posterior import Posterior
from replasso_gwas.settings.analysis import SignalSettings
from replasso_gwas.solver.screening import largest

_MOST_PROJECTED = 30  # Leads projected out of one locus. Each costs a pass over its genotypes.
_VARIANCE_CHANGE = 0.04  # A locus is sampled again once the residual variance has changed by this share,
_LOG_ODDS_CHANGE = 0.15  # or the log odds at which it was linearised by this standard deviation.
_STRONG_Z = 6.0  # A weaker lead is no point to linearise at: its Wald z is too low, so it would come and go.
_SAME_LEAD_R2 = 0.98  # A lead that gives way to so near a copy changes nothing for other loci.
_TESTED_EXACTLY = 3  # The variants with the best scores, for which the likelihood itself is fitted.
_Z_MARGIN = 0.7  # How far short of the threshold a score's z may fall, and its variant still get that test.
_CHANCE_SD = 3.0  # In standard deviations: how far chance correlation with the leads may lower a marginal z.
_PEAKS_AT_ONCE = 8  # Decoded together.


@dataclass(frozen=True, eq=False)
class Conditioning:
    """What a locus's posterior depends on, of all that changes from one joint fit to the next.

    Its likelihood is linearised at the `effects` of its `fitted_leads`, and the `related` leads of other loci are
    projected out. `variance` is the residual variance, on the scale of the linear predictor.
    """

    fitted_leads: Ints
    effects: Floats
    related: Ints
    variance: float


@dataclass(frozen=True, eq=False)
class Sampled:
    """A locus's posterior, its polygenic background if it has one, and the leads that a larger one would explain."""

    posterior: Posterior
    conditioning: Conditioning
    noise: Terms | None
    in_background: Ints


class ConditionalAnalysis:
    """Tests and samples loci under one joint fit of all the leads. It changes no locus, so threads can share it."""

    def __init__(self, associations: PeopleAssociations, joint: JointFit) -> None:
        self._associations, self.joint = associations, joint
        self._methods = METHODS[joint.response.family.name]
        self._variance = joint.dispersion / float(joint.weights.mean())
        self._covariates = Nuisance(joint.response.basis, joint.weights)
        self._r2: dict[Locus, Floats] = {}

    def related(self, locus: Locus) -> Ints:
        """The other loci's leads that are in LD with this one's."""
        leads, r2 = self.joint.leads, self._r2_with_others(locus)
        related = np.flatnonzero(r2 > self._associations.correlated_r2)
        return leads[related[largest(r2[related], _MOST_PROJECTED)]]

    def conditional_test(self, locus: Locus, threshold: float) -> tuple[float, int]:
        """A -log10 p given the other loci's leads, and its variant: the locus's best, or at least one that passes."""
        associations, level = self._associations, -np.log10(threshold)
        likeliest = np.array([locus.top])
        is_in_ld = (self._r2_with_others(locus) > associations.correlated_r2).any()
        if not (len(locus.leads) or is_in_ld):
            z = self._rough_z(locus.columns)
            if z.max() < two_sided_z(threshold) - _Z_MARGIN and associations.neg_log10_p[locus.top] < level - 1:
                return 0.0, locus.top
            likeliest = np.union1d(likeliest, locus.columns[largest(z, _TESTED_EXACTLY)])
        null = NullModel.of(self.joint, self._covariates, locus.leads, NO_LEADS, self.related(locus))
        tests = self._test(null, likeliest)
        if tests.max() <= level and (len(locus.leads) or is_in_ld):
            linearised = LinearisedLocus(associations.design_window(locus.columns), null)
            # With few cases the best z-score need not have the best likelihood ratio.
            strongest = largest(np.abs(linearised.z), _TESTED_EXACTLY)
            likeliest = np.append(likeliest, locus.columns[strongest])
            tests = np.append(tests, self._methods.significance(null, linearised.adjusted(strongest)))
        return tests.max(), likeliest[tests.round(9).argmax()]

    def sample(self, locus: Locus, settings: SignalSettings, seed: int) -> Sampled:
        associations, columns, conditioning = self._associations, locus.columns, self._conditioning(locus)
        null = NullModel.of(self.joint, self._covariates, locus.leads, conditioning.fitted_leads, conditioning.related)
        linearised = LinearisedLocus(associations.design_window(columns), null)
        fitted_leads = np.searchsorted(columns, conditioning.fitted_leads)
        weights = associations.weights(columns, settings.max_signals)
        corrections = self._methods.corrections(linearised, fitted_leads, associations.allele_sd[columns], weights.log)
        posterior = sample_locus(associations, columns, linearised.z, linearised, settings, seed, weights, corrections)
        leads = posterior_leads(posterior, LIKELY)
        noise: Noise | None = None
        # A background never takes a locus's strongest signal, so it matters only beside further ones.
        if len(leads) > 1 and may_be_polygenic(linearised.z, linearised, leads):
            statistics = Statistics(linearised.z, linearised, np.zeros(len(columns)), is_rough=False, strays=False)
            if (fitted := fit_noise(statistics, settings.max_signals)).terms.t:
                noise = fitted
                posterior = sample_with_noise(
                    associations, columns, statistics, noise, settings, seed, weights, corrections
                )
        leads = posterior_leads(posterior, settings.min_probability)
        in_order = np.argsort(associations.places[columns], kind="stable")
        faint = explained_by_background(linearised.z, linearised, leads, in_order[linearised.testable[in_order]], noise)
        # The sampler has the corrections in its prior, but they are evidence.
        log_bf = np.where(linearised.testable, posterior.log_bf + corrections, 0.0)
        return Sampled(replace(posterior, log_bf=log_bf), conditioning, noise.terms if noise else None, columns[faint])

    def may_be_one_variant(self, locus: Locus, leads: Ints) -> bool:
        """Whether a locus's leads, which are in the joint fit, may all stand for one variant that was not typed."""
        if len(leads) < 2 or self.joint.separates[self.joint.of(leads)].any():
            return False
        related = np.setdiff1d(self.related(locus), leads)
        return may_be_one_variant(self._associations, NullModel.of(self.joint, self._covariates, leads, leads, related))

    def masked_variants(self, loci: list[Locus], threshold: float) -> tuple[Ints, Floats]:
        """The variants outside the `loci` that may pass given the leads, which take noise away, and their z-scores."""
        null, z = self.joint.response.null.residual, two_sided_z(threshold) - _Z_MARGIN
        explained = float(np.clip(1 - np.square(self.joint.residual.values).sum() / (null @ null), 0, 1))
        # A marginal z is the conditional one, shrunk, plus a chance correlation with the leads.
        least = max(z * np.sqrt(1 - explained) - _CHANCE_SD * np.sqrt(explained), 0.0)
        may_pass = self._associations.neg_log10_p > neg_log10_chi2(np.array(least**2))
        may_pass[np.concatenate([NO_LEADS, *(locus.columns for locus in loci)])] = False
        columns = np.flatnonzero(may_pass)
        scores = self._rough_z(columns) if len(columns) else np.zeros(0)
        return columns[scores > z], scores[scores > z]

    def test_peaks(self, peaks: list[Peak], threshold: float) -> PeakTests:
        """A score test of each peak given all the leads. One that passes must also pass the test of a locus."""
        joint, columns = self.joint, columns_of(peaks)
        leads, neg_log10_p = columns.copy(), np.zeros(len(columns))
        others = np.flatnonzero(~np.isin(columns, joint.leads))
        others = others[np.argsort(columns[others])]
        for some in (others[part] for part in slices(len(others), _PEAKS_AT_ONCE)):
            adjusted = self._covariates.removed_from(self._associations.design_columns(columns[some]))
            shared = joint.block.products(Vectors(adjusted * joint.weights)).T
            scores, whole = adjusted @ joint.residual.values[0], adjusted**2 @ joint.weights
            information = whole - (shared @ joint.covariance * shared).sum(axis=1)
            chi2 = scores**2 / joint.dispersion / np.where(information > COLLINEAR * whole, information, np.inf)
            in_ld = np.square(shared) / joint.weights.mean() > CHANCE_CHI2 * whole[:, None]
            leads[some] = inducing_leads(joint.leads, shared * joint.beta * in_ld, scores + shared @ joint.beta)
            neg_log10_p[some] = neg_log10_chi2(chi2)
        for place in np.flatnonzero(neg_log10_p > -np.log10(threshold)):
            alone = Locus(columns[[place]], int(columns[place]))
            null = NullModel.of(joint, self._covariates, NO_LEADS, NO_LEADS, self.related(alone))
            neg_log10_p[place] = min(neg_log10_p[place], self._test(null, alone.columns)[0])
        return PeakTests(peaks, leads, neg_log10_p)

    def is_current(self, locus: Locus, old: Conditioning | None) -> bool:
        """Whether a posterior that was sampled under `old` still holds."""
        if old is None:
            return False
        new = self._conditioning(locus)
        return (
            abs(new.variance / old.variance - 1) <= _VARIANCE_CHANGE
            and self._are_alike(new.related, old.related)
            and bool(np.std(self._effects(new) - self._effects(old)) < _LOG_ODDS_CHANGE)
        )

    def _test(self, null: NullModel, columns: Ints) -> Floats:
        return self._methods.significance(null, null.nuisance.removed_from(self._associations.design_columns(columns)))

    def _conditioning(self, locus: Locus) -> Conditioning:
        joint, own = self.joint, self.joint.of(locus.leads)
        beta, se = (self._associations.variants[name].to_numpy()[locus.leads] for name in ("beta", "se"))
        # Two leads in strong LD may each be uncertain in the joint fit, although their sum is not.
        z = np.fmax(np.abs(joint.beta[own] / joint.se[own]), np.abs(beta / se))
        # A quadratic likelihood is the same wherever it is linearised.
        is_strong = (z > _STRONG_Z) & (not joint.response.family.is_quadratic)
        return Conditioning(locus.leads[is_strong], joint.beta[own][is_strong], self.related(locus), self._variance)

    def _r2_with_others(self, locus: Locus) -> Floats:
        """Each lead's highest r-squared with this locus's leads or top variant. Its own leads get 0."""
        if locus not in self._r2:
            is_other, r2 = ~np.isin(self.joint.leads, locus.leads), np.zeros(len(self.joint.leads))
            if is_other.any():
                probes = Vectors(self._associations.design_columns(np.union1d(locus.leads, [locus.top])))
                r2 = np.square(self.joint.block.products(probes) / self.joint.block.n_samples).max(axis=1) * is_other
            self._r2[locus] = r2
        return self._r2[locus]

    def _rough_z(self, columns: Ints) -> Floats:
        """Approximate z from the scores alone, as unrelated leads scale every variant's information alike."""
        associations, response = self._associations, self._associations.response
        scores = associations.rough_scores(columns, self.joint.residual)
        null_variance = response.null_dispersion / response.null.curvature.mean()
        errors = associations.standard_errors[columns] * np.sqrt(self._variance / null_variance)
        return np.abs(scores) * errors / self.joint.dispersion

    def _are_alike(self, leads: Ints, others: Ints) -> bool:
        """Whether two sets of leads are the same but for near copies, which could take turns for ever."""
        new, old = np.setdiff1d(leads, others), np.setdiff1d(others, leads)
        if len(new) != len(old) or not len(new):
            return len(new) == len(old)
        return bool((self._associations.r2(new, old).max(axis=1) > _SAME_LEAD_R2).all())

    def _effects(self, conditioning: Conditioning) -> Floats:
        leads = conditioning.fitted_leads
        return conditioning.effects @ self._associations.design_columns(leads) if len(leads) else np.zeros(1)
