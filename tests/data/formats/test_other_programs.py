"""R, SPSS, Strict Excel, percentages in each kind of workbook, and Cochrane's other analyses."""

import gzip
import io
import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from odf import opendocument, table, text

import glmm_pb as pb
from tests.data.rows.test_sheets import path_of
from tests.data.samples import HEADER, ROWS, read, rows_of

FRAME = pd.DataFrame(ROWS, columns=HEADER).astype({"study": object})
GIV = (
    "Analysis number,Analysis name,Study,GIV Mean,GIV SE,Experimental cases,Experimental "
    "N,Control cases,Control N,Mean\n"
)


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "xz", None])
def test_r_files_are_told_by_their_content(tmp_path, packing):
    rdata.write_rds(tmp_path / "a", FRAME, compression=packing)
    assert rows_of(pb.read_studies(tmp_path / "a")) == ROWS
    rdata.write_rda(tmp_path / "b", {"one": FRAME, "two": FRAME[:2], "x": 1}, compression=packing)
    with pytest.raises(pb.InputError, match='sheet="two"'):
        pb.read_studies(tmp_path / "b")
    assert rows_of(pb.read_studies(tmp_path / "b", sheet="two")) == ROWS[:2]


def test_r_files_that_hold_no_table_or_would_fill_the_memory_are_refused(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", np.arange(3.0))
    (tmp_path / "b.rds").write_bytes(gzip.compress(b"X\n" + bytes(101 * 10**6), 1))
    (tmp_path / "c.rds").write_bytes(path_of("r_data_file").read_bytes()[:150])

    def symbol(name):
        return struct.pack(">3i", 1, 0x40009, len(name)) + name

    # R's compact form of 1:2e9.
    sequence = (
        b"X\n" + struct.pack(">4i", 3, 0x40300, 0x30500, 5) + b"UTF-8" + struct.pack(">2i", 238, 2)
    )
    sequence += symbol(b"compact_intseq") + struct.pack(">i", 2) + symbol(b"base")
    sequence += struct.pack(">7i3di", 2, 13, 1, 13, 254, 14, 3, 2e9, 1, 1, 254)
    (tmp_path / "d.rds").write_bytes(sequence)
    for name, words in zip(
        "abcd", ("no data frame", "100 MB", "cannot be read", "100,000 rows"), strict=True
    ):
        with pytest.raises(pb.InputError, match=words):
            pb.read_studies(tmp_path / f"{name}.rds")


@pytest.mark.parametrize("compress", [False, True])
def test_spss_keeps_value_labels_and_missing_codes(tmp_path, compress):
    rows = [[name, arm, y, n] for name, *x in ROWS for arm, y, n in ((1, *x[:2]), (2, *x[2:]))]
    frame = pd.DataFrame(
        [*rows, ["Gone", 1, 1, 999], ["Gone", 2, 1, 9]], columns=["study", "arm", "y", "n"]
    )
    about = {
        "variable_value_labels": {"arm": {1: "Drug", 2: "Placebo"}},
        "missing_ranges": {"n": [999]},
    }
    pyreadstat.write_sav(frame, tmp_path / "a.sav", compress=compress, **about)
    with pytest.warns(pb.AnalysisWarning, match="Gone"):
        assert rows_of(pb.read_studies(tmp_path / "a.sav")) == ROWS


def test_strict_excel():
    assert pb.read_studies(path_of("strict_format"))["n1"].tolist() == [50, 60]


def test_cells_formatted_as_percentages_in_xls_and_ods():
    rows = [["s", "Mortality", "N"], ["A", 0.12, 500], ["B", 0.005, 1000]]
    book, xls, ods = xlwt.Workbook(), io.BytesIO(), io.BytesIO()
    page, grid = book.add_sheet("a"), table.Table(name="a")
    for k, row in enumerate(rows):
        grid.addElement(line := table.TableRow())
        for j, x in enumerate(row):
            page.write(k, j, x, xlwt.easyxf(num_format_str="0.0%" if j == 1 else "General"))
            kind = {str: "string", float: "percentage", int: "float"}[type(x)]
            line.addElement(
                cell := table.TableCell(valuetype=kind, **{"value": x} if k and j else {})
            )
            cell.addElement(text.P(text=str(x)))
    book.save(xls)
    document = opendocument.OpenDocumentSpreadsheet()
    document.spreadsheet.addElement(grid)
    document.write(ods)
    for file in (xls, ods):
        for role in ("percent", "fraction"):
            studies = pb.read_studies(io.BytesIO(file.getvalue()), columns={role: 2, "n": 3})
            assert studies["y"].tolist() == [60, 5]


def test_o_minus_e_is_a_hazard_ratio():
    fit = pb.fit(path_of("time_to_event"), common=True)
    assert fit.theta == pytest.approx((-14 - 30 - 20) / (46 + 92 + 68))
    assert "hazard ratio of 0.73" in repr(fit)


def test_generic_inverse_variance_keeps_its_scale(tmp_path):
    rows = "1.1,Survival,A,-0.2,0.1,0,50,0,50,{}\n1.1,Survival,B,0.1,0.2,0,60,0,60,{}\n"
    for shown, effect in (((0.8187, 1.1052), np.exp(-0.14)), ((-0.2, 0.1), -0.14)):
        studies = read(tmp_path, GIV + rows.format(*shown))
        assert pb.fit(studies, common=True).effect == pytest.approx(effect)
    data = '<{0}_DATA STUDY_ID="A" {1}/><{0}_DATA STUDY_ID="B" {2}/>'
    for tag, a, b in (
        ("IV", 'ESTIMATE="-0.2" SE="0.1"', 'ESTIMATE="0.1" SE="0.2"'),
        ("IPD", 'O_E="-20" VAR="100" EVENTS_1="9"', 'O_E="2.5" VAR="25"'),
    ):
        outcome = (
            f'<{tag}_OUTCOME NO="1" EFFECT_MEASURE="Hazard '
            f'Ratio">{data.format(tag, a, b)}</{tag}_OUTCOME>'
        )
        studies = read(
            tmp_path,
            f'<COCHRANE_REVIEW><COMPARISON NO="1">{outcome}</COMPARISON></COCHRANE_REVIEW>',
        )
        assert "common hazard ratio of 0.87" in repr(pb.fit(studies, common=True))
