"""Each layout, each way of giving a test, and each way of saving the file."""

import numpy as np
import pytest
from scipy import stats

from replasso_gwas import InputError
from replasso_gwas.inputs.sumstats.facts import Stated
from replasso_gwas.inputs.sumstats.reader import read_statistics
from replasso_gwas.inputs.text.lines import Dialect
from tests.inputs.forms import ALL_FORMS, joined

# One test, in each program's words: T, at a frequency of 0.3, has beta 0.24 and se 0.08 in 5,000 people.
OR, P, LP = np.exp(0.24), 2 * stats.norm.sf(3), -np.log10(2 * stats.norm.sf(3))
LAYOUTS = {
    "GWAS-SSF": "chromosome=5 base_pair_location=900 effect_allele=T other_allele=C beta=0.24 standard_error=0.08 "
    f"effect_allele_frequency=0.3 p_value={P} rsid=rs1 rs_id=rs1 n=5000",
    "GWAS Catalog": "hm_rsid=rs1 hm_chrom=5 hm_pos=900 hm_other_allele=C hm_effect_allele=T hm_beta=NA "
    f"hm_odds_ratio={OR} hm_effect_allele_frequency=0.3 chromosome=5 base_pair_location=7 effect_allele=C "
    f"other_allele=T beta=-0.24 standard_error=0.08 p_value={P}",
    "PLINK 2": f"#CHROM=5 POS=900 ID=rs1 REF=T ALT=C A1=T TEST=ADD OBS_CT=5000 OR={OR} LOG(OR)_SE=0.08 "
    f"Z_STAT=3 P={P} ERRCODE=.",
    "PLINK 1.9 --linear": f"CHR=5 SNP=rs1 BP=900 A1=T TEST=ADD NMISS=5000 BETA=0.24 STAT=3 P={P}",
    "PLINK 1.9 --assoc": f"CHR=5 SNP=rs1 BP=900 A1=T F_A=0.35 F_U=0.3 A2=C CHISQ=9 P={P} OR={OR}",
    "regenie": f"CHROM=5 GENPOS=900 ID=rs1 ALLELE0=C ALLELE1=T A1FREQ=0.3 N=5000 "
    f"TEST=ADD BETA=0.24 SE=0.08 LOG10P={LP}",
    "SAIGE": "CHR=5 POS=900 MarkerID=rs1 Allele1=C Allele2=T AF_Allele2=0.3 BETA=0.24 SE=0.08 Tstat=37.5 "
    f"p.value={P} p.value.NA={P} N_case=1000 N_ctrl=4000",
    "BOLT-LMM": f"SNP=rs1 CHR=5 BP=900 GENPOS=0.02 ALLELE1=T ALLELE0=C A1FREQ=0.3 BETA=0.24 SE=0.08 P_BOLT_LMM_INF={P}",
    "fastGWA": f"CHR=5 SNP=rs1 POS=900 A1=T A2=C N=5000 AF1=0.3 BETA=0.24 SE=0.08 P={P}",
    "GEMMA": f"chr=5 rs=rs1 ps=900 n_miss=0 allele1=T allele0=C af=0.3 beta=0.24 se=0.08 p_wald={P}",
    "COJO": f"SNP=rs1 A1=T A2=C freq=0.3 b=0.24 se=0.08 p={P} N=5000",
    "METAL, by standard": f"MarkerName=5:900 Allele1=t Allele2=c Freq1=0.3 Effect=0.24 StdErr=0.08 P-value={P}",
    "METAL, by sample": f"MarkerName=rs1 Allele1=t Allele2=c Weight=5000.00 Zscore=3 P-value={P}",
    "LDSC": "SNP=rs1 A1=T A2=C Z=3 N=5000.0",
    "PGC daner": f"CHR=5 SNP=rs1 BP=900 A1=T A2=C FRQ_A_1000=0.35 FRQ_U_4000=0.3 INFO=1 OR={OR} SE=0.08 P={P}",
    "PGC sumstatsVCF": f"#CHROM=5 ID=rs1 POS=900 A1=T A2=C FCAS=0.35 FCON=0.3 BETA=0.24 SE=0.08 PVAL={P} NEFFDIV2=2500",
    "FinnGen": f"#chrom=5 pos=900 ref=C alt=T rsids=rs1 pval={P} mlogp={LP} beta=0.24 sebeta=0.08 af_alt=0.3",
    "GWAS-VCF": f"#CHROM=5 POS=900 ID=rs1 REF=C ALT=T QUAL=. FILTER=PASS INFO=. "
    f"FORMAT=SE:ES:LP:AF:SS y=0.08:0.24:{LP}:0.3:5000",
    "mtCOJO": f"SNP=rs1 A1=T A2=C freq=0.3 b=0.5 se=0.1 p=6e-7 N=5000 bC=0.24 bC_se=0.08 bC_pval={P}",
    "Neale": "variant=5:900:C:T minor_allele=T minor_AF=0.3 n_complete_samples=5000 ytx=1 beta=0.24 se=0.08 "
    f"tstat=3 pval={P}",
    "GTEx": f"gene_id=G variant_id=chr5_900_C_T_b38 af=0.3 pval_nominal={P} slope=0.24 slope_se=0.08",
    "eQTL Catalogue": f"molecular_trait_id=G chromosome=5 position=900 ref=C alt=T maf=0.3 pvalue={P} beta=0.24 "
    "se=0.08 an=10000",
    "SAIGE, survival": "CHR=5 POS=900 MarkerID=rs1 Allele1=C Allele2=T AF_Allele2=0.3 BETA=0.24 SE=0.08 Tstat=37.5 "
    f"p.value={P} p.value.NA={P} N_event=1000 N_censor=4000",
    "columns that": f"MarkerName=rs1 Effect_allele=T Non_Effect_allele=C Beta=0.24 Pvalue={P}",
}
HEADER = ["CHR", "SNP", "POS", "A1", "A2", "N", "AF1", "BETA", "SE", "P"]
ROWS = [
    [5, f"rs{j}", 100 * j, "T", "C", 5000, 0.25, 0.5 * z, 0.5, 2 * stats.norm.sf(abs(z))]
    for j, z in enumerate(np.linspace(-9, 3, 25).tolist(), 1)
]


def read(folder, content, stated=None, **given):
    path = folder / "tests.txt"
    path.write_bytes(content if isinstance(content, bytes) else joined(content, "\t").encode())
    return read_statistics([path], given, Dialect(), stated or Stated())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_test(tmp_path, layout):
    statistics = read(tmp_path, list(zip(*(pair.split("=") for pair in LAYOUTS[layout].split()), strict=True)))
    (row,) = statistics.rows.to_dict("records")
    assert statistics.layout.startswith(layout)
    assert (row["effect_allele"].upper(), row["z"], row["neg_log10_p"]) == ("T", pytest.approx(3), pytest.approx(LP))
    assert not isinstance(row["other_allele"], str) or row["other_allele"].upper() == "C"
    assert row["pos"] == (900 if "900" in LAYOUTS[layout] else -1)
    for name, value, clue in (("se", 0.08, "0.24"), ("frequency", 0.3, "0.3"), ("n", 5000, "5000")):
        assert row[name] == pytest.approx(value) or (np.isnan(row[name]) and clue not in LAYOUTS[layout])
    assert statistics.facts.counts == ((1000, 4000) if layout.startswith(("SAIGE", "PGC daner")) else None)
    is_score = layout.startswith(("PLINK 1.9 --assoc", "regenie", "SAIGE", "BOLT", "fastGWA", "FinnGen"))
    is_wald = layout.startswith(("GWAS Catalog", "PLINK 2", "PGC"))
    assert statistics.facts.statistic == ("score" if is_score else "wald" if is_wald else "t")
    assert (statistics.facts.family == "logistic") == (is_wald or layout in ("SAIGE", "PLINK 1.9 --assoc"))


@pytest.mark.parametrize("form", [form for form in ALL_FORMS if form != "tabs and spaces"])
def test_any_way_of_saving_gives_the_same_rows(tmp_path, form):
    rows = read(tmp_path, ALL_FORMS[form]([HEADER, *ROWS])).rows.drop_duplicates().sort_values("pos")
    assert rows["variant_id"].tolist() == [row[1] for row in ROWS]
    np.testing.assert_allclose(rows["z"], np.linspace(-9, 3, 25), atol=1e-9)


def test_a_p_that_underflows_still_gives_its_z(tmp_path):
    rows = [
        ["SNP", "effect_allele", "beta", "p"],
        ["a", "T", -0.1, "3.2e-800"],
        ["b", "T", 0.1, "0"],
        ["c", "T", 0.1, "#NA"],
    ]
    rows = read(tmp_path, rows).rows
    assert rows["neg_log10_p"][:2].tolist() == [pytest.approx(800 - np.log10(3.2)), np.inf]
    assert (np.log(2) + stats.norm.logcdf(rows["z"][0])) / np.log(10) == pytest.approx(-rows["neg_log10_p"][0])
    assert rows["z"][1:].isna().all()
    clipped = read(tmp_path, [HEADER, [*ROWS[0][:7], 0.51234, 0.0101234, "2.2e-308"]]).rows
    assert clipped["neg_log10_p"][0] > 550


def test_p_restores_the_digits_that_rounding_took(tmp_path):
    z = np.linspace(5, 30, 40)
    rows = [[*ROWS[0][:7], f"{value * 0.00164:.4f}", "0.0016", f"{2 * stats.norm.sf(value):.3e}"] for value in z]
    np.testing.assert_allclose(read(tmp_path, [HEADER, *rows]).rows["z"], z, atol=1e-3)


def test_an_effect_allele_is_never_guessed(tmp_path):
    rows = [["rsid", "allele1", "allele2", "EFF", "se"], ["rs1", "C", "T", 0.24, 0.08]]
    with pytest.raises(InputError, match=r"line 1: .*--column effect_allele=NAME.*'allele1'"):
        read(tmp_path, rows)
    with pytest.raises(InputError, match="no signed statistic"):
        read(tmp_path, rows, effect_allele="allele2")
    (row,) = read(tmp_path, rows, effect_allele="allele2", beta="EFF").rows.to_dict("records")
    assert (row["effect_allele"], row["other_allele"], row["z"]) == ("T", "C", pytest.approx(3))
    overruled = read(tmp_path, [HEADER, *ROWS], effect_allele="A2").rows
    assert (overruled["other_allele"][0], overruled["frequency"].isna().all()) == ("T", True)


def test_other_tests_and_failed_fits_are_not_variants(tmp_path):
    names = ["#CHROM", "POS", "ID", "REF", "ALT", "A1", "TEST", "OBS_CT", "BETA", "SE", "T_STAT", "P", "ERRCODE"]
    tests = [("ADD", "."), ("age", "."), ("ADD", "UNFINISHED")]
    rows = read(
        tmp_path, [names, *([1, 5, "rs1", "C", "T", "T", test, 99, 1, 1, 1, 0.3, code] for test, code in tests)]
    ).rows
    assert rows["z"].isna().tolist() == [False, True]


def changed(column, value, rows=slice(6, 7)):
    table = [list(row) for row in ROWS]
    for row in table[rows]:
        row[HEADER.index(column)] = value
    return [HEADER, *table]


@pytest.mark.parametrize(
    ("content", "clue"),
    [
        (changed("P", 7.3), r"line 8: '7.3' in column 'P' is not a p-value"),
        (changed("SE", "0.5x"), r"line 8: '0.5x' in column 'SE' is not a number"),
        (changed("POS", "here"), r"line 8: 'here' in column 'POS' is not a position"),
        (changed("SE", 0.25123, slice(None)), "contradict each other"),
        (changed("BETA", "NA", slice(None)), "no row gives a z-score"),
        ([HEADER, *ROWS, ROWS[0][:4]], "line 27: has 4 fields"),
        ([HEADER], "has no rows"),
        (ROWS, "no header row"),
        (ALL_FORMS["tabs and spaces"]([HEADER, *ROWS]), "Its columns are 'CHR SNP'"),
        ([["SNP", "EA", "beta", "se"], *([f"rs{j}", "T", 0.95 + j / 300, 0.1] for j in range(30))], "odds_ratio=beta"),
    ],
)
def test_a_fault_is_named(tmp_path, content, clue):
    with pytest.raises(InputError, match=clue):
        read(tmp_path, content)


def test_a_z_column_neither_overrules_nor_hides_the_others(tmp_path):
    z = np.linspace(-9, 3, 25)
    header, rows = (
        ["SNP", "A1", "A2", "Z", "N", "BETA", "P"],
        [[r[1], "T", "C", v, 5000, r[7], r[9]] for r, v in zip(ROWS, z, strict=True)],
    )
    assert read(tmp_path, [header, *rows]).rows["beta"].tolist() == [row[7] for row in ROWS]
    with pytest.raises(InputError, match="the effect and z are far apart"):
        read(tmp_path, [header, *([*row[:3], abs(row[3]), *row[4:]] for row in rows)])
    assert set(read(tmp_path, [[*header, "effect_allele"], *([*row, "C"] for row in rows)]).rows["effect_allele"]) == {
        "C"
    }
    mtag = [["SNP", "A1", "A2", "Z", "N", "mtag_z"], ["rs1", "T", "C", 1, 5000, 3]]
    assert read(tmp_path, mtag).rows["z"].tolist() == [3]


def test_a_named_column_is_the_one_that_is_used(tmp_path):
    rows = [
        ["SNP", "EA", "beta", "se", "Z2", "n_cases", "n_controls", "Ne"],
        ["rs1", "T", 0.24, 0.08, 3.3, 1000, 99000, 3960],
    ]
    assert read(tmp_path, rows, z="Z2", n="Ne").rows[["z", "n"]].to_numpy().tolist() == [[3.3, 3960]]


def test_rounding_that_cannot_be_undone_is_not_hidden(tmp_path, caplog):
    assert read(tmp_path, [HEADER, [*ROWS[0][:7], "0.00", "0.00", 1e-9], ROWS[1]]).rows["z"].isna().tolist() == [
        True,
        False,
    ]
    read(tmp_path, [HEADER, *([*row[:7], f"{row[7] / 50:.2f}", "0.01", "NA"] for row in ROWS)])
    assert "too few decimals" in caplog.text


@pytest.mark.parametrize("gap", ["NaN", "nan", "NULL", "?", "N/A", "#NA"])
def test_any_column_may_be_missing(tmp_path, gap):
    (row,) = read(tmp_path, [HEADER, [gap, "rs1", gap, "T", gap, gap, gap, 0.24, 0.08, gap]]).rows.to_dict("records")
    assert (row["pos"], isinstance(row["other_allele"], str), row["z"]) == (-1, False, pytest.approx(3))


def test_hazard_ratios_are_not_odds_ratios(tmp_path):
    assert read(tmp_path, [["SNP", "EA", "hazard_ratio", "p"], ["rs1", "T", 1.2, 0.01]]).facts.family == "linear"


def of_pairs(folder, *rows, **given):
    pairs = [dict(pair.split("=") for pair in row.split()) for row in rows]
    return read(folder, [list(pairs[0]), *(list(row.values()) for row in pairs)], **given)


@pytest.mark.parametrize(
    ("columns", "facts"),
    [
        ("FRQ_A_5000=0.3 FRQ_U_5000=0.3 BETA=0.24", (5000, None, "linear", "t")),
        ("FRQ_A_5000=0.3 FRQ_U_5000=0.3 BETA=0.24 Nca=4000 Nco=4000", (4000, None, "linear", "t")),
        ("FRQ_A_5000=0.35 FRQ_U_5000=0.3 BETA=0.24", (10_000, (5000, 5000), "logistic", "wald")),
        (f"FRQ_A_5000=0.3 FRQ_U_5000=0.3 OR={OR}", (10_000, (5000, 5000), "logistic", "wald")),
    ],
)
def test_a_daner_file_that_gives_everyone_twice_is_quantitative(tmp_path, columns, facts):
    ours = of_pairs(tmp_path, f"CHR=5 SNP=rs1 BP=900 A1=T A2=C {columns} SE=0.08 P={P}").facts
    assert (ours.n, ours.counts, ours.family, ours.statistic) == facts


def test_the_pgcs_alleles_may_be_ea_and_nea(tmp_path):
    row = LAYOUTS["PGC sumstatsVCF"].replace("A1", "EA").replace("A2", "NEA") + " NCAS=1000 NCON=4000"
    ours = of_pairs(tmp_path, row)
    assert (ours.facts.counts, ours.facts.family) == ((1000, 4000), "logistic")
    assert ours.rows[["effect_allele", "frequency"]].to_numpy().tolist() == [["T", pytest.approx(0.3)]]


def test_fastgwas_score_stands_in_for_an_error_that_underflowed(tmp_path):
    row = "CHR=5 SNP=rs1 POS=900 A1=T A2=C N=9000 AF1=0.3 T={} SE_T=50 P_noSPA=0 BETA={} SE={} P={}"
    rows = of_pairs(tmp_path, row.format(-2000, -0.8, 0, 0), row.format(600, 0.24, 0.08, P)).rows
    np.testing.assert_allclose(rows[["z", "se"]], [[-40, 0.02], [3, 0.08]])


def test_finemaps_flip_restates_a_row_for_the_other_allele(tmp_path):
    row = "rsid=rs{0} chromosome=5 position=90{0} allele1=T allele2=C maf=0.3 beta=0.24 se=0.08 eaf=0.3 flip={0}"
    rows = of_pairs(tmp_path, row.format(0), row.format(1), effect_allele="allele1").rows
    assert rows[["effect_allele", "other_allele"]].to_numpy().tolist() == [["T", "C"], ["C", "T"]]
    np.testing.assert_allclose(rows[["beta", "z", "frequency"]], [[0.24, 3, 0.3], [-0.24, -3, 0.7]])
    with pytest.raises(InputError, match="'2' in column 'flip' is not 0 or 1"):
        of_pairs(tmp_path, row.format(2), effect_allele="allele1")
