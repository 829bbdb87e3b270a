"""In any layout an outcome is a sheet of its own, and leaving a study out deletes its row."""

import io
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.data.formats.sources import load
from glmm_pb.data.options import Reading
from glmm_pb.data.preview import preview_of
from tests.helpers import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::glmm_pb.AnalysisWarning")
NAMES = ["Death", "Major bleeding", "50% pain relief", "Treatment failure", "Rash"]
AUTHORS = ["Ames", "Baker", "Chen", "Díaz", "Evans", "Fox", "O'Gara", "Huang"]
PLACES = {"events": ["events", "total"], "means": ["mean", "SD", "N"]}


def heads(kind):
    return [f"{arm} {x}" for arm in ("Treatment", "Control") for x in PLACES[kind]]


def invent(rng, kinds):
    """Return each outcome's kind and rows. A row starts with its study."""
    count = rng.integers(5, 9)
    sizes = rng.integers(40, 400, (count, 2)).tolist()
    review = {}
    for name, kind in zip(rng.permutation(NAMES).tolist(), kinds, strict=False):

        def arm(n, kind=kind):
            if kind == "events":
                return [int(rng.integers(0, 30)), n]
            return [round(rng.normal(0, 9), 1), round(rng.uniform(4, 6), 1), n]

        rows = [[f"{AUTHORS[k]} {2000 + k}", *arm(a), *arm(b)] for k, (a, b) in enumerate(sizes)]
        review[name] = kind, rows
    return review


def summed(kind, rows, label):
    """Return a row under the studies that adds up whatever can be added."""
    adds = [x not in ("mean", "SD") for x in PLACES[kind]] * 2
    return [label, *(sum(row[k] for row in rows) if x else None for k, x in enumerate(adds, 1))]


def in_a_column(review, merged=False):
    columns = list(dict.fromkeys(x for kind, _ in review.values() for x in heads(kind)))
    columns = [x for x in columns if not (x.endswith(" N") and "Control total" in columns)]
    table = [["Outcome", "Study", *columns]]
    for name, (kind, rows) in review.items():
        own = [x if x in columns else x.replace(" N", " total") for x in heads(kind)]
        for k, (study, *values) in enumerate(rows):
            cells = dict(zip(own, values, strict=True))
            table.append([None if merged and k else name, study, *map(cells.get, columns)])
    return {"Sheet": table}


def by_arm(review):
    (kind,) = {kind for kind, _ in review.values()}
    width = len(PLACES[kind])
    table = [["Study", "Outcome", "Arm", *PLACES[kind]]]
    for name, (_, rows) in review.items():
        for study, *values in rows:
            table += [
                [study, name, "Drug", *values[:width]],
                [study, name, "Placebo", *values[width:]],
            ]
    return {"Sheet": table}


def in_blocks(review):
    table = [["Study", *heads(next(iter(review.values()))[0])]]
    for name, (kind, rows) in review.items():
        table += [[name], *rows, summed(kind, rows, "Subtotal")]
    return {"Sheet": table}


def stacked(review):
    table = []
    for name, (kind, rows) in review.items():
        table += [[name], ["Study", *heads(kind)], *rows, summed(kind, rows, None), []]
    return {"Sheet": table}


def side_by_side(review, prefix=False):
    over, header, body = [None], ["Study"], None
    for name, (kind, rows) in review.items():
        over += [name, *[None] * (len(heads(kind)) - 1)]
        header += (
            [
                f"{name} {x}".replace("Treatment e", "Drug e").replace("Treatment t", "Drug t")
                for x in heads(kind)
            ]
            if prefix
            else heads(kind)
        )
        body = [a + b[1:] for a, b in zip(body, rows, strict=True)] if body else rows
    return {"Sheet": [header, *body] if prefix else [over, header, *body]}


def on_tabs(review):
    return {
        name: [["Study", *heads(kind)], *rows, summed(kind, rows, "Total")]
        for name, (kind, rows) in review.items()
    }


ANY = ["events"] * 3, ["means"] * 2, ["events", "means", "events"]
LAYOUTS = {
    "column": (in_a_column, ANY),
    "merged": (lambda review: in_a_column(review, True), ANY),
    "arms": (by_arm, ANY[:2]),
    "blocks": (in_blocks, ANY[:2]),
    "stacked": (stacked, ANY),
    "under names": (side_by_side, ANY),
    "in headers": (lambda review: side_by_side(review, True), ANY[:1]),
    "tabs": (on_tabs, ANY),
}


def workbook(tabs):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in tabs.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def alone(kind, rows):
    return pb.read_studies(pd.DataFrame(rows, columns=["Study", *heads(kind)])).table


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_outcome_is_its_own_sheet_and_unticking_a_study_deletes_its_row(layout, seed):
    rng = np.random.default_rng(seed)
    lay_out, kinds = LAYOUTS[layout]
    review = invent(rng, kinds[seed % len(kinds)])
    content = workbook(lay_out(review))
    with pytest.raises(pb.InputError, match=f"has {len(review)} outcomes"):
        pb.read_studies(io.BytesIO(content))
    grid = load(io.BytesIO(content), Reading())
    assert list(preview_of(grid, Reading()).outcomes) == list(review)
    for name, (kind, rows) in review.items():
        shown = preview_of(grid, Reading(analysis=name))
        pd.testing.assert_frame_equal(shown.studies.table, alone(kind, rows))
        gone = rows[rng.integers(len(rows))]
        places = [line.place for line in shown.lines if line.label == gone[0]]
        unticked = pb.read_studies(io.BytesIO(content), analysis=name, exclude=places)
        pd.testing.assert_frame_equal(unticked.table, alone(kind, [x for x in rows if x != gone]))
        assert unticked.unreported.empty
        assert not any("not the sum" in note for note in unticked.notes)


@pytest.mark.slow
def test_formulas_as_libreoffice_saves_them(tmp_path):
    office = shutil.which("soffice")
    assert office, "Install LibreOffice Calc."
    ((kind, rows),) = invent(np.random.default_rng(0), ["events"]).values()
    worked = [[a, f"={b}+0", f"={c - 1}+1", d, e] for a, b, c, d, e in rows]
    total = [None, *(f"=SUM({x}2:{x}{len(rows) + 1})" for x in "BCDE")]
    (tmp_path / "a.xlsx").write_bytes(workbook({"A": [["Study", *heads(kind)], *worked, total]}))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    for form in ("xlsx", "ods", "xls"):
        command = [office, profile, "--headless", "--convert-to", form, "--outdir", "out", "a.xlsx"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        studies = pb.read_studies(tmp_path / "out" / f"a.{form}", exclude="row 3")
        pd.testing.assert_frame_equal(studies.table, alone(kind, [rows[0], *rows[2:]]))


def test_spellings_of_one_outcome_are_one_and_it_says_so():
    studies = pb.read_studies(REFERENCE / "page" / "typo.xlsx", analysis="death")
    assert len(studies) == 8
    assert "'Death' or 'Deaths'" in repr(studies)


def test_headings_over_different_studies_are_pooled_with_a_warning():
    (kind, rows), *_ = invent(np.random.default_rng(1), ["events"]).values()
    content = workbook(in_blocks({"High dose": (kind, rows[:3]), "Low dose": (kind, rows[3:])}))
    with pytest.warns(pb.AnalysisWarning, match="headings .* are pooled"):
        assert len(pb.read_studies(io.BytesIO(content))) == len(rows)
    assert len(pb.read_studies(io.BytesIO(content), analysis="High dose")) == 3


def test_counts_that_describe_the_subjects_are_not_asked_about():
    (kind, rows), *_ = invent(np.random.default_rng(2), ["events"]).values()
    frame = alone(kind, rows).set_axis(["Study", *heads(kind)], axis=1)
    frame = frame.assign(**{"Treatment smokers": 9, "Control smokers": 7})
    pd.testing.assert_frame_equal(pb.read_studies(frame).table, alone(kind, rows))


def test_namesakes_get_their_years_and_either_name_finds_them():
    path = REFERENCE / "page" / "authoryear.tsv"
    assert pb.read_studies(path, exclude="Smith 2001").labels[:2] == ("Smith 2003", "Chen 2005")
    assert len(pb.read_studies(path, exclude="Smith")) == 6
    assert "Smith 2001, Smith 2003" in str(pb.adjust(pb.read_studies(path), exempt="Smith"))
