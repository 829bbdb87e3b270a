import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.studies.checks import MAX_BYTES
from tests.data.samples import HEADER, ROWS, read, rows_of, text

CLEAN, FRAME = text(), pd.DataFrame(ROWS, columns=HEADER)
SAVED = {
    "tabs": text(delimiter="\t"),
    "semicolons": text(delimiter=";"),
    "excel's sep line": "sep=;\n" + text(delimiter=";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "thousands commas": CLEAN.replace("1250", '"1,250"').replace("1244", '"1,244"'),
    "thousands points": text(delimiter=";").replace("1250", "1.250").replace("1244", "1.244"),
    "thousands spaces": CLEAN.replace("1250", "1\u202f250").replace("1244", "1'244"),
    "full-width digits": CLEAN.replace(",120,", ",１２０．０,"),
    "12.0": CLEAN.replace(",120,", ",120.0,"),
    "12,0": text(delimiter=";").replace(";120;", ";120,0;"),
    "stray spaces": CLEAN.replace(",", " , ").replace("Ames 1999", ' "Ames 1999"'),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "title": "Table 2; deaths, by arm\nAll trials\n\n" + CLEAN,
    "notes": CLEAN + "Source: Smith, 2004\n\nNR, not reported\n* stopped early,,,,\n",
    "extra columns": text([[*r, 2001, "low"] for r in ROWS], [*HEADER, "year", "risk"]),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "total": CLEAN + "Total,24,1415,41,1406\n",
    "revman's total": CLEAN + "Total (95% CI),,1415,,1406\nTotal events,24,,41,\n",
    "total first": text([["Overall", 24, 1415, 41, 1406], *ROWS]),
    "subtotals": text(
        [*ROWS[:2], ["Subtotal", 3, 165, 11, 162], ROWS[2], ["TOTAL:", 24, 1415, 41, 1406]]
    ),
    "arms above the header": ",Treatment,,Control,\n"
    + text(header=["Study", *["Events", "Total"] * 2]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it(tmp_path, name):
    assert rows_of(read(tmp_path, SAVED[name])) == ROWS


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Müller 1999", "Peña", "O’Brien"]),
        ("cp1250", ["Wałęsa 1999", "Łukasiewicz", "Dąbrowski"]),
        ("cp1251", ["Иванов 1999", "Петрова и соавторы", "Смирнов"]),
        ("cp932", ["山田ほか 1999", "すずき", "佐藤の研究"]),
        ("utf-8", ["李 1999", "محمد", "🙂 $x$ <b>"]),
    ],
)
def test_labels_survive(tmp_path, encoding, labels):
    content = text([[label, *row[1:]] for label, row in zip(labels, ROWS, strict=True)]).encode(
        encoding
    )
    assert list(read(tmp_path, content).labels) == labels
    assert list(read(tmp_path, content, encoding=encoding).labels) == labels


def test_labels_stay_text(tmp_path):
    assert read(tmp_path, "study,y,n\n007,1,9\nNA,2,9\n1.10,3,9\n").labels == ("007", "NA", "1.10")


def test_decimal_commas(tmp_path):
    studies = read(tmp_path, "y;t\n3;1.234,5\n4;0,25\n5;1,234\n")
    assert studies["t"].tolist() == [1234.5, 0.25, 1.234]


@pytest.mark.parametrize(
    ("cell", "comma", "point"), [("1,234", 1.234, 1234), ("1.234", 1234, 1.234)]
)
def test_a_truly_ambiguous_number_is_refused(tmp_path, cell, comma, point):
    content = f"y\tt\n3\t{cell}\n4\t20\n"
    with pytest.raises(pb.InputError, match=r"line 2.*could mean 1.234 or 1234"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",")["t"][0] == comma
    assert read(tmp_path, content, decimal=".")["t"][0] == point


@pytest.mark.parametrize("blank", ["", "NA", "NR", "n/a", "-", "–", "."])
@pytest.mark.parametrize("count", [1, 4])
def test_a_missing_count_leaves_the_row_out_by_name(tmp_path, blank, count):
    row = ["Dale 2015", *[blank] * count, *[7] * (4 - count)]
    with pytest.warns(
        pb.AnalysisWarning, match=r'line 5 \("Dale 2015"\) has no value for treated events'
    ):
        studies = read(tmp_path, text([*ROWS, row]))
    assert rows_of(studies) == ROWS
    assert "1 left out" in repr(studies)


def test_every_bad_cell_is_reported_at_once(tmp_path):
    rows = [
        ["A", -1, 9, 1, 9],
        ["B", 1.5, 9, "12¹", 20],
        ["C", 10, 9, "3/9", "inf"],
        ["D", 1, 2e9, 1, 9],
    ]
    with pytest.raises(pb.InputError) as error:
        read(tmp_path, text(rows))
    lines = str(error.value).splitlines()
    assert lines[0] == "trials.csv has 7 problems:"
    assert 'line 2 ("A"), column "y1": "-1" is negative. Give a count' in lines[1]
    for part in ('"12¹" is not a number', '"1.5" is not whole', "than the 9 subjects", "our limit"):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y,t\n1,0\n2,5\n", 'line 2, column "t": "0" is not above zero'),
        ("yi,vi\n1,-1\n2,5\n", "not above zero"),
        ("y,n\n1,10\n", "1 usable study. Give at least two"),
        ("y,n\n", "0 usable studies"),
        ("", "empty"),
        (CLEAN.replace("1250", "1,250"), "line 4.*has 6 cells under 5 headers"),
        ("y,n,note\n1,10,\n2,1,500,\n3,30,\n", "line 3 has 4 cells"),
        (CLEAN.replace("Boyd", '"Boyd'), "line 3.*quotes"),
        (CLEAN + "\n" + CLEAN, '(?s)2 outcomes.*"Table 2"'),
        ("y;t\n1;2,5\n1;3,5\n2;4.5\n", "does not fit the table's decimal comma"),
        ("y,n\n" + "1,9\n" * 10_001, "over 10,000 studies"),
        (b"\xd0\xcf\x11\xe0 old", "old or locked Excel"),
        ("study,y,n\nRögä Müçî,1,9\n".encode() + b"Zo\xeb,2,9\n", "stray byte on line 3"),
        (b"PK\x03\x04 damaged", "cannot be read as xlsx"),
        (b"<stata_dta> damaged", "cannot be read as Stata"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 400, "not text"),
    ],
    ids=lambda x: x[:25] if isinstance(x, str) else "bytes",
)
def test_bad_files_are_refused(tmp_path, content, message):
    with pytest.raises(pb.InputError, match=message):
        read(tmp_path, content)


def test_doubtful_totals_warn(tmp_path):
    with pytest.warns(pb.AnalysisWarning, match="is the sum of the rows above"):
        assert rows_of(read(tmp_path, CLEAN + ",24,1415,41,1406\n")) == ROWS
    with pytest.warns(pb.AnalysisWarning, match="used as a study"):
        assert len(read(tmp_path, CLEAN + "TOTAL,2,100,4,100\n")) == 4
    with pytest.warns(pb.AnalysisWarning, match="skipped as a total"):
        assert len(read(tmp_path, CLEAN + "Total,25,1415,41,1406\n")) == 3
    assert len(read(tmp_path, CLEAN + "TOTAL (2015),2,100,4,100\n")) == 4


def test_frames_dicts_and_streams(monkeypatch):
    original = FRAME.copy()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    arrays = {name: np.array(values) for name, values in FRAME.items()}
    for source in (FRAME, FRAME.convert_dtypes(), arrays, io.StringIO(CLEAN), "-"):
        assert rows_of(pb.read_studies(source)) == ROWS
    pd.testing.assert_frame_equal(FRAME, original)
    with pytest.warns(pb.AnalysisWarning, match="row 2"):
        assert len(pb.read_studies({"y": pd.array([1, None, 2]), "n": [9, 9, 9]})) == 2


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ({"y": [1, 2], "n": [9]}, {}, "differ in length"),
        ({"y": 1, "n": 9}, {}, "Give a list"),
        ({"y": [True, False], "n": [9, 9]}, {}, "not a number"),
        ([1, 2], {}, "from a list"),
        ("absent.csv", {}, "Cannot open absent.csv"),
        (FRAME, {"sheet": "a"}, "only to an xlsx"),
        (FRAME, {"analysis": "1.1"}, "holds one outcome"),
    ],
)
def test_bad_sources(source, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.read_studies(source, **options)


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    FRAME.to_stata(tmp_path / "a.dta", write_index=False, version=version)
    assert rows_of(pb.read_studies(tmp_path / "a.dta")) == ROWS


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel(tmp_path):
    table = [["Deaths"], [], HEADER, *ROWS, ["Total", "=SUM(B4:B6)", "=SUM(C4:C6)"]]
    assert rows_of(pb.read_studies(workbook(tmp_path / "a.xlsx", Deaths=table))) == ROWS
    path = workbook(tmp_path / "b.xlsx", Deaths=table, Strokes=[HEADER, *ROWS[:2]])
    assert len(pb.read_studies(path, sheet="Strokes")) == len(pb.read_studies(path, sheet=2)) == 2
    with pytest.raises(pb.InputError, match="'Deaths' or 'Strokes'"):
        pb.read_studies(path, sheet="deaths?")
    with pytest.raises(pb.InputError, match=r'(?s)2 outcomes.*"Deaths".*"Strokes"'):
        pb.read_studies(path)


def test_excel_dates_and_uncomputed_formulas_are_errors(tmp_path):
    rows = [HEADER, ["A", pd.Timestamp("2020-03-12"), 9, "=1+1", 9], *ROWS]
    with pytest.raises(pb.InputError, match=r'(?s)row 2.*"2020-03-12.*"=1\+1" is not a number'):
        pb.read_studies(workbook(tmp_path / "a.xlsx", Data=rows))


def test_size_limits(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with zipfile.ZipFile(
        tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.write(tmp_path / "big.csv", "sheet.xml")
    for name, message in {"big.csv": "big.csv is over", "big.xlsx": "unpacked, is over"}.items():
        with pytest.raises(pb.InputError, match=f"{message} our limit of 100 MB"):
            pb.read_studies(tmp_path / name)
