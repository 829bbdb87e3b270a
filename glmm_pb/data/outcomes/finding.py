"""The one step that lists a file's outcomes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from glmm_pb.data.cochrane.analyses import Analysis, analyses_of
from glmm_pb.data.cochrane.subgroups import one_analysis
from glmm_pb.data.grid import Grid, text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.outcomes.across import side_by_side
from glmm_pb.data.outcomes.book import Book, Opener, Outcome
from glmm_pb.data.outcomes.down import in_a_column, under_headings
from glmm_pb.data.table.sheet import Sheet, find_header
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

_UNREAD = "It has no counts, means or estimates. Other data are not read."


def _of_review(sheet: Sheet, analyses: dict[str, Analysis], listed: Sequence[str]) -> Book:
    included = dict.fromkeys(listed)
    for analysis in (x for x in analyses.values() if x.roles):
        label = sheet.locate(analysis.roles["study"], "an export")
        included |= dict.fromkeys(text_of(member.row[label]) for member in analysis.members)
    sheet = replace(sheet, included=tuple(included))
    outcomes = {
        number: Outcome(
            partial(one_analysis, sheet, number, x), x.name, number, only_if(not x.roles, _UNREAD)
        )
        for number, x in analyses.items()
    }
    pooled = [number for number, x in analyses.items() if x.roles and len(x.members) > 1]
    binary = [number for number, x in analyses.items() if x.binary]
    estimated = [number for number in pooled if "mean1" not in analyses[number].roles]
    if not (likely := binary or estimated or pooled):
        raise InputError(
            f"{sheet.name} has no analysis of events, means, O-E or generic inverse variance. "
            "Export one that has."
        )
    return Book(sheet.name, None if likely[1:] else outcomes[likely[0]].open, outcomes)


def _named(opener: Opener, name: str, reading: Reading) -> Sheet:
    return replace(opener(reading), outcome=name)


def _on_tabs(grid: Grid, reading: Reading) -> Book:
    outcomes = {}
    for title, tab in grid.tabs.items():
        book = book_of(tab, reading)
        own = {f"{title}: {key}": x for key, x in book.outcomes.items()}
        for name, x in ({title: Outcome(book.usual)} if book.usual else own).items():
            outcomes[name] = replace(
                x, open=partial(_named, x.open, name), columns=(title, x.columns)
            )
    return Book(grid.name, None, outcomes)


def book_of(grid: Grid, reading: Reading) -> Book:
    """Return the outcomes of a file."""
    if grid.tabs:
        return _on_tabs(grid, reading)
    sheet = find_header(grid, reading)
    analyses = analyses_of(sheet, find_header(grid.settings, Reading()) if grid.settings else None)
    if analyses is not None:
        return _of_review(sheet, analyses, grid.included)
    return (
        in_a_column(sheet, reading)
        or under_headings(grid, sheet, reading)
        or side_by_side(sheet, reading)
        or Book.of(sheet)
    )
