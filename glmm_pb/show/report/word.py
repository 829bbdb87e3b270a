"""A report as a Word file, with real tables."""

import copy
import io
import re
from typing import Any

import docx
import numpy as np
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt, RGBColor

from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.report.document import Block, Document, Picture, Prose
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
    file.styles["Normal"].font.name = "Calibri"
    file.styles["Normal"].font.size = Pt(10.5)
    file.styles["Normal"].paragraph_format.space_after = Pt(6)
    for name, size in {"Code": 9, "Cell": 8.5}.items():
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


def _prose(file: Any, text: str, style: str = "Normal") -> None:
    """Add a paragraph in which no line can break between a minus sign and its number."""
    run = file.add_paragraph(style=style).add_run()
    for k, piece in enumerate(re.split(r"(?<=[ (])-(?=\d)", printable(text))):
        if k:
            run._r.append(OxmlElement("w:noBreakHyphen"))
        run.add_text(piece)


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
    # A header may wrap at its spaces, but a number should not.
    needs = np.array(
        [
            0.18 + 0.06 * max(map(len, [*name.split(), *cells]))
            for name, cells in table.columns.items()
        ]
    )
    # If the table is too wide, only its widest columns give way.
    caps = np.linspace(0.4, 3.5, 200)
    cap = max(caps[np.minimum.outer(caps, needs).sum(axis=1) <= _WIDTH], default=0.4)
    widths = [Inches(min(need, cap)) for need in needs]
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
        for paragraph, text in zip(list(row.iter(qn("w:p"))), texts, strict=True):
            paragraph.r_lst[0].text = printable(text)
            paragraph.pPr.keepNext_val = k + 1 < len(lines) <= 14
        grid._tbl.append(row)
    file.add_paragraph(style="Cell")


def _add(file: Any, block: Block) -> None:
    if isinstance(block, Prose):
        _prose(file, block.text, _STYLES[block.style])
    elif isinstance(block, Picture):
        paragraph = file.add_paragraph()
        shape = paragraph.add_run().add_picture(
            io.BytesIO(render(block, "png")["png"]), width=Inches(min(block.size[0], _WIDTH))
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
