"""A report as a Word file, with real tables."""

import copy
import io
from typing import Any

import docx
import numpy as np
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt

from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.report.document import Block, Document, Picture, Prose
from glmm_pb.show.report.figures import render
from glmm_pb.support.text import printable

# The width between the margins of an A4 page, in inches.
_WIDTH = 6.69
_STYLES = {
    "plain": "Normal",
    "lead": "Lead",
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
    for name, size in {"Lead": 12, "Code": 9, "Cell": 8.5}.items():
        style = file.styles.add_style(name, 1)
        style.base_style = file.styles["Normal"]
        style.font.size = Pt(size)
    file.styles["Code"].font.name = "Consolas"
    file.styles["Cell"].paragraph_format.space_after = Pt(0)
    file.styles["Cell"].paragraph_format.line_spacing = 1
    return file


def _table(file: Any, table: Table) -> None:
    if table.title:
        title = file.add_paragraph()
        title.add_run(printable(table.title)).bold = title.paragraph_format.keep_with_next = True
    grid = file.add_table(0, len(table.columns), "Light Shading")
    cell_style = file.styles["Cell"]
    # As in a journal: rules above and below, with no grey bands and no bold first column.
    look = grid._tbl.tblPr.find(qn("w:tblLook"))
    for name, value in {"val": "0620", "noHBand": "1", "firstColumn": "0"}.items():
        look.set(qn(f"w:{name}"), value)
    # A header may wrap at its spaces, but a number should not.
    needs = np.array(
        [
            0.2 + 0.072 * max(map(len, [*name.split(), *cells]))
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
        file.add_paragraph(printable(block.text), _STYLES[block.style])
    elif isinstance(block, Picture):
        paragraph = file.add_paragraph()
        shape = paragraph.add_run().add_picture(
            io.BytesIO(render(block, "png")), width=Inches(min(block.size[0], _WIDTH))
        )
        shape._inline.docPr.set("descr", printable(block.caption))
        paragraph.paragraph_format.keep_with_next = True
        file.add_paragraph(printable(block.caption), "Caption")
    elif isinstance(block, Summary):
        for part in filter(None, block.blocks):
            if isinstance(part, Table):
                _table(file, part)
            else:
                file.add_paragraph(" ".join(map(printable, part)))


def as_word(document: Document) -> bytes:
    """Return the file. It leaves out downloads, whose content its tables hold."""
    file = _blank()
    buffer = io.BytesIO()
    about = file.core_properties
    about.title = document.title
    about.author = "glmm-pb"
    about.comments = ""
    file.add_heading(document.title, 0)
    file.add_paragraph(printable(document.source))
    for section in document.sections:
        file.add_heading(section.title, 1)
        for block in section.blocks:
            _add(file, block)
    file.save(buffer)
    return buffer.getvalue()
