"""The page's HTML. Templates escape whatever they are given."""

from typing import Any

import jinja2
from htmltools import HTMLDependency
from shiny import ui

from glmm_pb.app import fields, jobs, messages
from glmm_pb.data.checks import MAX_BYTES
from glmm_pb.data.examples import EXAMPLES
from glmm_pb.data.studies import describe
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import printable


def _code(request: Any, several: bool) -> dict[str, str]:
    try:
        return {
            "commands": request.commands(several=several),
            "python": request.python(several=several),
        }
    except InputError as error:
        return {"error": str(error)}


def _writable(value: Any) -> Any:
    """Keep a file name that is not UTF-8 from breaking the socket."""
    if type(value) is not str:
        return value
    return "\n".join(map(printable, value.split("\n")))


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("glmm_pb.app"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    finalize=_writable,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    code=_code, describe=describe, fields=fields, jobs=jobs, parts=messages.parts
)


def fill(name: str, **values: Any) -> str:
    """Return one of the templates, filled in."""
    return _TEMPLATES.get_template(f"{name}.html.j2").render(**values)


def page() -> ui.TagList:
    """Return the parts of the page that never change."""
    head = ui.head_content(
        ui.tags.title("glmm-pb: could unpublished studies change the finding?"),
        ui.tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        ui.tags.link(rel="icon", href="data:,"),
        ui.tags.link(rel="stylesheet", href="static/page.css"),
        ui.tags.script(src="static/page.js", defer=True),
    )
    # The page shows its own progress, and its policy forbids the inline script of Shiny's.
    no_spinners = HTMLDependency("shiny-busy-indicators", "9999")
    body = ui.HTML(fill("page", examples=EXAMPLES, most_bytes=MAX_BYTES))
    return ui.TagList(head, no_spinners, body)
