"""Sheets with the habits of real reviews: samples of each kind, and many that are invented."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from tests.data.invented import verdicts
from tests.data.rows.test_sheets import first_hint, message_of
from tests.helpers import REFERENCE

HABITS = REFERENCE / "habits"
DEATHS = [[3, 120, 7, 118], [1, 85, 4, 88], [6, 240, 10, 236], [0, 61, 3, 59]]
# Each workbook's options, and the names that its results should give the arms.
WORKBOOKS = {
    "arms_above_apixaban_warfarin": ({"control": "warfarin"}, ("Apixaban", "Warfarin")),
    "surgery_conservative": ({}, ("Surgery", "Conservative treatment")),
    "drain_no_drain": ({}, ("Drain", "No drain")),
    "3_and_6_months": ({"analysis": "Recurrence 3 months"}, ("treated", "control")),
    "one_year_name": ({"analysis": "Mortality 30 days"}, ("treated", "control")),
    "time_point_hides_menu": (
        {"analysis": "Death", "where": {"Time point": "30 days"}},
        ("TXA", "Placebo"),
    ),
} | {
    name: ({"analysis": "death"}, None)
    for name in """arm_rows_merged_outcome arm_rows_outcomes_across arms_above_outcomes_below
    binary_continuous change_from_baseline means_drug_name merged_totals nn_not_reported
    nn_under_merged_outcomes note_becomes_outcome outcome_type_column own_totals_not_reported
    plus_minus shared_result_column subgroup_headings tab_dropped two_tables_wrong_labels""".split()  # noqa: SIM905
}
OPTIONS = {
    "opposite_scales": {"reverse": {"Higher is better": "yes"}},
    "second_outcome_hidden": {"analysis": "Pain free"},
    "split_control": {"repeats": "combine"},
}


def path_of(name):
    return next(path for path in HABITS.glob(f"{name}.*") if "expected" not in path.name)


def read(source, **options):
    source = io.StringIO(source) if "\n" in source else path_of(source)
    with warnings.catch_warnings(action="ignore", category=pb.AnalysisWarning):
        return pb.read_studies(source, **options)


def numbers(studies):
    return studies.table.iloc[:, 1:].to_numpy().tolist()


@pytest.mark.parametrize("name", WORKBOOKS)
def test_the_deaths_are_found_in_any_workbook(name):
    options, arms = WORKBOOKS[name]
    studies = read(name, **options)
    assert (len(studies), numbers(studies)[:4]) == (7, DEATHS)
    assert studies.arms == (arms or studies.arms)


@pytest.mark.parametrize(
    "name", sorted(x.name.split(".")[0] for x in HABITS.glob("*.expected.csv"))
)
def test_each_sheet_gives_its_expected_reading(name):
    expected = pd.read_csv(HABITS / f"{name}.expected.csv")
    table = read(name, **OPTIONS.get(name, {})).table
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, atol=0.05)


@pytest.mark.parametrize(
    ("name", "refused", "words"),
    [
        (
            "surgery_conservative",
            False,
            '"Surgery" was taken as treated, and "Conservative treatment"',
        ),
        ("arms_above_apixaban_warfarin", True, "which is the control"),
        ("arm_rows_outcomes_across", False, '"Deaths", "Bleeding", "LOS"'),
        ("quartiles_as_events", True, "hold medians"),
        ("opposite_scales", False, "scales that run both ways"),
        ("change_and_final", False, "both changes and final scores"),
        ("network_of_estimates", True, "compares several treatments"),
        ("none", True, "could mean no events"),
        ("rm5_excluded_rows", False, "excluded in the review itself"),
        ("tab_dropped", True, 'analysis="Bleeding"'),
    ],
)
def test_what_could_mislead_is_asked_or_warned_of(name, refused, words):
    found, message = message_of(path_of(name))
    assert (found, words in message) == (refused, True)


@pytest.mark.parametrize("name", ["nn_not_reported", "own_totals_not_reported", "merged_totals"])
def test_a_trial_with_no_result_keeps_the_sizes_in_its_row(name):
    silent = read(name, analysis="Bleeding").unreported
    assert silent.iloc[0].tolist() == read("nr_over_n").unreported.iloc[0].tolist()
    assert silent["n1"].tolist() == [85, 410]


def test_a_second_table_has_its_own_labels():
    assert read("two_tables_wrong_labels", analysis="Bleeding").labels[0] == "Gill 2020"


def test_an_error_named_in_a_cell_becomes_an_sd():
    assert read("se_in_cell")["sd1"][4] == pytest.approx(0.9 * 410**0.5)


def test_only_whole_words_are_a_level_or_a_log():
    assert read("day_90")["se"][0] == pytest.approx(np.log(0.89 / 0.72) / 3.92, abs=1e-5)
    assert read("hr_illness", columns={"estimate": 2, "se": 3})["estimate"][0] == np.log(0.8)


def test_a_network_gives_one_pair_all_the_same_way_round():
    studies = read("network_of_estimates", treated="Melicor", control="Placebo")
    assert (studies["estimate"].tolist(), studies.arms) == ([0.44, 0.39], ("Melicor", "Placebo"))


def test_reverse_takes_labels_a_column_or_the_warnings_own_offer(capsys):
    path = path_of("opposite_scales")
    option, flags = first_hint(message_of(path)[1])
    right = pb.read_studies(path, reverse=["Alder 2006", "Cairn 2011", "Elm 2017"])
    assert pb.fit(right, measure="SMD").effect == pytest.approx(-0.42, abs=0.005)
    assert numbers(pb.read_studies(path, **option)) == numbers(right)
    assert main(["read", str(path), *flags]) == 0
    assert "other way: Alder 2006, Cairn 2011, Elm 2017" in capsys.readouterr().out
    assert numbers(read("s,y1,n1,y0,n0\nA,1,9,2,8\nB,3,9,4,8", reverse="A"))[0] == [8, 9, 6, 8]


def test_doses_named_after_the_trial_are_combined():
    rows = "s,y1,n1,y0,n0\nTrial A low,1,50,4,52\nTrial A high,2,51,4,52\nTrial B,3,90,4,52"
    assert numbers(read(rows, repeats="combine")) == [[3, 101, 4, 52], [3, 90, 4, 52]]


def test_three_arms_in_a_row_are_chosen_from_or_added_up():
    rows = "Study,Low dose n/N,High dose n/N,Warfarin n/N\nA,1/9,2/8,3/7\nB,0/5,1/6,2/9"
    with pytest.raises(pb.InputError, match='treated="High dose"'):
        read(rows, control="Warfarin")
    assert numbers(read(rows, control="Warfarin", treated="High dose"))[0] == [2, 8, 3, 7]
    assert numbers(read(rows, control="Warfarin", repeats="combine"))[0] == [3, 17, 3, 7]


def test_with_columns_and_rows_nothing_is_guessed_or_vetoed():
    rows = "x,Outcome,a,b,c,d\nTotal,Death,1,9,2,8\nA,Death,1,9,2,8\nA,Rash,3,9,4,8\nB,?,x,x,x,x"
    columns = {"y1": 3, "n1": 4, "y0": 5, "n0": 6}
    assert read(rows, columns=columns, rows="2-4").labels == ("Study 1", "Study 2", "Study 3")
    studies = read(rows, columns=columns | {"study": 1}, rows=[2, 3, 4])
    assert (studies.labels, studies._outcome) == (("Total", "A", "A"), "")
    assert numbers(
        read(
            "tab_dropped",
            sheet="Bleeding",
            rows="2,4",
            columns={x: k - 1 for x, k in columns.items()},
        )
    )[1] == [14, 240, 9, 236]


@pytest.mark.parametrize("rows", ["9-3", "0", "a-b", "", "90-99"])
def test_rows_that_are_no_rows_are_refused(rows):
    with pytest.raises(pb.InputError, match=r"numbers from 1|nothing on those rows"):
        read("drain_no_drain", rows=rows)


def test_another_outcomes_columns_bring_its_name():
    columns = {"y1": 6, "n1": 2, "y0": 7, "n0": 3}
    assert read("plus_minus", analysis="Death", columns=columns)._outcome == "Bleeding"


@pytest.mark.parametrize("start", [b"%PDF-1.7 \xe2\xe3", rb"{\rtf1 a,b"])
def test_a_document_is_refused_as_such(start):
    with pytest.raises(pb.InputError, match="that type is not read"):
        pb.read_studies(io.BytesIO(start))


def test_invented_sheets_are_never_misread_in_silence_and_always_have_a_way_in():
    table = pd.DataFrame([verdicts(seed, "built on") for seed in range(80)])
    assert not (table == "wrong").any(axis=None)
    assert (table["exact"] == "right").all()
    assert (table["told"] == "right").mean() >= 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header", ["Drug events,Drug total,Placebo events,Placebo total", "yi,vi,a,b"]
)
def test_a_sheet_with_no_numbers_gets_only_its_error(header):
    with pytest.raises(pb.InputError):
        pb.read_studies(io.BytesIO(f"Study,{header}\n,,,,\n".encode()), rows="2")
