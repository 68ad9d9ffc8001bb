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
    """`marks` must all be in the header. In `columns`, role=NAME|NAME takes the first name that is there.

    `family` is logistic where betas are log odds ratios, and linear where they are not even for a case-control trait.
    `is_score` marks a score test, or its saddlepoint or Firth form. Any other z is an estimate over its standard error.
    Besides the roles of --column, ref and alt give the other allele, test and error mark rows to leave out, and
    half_n is half the sample size.
    """

    name: str
    marks: str
    columns: str
    family: str | None = None
    is_score: bool = False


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
    "se=se.{0} p=pval.{0} eaf=eaf.{0} n=samplesize.{0} n_cases=ncase.{0} n_controls=ncontrol.{0}"
)

# Its statistics are the keys of FORMAT.
GWAS_VCF = Layout(
    "GWAS-VCF",
    "CHROM POS ID REF ALT FORMAT",
    "id=ID chrom=CHROM pos=POS effect_allele=ALT other_allele=REF beta=ES se=SE z=EZ neg_log10_p=LP eaf=AF n=SS "
    "n_cases=NC",
)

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
        "other_allele=other_allele beta=beta odds_ratio=odds_ratio hazard_ratio=hazard_ratio se=standard_error z=z "
        "p=p_value neg_log10_p=neg_log_10_p_value eaf=effect_allele_frequency n=n",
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
        "eaf=A1FREQ n=N n_cases=N_CASES n_controls=N_CONTROLS test=TEST",
        is_score=True,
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
    Layout("fastGWA-GLMM", "SNP POS A1 A2 AF1 P_noSPA", _FASTGWA, "logistic", is_score=True),
    Layout("fastGWA", "SNP POS A1 A2 N AF1", _FASTGWA, "linear", is_score=True),
    Layout("GEMMA", "rs ps allele1 allele0 af", f"{_GEMMA} p=p_wald|p_score|p_lrt n=n_obs", "linear"),
    Layout(
        "METAL, by standard error",
        "MarkerName Allele1 Allele2 Effect StdErr",
        f"{_METAL} beta=Effect se=StdErr n=TotalSampleSize|TotalN|N",
    ),
    Layout("METAL, by sample size", "MarkerName Allele1 Allele2 Weight Zscore", f"{_METAL} z=Zscore n=Weight"),
    Layout(
        "PGC daner",
        "SNP BP A1 A2 FRQ_A_* FRQ_U_*",
        f"{_PLINK1} eaf=FRQ_U_* n_cases=Nca n_controls=Nco",
        "logistic",
    ),
    Layout(
        "PGC sumstatsVCF",
        "ID POS A1 A2 FCAS FCON",
        "id=ID chrom=CHROM pos=POS effect_allele=A1 other_allele=A2 beta=BETA se=SE p=PVAL eaf=FCON n=NEFF "
        "half_n=NEFFDIV2 n_cases=NCAS n_controls=NCON",
        "logistic",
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
    Layout("COJO", "SNP A1 A2 freq b se p", _COJO),
    Layout(
        "LDSC",
        "SNP A1 A2 Z N",
        "id=SNP chrom=CHR pos=BP|POS effect_allele=A1 other_allele=A2 z=Z n=N beta=BETA odds_ratio=OR se=SE p=P "
        "eaf=EAF maf=MAF|FRQ",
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
    "id=rsid|rs_id|SNP|MarkerName|variant_id|SNPID|ID|rsids chrom=chromosome|CHROM|CHR "
    "pos=base_pair_location|position|POS|BP effect_allele=effect_allele|EA|tested_allele "
    "other_allele=other_allele|non_effect_allele|NEA|OA beta=beta|b|effect|effect_size|log_odds "
    "odds_ratio=odds_ratio|OR hazard_ratio=hazard_ratio se=standard_error|SE|StdErr|sebeta z=z|zscore "
    "p=p_value|pval|P neg_log10_p=neg_log_10_p_value|neg_log10_p|minus_log10_pval|mlogp "
    "eaf=effect_allele_frequency|EAF maf=MAF|ImpMAF n=N|n_samples|n_total|sample_size|Neff n_cases=n_cases|N_case "
    "n_controls=n_controls|N_control",
)
# Where --column names one of a pair as the effect allele, the other is known.
ALLELE_PAIRS = (("a1", "a2"), ("a1", "a0"), ("allele1", "allele2"), ("allele1", "allele0"), ("ref", "alt"))
