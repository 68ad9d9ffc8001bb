"""The strand of A/T and C/G variants, from the other SNPs' letters and from frequencies."""

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import InputError
from replasso_gwas.study.matching.strand import settle_strands

AMBIGUOUS = np.arange(400) % 4 == 0
OURS = np.resize([0.1, 0.8, 0.48, 0.3, 0.95], 400)
CLEAR = OURS != 0.48
NONE, ALL, SOME = np.zeros(400, bool), np.ones(400, bool), np.arange(400) % 3 == 0


def settle(on_other_strand, theirs=None, other="G", rows=slice(None)):
    """A file whose variants are truly `on_other_strand`, as matching by letters sees it."""
    variants = pd.DataFrame({"effect_allele": "A", "other_allele": np.where(AMBIGUOUS, "t", other)})
    theirs = np.where(on_other_strand & AMBIGUOUS, 1 - OURS, OURS) if theirs is None else theirs
    is_flipped = on_other_strand & ~AMBIGUOUS
    return settle_strands(variants, is_flipped[rows], theirs[rows], OURS[rows], "the file", "Mend it.", rows)


@pytest.mark.parametrize("frequencies", [None, np.full(400, np.nan)])
@pytest.mark.parametrize(("truth", "common"), [(NONE, "same"), (ALL, "other")])
def test_one_strand_settles_every_variant(truth, common, frequencies):
    strands = settle(truth, frequencies)
    assert strands.common == common
    assert strands.is_turned.tolist() == (truth & AMBIGUOUS).tolist()
    assert not (strands.is_unknown | strands.is_contradicted).any()


@pytest.mark.parametrize("truth", [SOME, SOME & AMBIGUOUS])
def test_on_mixed_strands_frequency_settles_each(truth):
    strands = settle(truth)
    assert strands.common == "mixed"
    assert strands.is_turned.tolist() == (truth & AMBIGUOUS & CLEAR).tolist()
    assert strands.is_unknown.tolist() == (AMBIGUOUS & ~CLEAR).tolist()


def test_a_few_snps_or_any_number_of_indels_show_no_strand():
    for strands in (settle(NONE, rows=np.arange(8)), settle(NONE, other="AT")):
        assert strands.common == "unknown"


@pytest.mark.parametrize("truth", [NONE, ALL])
def test_a_single_variant_against_the_rest_is_marked(truth):
    strands = settle(truth ^ np.isin(np.arange(400), [4, 5]))
    assert np.flatnonzero(strands.is_contradicted).tolist() == [4]
    assert not strands.is_turned[4]


@pytest.mark.parametrize("truth", [AMBIGUOUS, ~AMBIGUOUS])
def test_letters_and_frequencies_that_contradict_each_other_stop_the_run(truth):
    with pytest.raises(InputError, match=r"in the file cannot be told.*80 of 80 .*Mend it"):
        settle(truth)


def test_another_ancestrys_frequencies_turn_nothing():
    strands = settle(NONE, np.where(np.arange(400) % 7 == 0, 1 - OURS, OURS))
    assert (strands.common, strands.is_turned.any()) == ("same", False)
