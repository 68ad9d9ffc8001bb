"""The columns of a time to an event, sound and not."""

import numpy as np
import pytest

from tests.analysis.times import cohort, write_times
from tests.helpers import assert_refused


@pytest.fixture
def timed(tmp_path):
    return cohort(tmp_path, n=200)


def with_cell(values, cell):
    """Put a cell on line 5."""
    return [*values[:3], cell, *values[4:]]


@pytest.mark.parametrize("codes", [(1, 2), ("no", "yes"), ("Alive", "Dead"), ("FALSE", "TRUE"), ("0.0", "1.0")])
def test_events_may_be_coded_in_the_usual_ways(timed, codes):
    write_times(timed, died=np.array(codes)[timed.event])
    np.testing.assert_array_equal(timed.study().y, timed.event)


@pytest.mark.parametrize(
    ("column", "cell", "clue"),
    [
        ("exit", -2.5, "negative time"),
        ("entry", -1, "negative time"),
        ("exit", "2020-03-01", "is a date"),
        ("entry", "1/3/2020", "is a date"),
        ("exit", "01-Mar-20", "is a date"),
        ("exit", "soon", "not a number"),
        ("died", 2, "third code"),
        ("died", 0.5, "third code"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(timed, column, cell, clue):
    write_times(
        timed, **{column: with_cell({"exit": timed.exit, "entry": timed.entry, "died": timed.event}[column], cell)}
    )
    assert_refused(timed.cli(), "times.txt", "line 5", cell, column, clue)


def test_bad_columns_are_refused(timed):
    write_times(timed, exit=20200301 + timed.age % 28)
    assert_refused(timed.cli(), "line 2", "is a date", "--entry-name")
    write_times(timed, died=0 * timed.event)
    assert_refused(timed.cli(), "times.txt", "has no event")
    write_times(timed, exit=np.where(timed.event, timed.entry, timed.exit))
    assert_refused(timed.cli(), "every event", "was dropped")
    write_times(timed, died=np.arange(timed.n) == 0, entry=np.arange(timed.n), exit=np.arange(timed.n) + 0.5)
    assert_refused(timed.cli(), "while a sample without it is at risk")


@pytest.mark.parametrize(("levels", "name"), [(("a", "b"), "batch=b"), ((0, 1), "batch")])
def test_a_covariates_level_needs_an_event_but_no_censoring(timed, levels, name):
    is_few = np.arange(timed.n) % 4 == 0
    batches = [
        timed.table(f"{event}.txt", batch=np.array(levels)[1 * (is_few & (timed.event == event))]) for event in (0, 1)
    ]
    assert_refused(timed.cli(covar=batches[0]), name, "no event", "--covar-name")
    assert len(timed.study(covar=batches[1]).adjustment.names) == 2


@pytest.mark.parametrize(
    ("options", "clue"),
    [
        ({"mixed": True}, "no mixed model"),
        ({"family": "logistic"}, "is for Cox regression"),
        ({"event_name": None, "entry_name": None, "family": "cox"}, "Give --event-name"),
        ({"event_name": None}, "--entry-name has no effect without --event-name"),
        ({"event_name": "exit"}, "different columns"),
        ({"event_name": "dead"}, "has no column 'dead'"),
        ({"covar": None, "covar_name": "died"}, "both the phenotype and a covariate"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(timed, options, clue):
    assert_refused(timed.cli(**options), clue)


def test_those_with_no_follow_up_are_excluded_and_named(timed):
    timed.exit[[3, 9]] = timed.entry[[3, 9]] - [0, 1]
    write_times(timed, died=[*timed.event[:-1], "NA"])
    results = timed.run(n_snps=1, no_signals=True)
    reasons = results.excluded.query("kind == 'sample'").set_index("index")["reason"].to_dict()
    assert reasons == {3: "exit is not after entry", 9: "exit is not after entry", 199: "missing phenotype"}
    assert (results.summary["n_samples"], results.summary["warnings"]) == (197, [])


@pytest.mark.parametrize(
    ("edit", "clue"),
    [
        (lambda toy: {"exit": np.ceil((toy.exit - toy.entry) / 6)}, "heavily tied"),
        (lambda toy: {"exit": 1950 + toy.exit}, "calendar years"),
        (lambda toy: {"exit": 40_000 + 100 * toy.exit}, "spreadsheet's dates"),
        (lambda toy: {"died": 1 + 0 * toy.event}, "everyone is taken to have the event"),
        (lambda toy: {"exit": toy.exit * (np.arange(toy.n) > 60)}, "exit no later than they enter"),
    ],
)
def test_doubtful_times_draw_a_warning(timed, edit, clue):
    write_times(timed, **edit(timed))
    assert any(
        clue in text for text in timed.run(entry_name=None, covar=None, n_snps=1, no_signals=True).summary["warnings"]
    )
