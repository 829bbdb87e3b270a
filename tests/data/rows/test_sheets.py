"""What a sheet's rows mean, and that each hint can be pasted."""

import ast
import io
import re
import shlex
import warnings
import zipfile

import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.support.advice import for_python, for_terminal, worded
from tests.data.cochrane.test_revman import DATA_ROWS, RM5
from tests.data.samples import ROWS, read, rows_of, text
from tests.helpers import REFERENCE

SHEETS = REFERENCE / "sheets"
PLAIN = """long_arms second_arm_ignored control_is_arm_1 two_arm_headers one_group_headers
drug_named_arm
data_row_as_header text_column_as_total count_with_percent events_and_total_in_one_cell
ratio_with_interval cochrane_zip rm5_bad_bytes"""
# Each file, whether it is refused or only warned of, and what the message says.
STOPPED = {
    "many_outcomes": (True, "has 2 outcomes"),
    "cochrane_subgroups": (True, '"Nausea", "Rash", "Headache"'),
    "both_arms_named": (True, "which is the control"),
    "missing_code": (True, "code for a missing value"),
    "percent_only": (True, "holds percentages"),
    "shared_control": (False, "control arm counts twice"),
    "repeated_study": (False, "twice in Trial A"),
}
TRIALS = [*ROWS, ["Dale 2012", 4, 80, 7, 86]]


def path_of(name):
    return next(path for path in SHEETS.glob(f"{name}.*") if "expected" not in path.name)


def check(table, name):
    expected = pd.read_csv(SHEETS / f"{name}.expected.csv", dtype={"study": str})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, atol=1e-4)


def in_both_ways(name, value):
    return f"<{for_python(name, value)}|{for_terminal(name, value)}>"


def message_of(source, **options):
    """Return whether the source is refused, and the error or the warnings, for both audiences."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            pb.read_studies(source, **options)
        except pb.InputError as error:
            return True, worded(error.advice, in_both_ways)
    return False, "\n".join(worded(x.message.advice, in_both_ways) for x in raised)


def first_hint(message):
    name, value, flags = re.search(r"<(\w+)=(.*?)\|(--.*?)>", message).groups()
    return {name: ast.literal_eval(value)}, shlex.split(flags)


def sheet(header, shape=lambda row: [row]):
    return io.StringIO(text([row for trial in TRIALS for row in shape(trial)], header.split(",")))


def arms(treated, control):
    return lambda r: [[r[0], treated, *r[1:3]], [r[0], control, *r[3:]]]


@pytest.mark.parametrize("name", PLAIN.split())
def test_an_ordinary_sheet_needs_no_option(name):
    check(pb.read_studies(path_of(name)).table, name)


@pytest.mark.filterwarnings("ignore:Left out of missing_code")
@pytest.mark.parametrize("name", STOPPED)
def test_the_first_hint_gives_the_expected_studies_in_python_and_as_flags(name, capsys):
    refused, message = message_of(path_of(name))
    assert (refused, STOPPED[name][1] in message) == (STOPPED[name][0], True)
    option, flags = first_hint(message.partition("The rows differ")[2] or message)
    check(pb.read_studies(path_of(name), **option).table, name)
    assert main(["read", str(path_of(name)), *flags, "--format", "csv"]) == 0
    check(pd.read_csv(io.StringIO(capsys.readouterr().out)), name)


@pytest.mark.parametrize(
    ("other", "warns"), [("Deaths.", True), ("\uff44eath", True), ("death 2", False)]
)
def test_where_warns_of_a_value_that_it_nearly_matches(other, warns, tmp_path):
    path = tmp_path / "typed.csv"
    path.write_text(path_of("many_outcomes").read_text().replace("death", other, 1), "utf-8")
    refused, message = message_of(path, where={"outcome": "death"})
    assert (refused, f'also holds "{other}"' in message) == (False, warns)
    if warns:
        check(pb.read_studies(path, **first_hint(message)[0]).table, "many_outcomes")


@pytest.mark.parametrize(
    ("name", "kind", "count"),
    [
        ("many_outcomes", "odds_ratio", 8),
        ("cochrane_subgroups", "odds_ratio", 11),
        ("long_arms", "proportion", 8),
        ("shared_control", "odds_ratio", 6),
    ],
)
def test_keep_reads_every_row_as_a_study(name, kind, count):
    studies = pb.read_studies(path_of(name), repeats="keep")
    assert (studies.kind, len(studies)) == (kind, count)
    assert "Kept as separate studies" in repr(studies)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("many_outcomes", {"where": {"Outcome": "DEATH"}}, "Selected: 4 of 8 rows"),
        ("cochrane_subgroups", {"subgroup": "Nausea"}, 'Selected: subgroup "Nausea"'),
        ("control_is_arm_1", {}, 'treated = "Drug"; control = "Placebo"'),
        ("shared_control", {"repeats": "combine"}, "Combined: the rows of Trial B"),
        ("ratio_with_interval", {}, "assumed to be a 95%"),
    ],
)
def test_a_result_says_what_was_decided(name, options, words):
    studies = pb.read_studies(path_of(name), **options)
    assert words in repr(pb.sensitivity(studies, p=1))
    for method in (
        (pb.egger_test, pb.trim_and_fill, pb.worst_case_bound) if "95" not in words else ()
    ):
        assert words in repr(method(studies))


@pytest.mark.parametrize(
    "header",
    [
        "Study,vaccine_cases,vaccine_n,no_vaccine_cases,no_vaccine_n",
        "Study,Int_Events,Int_Total,Ctrl_Events,Ctrl_Total",
        "Author,No. of deaths (intervention),No. randomised (intervention),No. of deaths (usual "
        "care),No. randomised (usual care)",
        "trial,eventsTreat,nTreat,eventsControl,nControl",
        "id,e_i,n_i,e_c,n_c",
        "Study,strokes_tx,N_tx,strokes_pbo,N_pbo",
        "Study,Aspirin deaths,Aspirin N,Placebo deaths,Placebo N",
        "Study,Total events (T),Total patients (T),Total events (C),Total patients (C)",
    ],
)
def test_headers_are_matched_by_their_words(header):
    assert rows_of(pb.read_studies(sheet(header))) == TRIALS


def outcomes(row):
    return [[row[0], "death", *row[1:]], ["", "stroke", row[1] + 1, row[2], 1, row[4]]]


@pytest.mark.parametrize(
    ("header", "shape"),
    [
        *(
            (f"Study,{names}", lambda row: [row])
            for names in (
                "Group A events,Group A total,Group B events,Group B total",
                "Events,Total,Events.1,Total.1",
                "Apixaban events,Apixaban total,Warfarin events,Warfarin total",
            )
        ),
        ("study,treatment,responders,sampleSize", lambda r: arms("Aspirin", "Heparin")(r)[::-1]),
        ("study,t,r,n", lambda r: arms(2, 1)(r)[::-1]),
        ("study,Catheter,events,n", lambda r: arms("coated", "plain")(r)[::-1]),
        ("study,what,ai,n1i,ci,n2i", outcomes),
        ("study,months,ai,n1i,ci,n2i", lambda r: [[r[0], 6, *r[1:]], [r[0], 12, 1, 40, 1, 41]]),
        (
            "study,endpoint,arm,events,n",
            lambda r: [[a, x, *b] for x in "DS" for a, *b in arms("Drug", "Sham")(r)],
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_doubtful_sheet_stops_and_its_first_hint_is_right(header, shape):
    refused, message = message_of(sheet(header, shape))
    assert refused
    assert rows_of(pb.read_studies(sheet(header, shape), **first_hint(message)[0])) == TRIALS


@pytest.mark.parametrize(
    ("header", "shape"),
    [
        ("study,arm,events,n", lambda r: [[r[0], "Drug", *r[1:3]], ["", "Usual care", *r[3:]]]),
        (
            "study,arm,events,n",
            lambda r: [
                [r[0], "Low", 0, 20],
                [r[0], "Placebo", *r[3:]],
                [r[0], "High", r[1], r[2] - 20],
            ],
        ),
        (
            "study,t1,r1,n1,t2,r2,n2,t3,r3,n3",
            lambda r: [[r[0], "Placebo", *r[3:], "A", *r[1:3], "NA", "NA", "NA"]],
        ),
        (
            "Study,Arm A,Events A,N A,Arm B,Events B,N B",
            lambda r: [
                [
                    r[0],
                    *(
                        ["Drug", *r[1:3], "Sham", *r[3:]]
                        if r[1]
                        else ["Sham", *r[3:], "Drug", *r[1:3]]
                    ),
                ]
            ],
        ),
        ("Study,Aspirin,Placebo", lambda r: [[r[0], f"{r[1]}/{r[2]}", f"{r[3]}/{r[4]}"]]),
        (
            "Study,Drug events,Drug no events,Control events,Control no events",
            lambda r: [[r[0], r[1], r[2] - r[1], r[3], r[4] - r[3]]],
        ),
        (
            "Study,Drug events,Drug total,Drug M/F,Smokers n (%),Control events,Control total",
            lambda r: [[*r[:3], "20/25", "9 (20%)", *r[3:]]],
        ),
    ],
    ids=[
        "merged labels",
        "three arms",
        "network",
        "order varies",
        "fractions",
        "non-events",
        "baseline counts",
    ],
)
def test_other_shapes_are_read(header, shape):
    assert rows_of(pb.read_studies(sheet(header, shape))) == TRIALS


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("s,events,n\nA,14 (27%),81\nB,13 (4.1%),320\n", {}, "not that percentage of the 81"),
        ("s,Drug n/N,Control n/N\nA,1/9,2/9\nB,3,4/9\nC,1/8,1/7\n", {}, "not a number"),
        ("s,OR,lower,upper\nA,2,0.5,0.9\nB,1,0.5,2\n", {}, "not inside an interval"),
        ("s,y,n\nA drug,1,9\nA placebo,2,9\nB drug,1,8\nB placebo,3,8\n", {}, "seem to be arms"),
        ("s,y,n\nA,1,9\nA,2,8\nB,1,7\nB,3,6\n", {}, "Every study"),
        (
            "s,events,total,control events,control total\nA,3,20,1,10\nB,4,40,2,21\n",
            {},
            "both together",
        ),
        ("s,yi,vi\nA,1,1\nA,2,1\nB,1,2\n", {"repeats": "combine"}, "cannot be added up"),
        (text(), {"where": {"study": "Zed"}}, 'where={"study": "Ames 1999"}'),
        (text(), {"where": {"nope": 1}}, "no column 'nope'"),
        ("y,n\n1,9\n2,8\n", {"control": "x"}, "no column of trials.csv names the arms"),
        (text(), {"subgroup": "x"}, "no column of subgroups"),
        (text(), {"repeats": "drop"}, "keep, combine"),
    ],
)
def test_what_cannot_be_trusted_is_refused(tmp_path, content, options, message):
    with pytest.raises(pb.InputError, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize(
    "header",
    ["foo,bar,baz,qux", "events,total,comp_x,comp_y", "Events,Total,Events,Total", "a,b,c,d"],
)
def test_headers_that_prove_nothing_get_the_columns_by_number_and_no_hint(header):
    refused, message = message_of(sheet(f"Study,{header}"))
    assert refused
    assert not re.search(r"\n +<columns=", message)
    assert re.search(r"3  .* 120, 45, 1250", message)
    by_number = {"y1": 2, "n1": 3, "y0": 4, "n0": 5}
    assert rows_of(pb.read_studies(sheet(f"Study,{header}"), columns=by_number)) == TRIALS
    check(pb.read_studies(path_of("no_header"), columns=by_number).table, "no_header")


def test_doses_with_equal_counts_still_share_one_control(tmp_path):
    rows = [
        ["Ames 1999a", 0, 50, 1, 48],
        ["Ames 1999b", 0, 50, 1, 48],
        ["Ames 1999c", 2, 50, 1, 48],
    ]
    with pytest.warns(pb.AnalysisWarning, match="equal totals"):
        studies = read(tmp_path, text([*rows, *ROWS[1:]]), repeats="combine")
    assert rows_of(studies)[0] == ["Ames 1999a", 2, 150, 1, 48]


def test_a_long_label_beside_fractions_is_no_note(tmp_path):
    content = (
        "Study,Drug,Placebo\nA,1/9,2/9\nB,3/9,4/9\n*The Very Large Group of Many Trials,1/8,1/7\n"
    )
    assert len(read(tmp_path, content)) == 3


def test_long_lists_are_capped(tmp_path):
    many = [[f"T{k}", f"outcome {j}", 1, 9] for k in range(50) for j in range(50)]
    for content in (text(many, ["study", "outcome", "y", "n"]), "y,n\n" + "1.5,9\n" * 500):
        with pytest.raises(pb.InputError, match=r"and \d+ more") as error:
            read(tmp_path, content)
        assert len(str(error.value).splitlines()) <= 30


def test_a_review_that_shows_only_subtotals_is_not_pooled(tmp_path):
    content = RM5.replace('NO="1" EVENTS_1="24"', 'NO="1" TOTALS="SUB"').encode("latin-1")
    with pytest.raises(pb.InputError, match=r'subtotals.*"Small", "Large"'):
        read(tmp_path, content, analysis="4.1")
    assert rows_of(read(tmp_path, content, analysis="4.1", subgroup="small")) == ROWS[:2]
    assert rows_of(read(tmp_path, content, analysis="4.1", repeats="keep")) == ROWS


def test_swapped_events_warn_and_the_reviews_measure_is_named(tmp_path):
    content = RM5.replace('EVENTS_1="24"', 'SWAP_EVENTS="YES" EFFECT_MEASURE="RR"').encode(
        "latin-1"
    )
    with pytest.warns(pb.AnalysisWarning, match="non-events"):
        studies = read(tmp_path, content, analysis="4.1")
    assert studies.source.endswith("(Death)")
    assert 'measure="RR"' in repr(pb.sensitivity(studies, p=1))
    assert 'measure="RR"' not in repr(pb.sensitivity(studies, p=1, measure="RR"))


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_package_in_a_zip_is_read_with_its_settings(tmp_path):
    settings = (
        "Analysis group,Analysis number,Effect measure,Overall estimates\n4,1,Risk Ratio,true\n"
    )
    inner = zipped(
        **{"a/CD1-data-rows.csv": DATA_ROWS, "a/CD1-overall-estimates-and-settings.csv": settings}
    )
    studies = read(tmp_path, zipped(**{"CD1.zip": inner, "notes.csv": "x"}), analysis="4.1")
    assert rows_of(studies) == ROWS
    assert "own measure is the risk ratio" in repr(studies)
    with pytest.raises(pb.InputError, match=r"several tables \(a.csv, b.csv\)"):
        read(tmp_path, zipped(**{"a.csv": "x", "b.csv": "y"}))


@pytest.mark.parametrize(
    ("declared", "real", "options"),
    [
        ("UTF-8", "cp1252", {}),
        ("ISO-8859-1", "utf-8", {}),
        ("UTF-8", "cp1250", {"encoding": "cp1250"}),
        ("UTF-16", "utf-16", {}),
    ],
)
def test_an_rm5_whose_bytes_belie_its_declaration(tmp_path, declared, real, options):
    content = RM5.replace("ISO-8859-1", declared).replace("Ames", "Müller & Co").encode(real)
    assert read(tmp_path, content, analysis="4.1", **options).labels[0] == "Müller & Co 1999"
