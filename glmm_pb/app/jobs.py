"""What the workers do: each job takes a request, and calls the public functions."""

import base64
import io
import math
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import glmm_pb as pb
from glmm_pb.app.messages import for_page
from glmm_pb.app.request import Request, Upload
from glmm_pb.data.examples import example_file
from glmm_pb.data.options import Reading
from glmm_pb.data.preview import Preview, preview_of
from glmm_pb.show.exports import as_csv

_STOPS = 40


@dataclass(frozen=True)
class View:
    """A result's own escaped HTML, and its figure as a data address."""

    html: str = ""
    figure: str = ""
    # For the slider: numbers of missing studies, each with its sentence.
    stops: list[tuple[int, str]] = field(default_factory=list)


def look(request: Request) -> Preview:
    """Return the sheet, and what was read from it."""
    return preview_of(request.upload.opened(), Reading(**request.reading))


def _studies(request: Request) -> Any:
    if request.is_plain_example:
        return pb.load_example(request.upload.example)
    return pb.read_studies(request.upload.opened(), **request.reading)


def _html(result: Any) -> str:
    """Return a result as a notebook shows it, but for its advice."""
    return str(result._show().as_html(for_page))


def _figure(name: str, plot: Callable[[], Any], text_size: float = 10.0) -> str:
    # Matplotlib is slow to import, and only the fitter draws.
    import matplotlib.pyplot as plt

    from glmm_pb.show.report.figures import as_file

    try:
        svg = as_file(lambda: plot().figure, name, "svg", text_size)
    finally:
        plt.close("all")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _answer(request: Request) -> View:
    studies = _studies(request)
    threshold = request.pick("threshold")
    curve = pb.sensitivity(studies, **request.model())
    most = max(2 * len(studies), 20)
    counts = range(0, most + 1, math.ceil(most / _STOPS))
    stops = []
    # With every study exempt there is no selection to slide through.
    if len(curve) > 1:
        sentences = pb.adjust(studies, unpublished=counts, **request.model()).sentences()
        stops = list(zip(counts, sentences, strict=True))
    return View(
        _html(curve.summary(**threshold)),
        _figure("main", lambda: curve.adjusted().plot(**threshold), text_size=12.0),
        stops,
    )


def _forest(request: Request) -> View:
    studies = _studies(request)
    answer = pb.adjust(studies, **request.model())
    return View(figure=_figure("forest", lambda: pb.plot_forest(studies, answer)))


def _funnel(request: Request) -> View:
    studies = _studies(request)
    return View(
        figure=_figure("funnel", lambda: pb.plot_funnel(studies, **request.pick("measure")))
    )


def _subgroups(request: Request) -> View:
    result = pb.subgroups(_studies(request), **request.pick("by"), **request.model())
    return View(_html(result), _figure("subgroups", result.plot))


def _details(request: Request) -> View:
    return View(_html(pb.sensitivity(_studies(request), **request.model()).details()))


def _screened(request: Request) -> Any:
    return pb.screen(request.upload.opened(), **request.screening)._table(for_page)


def screen(request: Request) -> list[dict[str, Any]]:
    """Return a row for each analysis of a review."""
    return _screened(request).astype(object).fillna("").to_dict("records")


def _report(request: Request, name: str, *, figures: bool = False) -> bytes:
    options = request.taken_by("report")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "figures") if figures else None
        path = pb.report(_studies(request), Path(temporary, name), figures=folder, **options)
        if folder is None:
            return path.read_bytes()
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for file in sorted(folder.iterdir()):
                archive.write(file, file.name)
        return packed.getvalue()


def _table(request: Request) -> bytes:
    return as_csv(pb.sensitivity(_studies(request), **request.model()).table).encode()


def _answer_table(request: Request) -> bytes:
    return as_csv(pb.adjust(_studies(request), **request.model()).table).encode()


@dataclass(frozen=True)
class Offer:
    """A view or a download: its title, a line of help, and the job that makes it."""

    title: str
    help: str
    job: Callable[[Request], Any]


VIEWS = {
    "answer": Offer("Answer", "The estimate against the share of studies published", _answer),
    "forest": Offer("Forest plot", "Each study's estimate, and the pooled one", _forest),
    "funnel": Offer("Funnel plot", "Each study's estimate against its standard error", _funnel),
    "subgroups": Offer("Subgroups", "A forest plot by subgroup", _subgroups),
    "details": Offer("Details", "", _details),
}
FILES = {
    "report.docx": Offer(
        "Word report",
        "The answer, its figures and a methods paragraph, to edit.",
        lambda request: _report(request, "report.docx"),
    ),
    "report.html": Offer(
        "HTML report",
        "The same as one page, to read or send.",
        lambda request: _report(request, "report.html"),
    ),
    "figures.zip": Offer(
        "Figures",
        "Each as a PDF, at a journal's size.",
        lambda request: _report(request, "report.html", figures=True),
    ),
    "answer.csv": Offer("Table", "The estimate at each share published, as CSV.", _answer_table),
    "cautious.csv": Offer("Cautious table", "The cautious view in full, as CSV.", _table),
}
REVIEW_FILES = {
    "screen.csv": Offer(
        "Table",
        "A row for each analysis, as CSV.",
        lambda request: as_csv(_screened(request)).encode(),
    )
}


def view(request: Request, name: str) -> View:
    """Return one of `VIEWS`."""
    return VIEWS[name].job(request)


def file(request: Request, name: str) -> bytes:
    """Return one of the downloads."""
    return (FILES | REVIEW_FILES)[name].job(request)


def _sample() -> Request:
    return Request(Upload("catheters.csv", example_file("catheters").read_bytes()))


def warm_reader() -> None:
    """Import the reader while the user looks for a file."""
    look(_sample())


def warm_fitter() -> None:
    """Compile the usual model while the user looks for a file."""
    _answer(_sample())
