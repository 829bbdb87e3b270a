"""Hints and doubts that rest on a sheet's numbers, and not on its headers alone."""

import io

import pandas as pd
import pytest

import glmm_pb as pb
from tests.data.rows.test_sheets import first_hint, message_of, path_of
from tests.helpers import REFERENCE


def check(table, name):
    expected = pd.read_csv(REFERENCE / "sheets" / f"{name}.expected.csv")
    pd.testing.assert_frame_equal(table[expected.columns], expected)


@pytest.mark.filterwarnings("ignore:.*no result")
@pytest.mark.parametrize(
    "name",
    [
        "hint_one_arm_over_all",
        "percent_in_outcome_name",
    ],
)
def test_the_first_hint_is_the_right_reading(name):
    refused, message = message_of(path_of(name))
    assert refused
    check(pb.read_studies(path_of(name), **first_hint(message)[0]).table, name)


@pytest.mark.parametrize("name", ["hint_percent_over_counts", "no_outcome_pairs"])
def test_non_events_and_percentages_beside_the_counts_need_no_option(name):
    check(pb.read_studies(path_of(name)).table, name)


def test_a_variance_is_known_by_its_header_and_questioned_as_an_error():
    path = path_of("variance_as_se")
    check(pb.read_studies(path).table, "variance_as_se")
    with pytest.warns(pb.AnalysisWarning, match="its header says that it holds the variance"):
        pb.read_studies(path, columns={"se": "Var(logOR)"})


@pytest.mark.parametrize("rest", ["no_bleed", "well"])
def test_events_and_non_events_must_add_up(rest):
    text = path_of("counts_do_not_add").read_text().replace("no_bleed", rest)
    columns = {"y1": 3, "n1": 2, "y0": 6, "n0": 5}
    with pytest.warns(pb.AnalysisWarning, match=r"62 \+ 389 is not 415"):
        pb.read_studies(io.StringIO(text), columns=columns)


def test_repeats_sums_combines_or_says_why_not():
    check(pb.read_studies(path_of("sum_does_nothing"), repeats="sum").table, "sum_does_nothing")
    check(pb.read_studies(path_of("two_doses"), repeats="combine").table, "two_doses")
    with pytest.warns(pb.AnalysisWarning, match="Nothing was changed by repeats"):
        pb.read_studies(path_of("sum_does_nothing"), repeats="combine")


@pytest.mark.parametrize("option", [{"missing": "-99"}, {"round_counts": True}])
def test_an_option_that_changes_nothing_says_so(option):
    assert "Nothing was changed by" in repr(
        pb.read_studies(REFERENCE / "page" / "plain.xlsx", **option)
    )


@pytest.mark.parametrize(
    "header", ["r1,n1,r2,n2", "y1,n1,y2,n2", "Events 1,Total 1,Events 2,Total 2"]
)
def test_numbered_arms_say_what_was_assumed_until_the_control_is_named(header):
    right = pb.load_example("catheters").table
    table = right.set_axis(["study", *header.split(",")], axis=1)
    with pytest.warns(pb.AnalysisWarning, match='"group 1" was taken as treated, and "group 2"'):
        assert pb.read_studies(table).table.equals(right)
    assert pb.read_studies(table, control="2").table.equals(right)
    assert pb.read_studies(table, control="1")["y1"].tolist() == right["y0"].tolist()


def test_small_n_beside_capital_n_counts_events():
    plain = pb.read_studies(REFERENCE / "page" / "plain.xlsx").table
    pd.testing.assert_frame_equal(pb.read_studies(REFERENCE / "page" / "nN.xlsx").table, plain)


def test_a_header_of_numbers_is_asked_about():
    path = REFERENCE / "page" / "numhead.tsv"
    with pytest.raises(pb.InputError, match="a header, or a study"):
        pb.read_studies(path)
    columns = dict(zip(("y1", "n1", "y0", "n0"), "1234", strict=True))
    assert len(pb.read_studies(path, header=True, columns=columns)) == 8
