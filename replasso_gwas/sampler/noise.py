"""How far a locus's z-scores stray from its R. Given the leads, their covariance is

    s R + t R^2 + v I + diag(known)

s is sampling noise, with a panel's error. t is many small effects, as in SuSiE-inf. v is what each variant has alone:
other cohorts, imputation, rounding, and copies that only the panel has. t and v are fitted by REML.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.sampler.chains import LocusModel, prior_variances
from replasso_gwas.sampler.correlations import Correlations, FactorCorrelations
from replasso_gwas.sampler.covariance import Covariance, Terms
from replasso_gwas.sampler.credible_sets import LEAST_R2, SIGNIFICANT_CHI2
from replasso_gwas.sampler.weights import Weights
from replasso_gwas.solver.screening import largest

ROUNDING = 1e-3  # The least v. Files round their numbers, and programs differ a little in their tests.
ROUGH_MAX_R2 = 0.9  # As in COJO, rough LD cannot tell a variant from leads that explain more of it.
MOST_VARIANTS = 1024  # In the fit, besides the leads' near copies. Its cost grows with the cube.
_FEWEST_SLOTS = 20
LEAD_CHI2 = 16.0  # For a lead to enter the fit, and to stay in it.
_TERM_CHI2 = 6.0  # The likelihood ratio that admits t, or a v above the least: p is about 0.01.
_OUTLIER_CHI2 = 25.0
_NEIGHBOUR_R2 = 0.5  # With less, a panel's LD can contradict a variant's sign, but not its size.
_GROSS_Z = 3.0  # An outlier that is off by less is left out of the fit, and is otherwise sound.
POLYGENIC_GRID = np.append(0, 2.0 ** np.arange(-3, 12, 0.5))
_ALONE_GRID = ROUNDING * 2.0 ** np.arange(24)

Fetch = Callable[[], Floats]


@dataclass(frozen=True, eq=False)
class Statistics:
    """A locus's z-scores, and what is known of their noise before the fit.

    `known` is the variance that each has alone, as from a smaller sample. `sampling` gives s from the leads' joint
    chi-squared. R `is_rough` unless it is that of the very tests. If nothing `strays`, only t is fitted.
    """

    z: Floats
    R: Correlations
    known: Floats
    is_rough: bool
    sampling: Callable[[float], float] = lambda explained: 1.0
    strays: bool = True


@dataclass(frozen=True, eq=False)
class Noise:
    """The fit on some ascending `variants` of a locus, which the `outliers` are among.

    The outliers' neighbours contradict them, and the `gross` ones by so much that they must be mistakes.
    v is multiplied by each of the variants' `shape`, which gives their known variances if v is `expected_v`.
    `z` is whitened as if t were 0, which multiplies each effect by its entry of `scales`.
    `spectrum` fetches that of the fit's `Covariance`, if it was kept.
    """

    variants: Ints
    shape: Floats
    terms: Terms
    z: Floats
    scales: Floats
    outliers: Ints
    gross: Ints
    is_rough: bool
    expected_v: float
    spectrum: Fetch | None = None

    @property
    def max_r2(self) -> float:
        return ROUGH_MAX_R2 if self.is_rough else 1.0

    @property
    def is_plain(self) -> bool:
        """Whether z / sqrt(s) follows R as it is."""
        return not (self.is_rough or self.terms.t or self.shape.max() > 2)


def fit_noise(statistics: Statistics, max_signals: int, keep: Callable[[Floats], Fetch | None] | None = None) -> Noise:
    """Search forward with t = 0, so that the background cannot swallow a signal, and prune with t fitted.

    `keep` puts the spectrum by, so that `whiten` need not compute it again.
    """
    # A signal that was left out would pass for noise, however few are to be reported.
    max_signals = max(max_signals, _FEWEST_SLOTS)
    variants = _variants_to_fit(statistics, max_signals)
    known, expected = np.quantile(statistics.known[variants], 0.9), ROUNDING
    # The known variances are fitted as multiples of v, which is right only once v is about known.
    for _ in range(4):
        fit = _Fit(statistics, variants, expected).forward(max_signals)
        if abs(np.log((1 + known / fit.terms.v) / (1 + known / expected))) < np.log(1.5):
            break
        expected = fit.terms.v
    return replace(fit.backward().result(), spectrum=keep(fit.covariance.spectrum) if keep else None)


def whiten(statistics: Statistics, noise: Noise) -> tuple[Floats, FactorCorrelations, FactorCorrelations]:
    """z and R of the fit's variants, such that z ~ N(R e, R) again, and then their LD itself."""
    spectrum = noise.spectrum() if noise.spectrum else None
    covariance = Covariance(statistics.z[noise.variants], statistics.R, noise.variants, noise.shape, spectrum)
    design, response = covariance.whitened(np.searchsorted(noise.variants, noise.outliers).tolist(), noise.terms)
    R = FactorCorrelations(design)
    return R.unit_rows @ response, R, covariance.ld


def whitened_model(
    locus: LocusModel, weights: Weights, statistics: Statistics, noise: Noise
) -> tuple[LocusModel, Ints]:
    """The `locus` under its noise, and weighed. It has only the variants that come second, each with its prior odds."""
    noise = _with_favoured(statistics, noise, weights.log, locus.max_signals)
    some, (z, R, ld) = noise.variants, whiten(statistics, noise)
    log_prior = locus.log_prior[some] + np.log(len(some) / len(locus.z))
    model = LocusModel(z, R, log_prior, locus.floors[some].clip(1 - noise.max_r2), locus.max_signals)
    model.use_ld(ld)
    return model.weigh(replace(weights, log=weights.log[some])), some


def _with_favoured(statistics: Statistics, noise: Noise, log_weights: Floats, max_signals: int) -> Noise:
    """Add, for `whiten`, any variant outside the fit that its weight could make a signal, and its proxies."""
    if len(noise.variants) == len(statistics.z) or not log_weights.any():
        return noise
    leads, r2 = _stepwise(statistics, max(max_signals, _FEWEST_SLOTS), log_weights)
    closeness = r2[log_weights[leads] > 0].max(axis=0, initial=0.0)
    closeness[noise.variants] = 0.0
    closest = largest(closeness, MOST_VARIANTS)
    variants = np.union1d(noise.variants, closest[closeness[closest] >= LEAST_R2])
    return replace(noise, variants=variants, shape=1 + statistics.known[variants] / noise.expected_v, spectrum=None)


def _variants_to_fit(statistics: Statistics, max_signals: int) -> Ints:
    """Choose a large locus's variants by LD with the leads of a stepwise search. Their own z would bias t and v."""
    if (size := len(statistics.z)) <= MOST_VARIANTS:
        return np.arange(size)
    r2 = _stepwise(statistics, max_signals, np.zeros(size))[1].max(axis=0)
    return np.sort(largest(r2, max(MOST_VARIANTS, int((r2 > ROUGH_MAX_R2).sum()))))


def _stepwise(statistics: Statistics, max_signals: int, log_weights: Floats) -> tuple[Ints, Floats]:
    """The leads of a forward search, and each one's r-squared with every variant."""
    z, size = statistics.z, len(statistics.z)
    floors = np.full(size, 1 - ROUGH_MAX_R2 if statistics.is_rough else ROUNDING)
    scaled = z / np.sqrt(statistics.sampling(np.square(z).max()))
    model = LocusModel(scaled, statistics.R, np.zeros(size), floors, max_signals)
    leads = largest(np.abs(z), 1)
    while len(leads) < max_signals:
        left, score, _ = model.given(model.state_of(leads))
        chi2 = score**2 / (left + ROUNDING) + 2 * log_weights * ~np.isin(np.arange(size), leads)
        if chi2.max() < LEAD_CHI2:
            break
        leads = np.append(leads, chi2.argmax())
    return leads, np.square(model.rows.get(leads))


class _Fit:
    """Stepwise selection of leads and outliers, which are numbered among the `variants`."""

    def __init__(self, statistics: Statistics, variants: Ints, expected_v: float) -> None:
        self._statistics, self._variants, self._z = statistics, variants, statistics.z[variants]
        self._shape, self._expected_v = 1 + statistics.known[variants] / expected_v, expected_v
        self.covariance = Covariance(self._z, statistics.R, variants, self._shape)
        self._ld = self.covariance.ld
        self._leads: list[int] = []
        self._outliers: list[int] = []
        self.terms = Terms(1.0, 0.0, ROUNDING)

    def forward(self, max_signals: int) -> "_Fit":
        while True:
            self._fit_s()
            self._fit_v()
            as_lead, outlier = self._best_additions()
            if outlier is not None and len(self._outliers) < max(20, len(self._z) / 20):
                self._outliers.append(outlier)
            elif len(self._leads) < max_signals and as_lead.max() >= (LEAD_CHI2 if self._leads else 1.0):
                self._leads.append(int(as_lead.argmax()))
                self._choose_leads_again()
            else:
                return self

    def backward(self) -> "_Fit":
        """Drop the weak outliers and leads. The top variant's lead stays, as that variant is significant."""
        while self._outliers and (chi2 := self._effects()[1][len(self._leads) :]).min() < _OUTLIER_CHI2:
            del self._outliers[chi2.argmin()]
        while len(self._leads) > 1:
            self._fit_t(least_gain=0.0)
            chi2 = self._effects()[1][: len(self._leads)]
            chi2[self._top_lead()] = np.inf
            if chi2.min() >= LEAD_CHI2:
                break
            del self._leads[chi2.argmin()]
        self._fit_s()
        self._fit_t(_TERM_CHI2, self._top_lead() if self._leads else slice(None))
        self._fit_v()
        return self

    def result(self) -> Noise:
        outliers, off = np.array(self._outliers, np.int64), np.abs(self._effects()[0][len(self._leads) :])
        gross = outliers[off > np.maximum(_GROSS_Z, np.abs(self._z[outliers]) / 2)]
        is_rough = self._statistics.is_rough or self.terms.v > ROUNDING or len(outliers) > 0
        design, response = self.covariance.whitened(self._outliers, replace(self.terms, t=0.0))
        scales = np.linalg.norm(design, axis=1).clip(1e-150)
        outliers, gross = np.sort(self._variants[outliers]), np.sort(self._variants[gross])
        z = design @ response / scales
        return Noise(self._variants, self._shape, self.terms, z, scales, outliers, gross, is_rough, self._expected_v)

    def _fit_s(self) -> None:
        explained = float(np.square(self._z).max())
        if self._leads:
            effects = self._effects()[0][: len(self._leads)]
            explained = float(effects @ self._ld.among(np.array(self._leads)) @ effects)
        self.terms = replace(self.terms, s=self._statistics.sampling(explained))

    def _fit_v(self) -> None:
        def over(grid: Floats) -> Floats:
            fits = self.covariance.restricted_likelihoods(self._leads, self._outliers, s, self.terms.t, grid)
            # Among a few variants, v looks just like their effects. So a v as large as s costs as much as a lead.
            return fits - LEAD_CHI2 * grid / s

        s, v = self.terms.s, ROUNDING
        if self._statistics.strays and (fits := over(_ALONE_GRID)).max() - fits[0] > _TERM_CHI2:
            finer = _ALONE_GRID[fits.argmax()] * 2.0 ** np.linspace(-0.5, 0.5, 5)
            v = float(finer[over(finer).argmax()])
        self.terms = replace(self.terms, v=v)

    def _fit_t(self, least_gain: float, protected: int | slice = slice(None)) -> None:
        """Fit the background. It is of small effects, so it must leave the `protected` lead significant, or any."""
        s, v = self.terms.s, self.terms.v
        fits = self.covariance.restricted_likelihoods(self._leads, self._outliers, s, POLYGENIC_GRID, v)
        for t in POLYGENIC_GRID[(fits.argmax() if fits.max() - fits[0] > least_gain else 0) :: -1].tolist():
            self.terms = replace(self.terms, t=t)
            if self._effects()[1][: len(self._leads)][protected].max(initial=0.0) >= SIGNIFICANT_CHI2:
                return

    def _top_lead(self) -> int:
        """Find, among the leads, the one that accounts for most of the highest z."""
        strength = np.abs(self._z)
        strength[self._outliers] = 0.0
        r = self._ld.rows(np.array([top := strength.argmax()]))[0, self._leads]
        return int((r * self._effects()[0][: len(r)] * self._z[top]).argmax())

    def _choose_leads_again(self) -> None:
        """Try a better variant for each lead, as the first to enter often lies between two causal variants."""
        for lead in self._leads * 2 if len(self._leads) > 1 else []:
            if lead in self._leads:
                chi2 = self._lead_chi2(others := [other for other in self._leads if other != lead])
                if chi2.max() > chi2[lead]:
                    self._leads = [*others, int(chi2.argmax())]

    def _lead_chi2(self, leads: list[int]) -> Floats:
        tests = self.covariance.tests(leads, self._outliers, self.terms)[0]
        is_distinct = tests.information / tests.whole >= (1 - ROUGH_MAX_R2 if self._statistics.is_rough else ROUNDING)
        return is_distinct * tests.score**2 / (tests.information + 1 / prior_variances(self._z)[-1])

    def _best_additions(self) -> tuple[Floats, int | None]:
        """Each variant's chi-squared as a lead, and the worst outlier. A signal shows in its neighbours too, so an
        outlier must fit far better than any lead does, and be off by much of its own z."""
        as_lead = self._lead_chi2(self._leads)
        if not self._statistics.strays:
            return as_lead, None
        tests = self.covariance.tests(self._leads, self._outliers, self.terms)[1]
        chi2, off = tests.score**2 / tests.information, np.abs(tests.score / tests.information)
        is_off: Bools = (chi2 > max(_OUTLIER_CHI2, 2 * as_lead.max())) & (off > np.abs(self._z) / 2)
        is_off[self._outliers] = False
        for variant in np.flatnonzero(is_off)[np.argsort(-chi2[is_off], kind="stable")].tolist():
            if off[variant] > 1.5 * abs(self._z[variant]) or self._has_neighbour(variant):
                return as_lead, variant
        return as_lead, None

    def _has_neighbour(self, variant: int) -> bool:
        return not self._statistics.is_rough or (self._ld.rows(np.array([variant])) ** 2 > _NEIGHBOUR_R2).sum() > 1

    def _effects(self) -> tuple[Floats, Floats]:
        """The effects of the leads and then the outliers, and the chi-squared of each."""
        effects, variances = self.covariance.effects(self._leads, self._outliers, self.terms)
        return effects, effects**2 / variances
