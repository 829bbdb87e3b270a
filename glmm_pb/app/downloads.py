"""The files that the page offers, and the jobs that write them."""

import io
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import glmm_pb as pb
from glmm_pb.app.jobs import Offer, case, read
from glmm_pb.app.messages import for_page
from glmm_pb.app.request import Request, code_of
from glmm_pb.problem.extras import Targets
from glmm_pb.show.exports import as_csv
from glmm_pb.show.scales import share
from glmm_pb.show.text.answer import PUBLISHED, adjusted_rows

# What is asked of each outcome of a review, by its key.
Review = Mapping[str, Request]
_FORMATS = ("pdf", "svg", "png")


def _written(write: Callable[[Targets], Any], name: str) -> bytes:
    """Return a report, or for a name that ends in .zip, its figures."""
    with tempfile.TemporaryDirectory() as temporary:
        if not name.endswith(".zip"):
            write(Targets(output=Path(temporary, name)))
            return Path(temporary, name).read_bytes()
        folder = Path(temporary, "figures")
        write(
            Targets(output=Path(temporary, "report.html"), figures=folder, figure_format=_FORMATS)
        )
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for file in sorted(folder.iterdir()):
                archive.write(file, file.name)
        return packed.getvalue()


def _report(name: str, request: Request) -> bytes:
    options = request.taken_by("report")
    return _written(lambda x: pb.report(read(request), x.output, **x.chosen, **options), name)


def _named(table: pd.DataFrame, problem: Any) -> bytes:
    name = problem.given._outcome or problem.given.source
    return as_csv(table.assign(measure=problem.scale.natural, outcome=name)).encode()


def _answer_table(request: Request) -> bytes:
    answer = pb.adjust(read(request), **request.model())
    rows = [(PUBLISHED, answer.baseline.row), *adjusted_rows(answer).items()]
    rows += [(f"if {share(row.p)} were published", row) for row in answer.rows if row.p < 1]
    table = pd.DataFrame([answer.cells(row) | {"estimate": name} for name, row in rows])
    return _named(table, answer.problem)


def _sensitivity_table(request: Request) -> bytes:
    curve = pb.sensitivity(read(request), **request.model())
    return _named(curve.table, curve.problem)


def _screened(review: Review) -> tuple[Any, str]:
    """Return the review's findings, and the commands that give each."""
    from glmm_pb.analyses.many import screen_of  # The server needs no kernels.

    cases, requests = zip(*(case(request, key) for key, request in review.items()), strict=True)
    screen = screen_of(requests[0].upload.name, cases, 0.95, 1)
    return screen, code_of(requests, several=True)["commands"]


def _review_report(name: str, review: Review) -> bytes:
    from glmm_pb.analyses.report import write_review  # The server needs no kernels.

    screen, commands = _screened(review)
    return _written(lambda targets: write_review(screen, targets, commands), name)


def _review_table(review: Review) -> bytes:
    return as_csv(_screened(review)[0]._table(for_page)).encode()


def _reports(job: Callable[..., bytes]) -> dict[str, Offer]:
    offers = {
        "report.docx": (
            "Word report",
            "Methods and Results to paste into a paper, and a supplement.",
        ),
        "report.html": ("HTML report", "The same as one page, to read or send."),
        "figures.zip": ("Figures", "Each as PDF, SVG and PNG, at a journal's size."),
    }
    return {name: Offer(*words, partial(job, name)) for name, words in offers.items()}


FILES = _reports(_report) | {
    "answer.csv": Offer("Table", "The estimates, and one for each share published.", _answer_table),
    "sensitivity.csv": Offer(
        "Sensitivity table", "The sensitivity analysis in full.", _sensitivity_table
    ),
}
REVIEW_FILES = _reports(_review_report) | {
    "outcomes.csv": Offer("Table", "A row for each outcome.", _review_table)
}


def write(asked: Request | Review, name: str) -> bytes:
    """Return one of the downloads, of one outcome or of a review."""
    return bytes((FILES if isinstance(asked, Request) else REVIEW_FILES)[name].job(asked))
