"""Every ordinary sheet has a way in, and no hint that can be pasted is wrong."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from tests.data.rows.test_sheets import check, first_hint, message_of, path_of

pytestmark = pytest.mark.filterwarnings("ignore:Left out of")
HINTED = """hint_mixes_outcomes hint_run_together_names count_beside_percent
imputed_counts fraction_not_percent notes_in_number_cells shared_control_other_labels
combine_drops_equal_stratum"""
CELLS = ("y1", "f1", "y0", "f0")
NAMED = {
    "case_control_cells": {"columns": dict(zip(CELLS, (2, 4, 3, 5), strict=True))},
    "sparse_ratio_hides_counts": {"columns": dict(zip(CELLS, (2, 3, 4, 5), strict=True))},
    "proportion_beside_risk_factors": {"columns": {"y": 3, "n": 2}},
    "wordy_counts_beside_interval": {"columns": {"y": 3, "n": 4}},
    "network_of_treatments": {"treated": "Velomycin", "control": "Torbacin"},
}


def text(content):
    return io.StringIO(content)


@pytest.mark.parametrize(
    "name",
    [
        "r_data_file",
        "ratio_limits_unrecognised",
        "bias_column_as_label",
        "hint_uses_sum_columns",
    ],
)
def test_these_need_no_option(name):
    check(pb.read_studies(path_of(name)).table, name)


@pytest.mark.parametrize("name", HINTED.split())
def test_the_hint_is_right_in_python_and_as_flags(name, capsys):
    message = message_of(path_of(name))[1].rpartition("first of each")[2]
    option, flags = first_hint(message.partition("; if separate")[0] + "." * ("strata" in message))
    check(pb.read_studies(path_of(name), **option).table, name)
    assert main(["read", str(path_of(name)), *flags, "--format", "csv"]) == 0
    check(pd.read_csv(io.StringIO(capsys.readouterr().out)), name)


@pytest.mark.parametrize("name", NAMED)
def test_without_proof_there_is_no_hint_but_a_way_in(name):
    refused, message = message_of(path_of(name))
    assert (refused, "\n    --" in message) == (True, False)
    check(pb.read_studies(path_of(name), **NAMED[name]).table, name)


@pytest.mark.parametrize(
    ("name", "refused", "words"),
    [
        ("hr_beside_counts", True, "--column ratio=HR"),
        ("diagnostic", True, "diagnostic table"),
        ("same_inner_name", True, "--sheet rash.zip/data.csv"),
        ("cluster_adjusted", True, "--round-counts"),
        ("mixed_measures", False, "The measures differ"),
        ("no_totals", False, 'did not pool this analysis.*"Death", "Rash"'),
    ],
)
def test_what_was_silently_wrong_is_spoken_of(name, refused, words):
    found, message = message_of(path_of(name))
    assert (found, bool(re.search(words, message))) == (refused, True)


def test_ratios_in_some_rows_join_counts_in_others():
    path = path_of("counts_and_ratios_mixed")
    option, _ = first_hint(message_of(path)[1].partition("hold ratios")[2])
    fit = pb.fit(pb.read_studies(path, **option))
    assert np.round([fit.effect, fit.effect_lower, fit.effect_upper], 2).tolist() == [
        0.97,
        0.5,
        1.12,
    ]


def test_rounding_and_percentages_say_what_they_did():
    studies = pb.read_studies(path_of("cluster_adjusted"), round_counts=True)
    assert "63.5 to 64 in Trial A" in repr(pb.sensitivity(studies, p=1))
    option, _ = first_hint(message_of(path_of("percent_format"))[1])
    table = pb.read_studies(path_of("percent_format"), **option).table
    assert table.iloc[0].tolist() == ["A", 60, 500, 100, 500]


@pytest.mark.parametrize(
    "content",
    [
        "s,Drug events,Drug person-months,Control events,Control "
        "person-years\nA,4,240,9,20\nB,2,120,6,15",
        "s,Drug events,Drug 100 person-years,Control events,Control PY\nA,4,0.2,9,20\nB,2,0.1,6,15",
        "s,y1,t1,y0,t0,unit\nA,4,240,9,240,months\nB,2,10,6,15,years",
        "s,y1,t1,unit 1,y0,t0,unit 0\nA,4,7305,days,9,20,yrs\nB,2,120,months,6,15,yrs",
        ",,months,,years\ns,y1,t1,y0,t0\nA,4,240,9,20\nB,2,120,6,15",
        "s,y1,t1,y0,t0\n,,months,,years\nA,4,240,9,20\nB,2,120,6,15",
        "s,arm,events,time,units\nA,drug,4,240,months\nA,placebo,9,20,years\nB,drug,2,10,years\nB,placebo,6,15,years",
    ],
)
def test_person_time_is_converted_however_its_units_are_stated(content):
    studies = pb.read_studies(text(content))
    assert [*studies["t1"], *studies["t0"]] == pytest.approx([20, 10, 20, 15])
    assert "converted to years" in repr(studies)


def test_a_time_with_no_unit_among_others_stops():
    with pytest.raises(pb.InputError, match="line 4"):
        pb.read_studies(text("s,y,t,unit\nA,4,240,months\nB,2,10,years\nC,1,9,"))


@pytest.mark.parametrize(
    ("name", "columns", "words"),
    [
        ("hint_uses_sum_columns", {"y1": 9, "n1": 8, "y0": 6, "n0": 5}, "is the sum of"),
        ("hint_mixes_outcomes", {"y1": 3, "n1": 2, "y0": 7, "n0": 5}, "different outcomes"),
        ("count_beside_percent", {"percent": 4, "n": 2}, '"Insomnia_Life" seems to hold the count'),
        ("fraction_not_percent", {"percent": 3, "n": 2}, "may hold fractions"),
        ("case_control_cells", {"y": 2, "n": 3}, "may count non-events"),
        ("diagnostic", {"y1": 2, "f1": 3, "y0": 4, "f0": 5}, "diagnostic table"),
    ],
)
def test_named_columns_are_checked_too(name, columns, words):
    assert words in message_of(path_of(name), columns=columns)[1]


def test_a_ratio_that_disagrees_with_the_counts_is_pointed_out():
    rows = "s,y1,n1,y0,n0,{}\nA,10,100,20,100,{}\nB,5,80,15,80,{}"
    assert "may be swapped" in message_of(text(rows.format("RR", 2, 3)))[1]
    assert message_of(text(rows.format("adjusted RR", 2, 3))) == (False, "")
    assert 'counts or effects: "RR"' in repr(pb.read_studies(text(rows.format("RR", 0.5, 0.33))))


def test_a_shared_control_is_told_by_its_numbers_but_not_in_small_equal_trials():
    rows = "s,y1,n1,y0,n0\nAmes,{}\nBoyd,{}\nCruz,9,311,17,305"
    assert "Ames = Boyd" in message_of(text(rows.format("7,140,23,137", "11,151,23,137")))[1]
    for pair in (
        ("1,30,2,30", "0,30,2,30"),
        ("9,100,12,100", "7,100,12,100"),
        ("0,21,1,19", "2,20,1,19"),
    ):
        assert message_of(text(rows.format(*pair))) == (False, "")


@pytest.mark.parametrize(
    ("name", "options", "meant"),
    [
        ("many_outcomes", {"where": {"outcome": "readmision"}}, "readmission"),
        ("cochrane_subgroups", {"subgroup": "Nausia"}, "Nausea"),
        ("shared_control_other_labels", {"exclude": "Elstow 2051"}, "Elstow 2015"),
        ("network_of_treatments", {"treated": "Velomicin", "control": "Torbacin"}, "Velomycin"),
    ],
)
def test_a_mistyped_value_gets_the_nearest_match(name, options, meant):
    assert f'Did you mean "{meant}"?' in message_of(path_of(name), **options)[1]


def test_a_row_with_no_label_or_a_bad_cell_can_be_excluded():
    studies = pb.read_studies(text("y,n\n1,9\nx7,9\n2,8\n"), exclude="line 3")
    assert (studies["y"].tolist(), "Excluded on request: line 3" in repr(studies)) == ([1, 2], True)


# Header rows of public meta-analysis sheets and data sets. Each has its roles in order, with - for
# a column that is not read, and how it went. The numbers are invented.
PUBLIC = [
    ("Study,x1,n1,x0,n0", "study y1 n1 y0 n0", "unaided"),
    ("Study,Year,Sex,Events,Time", "study year word y t", "unaided"),
    (
        "STUDY,STUDY_WEIGHT,N_EVENTS1,N_EVENTS2,N_TOTAL1,N_TOTAL2,N_STUDIES,SM",
        "study - y1 y0 n1 n0 same word",
        "unaided",
    ),
    ("study,ai,ci,n1i,n2i", "study y1 y0 n1 n0", "unaided"),
    ("trial,year,eI,nI,eC,nC", "study year y1 n1 y0 n0", "unaided"),
    (
        "study,nRosiglitazone,miRosiglitazone,cvRosiglitazone,nControl,miControl,cvControl,methodControl",
        "study n1 y1 few n0 y0 few word",
        "hint",
    ),
    ("C1,C2,PY1,PY2,N1,N2", "y1 y0 t1 t0 many many", "hint"),
    ("study,HPcase,HPcontrol,LPcase,LPcontrol", "study y1 f1 y0 f0", "named"),
    ("study,te,tne,tn,ce,cne,cn", "study y1 f1 n1 y0 f0 n0", "named"),
    (
        "study,year,events_treat,n_treat,events_control,n_control",
        "study year y1 n1 y0 n0",
        "unaided",
    ),
    (
        "study,year,events_int,n_int,events_ctrl,n_ctrl,subgroup",
        "study year y1 n1 y0 n0 word",
        "unaided",
    ),
    (
        "study,year,events_1,n_1,events_2,n_2,rob,setting,latitude",
        "study year y1 n1 y0 n0 word word -",
        "unaided",
    ),
    ("study,event.e,n1,event.c,n2", "study y1 n1 y0 n0", "unaided"),
    ("study,year,event.e,n.e,event.c,n.c", "study year y1 n1 y0 n0", "unaided"),
    (
        "Study,Year,Subgroup,Dose,Events_T,Total_T,Events_C,Total_C",
        "study year word - y1 n1 y0 n0",
        "unaided",
    ),
    ("Study,Year,Subgroup,HR,CI_Lower,CI_Upper", "study year word ratio lower upper", "unaided"),
    ("study,duration,r1,n1,r2,n2", "study - y0 n0 y1 n1", "swapped"),
]


def invented(header, roles):
    rng = np.random.default_rng(0)
    n1, n0 = rng.integers(60, 400, (2, 7))
    y1, y0 = rng.binomial([n1, n0], 0.1)
    ratio = np.round(rng.uniform(0.6, 1.1, 7), 2)
    columns = {"y1": y1, "n1": n1, "f1": n1 - y1, "y0": y0, "n0": n0, "f0": n0 - y0, "y": y1}
    columns |= {"t": 2.5 * n1, "t1": 2.5 * n1, "t0": 1.5 * n0, "many": n1 + n0, "few": y1 // 3}
    columns |= {"ratio": ratio, "lower": ratio / 1.5, "upper": ratio * 1.5, "same": 7}
    columns |= {
        "study": list("ABCDEFG"),
        "year": rng.integers(1990, 2020, 7),
        "word": list("uvuvuvu"),
    }
    columns["-"] = rng.integers(2, 50, 7)
    return pd.DataFrame(
        {name: columns[x] for name, x in zip(header.split(","), roles, strict=True)}
    )


@pytest.mark.parametrize(("header", "roles", "outcome"), PUBLIC, ids=[x[0][:40] for x in PUBLIC])
def test_public_header_rows(header, roles, outcome):
    roles = roles.split()
    frame = invented(header, roles)
    used = {
        x: k for k, x in enumerate(roles, 1) if re.fullmatch(r"[ynft][01]?|ratio|lower|upper", x)
    }
    used = {x: k for x, k in used.items() if x[0] != "f" or f"n{x[1:]}" not in used}
    right = pb.read_studies(frame, columns=used).table
    refused, message = message_of(frame)
    if not refused:
        with warnings.catch_warnings(action="ignore"):
            assert pb.read_studies(frame).table.equals(right) == (outcome == "unaided")
        # Nothing in this sheet shows that group 1 is the placebo, so a warning says what it took.
        assert outcome == "unaided" or '"group 1" was taken as treated' in message
    elif "\n    <" in message:
        assert outcome == "hint"
        hints = [first_hint(x)[0] for x in message.split("The columns are")[0].split("\n    ")[1:]]
        assert any(pb.read_studies(frame, **hint).table.equals(right) for hint in hints)
    else:
        assert outcome == "named"
