"""The rules of matching, on two plain tables such as two results have."""

import pandas as pd
import pytest

from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.study.matching.finder import STATUSES
from replasso_gwas.study.matching.matcher import Rules, match


def table(*rows):
    columns = ["variant_id", "chrom", "pos", "effect_allele", "other_allele"]
    return pd.DataFrame([row.split() for row in rows], columns=columns).astype({"pos": int})


KNOWN = table("a 1 100 A G", "b 1 200 C T", "c X 300 A C", "d 2 400 C,T G")


def matched(wanted, **rules):
    return match(wanted, KNOWN, Rules(**rules), ChromosomeSet())


def test_positions_match_across_spellings_allele_orders_and_strands():
    found = matched(table("w chr1 100 G A", "x 1 200 G A", "y 23 300 A G", "a 5 1 A G"), build_test=None)
    assert [STATUSES[status] for status in found.status] == ["swapped", "flipped", "allele_mismatch", "missing"]
    assert (found.rows.tolist(), found.n_by_position) == ([0, 1, -1, -1], 2)


@pytest.mark.parametrize(("build_test", "rows"), [("count", [1, -1, 2]), ("shared_ids", [-1, 1, 2])])
def test_one_position_that_fits_outweighs_two_moved_ids_only_by_count(build_test, rows):
    found = matched(table("x 1 200 C T", "b 1 300 C T", "c X 400 A C"), build_test=build_test)
    assert (found.rows.tolist(), found.same_build) == (rows, build_test == "count")


@pytest.mark.parametrize("build_test", ["count", "shared_ids"])
def test_another_build_is_matched_by_id(build_test):
    found = matched(table("b 1 201 C T", "a 1 101 A G"), build_test=build_test)
    assert (found.rows.tolist(), found.same_build, found.n_by_position) == ([1, 0], False, 0)


@pytest.mark.parametrize(("shares_rows", "rows"), [(False, [0, -1]), (True, [0, 0])])
def test_an_id_takes_a_matched_row_only_if_rows_are_shared(shares_rows, rows):
    wanted = table("x 1 100 A G", "a 1 -1 A G")
    assert matched(wanted, build_test="shared_ids", shares_rows=shares_rows).rows.tolist() == rows


def test_an_allele_is_found_in_a_list_of_alts_only_if_the_table_has_lists():
    wanted = table("d 2 400 T G", "a 1 100 G A")
    assert matched(wanted, build_test=None, within_sites=True).rows.tolist() == [-1, 0]
    found = matched(wanted, build_test=None, within_sites=True, has_alt_lists=True)
    assert (found.rows.tolist(), found.alleles[["effect", "other"]].to_numpy().tolist()) == ([3, 0], [[2, 0], [0, 1]])
