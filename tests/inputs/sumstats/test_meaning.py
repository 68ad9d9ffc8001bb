"""A file is read for what it means: which column is the test, whose the rows are, and how many people there were."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from replasso_gwas import InputError
from replasso_gwas.inputs.sumstats import reader
from replasso_gwas.inputs.sumstats.facts import Stated
from replasso_gwas.inputs.sumstats.z_scores import t_from_z, z_from_t
from replasso_gwas.inputs.text.lines import Dialect

Z = np.append(np.linspace(-3.1, 3.3, 40), [8.2, -12.4, 20.3, -31.7])
SE = 0.0312345
PLAIN = pd.DataFrame({"SNP": [f"rs{j}" for j in range(len(Z))], "EA": "T", "OA": "C", "N": 100_000}).assign(
    beta=Z * SE, se=SE, p=2 * stats.norm.sf(np.abs(Z))
)
REGENIE = PLAIN.rename(columns={"SNP": "ID", "EA": "ALLELE1", "OA": "ALLELE0"}).assign(CHROM=1, GENPOS=9, TEST="ADD")
REGENIE = REGENIE.assign(LOG10P=-np.log10(PLAIN["p"]), EXTRA="NA").drop(columns="p")
WALD = Stated(family="logistic")


@pytest.fixture
def read(tmp_path):
    def read(*tables, stated=WALD, above="", **given):
        paths = [tmp_path / f"part{number}.tsv" for number in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            path.write_text(above + table.to_csv(sep="\t", index=False, na_rep="NA"))
        return reader.read_statistics(paths, given, Dialect(), stated)

    return read


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")


@pytest.mark.parametrize("df", [23, 371, 1e6])
def test_t_and_z_have_one_tail(df):
    t, df = np.array([0.1, 2, 6, 30]), np.full(4, df)
    z = stats.norm.isf(stats.t.sf(t, df))
    np.testing.assert_allclose(z_from_t(t, df), z, rtol=2e-4)
    np.testing.assert_allclose(t_from_z(z, df), t, rtol=2e-3)


@pytest.mark.parametrize("factor", [0.85, 1.42])
@pytest.mark.parametrize("table", [PLAIN, REGENIE])
def test_p_outranks_a_standard_error_that_is_not_its_own(read, caplog, table, factor):
    rows = read(table.assign(se=np.where(np.abs(Z) > 8, factor * SE, SE))).rows
    np.testing.assert_allclose(rows[["z", "se"]], np.transpose([Z, PLAIN["se"]]), rtol=1e-6)
    assert ("In 4 rows" in warnings(caplog) and "'rs43'" in warnings(caplog)) == (table is PLAIN)


@pytest.mark.parametrize("digits", [1, 2, 4])
def test_a_rounded_p_changes_nothing(read, caplog, digits):
    rows = read(PLAIN.assign(p=[f"{p:.{digits - 1}e}" for p in PLAIN["p"]])).rows
    np.testing.assert_allclose(rows["z"], Z, rtol=1e-9)
    assert not warnings(caplog)


@pytest.mark.parametrize(("left_out", "covariates"), [([], 60), (["se"], 0), (["p"], 0)])
def test_a_small_studys_t_is_not_taken_for_a_normal_deviate(read, caplog, left_out, covariates):
    table = PLAIN.assign(p=2 * stats.t.sf(np.abs(Z), 371 - covariates))
    rows = read(table.drop(columns=["N", *left_out]), stated=Stated(n=373)).rows
    np.testing.assert_allclose(rows[["z", "se"]], np.transpose([Z, table["se"]]), rtol=1e-4)
    np.testing.assert_allclose(rows["neg_log10_p"], -np.log10(table["p"]), rtol=1e-4)
    assert not warnings(caplog)


@pytest.mark.parametrize("floor", [2.225074e-308, 5e-324, 1e-200, 2.2e-16, 0.0])
def test_a_floored_p_is_only_a_bound(read, caplog, floor):
    z = np.where(np.abs(Z) > 10, 4 * Z, Z)
    table = PLAIN.assign(beta=z * SE, p=np.maximum(2 * stats.norm.sf(np.abs(z)), floor))
    rows = read(table).rows
    np.testing.assert_allclose(rows["z"], z, rtol=1e-9)
    assert rows["neg_log10_p"].iloc[-1] > 3000
    assert not warnings(caplog)
    without = read(table.drop(columns="se"))
    assert without.floored.tolist() == np.flatnonzero(without.rows["z"].isna()).tolist() == [41, 42, 43]


@pytest.mark.parametrize("stand_in", ["1e-300", "1e-999"])
def test_a_stand_in_for_zero_is_no_p_though_others_are_smaller(read, stand_in):
    z = np.append(Z[:-2], [37.4, -45.0])
    table = PLAIN.assign(beta=z * SE, p=[*(2 * stats.norm.sf(np.abs(z[:-1]))), stand_in])
    rows = read(table).rows
    np.testing.assert_allclose(rows["z"], z, rtol=1e-9)
    assert rows["neg_log10_p"].iloc[-1] == pytest.approx(441.5, abs=0.1)


def test_copies_that_share_the_smallest_p_are_no_floor(read):
    copies = PLAIN.iloc[[-1] * 6].assign(p=1e-220)
    assert read(pd.concat([PLAIN[:-1], copies]).drop(columns="se")).rows["z"].notna().all()


def test_a_second_test_is_named_and_keeps_its_own_p(read, caplog):
    table = PLAIN.assign(BETA_c=Z * SE / 2, SE_c=SE, **{"p.value_c": np.nan})
    np.testing.assert_allclose(read(table, beta="BETA_c", se="SE_c").rows["z"], Z / 2)
    assert not warnings(caplog)
    np.testing.assert_allclose(read(table).rows["z"], Z)
    assert "--column beta=BETA_c se=SE_c p=p.value_c" in warnings(caplog)


def test_a_failed_correction_is_no_test(read):
    rows = read(REGENIE.assign(EXTRA=np.where(Z > 20, "TEST_FAIL", "NA"), LOG10P=REGENIE["LOG10P"].mask(Z > 20))).rows
    assert np.flatnonzero(rows["z"].isna()).tolist() == [42]


@pytest.mark.parametrize("term", ["ADDxage", "DOMDEV"])
def test_add_beside_another_term_of_the_variant_is_refused(read, term):
    with pytest.raises(InputError, match=f"'{term}'.*not the marginal test"):
        read(pd.concat([PLAIN.assign(TEST="ADD"), PLAIN.assign(TEST=term)]))
    assert len(read(pd.concat([REGENIE, REGENIE.assign(TEST="ADD-INT_SNPxage")])).rows) == len(Z)
    assert len(read(PLAIN.assign(test="score")).rows) == len(Z)


@pytest.mark.parametrize(("column", "given"), [("phenotype_id", {}), ("Gene", {"trait_id": "Gene"})])
def test_one_of_several_traits_must_be_chosen(read, column, given):
    tables = PLAIN.assign(**{column: "G1"}), PLAIN.assign(beta=-PLAIN["beta"], **{column: "G2"})
    for files in (tables, [pd.concat(tables)]):
        with pytest.raises(InputError, match=f"'{column}' has several traits: 'G1', 'G2'"):
            read(*files, **given)
        with pytest.raises(InputError, match=r"no trait 'G3'. Choose one of 'G1', 'G2'"):
            read(*files, trait="G3", **given)
        chosen = read(*files, trait="G2", **given)
        assert (chosen.trait_name, chosen.rows["z"].tolist()) == ("G2", pytest.approx(-Z))


@pytest.mark.parametrize(
    ("allele", "column", "is_read"),
    [
        *(("EA", name, True) for name in ("EFFECT_ALLELE_FREQ", "af", "Freq")),
        *((allele, "POOLED_ALT_AF", allele == "ALT") for allele in ("ALT", "REF", "EA")),
        *((allele, "A1FREQ", allele == "A1") for allele in ("A1", "A2")),
    ],
)
def test_a_frequency_is_read_only_for_its_own_allele(read, allele, column, is_read):
    rows = read(PLAIN.rename(columns={"EA": allele}).assign(**{column: 0.75}), effect_allele=allele).rows
    assert (rows["frequency"] == 0.75).all() == is_read


def test_alleles_come_from_an_id_or_from_ref_and_alt(read):
    table = PLAIN[:3].drop(columns="OA").assign(SNP=["chr1_5_C_T", "1:6:T:CA", "1:7:A:G"])
    assert read(table).rows["other_allele"].astype(object).fillna("?").tolist() == ["C", "CA", "?"]
    assert read(table.assign(ref=["C", "T", "G"], alt=["T", "A", "T"])).rows["other_allele"].tolist() == ["C", "A", "G"]
    table = table.drop(columns="EA").assign(minor_allele=["T", "T", "G"], minor_AF=0.25)
    with pytest.raises(InputError, match="gives its last allele"):
        read(table)
    assert read(table, effect_allele="SNP").rows[["pos", "effect_allele", "other_allele", "frequency"]].to_numpy(
        object
    ).tolist() == [[5, "T", "C", 0.25], [6, "CA", "T", 0.75], [7, "G", "A", 0.25]]


def test_a_column_called_ref_does_not_displace_the_other_allele(read):
    table = PLAIN.rename(columns={"EA": "A1", "OA": "A2"}).assign(Ref="1000G")
    for each in (table, table.assign(REF="T")):
        assert set(read(each, effect_allele="A1").rows["other_allele"]) == {"C"}


def test_overruling_a_programs_effect_allele_draws_a_warning(read, caplog):
    assert read(REGENIE, effect_allele="ALLELE0").facts.statistic == "score"
    assert "the header of regenie, whose effect allele is in column ALLELE1" in warnings(caplog)


@pytest.mark.parametrize(
    "table", [PLAIN.assign(N=2), PLAIN.assign(N=60, OR=np.exp(PLAIN["beta"])).drop(columns="beta")]
)
def test_a_count_of_studies_is_no_sample_size(read, caplog, table):
    with pytest.raises(InputError, match=r"column 'N' gives a sample size of \d+, which is too small"):
        read(table)
    statistics = read(table, stated=Stated(n=90_000))
    assert (statistics.facts.n, statistics.rows["n"].isna().all(), warnings(caplog)) == (90_000, True, "")


@pytest.mark.parametrize("stated", [Stated(n=50_000), Stated(counts=(10_000, 40_000))])
def test_a_stated_size_outranks_the_files_and_keeps_its_proportions(read, caplog, stated):
    statistics = read(PLAIN.assign(N=np.where(Z > 20, 80_000, 100_000)), stated=stated)
    assert (statistics.facts.n, set(statistics.rows["n"])) == (50_000, {40_000, 50_000})
    assert "100,000, but the 50,000 that was given" in warnings(caplog)


def test_a_gwas_vcf_gives_its_size_in_any_of_its_ways(read):
    fixed = {"#CHROM": 1, "POS": 5, "ID": "rs1", "REF": "C", "ALT": "T", "QUAL": ".", "FILTER": "PASS", "INFO": "."}
    sized, bare = (
        pd.DataFrame([fixed | {"FORMAT": keys, "y": values}])
        for keys, values in (("NS:ES:SE", "900:0.2:0.1"), ("ES:SE", "0.2:0.1"))
    )
    above = "##SAMPLE=<ID=y,TotalControls=700,StudyType=Continuous>\n"
    assert [read(table, above=above).facts.n for table in (sized, bare)] == [900, 700]
    facts = [read(bare, above=above, stated=stated).facts for stated in (Stated(), Stated(counts=(300, 400)))]
    assert [(each.family, each.statistic) for each in facts] == [("linear", "t"), ("logistic", "wald")]


@pytest.mark.parametrize(("position", "chromosome"), [(16_000, "MT"), (2_000_000, "25")])
def test_in_gwas_ssf_25_is_the_mitochondrion(read, position, chromosome):
    names = {"chromosome": 25, "base_pair_location": position, "effect_allele": "T", "other_allele": "C"}
    (row,) = read(pd.DataFrame([names | {"z-score": -2.5}])).rows.to_dict("records")
    assert (row["chrom"], row["z"]) == (chromosome, -2.5)


def test_files_of_different_layouts_are_not_one_study(read):
    with pytest.raises(InputError, match=r"part1.tsv: is read as regenie .*part0.tsv as columns that"):
        read(PLAIN, REGENIE)
