"""The layouts of summary statistics, as data.

A name means nothing alone: Allele1 is the effect allele to METAL, and the other one to SAIGE. So a layout is recognised
by several names together. Case and punctuation do not count.
"""

from dataclasses import dataclass
from typing import Literal

# A score has the trait's variance under the null, and t has what the variant leaves of it. Wald is the estimate over
# its standard error in a logistic or Cox model.
Statistic = Literal["score", "t", "wald"]


@dataclass(frozen=True)
class Layout:
    """A program's header, which has all the `marks`. In `columns`, role=NAME|NAME takes the first name there.

    `family` is logistic where betas are log odds ratios, and linear where they are not even for a case-control trait.
    `is_score` marks a score test, or its saddlepoint or Firth form. Any other z is an estimate over its standard error.
    Besides the roles of --column, ref and alt give the other allele, and minor_allele says whose frequency maf is.
    test, error and remark mark rows to leave out. half_n and twice_n are multiples of the sample size.
    score_se is the score's standard error, and flip marks the rows that an LD matrix has for the other allele.
    `ids` is the pattern that the effect allele's column must have, where that is a column of IDs.
    """

    name: str
    marks: str
    columns: str
    family: str | None = None
    is_score: bool = False
    ids: str | None = None

    @property
    def names(self) -> dict[str, list[str]]:
        """Each role's names in `columns`, in order of preference."""
        return {role: names.split("|") for role, names in (entry.split("=") for entry in self.columns.split())}


# As in 5:96124330:T:C or chr5_96124330_T_C_b37.
ALLELES_IN_ID = r"(?i)^(?:chr)?(?:\d{1,2}|X|Y|MT?)[:_]\d+[:_](?P<first>[ACGT]+)[:_/](?P<last>[ACGT]+)(?:_b3\d)?$"

_PLINK2 = (
    "id=ID chrom=CHROM pos=POS effect_allele=A1 ref=REF alt=ALT|ALT1 beta=BETA odds_ratio=OR se=SE|LOG(OR)_SE "
    "z=T_STAT|Z_STAT p=P neg_log10_p=NEG_LOG10_P|LOG10_P eaf=A1_FREQ n=OBS_CT test=TEST error=ERRCODE"
)
_PLINK1 = "id=SNP chrom=CHR pos=BP effect_allele=A1 other_allele=A2 beta=BETA odds_ratio=OR se=SE p=P"
_SAIGE = (
    "id=MarkerID|rsid|SNPID chrom=CHR pos=POS effect_allele=Allele2 other_allele=Allele1 beta=BETA se=SE p=p.value "
    "eaf=AF_Allele2 n=N n_cases=N_case|N.Cases n_controls=N_ctrl|N.Controls"
)
_METAL = (
    "id=MarkerName chrom=Chromosome|CHR pos=Position|BP|POS effect_allele=Allele1 other_allele=Allele2 p=P-value "
    "eaf=Freq1"
)
_FASTGWA = "id=SNP chrom=CHR pos=POS effect_allele=A1 other_allele=A2 beta=BETA se=SE p=P eaf=AF1 n=N"
_GEMMA = "id=rs chrom=chr pos=ps effect_allele=allele1 other_allele=allele0 beta=beta se=se eaf=af"
_COJO = "id=SNP chrom=Chr pos=bp effect_allele=A1 other_allele=A2 beta=b se=se p=p eaf=freq n=N"
_TWO_SAMPLE_MR = (
    "id=SNP chrom=chr.{0} pos=pos.{0} effect_allele=effect_allele.{0} other_allele=other_allele.{0} beta=beta.{0} "
    "se=se.{0} p=pval.{0} eaf=eaf.{0} n=samplesize.{0} n_cases=ncase.{0} n_controls=ncontrol.{0} "
    "trait_id={0}|id.{0}"
)

# Its statistics are the keys of FORMAT.
GWAS_VCF = Layout(
    "GWAS-VCF",
    "CHROM POS ID REF ALT FORMAT",
    "id=ID chrom=CHROM pos=POS effect_allele=ALT other_allele=REF beta=ES se=SE z=EZ neg_log10_p=LP eaf=AF n=SS|NS "
    "n_cases=NC",
)
LDSC = Layout(
    "LDSC",
    "SNP A1 A2 Z N",
    "id=SNP chrom=CHR pos=BP|POS effect_allele=A1 other_allele=A2 z=Z n=N beta=BETA odds_ratio=OR se=SE p=P "
    "eaf=EAF|FRQ maf=MAF",
)
DANER = Layout(
    "PGC daner", "SNP BP A1 A2 FRQ_A_* FRQ_U_*", f"{_PLINK1} eaf=FRQ_U_* n_cases=Nca n_controls=Nco", "logistic"
)
# For a quantitative trait, Ricopili gives everyone both as cases and as controls.
QUANTITATIVE_DANER = Layout("PGC daner, quantitative", DANER.marks, f"{_PLINK1} eaf=FRQ_U_* n=Nca", "linear")
# FINEMAP's .z does not say which is the effect allele, so it is no layout. Only its flip has a meaning of its own.
FINEMAP_FLIP = ("allele1", "allele2", "maf", "flip")
# MungeSumstats has LDSC's names, in this order, but its effects are A2's.
MUNGED_START = ["SNP", "CHR", "BP", "A1", "A2"]

# The first that fits is taken.
LAYOUTS = (
    GWAS_VCF,
    Layout(
        "GWAS Catalog, harmonised (hm_ columns)",
        "hm_effect_allele hm_other_allele",
        "id=hm_rsid|hm_variant_id chrom=hm_chrom pos=hm_pos effect_allele=hm_effect_allele "
        "other_allele=hm_other_allele beta=hm_beta odds_ratio=hm_odds_ratio se=standard_error p=p_value "
        "eaf=hm_effect_allele_frequency n=n",
    ),
    Layout(
        "GWAS-SSF",
        "chromosome base_pair_location effect_allele other_allele",
        "id=rsid|rs_id|variant_id chrom=chromosome pos=base_pair_location effect_allele=effect_allele "
        "other_allele=other_allele beta=beta odds_ratio=odds_ratio hazard_ratio=hazard_ratio se=standard_error "
        "z=z|z-score p=p_value neg_log10_p=neg_log_10_p_value eaf=effect_allele_frequency n=n",
    ),
    Layout("PLINK 2 --glm, linear", "ID REF A1 OBS_CT T_STAT", _PLINK2, "linear"),
    Layout("PLINK 2 --glm, logistic", "ID REF A1 OBS_CT Z_STAT", _PLINK2, "logistic"),
    Layout("PLINK 2 --glm", "ID REF A1 OBS_CT", _PLINK2),
    Layout("PLINK 1.9 --linear or --logistic", "SNP A1 TEST NMISS STAT", f"{_PLINK1} z=STAT n=NMISS test=TEST"),
    Layout("PLINK 1.9 --assoc", "SNP A1 F_A F_U A2 OR", f"{_PLINK1} eaf=F_U", "logistic", is_score=True),
    Layout(
        "regenie",
        "GENPOS ID ALLELE0 ALLELE1 LOG10P",
        "id=ID chrom=CHROM pos=GENPOS effect_allele=ALLELE1 other_allele=ALLELE0 beta=BETA se=SE neg_log10_p=LOG10P "
        "eaf=A1FREQ n=N n_cases=N_CASES n_controls=N_CONTROLS test=TEST remark=EXTRA",
        is_score=True,
    ),
    *(
        Layout(
            "SAIGE, survival",
            f"Allele1 Allele2 AF_Allele2 Tstat {events} {censored}",
            f"{_SAIGE} n_cases={events} n_controls={censored}",
            "linear",
            is_score=True,
        )
        for events, censored in (("N_event", "N_censor"), ("N.Events", "N.Censored"))
    ),
    Layout("SAIGE, case-control", "Allele1 Allele2 AF_Allele2 Tstat p.value.NA", _SAIGE, "logistic", is_score=True),
    Layout("SAIGE", "Allele1 Allele2 AF_Allele2 Tstat", _SAIGE, is_score=True),
    Layout(
        "BOLT-LMM",
        "SNP BP GENPOS ALLELE1 ALLELE0 A1FREQ",
        # BETA and SE belong with the infinitesimal model's p.
        "id=SNP chrom=CHR pos=BP effect_allele=ALLELE1 other_allele=ALLELE0 beta=BETA se=SE p=P_BOLT_LMM_INF|P_LINREG "
        "eaf=A1FREQ",
        "linear",
        is_score=True,
    ),
    Layout("fastGWA-GLMM", "SNP POS A1 A2 AF1 P_noSPA", f"{_FASTGWA} score_se=SE_T", "logistic", is_score=True),
    Layout("fastGWA", "SNP POS A1 A2 N AF1", _FASTGWA, "linear", is_score=True),
    Layout("GEMMA", "rs ps allele1 allele0 af", f"{_GEMMA} p=p_wald|p_score|p_lrt n=n_obs", "linear"),
    Layout(
        "METAL, by standard error",
        "MarkerName Allele1 Allele2 Effect StdErr",
        f"{_METAL} beta=Effect se=StdErr n=TotalSampleSize|TotalN|N",
    ),
    Layout("METAL, by sample size", "MarkerName Allele1 Allele2 Weight Zscore", f"{_METAL} z=Zscore n=Weight"),
    DANER,
    *(
        Layout(
            "PGC sumstatsVCF",
            f"ID POS {effect} {other} FCAS FCON",
            f"id=ID chrom=CHROM pos=POS effect_allele={effect} other_allele={other} beta=BETA se=SE p=PVAL eaf=FCON "
            "n=NEFF half_n=NEFFDIV2 n_cases=NCAS n_controls=NCON",
            "logistic",
        )
        for effect, other in (("A1", "A2"), ("EA", "NEA"))
    ),
    *(
        Layout(
            "FinnGen",
            f"chrom pos ref alt sebeta {mark}",
            "id=rsids chrom=chrom pos=pos effect_allele=alt other_allele=ref beta=beta se=sebeta p=pval "
            "neg_log10_p=mlogp eaf=af_alt",
            family,
            is_score=True,
        )
        for mark, family in (("af_alt_cases", "logistic"), ("pval", None))
    ),
    # Its Z is that of the single trait.
    Layout(
        "MTAG",
        "SNP A1 A2 mtag_z",
        "id=SNP chrom=CHR pos=BP effect_allele=A1 other_allele=A2 beta=mtag_beta se=mtag_se z=mtag_z p=mtag_pval n=N "
        "maf=FRQ|meta_freq",
    ),
    # Its b, se and p are those from before the conditioning.
    Layout(
        "mtCOJO",
        "SNP A1 A2 freq bC bC_se bC_pval",
        "id=SNP chrom=Chr pos=bp effect_allele=A1 other_allele=A2 beta=bC se=bC_se p=bC_pval eaf=freq n=N",
    ),
    Layout("COJO", "SNP A1 A2 freq b se p", _COJO),
    LDSC,
    Layout(
        "Neale lab",
        "variant minor_allele n_complete_samples ytx",
        "id=rsid|variant effect_allele=variant beta=beta se=se z=tstat p=pval maf=minor_AF minor_allele=minor_allele "
        "n=n_complete_samples",
        "linear",
        ids=ALLELES_IN_ID,
    ),
    # tensorQTL writes this header for any study, whose IDs may have their alleles in any order.
    Layout(
        "GTEx",
        "variant_id pval_nominal slope slope_se",
        "id=variant_id effect_allele=variant_id beta=slope se=slope_se p=pval_nominal eaf=af maf=maf "
        "trait_id=phenotype_id|gene_id",
        "linear",
        ids=r".+_b3\d$",
    ),
    Layout(
        "eQTL Catalogue",
        "molecular_trait_id chromosome position ref alt an",
        "id=rsid|variant chrom=chromosome pos=position effect_allele=alt other_allele=ref beta=beta se=se p=pvalue "
        "maf=maf twice_n=an trait_id=molecular_trait_id",
        "linear",
    ),
    *(
        Layout("TwoSampleMR", f"SNP effect_allele.{side}", _TWO_SAMPLE_MR.format(side))
        for side in ("exposure", "outcome")
    ),
)

# For any other file. Each of these names has one meaning wherever it is found.
PLAIN_NAMES = Layout(
    "columns that explain themselves",
    "",
    "id=rsid|rs_id|SNP|MarkerName|variant_id|SNPID|ID|rsids|variant chrom=chromosome|CHROM|CHR "
    "pos=base_pair_location|position|POS|BP|POS_b37|POS_hg19|POS_b38|POS_hg38 "
    "effect_allele=effect_allele|EA|tested_allele other_allele=other_allele|non_effect_allele|NEA|OA ref=ref alt=alt "
    "beta=beta|b|effect|effect_size|log_odds|slope odds_ratio=odds_ratio|OR hazard_ratio=hazard_ratio "
    "se=standard_error|SE|StdErr|sebeta|slope_se z=z|zscore p=p_value|pval|P|pval_nominal "
    "neg_log10_p=neg_log_10_p_value|neg_log10_p|minus_log10_pval|mlogp|pvalue_neg_log10 "
    "eaf=effect_allele_frequency|EAF|effect_allele_freq|effect_AF|EA_freq|freq_effect_allele|freq_tested_allele|"
    "freq_tested_allele_in_HRS maf=MAF|ImpMAF|minor_AF minor_allele=minor_allele "
    "n=N|n_samples|n_total|sample_size|num_samples|TotalSampleSize|n_complete_samples|OBS_CT|NMISS|Neff "
    "n_cases=n_cases|N_case|num_cases n_controls=n_controls|N_control|num_controls test=TEST error=ERRCODE "
    "remark=EXTRA trait_id=molecular_trait_id|phenotype_id|trait_id",
)
# Names of a frequency, by the column of its allele. Those under "" do not say whose, so the panel must confirm it.
FREQUENCY_NAMES = {
    **dict.fromkeys(("a1", "allele1"), "A1_FREQ|FREQ_A1|FRQ_A1|A1_AF|AF_A1|AF1|Freq1|AF_Allele1"),
    **dict.fromkeys(("a2", "allele2"), "A2_FREQ|FREQ_A2|FRQ_A2|A2_AF|AF_A2|AF2|Freq2|AF_Allele2"),
    "alt": "AF_ALT|ALT_AF|POOLED_ALT_AF|ALT_FREQ|ALT_FREQS|AAF",
    "": "AF|FRQ|FREQ|frequency|allele_frequency|all_meta_AF",
}
# Beta, se and p given other variants, which SAIGE and COJO write beside the marginal ones.
CONDITIONAL_TESTS = (("BETA_c", "SE_c", "p.value_c"), ("bC", "bC_se", "pC"), ("bC", "bC_se", "bC_pval"))
# Where --column names one of a pair as the effect allele, the other is known.
ALLELE_PAIRS = (("a1", "a2"), ("a1", "a0"), ("allele1", "allele2"), ("allele1", "allele0"), ("ref", "alt"))
