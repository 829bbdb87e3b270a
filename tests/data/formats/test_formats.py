"""Stata's labels, workbooks' hidden rows, and files that are too long."""

import zipfile

import odf.opendocument
import odf.table
import odf.text
import openpyxl
import pandas as pd
import pytest
import xlwt

import glmm_pb as pb
from glmm_pb.studies.checks import MAX_ROWS
from tests.data.samples import HEADER, ROWS, read, rows_of


def write_xlsx(path, rows, hidden):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for k in hidden:
        book.active.row_dimensions[k + 1].hidden = True
    book.save(path)


def write_xls(path, rows, hidden):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for k, row in enumerate(rows):
        sheet.row(k).hidden = k in hidden
        for column, cell in enumerate(row):
            sheet.write(k, column, cell)
    book.save(str(path))


def write_ods(path, rows, hidden, repeated=1):
    book, table = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="Data")
    for k, row in enumerate(rows):
        line = odf.table.TableRow(
            visibility="filter" if k in hidden else "visible", numberrowsrepeated=repeated
        )
        for x in row:
            cell = odf.table.TableCell(
                **(
                    {"valuetype": "string"}
                    if isinstance(x, str)
                    else {"valuetype": "float", "value": x}
                )
            )
            cell.addElement(odf.text.P(text=str(x)))
            line.addElement(cell)
        table.addElement(line)
    book.spreadsheet.addElement(table)
    book.save(str(path))


@pytest.mark.parametrize(
    ("suffix", "write"), [("xlsx", write_xlsx), ("xls", write_xls), ("ods", write_ods)]
)
def test_a_workbook_is_read_and_its_hidden_rows_are_named(tmp_path, suffix, write):
    rows, path = (
        [["Deaths"], HEADER, ["Ames 1999", 3.0000000000000004, *ROWS[0][2:]], *ROWS[1:]],
        tmp_path / f"a.{suffix}",
    )
    write(path, rows, [0])
    assert rows_of(pb.read_studies(path)) == ROWS
    write(path, rows, [3])
    with pytest.warns(pb.AnalysisWarning, match=r'hidden or filtered.*row 4 \("Boyd 2004"\)\.'):
        assert rows_of(pb.read_studies(path)) == ROWS


def test_a_computed_count_is_whole():
    assert pb.read_studies({"y": [0.07 * 100, 0.29 * 100], "n": [90, 90]})["y"].tolist() == [7, 29]


def test_stata_counts_are_their_numbers_and_names_their_labels(tmp_path, catheters):
    frame = catheters.table.assign(study=range(18))
    labels = {"y1": {0: "none"}, "y0": {0: "none"}, "study": dict(enumerate(catheters.labels))}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    assert rows_of(pb.read_studies(tmp_path / "a.dta")) == rows_of(catheters)


def test_a_stata_code_that_is_labelled_missing_is_no_count(tmp_path):
    frame = pd.DataFrame({"y": [1, 2, 3], "n": [20, 999, 30]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"n": {999: "not reported"}})
    with pytest.warns(pb.AnalysisWarning, match="row 2 has no value for total"):
        assert len(pb.read_studies(tmp_path / "a.dta")) == 2


def test_where_cuts_down_a_sheet_of_more_rows_than_an_analysis_may_have(tmp_path):
    content = "outcome,y,n\n" + "other,1,9\n" * 45_000 + "death,2,9\ndeath,3,9\n"
    assert read(tmp_path, content, where={"outcome": "death"})["y"].tolist() == [2, 3]
    with pytest.raises(pb.InputError, match="over 10,000 studies"):
        read(tmp_path, content)


def test_too_many_rows_are_refused_in_every_format(tmp_path):
    for count in (MAX_ROWS + 1, 5_000_000):
        (tmp_path / f"{count}.csv").write_text("y,n\n" + "1,9\n" * count)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "5000000.csv", "data-rows.csv")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr(
            "xl/worksheets/sheet1.xml", "<row r='1'><c><v>1</v></c></row>" * (MAX_ROWS + 2)
        )
    write_ods(tmp_path / "a.ods", ROWS, [], repeated=10**9)
    for path in tmp_path.iterdir():
        with pytest.raises(pb.InputError, match="over 100,000 rows"):
            pb.read_studies(path)
