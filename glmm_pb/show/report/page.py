"""A report as one self-contained HTML page."""

import base64
from importlib.resources import files

import jinja2

from glmm_pb.show.report.document import Document
from glmm_pb.show.report.figures import render
from glmm_pb.support.text import printable


def as_page(document: Document) -> bytes:
    """Return the page."""
    template = (files("glmm_pb.show.report") / "report.html.j2").read_text(encoding="utf-8")
    page = jinja2.Template(
        template,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        # Markup is ours, and already clean. A file's name need not even be Unicode.
        finalize=lambda value: printable(value) if type(value) is str else value,
    ).render(
        document=document,
        kind_of=lambda block: type(block).__name__,
        render=render,
        base64=lambda content: base64.b64encode(content).decode(),
    )
    return page.encode("utf-8")
