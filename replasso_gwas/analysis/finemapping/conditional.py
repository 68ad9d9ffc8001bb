"""A locus, and what can be asked of it while the fit of all the leads stands still."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.analysis.finemapping.evidence import Evidence
from replasso_gwas.analysis.finemapping.exact import likelihood_corrections, significance
from replasso_gwas.analysis.finemapping.joint import JointFit
from replasso_gwas.analysis.finemapping.linearise import Background, LinearisedLocus, Nuisance
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.sampler.posterior import Posterior, find_signals
from replasso_gwas.settings.analysis import SignalSettings
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.screening import largest

NO_LEADS = np.zeros(0, np.int64)
# Other loci are conditioned on a signal from this probability up.
LIKELY = 0.8
# Another locus's lead is projected out, not merely held fixed, if it is this near or clearly correlated.
_NEAR, _MOST_RELATED = 2_000_000, 30
# A weaker lead is no point to linearise at: under separation its Wald z is nearly zero.
_ANCHOR_Z = 6.0
# A locus is sampled again once the noise that its z-scores were scaled by has changed by more than this share.
_NOISE_CHANGE = 0.04
# Or once the log odds at which it was linearised have, by more than this standard deviation.
_PREDICTOR_CHANGE = 0.15
_TESTED_EXACTLY = 3
# How far short of the threshold a score may fall, and its variant still get the exact test.
_Z_MARGIN = 0.7


@dataclass(frozen=True, eq=False)
class StudyEvidence(Evidence):
    """With the people's own trait."""

    response: Response
    allele_sd: Floats

    @cached_property
    def standard_errors(self) -> Floats:
        """Of the marginal effects, per standard deviation."""
        return self.variants["se"].fillna(0.0).to_numpy() * self.allele_sd


@dataclass(frozen=True, eq=False)
class Setting:
    """What a locus's posterior depends on, of all that changes from one fit to the next."""

    anchors: Ints
    effects: Floats
    related: Ints
    noise: float


@dataclass(eq=False)
class Locus:
    """`columns` ascend. `top` has the best marginal p. Other loci are conditioned on its `leads`, if it has any.

    A rival is a variant on another chromosome that could stand in for a lead.
    The last three are for summary statistics.
    """

    columns: Ints
    top: int
    leads: Ints = field(default_factory=lambda: NO_LEADS)
    posterior: Posterior | None = None
    sampled_in: Setting | None = None
    is_settled: bool = False
    has_rival: bool = False
    lacks_strongest: bool = False
    is_distorted: bool = False
    disagrees_with_panel: bool = False


class Examiner:
    """Its methods change no locus, so threads can share it."""

    def __init__(self, evidence: StudyEvidence, joint: JointFit) -> None:
        self._evidence, self.joint = evidence, joint
        self._noise = joint.dispersion / float(joint.weights.mean())
        self._covariates = Nuisance(joint.response.basis, joint.weights)
        self._r2: dict[int, Floats] = {}

    def related(self, locus: Locus) -> Ints:
        leads, places, r2 = self.joint.leads, self._evidence.places, self._r2_with_others(locus)
        own = places[locus.columns]
        is_near = (places[leads] > own.min() - _NEAR) & (places[leads] < own.max() + _NEAR)
        related = np.flatnonzero((is_near & ~np.isin(leads, locus.leads)) | (r2 > self._evidence.correlated_r2))
        return leads[related[largest(r2[related], _MOST_RELATED)]]

    def best_test(self, locus: Locus, threshold: float) -> tuple[float, int]:
        """A -log10 p given the other loci's leads, and its variant: the locus's best, or at least one that passes."""
        evidence, level = self._evidence, -np.log10(threshold)
        likeliest = np.array([locus.top])
        is_entangled = (self._r2_with_others(locus) > evidence.correlated_r2).any()
        if not (len(locus.leads) or is_entangled):
            z = self._rough_z(locus)
            if z.max() < two_sided_z(threshold) - _Z_MARGIN and evidence.marginal[locus.top] < level - 1:
                return 0.0, locus.top
            likeliest = np.union1d(likeliest, locus.columns[largest(z, _TESTED_EXACTLY)])
        background = Background.of(self.joint, self._covariates, locus.leads, NO_LEADS, self.related(locus))
        tests = significance(background, background.nuisance.removed_from(evidence.decode(likeliest)))
        if tests.max() <= level + 2 * is_entangled and (len(locus.leads) or is_entangled):
            linearised = LinearisedLocus(evidence.genotypes(locus.columns), background)
            # With few cases the best z-score need not have the best likelihood ratio.
            strongest = largest(np.abs(linearised.z), _TESTED_EXACTLY)
            likeliest = np.append(likeliest, locus.columns[strongest])
            tests = np.append(tests, significance(background, linearised.adjusted(strongest)))
        return tests.max(), likeliest[tests.round(9).argmax()]

    def sample(self, locus: Locus, settings: SignalSettings, seed: int) -> tuple[Posterior, Setting]:
        evidence, columns, setting = self._evidence, locus.columns, self._setting(locus)
        background = Background.of(self.joint, self._covariates, locus.leads, setting.anchors, setting.related)
        linearised, anchors = (
            LinearisedLocus(evidence.genotypes(columns), background),
            np.searchsorted(columns, setting.anchors),
        )
        posterior = find_signals(
            linearised.z,
            linearised,
            evidence.groups[columns].tolist(),
            log_prior=likelihood_corrections(linearised, anchors, evidence.allele_sd[columns]),
            max_signals=settings.max_signals,
            min_probability=min(settings.min_probability, LIKELY),
            seed=[seed, 2, int(evidence.variants["index"].iloc[columns[0]])],
        )
        return posterior, setting

    def is_settled(self, locus: Locus) -> bool:
        if (old := locus.sampled_in) is None:
            return False
        new = self._setting(locus)
        return (
            abs(new.noise / old.noise - 1) <= _NOISE_CHANGE
            and self._are_alike(new.related, old.related)
            and bool(np.std(self._effects(new) - self._effects(old)) < _PREDICTOR_CHANGE)
        )

    def _setting(self, locus: Locus) -> Setting:
        joint, own = self.joint, self.joint.of(locus.leads)
        beta, se = (self._evidence.variants[name].to_numpy()[locus.leads] for name in ("beta", "se"))
        # Two leads in strong LD may each be uncertain in the joint fit, although their sum is not.
        z = np.fmax(np.abs(joint.beta[own] / joint.se[own]), np.abs(beta / se))
        is_anchor = (z > _ANCHOR_Z) & (not joint.response.loss.is_quadratic)
        return Setting(locus.leads[is_anchor], joint.beta[own][is_anchor], self.related(locus), self._noise)

    def _r2_with_others(self, locus: Locus) -> Floats:
        """Each lead's highest r-squared with this locus's leads or top variant. Its own leads get 0."""
        if locus.top not in self._r2:
            is_other, r2 = ~np.isin(self.joint.leads, locus.leads), np.zeros(len(self.joint.leads))
            if is_other.any():
                probes = Vectors(self._evidence.decode(np.union1d(locus.leads, [locus.top])))
                r2 = np.square(self.joint.block.products(probes) / self.joint.block.n_samples).max(axis=1) * is_other
            self._r2[locus.top] = r2
        return self._r2[locus.top]

    def _rough_z(self, locus: Locus) -> Floats:
        """From the scores alone, as unrelated leads scale every variant's information alike."""
        evidence, response = self._evidence, self._evidence.response
        scores = evidence.genotypes(locus.columns).products(self.joint.residual, rough=True)[:, 0]
        null_noise = response.null_variance if response.loss.is_quadratic else 1 / response.null_variance
        errors = evidence.standard_errors[locus.columns] * np.sqrt(self._noise / null_noise)
        return np.abs(scores) * errors / self.joint.dispersion

    def _are_alike(self, leads: Ints, others: Ints) -> bool:
        """A lead may give way to a near copy for ever."""
        new, old = np.setdiff1d(leads, others), np.setdiff1d(others, leads)
        if len(new) != len(old) or not len(new):
            return len(new) == len(old)
        return bool((self._evidence.r2(new, old).max(axis=1) > 0.98).all())

    def _effects(self, setting: Setting) -> Floats:
        return setting.effects @ self._evidence.decode(setting.anchors) if len(setting.anchors) else np.zeros(1)
