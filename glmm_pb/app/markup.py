"""The page's HTML. Templates escape whatever they are given."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import jinja2

from glmm_pb.app import downloads, fields, jobs, messages
from glmm_pb.app.request import Request, code_of
from glmm_pb.app.typed import FORMS
from glmm_pb.app.workers import Reply
from glmm_pb.data.examples import EXAMPLES
from glmm_pb.problem.families import as_measure
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details import review
from glmm_pb.studies.checks import MAX_BYTES
from glmm_pb.studies.notes import kind_of
from glmm_pb.studies.studies import Studies, describe, notes_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import printable

# The parts of the page that change, each of which has a template.
PARTS = ("orders", "sheet", "summary", "controls", "result", "takeaway")
Rows = Sequence[Mapping[str, Any]]


def title_of(request: Request, names: Mapping[str, str], studies: Studies) -> str:
    """Return the name of the outcome, and of any part of it that was chosen."""
    reading = request.reading
    parts = [names.get(reading.get("analysis", ""), studies._outcome), reading.get("subgroup", "")]
    for column, value in reading.get("where", {}).items():
        values = value if isinstance(value, str) else " or ".join(value)
        parts += [] if values == parts[0] else [f"{column}: {values}"]
    return "; ".join(filter(None, parts))


def _code(request: Request, rows: Rows) -> dict[str, str]:
    requests = [row["request"] for row in rows if "estimate" in row] if rows else [request]
    try:
        return code_of(requests, several=bool(rows))
    except InputError as error:
        return {"error": str(error)}


def _facts(studies: Studies, request: Request) -> list[str]:
    """Return what was read, without what the warnings above it say."""
    notes = notes_of(as_measure(studies, request.options.get("measure")))
    return [*describe(studies)[:2], *(note for note in notes if kind_of(note) != "check")]


def _merged(stages: Sequence[Reply | None]) -> dict[str, Any]:
    """Return the latest of each part of a view, and each message that its words do not hold."""
    done = list(filter(None, stages))
    shown: dict[str, Any] = vars(jobs.View())
    for stage in done:
        shown = shown | {name: x for name, x in vars(stage.value or jobs.View()).items() if x}
    warned = dict.fromkeys(text for stage in done for text in stage.warnings)
    return shown | {
        "errors": list(dict.fromkeys(stage.error for stage in done if stage.error)),
        "warnings": [x for x in warned if escape(messages.for_list(x)) not in shown["html"]],
    }


def _fragility(rows: Rows, names: Mapping[str, str]) -> str:
    return review.fragility({names[row["key"]]: row.get("finding", "") for row in rows})


def _matrix(rows: Rows) -> str:
    return Summary(review.matrix_blocks([row["case"] for row in rows])).as_html()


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
    code=_code,
    facts=_facts,
    merged=_merged,
    fragility=_fragility,
    matrix=_matrix,
    KEY=review.KEY,
    fields=fields,
    forms=[(name, title) for name, (title, _) in FORMS.items()],
    jobs=jobs,
    downloads=downloads,
    parts=messages.parts,
    for_list=messages.for_list,
)


def fill(name: str, /, **values: Any) -> str:
    """Return one of the templates, filled in."""
    return _TEMPLATES.get_template(f"{name}.html.j2").render(**values)


def page() -> str:
    """Return the parts of the page that never change."""
    return fill("page", examples=EXAMPLES, most_bytes=MAX_BYTES)
