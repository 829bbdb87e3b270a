"""A report as a Word file, with real tables."""

import copy
import io
import re
from collections.abc import Iterable
from typing import Any

import docx
import numpy as np
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt, RGBColor

from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.report.document import PAGE, Block, Document, Picture, Prose
from glmm_pb.show.report.figures import render
from glmm_pb.support.text import printable

# The width between the margins of an A4 page, in inches.
_WIDTH = 6.69
_STYLES = {
    "plain": "Normal",
    "heading": "Heading 2",
    "item": "List Bullet",
    "code": "Code",
}


def _blank() -> Any:
    file = docx.Document()
    page = file.sections[0]
    page.page_width = Mm(210)
    page.page_height = Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
    file.styles["Normal"].font.name = "Arial"
    file.styles["Normal"].font.size = Pt(10)
    file.styles["Normal"].paragraph_format.space_after = Pt(6)
    for name, size in {"Code": 9, "Cell": 8}.items():
        style = file.styles.add_style(name, 1)
        style.base_style = file.styles["Normal"]
        style.font.size = Pt(size)
    file.styles["Code"].font.name = "Consolas"
    for name, size in {"Title": 18, "Heading 1": 13, "Heading 2": 11, "Caption": 9}.items():
        file.styles[name].font.size = Pt(size)
        file.styles[name].font.color.rgb = RGBColor(0, 0, 0)
    file.styles["Heading 1"].paragraph_format.space_before = Pt(12)
    file.styles["Caption"].font.bold = False
    file.styles["List Bullet"].paragraph_format.keep_together = True
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))
    file.styles["Cell"].paragraph_format.space_after = Pt(0)
    file.styles["Cell"].paragraph_format.line_spacing = 1
    return file


def _with_minus(text: str) -> str:
    """Return text with true minus signs, after which no line breaks."""
    return re.sub(r"(?<![^ (*])-(?=\d)", "\u2212", printable(text))


def _prose(file: Any, text: str, style: str = "Normal") -> None:
    file.add_paragraph(printable(text) if style == "Code" else _with_minus(text), style=style)


def _widths(table: Table) -> list[float]:
    """Return the columns' widths in inches. A cell may wrap at its spaces, but never in a word."""

    def inches(texts: Iterable[str]) -> float:
        # This fits a digit in the widest font that may stand in for ours.
        return 0.17 + 0.071 * max(map(len, texts), default=0)

    columns = table.columns.items()
    least = np.array([inches(" ".join([name, *cells]).split()) for name, cells in columns])
    least = np.minimum(least, 2.0)
    spare = np.array([inches(cells) for _, cells in columns]).clip(least, 3.5) - least
    room = max(_WIDTH - least.sum(), 0.0)
    return list(least + spare * min(room / max(spare.sum(), 1e-9), 1.0))


def _caption(file: Any, text: str) -> Any:
    number, stop, rest = printable(text).partition(". ")
    paragraph = file.add_paragraph(style="Caption")
    paragraph.add_run(number + stop).bold = True
    paragraph.add_run(rest)
    return paragraph


def _table(file: Any, table: Table) -> None:
    if table.title:
        _caption(file, table.title).paragraph_format.keep_with_next = True
    grid = file.add_table(0, len(table.columns), "Light Shading")
    cell_style = file.styles["Cell"]
    # As in a journal: rules above and below, with no grey bands and no bold first column.
    look = grid._tbl.tblPr.find(qn("w:tblLook"))
    for name, value in {"val": "0620", "noHBand": "1", "firstColumn": "0"}.items():
        look.set(qn(f"w:{name}"), value)
    widths = list(map(Inches, _widths(table)))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    lines = [tuple(table.columns), *zip(*table.columns.values(), strict=True)]
    # python-docx walks the whole table for each row's cells, so one row is styled and then copied.
    model = grid.add_row()
    for cell, name in zip(model.cells, table.columns, strict=True):
        paragraph = cell.paragraphs[0]
        paragraph.style = cell_style
        paragraph.add_run()
        left = name in table.words
        paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if left else WD_ALIGN_PARAGRAPH.RIGHT
    grid._tbl.remove(model._tr)
    for k, texts in enumerate(lines):
        row = copy.deepcopy(model._tr)
        row.get_or_add_trPr().append(OxmlElement("w:cantSplit" if k else "w:tblHeader"))
        for paragraph, text, name in zip(
            list(row.iter(qn("w:p"))), texts, table.columns, strict=True
        ):
            # The studies' own labels stay as they were typed.
            paragraph.r_lst[0].text = printable(text) if name == "study" else _with_minus(text)
            paragraph.pPr.keepNext_val = k + 1 < len(lines) <= 14
        grid._tbl.append(row)
    file.add_paragraph(style="Cell")


def _add(file: Any, block: Block) -> None:
    if isinstance(block, Prose):
        _prose(file, block.text, _STYLES[block.style])
    elif isinstance(block, Picture):
        paragraph = file.add_paragraph()
        width, height = block.size
        fitted = width * min(1.0, _WIDTH / width, PAGE / height)
        shape = paragraph.add_run().add_picture(
            io.BytesIO(render(block, "png")["png"]), width=Inches(fitted)
        )
        shape._inline.docPr.set("descr", printable(block.caption))
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_after = Pt(0)
        _caption(file, block.caption)
    elif isinstance(block, Summary):
        for part in filter(None, block.blocks):
            if isinstance(part, Table):
                _table(file, part)
            else:
                _prose(file, " ".join(part))


def as_word(document: Document) -> bytes:
    """Return the file. It leaves out downloads, whose content its tables hold."""
    file = _blank()
    buffer = io.BytesIO()
    about = file.core_properties
    about.title = printable(document.title)[:250]
    about.author = "glmm-pb"
    about.comments = ""
    file.add_heading(printable(document.title), 0)
    file.add_paragraph(printable(document.source))
    for section in document.sections:
        start = len(file.paragraphs) if section.new_page else None
        if section.title:
            file.add_heading(printable(section.title), 1)
        for block in section.blocks:
            _add(file, block)
        if start is not None:
            file.paragraphs[start].paragraph_format.page_break_before = True
    file.save(buffer)
    return buffer.getvalue()
