"""From an analysis to a report's files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from glmm_pb.analyses.curve import Curve
from glmm_pb.analyses.curves.screen import Screen
from glmm_pb.analyses.reports.analysing import analyse, brief_of
from glmm_pb.problem.extras import Extras, Targets
from glmm_pb.problem.pose import Problem
from glmm_pb.show.report.document import Document, Picture
from glmm_pb.show.report.figures import for_journal, render
from glmm_pb.show.report.outline import document_of
from glmm_pb.show.report.page import as_page
from glmm_pb.show.report.pictures import journal_forest, pictures
from glmm_pb.show.report.review import overview, review_document
from glmm_pb.show.report.word import as_word
from glmm_pb.support.errors import InputError, recorded_warnings
from glmm_pb.support.system.files import file_stem, replacing
from glmm_pb.support.text import only_if


def _suffix(targets: Targets) -> str:
    return ".docx" if targets.output.suffix.lower() == ".docx" else ".html"


def _write(
    document: Document, figures: Iterable[tuple[str, Picture]], targets: Targets
) -> list[Path]:
    is_word = _suffix(targets) == ".docx"
    files: dict[Path, bytes] = {}
    if targets.figures is not None:
        targets.figures.mkdir(exist_ok=True)
        for name, picture in figures:
            journal = for_journal(picture)
            # The report's own copy is saved from the same drawing.
            own = only_if(
                journal is picture and name == picture.name, ["png" if is_word else "svg"]
            )
            drawn = render(journal, *targets.figure_format, *own)
            files |= {targets.figures / f"{name}.{x}": drawn[x] for x in targets.figure_format}
    files = {targets.output: (as_word if is_word else as_page)(document), **files}
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    return list(files)


def write_report(problems: Sequence[Problem], extras: Extras, targets: Targets) -> list[Path]:
    """Write the report of one outcome and any figures, and return their paths."""
    extras = extras.checked_for(problems[0])
    with recorded_warnings() as raised:
        done = analyse(problems, extras, raised)
    figures = pictures(done)
    return _write(document_of(done, figures, _suffix(targets)), figures.items(), targets)


def write_review(screen: Screen, targets: Targets, commands: str = "") -> list[Path]:
    """Do the same for a whole review. `commands` repeat it, if its own options would not."""
    cases = screen._cases
    pairs = zip(cases, screen._findings, strict=True)
    trials = len(screen.matrix)
    briefs = {case.title: brief_of(x, None, trials) for case, x in pairs if isinstance(x, Curve)}
    if not briefs:
        raise InputError(f"No outcome of {screen.source} could be analysed. ", cases[0].reason)
    commands = commands or f"{screen._command} -o report{_suffix(targets)}"
    first = overview(cases, briefs)
    figures = [(picture.name, picture) for picture in first]
    figures += [
        (f"forest-{k}-{file_stem(name)}", journal_forest(brief.curve))
        for k, (name, brief) in enumerate(briefs.items(), 1)
    ]
    return _write(review_document(screen.source, cases, briefs, first, commands), figures, targets)
