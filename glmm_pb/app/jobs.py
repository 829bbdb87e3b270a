"""What the workers do to show a sheet, an answer or a review's row."""

import base64
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import glmm_pb as pb
from glmm_pb.app.messages import for_page
from glmm_pb.app.request import Request, Upload
from glmm_pb.data.examples import example_file
from glmm_pb.data.formats.sources import load
from glmm_pb.data.grid import Grid
from glmm_pb.data.options import Reading
from glmm_pb.data.preview import Preview, preview_of
from glmm_pb.data.propose.book import book_of
from glmm_pb.data.rows.interpret import studies_of
from glmm_pb.data.table.layout import Book
from glmm_pb.problem.options import Options
from glmm_pb.problem.review import Case, case_of
from glmm_pb.support.errors import InputError, SeveralTablesError, recorded_warnings

# The slider stops at every number of missing studies up to this. More can be typed.
_MOST_STOPS = 120


@dataclass(frozen=True)
class View:
    """A result's own escaped HTML, and its figure as a data address."""

    html: str = ""
    figure: str = ""
    # For the slider: the sentence for each number of missing studies, from 0.
    stops: list[str] = field(default_factory=list)


@lru_cache(maxsize=1)
def _loaded(upload: Upload, sheet: Any, encoding: Any, columns: tuple[Any, ...]) -> Grid:
    return load(upload.opened(), Reading(sheet=sheet, encoding=encoding, columns=dict(columns)))


def _grid(request: Request, reading: Reading) -> Grid:
    # Each outcome of a review is a job of its own, and would otherwise parse the file again.
    return _loaded(request.upload, reading.sheet, reading.encoding, tuple(reading.columns.items()))


def look(request: Request) -> Preview:
    """Return the sheet, and what was read from it."""
    try:
        reading = Reading(**request.read_with, clustered="cluster" in request.options)
        return preview_of(_grid(request, reading), reading)
    except InputError as error:
        tables = error.tables if isinstance(error, SeveralTablesError) else ()
        return Preview(tables=tables, error=error.advice)


def _book(request: Request) -> tuple[Book, Reading]:
    reading = Reading(**request.read_with, clustered="cluster" in request.options)
    return book_of(_grid(request, reading), reading), reading


def read(request: Request) -> Any:
    """Return the studies. The sheet has shown their warnings, and each result words them again."""
    if request.is_plain_example:
        return pb.load_example(request.upload.example)
    book, reading = _book(request)
    with recorded_warnings(lambda _: None):
        return studies_of(book.layout(reading), reading)


def case(request: Request, key: str) -> tuple[Case, Request]:
    """Return one outcome of a review, and its request as it suits the studies."""
    book, reading = _book(request)
    blank = Case(key, book.outcomes[key].title if key in book.outcomes else "")

    def posed(own: Request) -> Case:
        threshold = own.pick("threshold").get("threshold")
        return case_of(blank, book, reading, Options(**own.model()), threshold, grouped=True)

    if (found := posed(request)).problem is None:
        return found, request
    suited = request.suited_to(found.problem.given)
    found = found if suited == request else posed(suited)
    return replace(found, by=suited.options.get("by")), suited


def quick_row(request: Request, key: str) -> dict[str, Any]:
    """Return an outcome's row of the list, without its sensitivity analysis."""
    from glmm_pb.analyses.many import quick_cells  # The reader needs no kernels.

    found, suited = case(request, key)
    row = {"case": replace(found, problem=None), "request": replace(suited, upload=Upload("", b""))}
    return row if found.problem is None else row | quick_cells(found.problem)


def tipping_row(request: Request, key: str) -> str:
    """Return an outcome's tipping point."""
    from glmm_pb.analyses.many import tipping_cell  # The reader needs no kernels.

    found, _ = case(request, key)
    assert found.problem is not None
    return tipping_cell(found.problem, found.threshold)


def _html(result: Any) -> str:
    """Return a result as a notebook shows it, but for its advice."""
    return str(result._show().as_html(for_page))


def _figure(name: str, plot: Callable[[], Any], text_size: float = 10.0) -> str:
    # Matplotlib is slow to import, and the reader draws nothing.
    import matplotlib.pyplot as plt

    from glmm_pb.show.report.figures import as_files

    try:
        svg = as_files(lambda: plot().figure, name, ["svg"], text_size)["svg"]
    finally:
        plt.close("all")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def words(request: Request) -> View:
    """Return the adjusted estimate's words, which come first."""
    return View(_html(pb.adjust(read(request), **request.model())))


def picture(request: Request) -> View:
    """Return its figure, and the slider's sentences."""
    studies = read(request)
    answer = pb.adjust(studies, **request.model())
    figure = _figure("main", lambda: answer.plot(**request.pick("threshold")), text_size=12.0)
    # With every study exempt there is no selection to slide through.
    if len(answer.table) == 1:
        return View(figure=figure)
    counts = range(min(max(2 * len(studies), 20), _MOST_STOPS) + 1)
    return View("", figure, pb.adjust(studies, unpublished=counts, **request.model()).sentences())


def sentence(request: Request, count: int) -> str:
    """Return the sentence for a number of missing studies that is past the slider's end."""
    return pb.adjust(read(request), unpublished=count, **request.model()).sentences()[0]


def with_sensitivity(request: Request) -> View:
    """Return the answer and its figure with the sensitivity analysis."""
    threshold = request.pick("threshold")
    curve = pb.sensitivity(read(request), **request.model())
    figure = _figure("main", lambda: curve.adjusted().plot(**threshold), text_size=12.0)
    return View(_html(curve.summary(**threshold)), figure)


def _forest(request: Request) -> View:
    studies = read(request)
    answer = pb.adjust(studies, **request.model())
    return View(figure=_figure("forest", lambda: pb.plot_forest(studies, answer)))


def _funnel(request: Request) -> View:
    studies = read(request)
    return View(
        figure=_figure("funnel", lambda: pb.plot_funnel(studies, **request.pick("measure")))
    )


def _subgroups(request: Request) -> View:
    result = pb.subgroups(read(request), **request.pick("by"), **request.model())
    return View(_html(result), _figure("subgroups", result.plot))


def _details(request: Request) -> View:
    details: Any = pb.sensitivity(read(request), **request.model()).details()
    return View(details._show().as_html(for_page))


@dataclass(frozen=True)
class Offer:
    """A view or a download: its title, a line of help, and the job that makes it."""

    title: str
    help: str
    job: Callable[..., Any]
    # Whether it can do without PyMC, and so need not wait behind a long fit.
    quick: bool = False


VIEWS = {
    "answer": Offer(
        "Estimates", "The estimate against the share of studies published", words, True
    ),
    "forest": Offer("Forest plot", "Each study's estimate, and the pooled one", _forest, True),
    "funnel": Offer(
        "Funnel plot", "Each study's estimate against its standard error", _funnel, True
    ),
    "subgroups": Offer("Subgroups", "A forest plot by subgroup", _subgroups),
    "details": Offer("Details", "", _details),
}


def warm_up(job: Callable[[Request], Any]) -> None:
    """Import and compile what a job needs, while the user looks for a file."""
    job(Request(Upload("catheters.csv", example_file("catheters").read_bytes())))
