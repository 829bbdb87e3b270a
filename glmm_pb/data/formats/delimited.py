"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from itertools import islice
from typing import Any

import charset_normalizer

from glmm_pb.data.grid import Grid, Row
from glmm_pb.data.options import Columns, Reading
from glmm_pb.data.table.sheet import HEADER_REACH, familiarity
from glmm_pb.studies.checks import MAX_CELLS, refuse_if_long
from glmm_pb.studies.notes import note
from glmm_pb.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_DELIMITERS = ",;\t| "
_MOST_LINES = 1_100_000


def _code_page(content: bytes) -> str:
    # Digits say nothing of the language, so the detector sees only the cells that are not ASCII.
    cells = [cell for cell in re.split(rb'[,;\t\r\n"]', content[:200_000]) if not cell.isascii()]
    sample = b" ".join(cells)
    found = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    best = found.best()
    # A few accents among Latin letters fit many code pages. The Western one is the commonest.
    if len(re.findall(rb"[\x80-\xff]", sample)) < len(re.findall(rb"[A-Za-z]", sample)):
        western = sample.decode("cp1252", errors="replace")
        if not re.search(r"\ufffd|[^\W\d][³¹£¿¥¾¼¯]|[£¥¯][^\W\d]|[À-ÿ]{3}", western):
            return "cp1252"
    return best.encoding if best else "cp1252"


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a note if its encoding had to be guessed."""
    notes: list[str] = []
    encoding = encoding or next((e for mark, e in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:400].count(0) > len(content[:400]) / 4:
        encoding = (
            "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
        )
    if encoding is None:
        try:
            content.decode(encoding := "utf-8")
        except UnicodeDecodeError as error:
            loose = content.decode("utf-8", errors="replace")
            if len(loose) - len(loose.encode("ascii", "ignore")) > 4 * loose.count("\ufffd"):
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{name} is UTF-8 but for a stray byte on line {line}. Retype that line, or "
                    "give the file's encoding."
                ) from None
            content = content.removeprefix(codecs.BOM_UTF8)
            encoding = _code_page(content)
            notes.append(note("encoding", encoding=encoding))
    try:
        text = content.decode(encoding).removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{name} cannot be read as {encoding} text ({error}). Save it as UTF-8 CSV or xlsx, "
            "or give its encoding."
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is not text. Save the table as CSV, xlsx or Stata .dta.")
    return text, notes


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _choose_delimiter(text: str, columns: Columns) -> str:
    def merit(delimiter: str) -> tuple[int, int]:
        rows = list(islice(_reader(text[:100_000], delimiter, False), HEADER_REACH))
        known = max((familiarity(row, columns) for row in rows), default=0)
        if delimiter == " ":
            # Words in a title or a header must not pass for columns.
            return (0, 0) if re.search(r"[,;\t|]", text[:100_000]) else (known, 1)
        return known, sum(len(row) > 1 for row in rows)

    return max(_DELIMITERS, key=merit)


def read_delimited(content: bytes, name: str, reading: Reading) -> Grid:
    """Return the rows, split by the delimiter under which the header makes most sense."""
    # A spreadsheet may save all its million rows, blank or not. More lines than that are data.
    if (lines := max(content.count(b"\n"), content.count(b"\r"))) > _MOST_LINES:
        refuse_if_long(name, lines)
    text, notes = decode(content, name, reading.encoding)
    delimiter = _choose_delimiter(text, reading.columns)
    if text.count(delimiter) > 4 * MAX_CELLS:
        refuse_if_long(name, 0, text.count(delimiter))
    if delimiter != " ":
        # A space after a closing quote is harmless, but the strict parser would refuse it.
        text = re.sub(rf'(?<=[^"\s{delimiter}])" +(?=[{delimiter}\r\n]|$)', '"', text)
    rows: list[Row] = []
    reader = _reader(text, delimiter, True)
    line = 1
    try:
        for cells in reader:
            # One blank row says as much as many.
            if any(cells) or not rows or any(rows[-1].cells):
                rows.append(Row(f"line {line}", cells))
                refuse_if_long(name, len(rows) - 1)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: the cells cannot be told apart ({error}). Check its quotes."
        ) from None
    return Grid(name, rows, delimiter, notes)
