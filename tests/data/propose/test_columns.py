import pandas as pd
import pytest

import glmm_pb as pb
from tests.data.samples import ROWS, read, rows_of, text

COUNTS = [row[1:] for row in ROWS]
FAILURES = [[a, b - a, c, d - c] for a, b, c, d in COUNTS]


def frame(header, rows):
    names = header.split(",")
    return pd.DataFrame([row[: len(names)] for row in rows], columns=names)


@pytest.mark.parametrize(
    ("header", "kind", "rows"),
    [
        ("y1,n1,y0,n0", "odds_ratio", COUNTS),
        ("ai,n1i,ci,n2i", "odds_ratio", COUNTS),
        ("ai,bi,ci,di", "odds_ratio", FAILURES),
        ("tpos,tneg,cpos,cneg", "odds_ratio", FAILURES),
        ("event.e,n.e,event.c,n.c", "odds_ratio", COUNTS),
        ("Experimental cases,Experimental N,Control cases,Control N", "odds_ratio", COUNTS),
        (" TREATMENT  events,Treatment_Total,Events (control),control-total", "odds_ratio", COUNTS),
        ("y1,t1,y0,t0", "rate_ratio", COUNTS),
        ("x1i,t1i,x2i,t2i", "rate_ratio", COUNTS),
        ("event.e,time.e,event.c,time.c", "rate_ratio", COUNTS),
        ("y,n", "proportion", COUNTS),
        ("xi,ni", "proportion", COUNTS),
        ("xi,mi", "proportion", FAILURES),
        ("event,n", "proportion", COUNTS),
        ("y,t", "rate", COUNTS),
        ("xi,ti", "rate", COUNTS),
        ("event,time", "rate", COUNTS),
        ("estimate,se", "estimate", COUNTS),
        ("yi,sei", "estimate", COUNTS),
        ("TE,seTE", "estimate", COUNTS),
        ("yi,vi", "estimate", [[a, b * b] for a, b, _, _ in COUNTS]),
    ],
)
def test_each_convention_in_any_order(header, kind, rows):
    table = frame(header, rows)
    studies = pb.read_studies(table[table.columns[::-1]])
    assert studies.kind == kind
    assert [row[1:] for row in rows_of(studies)] == [row[: table.shape[1]] for row in COUNTS]


def test_counts_win_over_estimates_and_the_output_says_what_was_read():
    studies = pb.read_studies(frame("ai,bi,ci,di", FAILURES).assign(yi=0.1, vi=0.2))
    assert 'treated non-events = "bi", control events = "ci"' in repr(studies)
    assert 'Other columns: "yi", "vi"' in repr(studies)
    assert "3 studies used, 0 with no events, 0 left out" in repr(studies)


def test_totals_and_times_together_show_both_mappings():
    table = frame("x1i,n1i,x2i,n2i", COUNTS).assign(t1i=9.5, t2i=8.5)
    with pytest.raises(pb.InputError, match=r"(?s)n1.: .n1i.*or.*t1.: .t1i"):
        pb.read_studies(table)
    assert pb.read_studies(table, columns={"t1": "t1i"}).kind == "rate_ratio"


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("ai,n1i,ci,total_c2,yi,vi", "which columns belong together"),
        ("y1,n1,foo,bar", r'3  "foo" +9, 2, 30'),
        ("Treatment events (%),Treatment total,Control events (%),Control total", "treated events"),
        ("events,total,events,total", "repeat"),
        ("deaths,events,total", "has 2 outcomes"),
        ("a,b", "No column was recognised"),
    ],
)
def test_doubtful_headers_stop(header, message):
    with pytest.raises(pb.InputError, match=message):
        pb.read_studies(frame(header, [[*row, 1, 1] for row in COUNTS]))


def test_columns_name_the_rest(tmp_path):
    header = ["Who", "deaths_drug", "on drug", "y0", "n0"]
    columns = {"y1": "deaths_drug", "n1": "On Drug", "study": "Who"}
    assert rows_of(read(tmp_path, text(header=header), columns=columns)) == ROWS


def test_swapping_arms_needs_every_column():
    table = frame("y1,n1,y0,n0", COUNTS)
    with pytest.raises(pb.InputError, match="treated total"):
        pb.read_studies(table, columns={"y1": "y0", "y0": "y1"})
    swapped = pb.read_studies(table, columns={"y1": "y0", "n1": "n0", "y0": "y1", "n0": "n1"})
    assert swapped["n1"].tolist() == [118, 44, 1244]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"y2": "y0"}, "Choose from"),
        ({"y1": "nope"}, "no column 'nope'"),
        ({"y1": "y1", "y0": "y1"}, "two roles"),
        ({"y1": "y1", "se": "n0"}, "no one kind"),
        (["y1"], "must be a dict"),
    ],
)
def test_a_bad_mapping(columns, message):
    with pytest.raises(pb.InputError, match=message):
        pb.read_studies(frame("y1,n1,y0,n0", COUNTS), columns=columns)


def test_non_events_must_agree_with_totals():
    with pytest.raises(pb.InputError, match=r'row 2, column "mi".*do not add up'):
        pb.read_studies({"xi": [1, 2], "mi": [9, 9], "ni": [10, 10]})


def test_labels_come_from_a_known_header_row_names_or_an_index(tmp_path):
    labels = tuple(row[0] for row in ROWS)
    for first in ("studlab", '""', "Reference"):
        assert read(tmp_path, text(header=[first, "y1", "n1", "y0", "n0"])).labels == labels
    assert pb.read_studies(frame("y,n", COUNTS).set_axis(labels)).labels == labels
