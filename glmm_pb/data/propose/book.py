"""The one step that lists a file's outcomes."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from glmm_pb.data.cochrane.subgroups import book_of_review
from glmm_pb.data.grid import Grid
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.columns import PLAIN, across
from glmm_pb.data.propose.edits import chosen_in, edited
from glmm_pb.data.propose.labels import label_column, unmerged
from glmm_pb.data.propose.tables import (
    in_a_column,
    tables_in,
    title_of,
    under_headings,
    with_outcomes_filled,
)
from glmm_pb.data.rows.selecting import select
from glmm_pb.data.table.layout import Book, Layout, Outcome
from glmm_pb.data.table.sheet import HEADER_REACH, Sheet, familiarity
from glmm_pb.data.table.words import key_of
from glmm_pb.support.advice import Advice, choices, typed
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import listing, only_if, some


@dataclass
class _Found:
    """Proposed layouts by name, and the one to read if none is chosen."""

    named: dict[str, Layout] = field(default_factory=dict)
    usual: Layout | None = None


def _with_doubt(layout: Layout, doubt: str, names: Sequence[str]) -> Layout:
    offer = Advice(f"{doubt} To use one", typed(", give"), ":", choices("analysis", names))
    return replace(layout, doubts=[*layout.doubts, offer])


def _owned(layout: Layout, reading: Reading) -> int:
    """Return how many of the results that the user named are this layout's."""
    with suppress(InputError):  # Editing the layout gives the same error.
        chosen = chosen_in(layout, reading)
        return sum(
            k in layout.used for role, k in chosen.items() if role[0] not in "nts" and role != "arm"
        )
    return 0


def _across(base: Layout, reading: Reading) -> _Found:
    """Return the outcomes that have columns of their own."""
    found = across(
        base,
        replace(
            reading, columns={x: k for x, k in reading.columns.items() if x in ("study", "arm")}
        ),
    )
    named = {}
    for layout, way in found:
        plain = PLAIN[way.nature] if way else ""
        name = layout.outcome or plain
        named[f"{name} ({plain.lower()})" if name in named else name] = layout
    if len(found) == 1:
        layout = found[0][0]
        return _Found({layout.outcome: layout} if layout.outcome else {}, layout)
    counted = [(x, way) for x, way in found if way and way.nature == "events"]
    sure = [x for x, way in counted if way.result.side or way.result.is_worded]
    single = all("y1" not in x.roles and "arm" not in x.roles and not x.groups for x, _ in found)
    if any(named.get("Events") is x for x in sure) and not (single and sure[1:]):
        # Beside plain events, other counts describe the subjects.
        return _Found({} if single else named, named["Events"])
    if len(sure) != 1 or "Means" in named:
        return _Found(named)
    doubt = f'Of the outcomes {some(named, quoted=True)}, "{sure[0].outcome}" was read.'
    return _Found(named, sure[0] if single else _with_doubt(sure[0], doubt, list(named)))


def _under(parts: Mapping[str, _Found]) -> dict[str, Layout]:
    """Return the layouts of several parts of a file, each named after its part."""
    named = {}
    for title, found in parts.items():
        own = {f"{title}: {key}": layout for key, layout in found.named.items()}
        whole = found.usual is not None and (len(own) < 2 or not found.usual.outcome)
        for name, layout in ({title: found.usual} if whole and found.usual else own).items():
            named[name] = replace(layout, outcome=name)
    return named


def _in_table(sheet: Sheet, reading: Reading) -> _Found:
    label = label_column(sheet, reading)
    sheet, notes = unmerged(sheet, label)
    sheet = with_outcomes_filled(sheet, label)
    roles = {} if label is None else {"study": label}
    whole = Layout(sheet, sheet.rows, roles, notes=[*sheet.grid.notes, *notes])
    if where := reading.where | ({"subgroup": [reading.subgroup]} if reading.subgroup else {}):
        has_column = reading.where or "subgroup" in map(key_of, sheet.names)
        sheet = replace(sheet, rows=select(sheet, sheet.rows, where if has_column else {}, Log("")))
    split = in_a_column(sheet, label) or under_headings(sheet, label)
    whole = replace(whole, sheet=sheet, headings=split.headings if split else ())
    if split is None:
        return _across(whole, reading)
    parts = {
        name: _across(
            replace(
                whole,
                sheet=replace(sheet, rows=rows),
                rows=rows,
                notes=[*whole.notes, *split.notes.get(name, ())],
                doubts=split.doubts[name],
            ),
            reading,
        )
        for name, rows in split.parts.items()
    }
    named = _under(parts)
    chosen = any(sheet.locate(header, "where") == split.column for header in reading.where)
    alone = len(parts) < 2 or (chosen and split.pooling)
    if not (alone or split.pooling or reading.repeats == "keep"):
        return _Found(named)
    usual = _across(whole, reading).usual
    if usual is not None and alone:
        usual = replace(usual, outcome=listing(list(parts), last="or"))
    elif usual is not None and reading.repeats != "keep":
        usual = _with_doubt(usual, split.pooling, list(named))
    return _Found(named, usual)


def _or_question(find: Callable[[Reading], _Found], grid: Grid, reading: Reading) -> _Found:
    """Return what one of several tables holds. A fault in it must not hide the others."""
    try:
        return find(reading)
    except InputError as error:
        bare = Sheet(grid.name, grid, (), grid.rows)
        return _Found(usual=Layout(bare, grid.rows, question=error.advice))


def _in_grid(grid: Grid, reading: Reading) -> _Found:
    sheets = list(tables_in(grid, reading))
    if len(sheets) == 1:
        return _in_table(sheets[0], reading)
    parts = {}
    for k, sheet in enumerate(sheets, 1):
        title = title_of(sheet) or f"Table {k}"
        parts[f"{title} ({k})" if title in parts else title] = _or_question(
            partial(_in_table, sheet), grid, reading
        )
    return _Found(_under(parts))


def _on_tabs(grid: Grid, reading: Reading) -> _Found:
    parts = {x: _or_question(partial(_in_grid, tab), tab, reading) for x, tab in grid.tabs.items()}
    known = [
        title
        for title, tab in grid.tabs.items()
        if any(
            len(x.texts) > 1 and familiarity(x.cells, reading.columns) > 3
            for x in tab.rows[:HEADER_REACH]
        )
        or any(not x.question for x in _under({title: parts[title]}).values())
    ]
    if len(known) != 1:
        return _Found(_under(parts))
    # The one tab that we can read is read, and the others are named and offered.
    found = parts.pop(known[0])
    others = _under(parts)
    doubt = f"The numbers on the tab {some(parts, quoted=True)} were not read."
    usual = found.usual and _with_doubt(found.usual, doubt, list(others))
    return _Found((found.named or _under({known[0]: found})) | others, usual)


def _meant(layouts: Sequence[Layout], usual: Layout | None, reading: Reading) -> Layout | None:
    """Return the layout that the user's rows and columns point to, or else the usual one."""
    wanted = set(reading.rows)
    merits = [(sum(row.number in wanted for row in x.rows), _owned(x, reading)) for x in layouts]
    first, *rest = (x for x, merit in zip(layouts, merits, strict=True) if merit == max(merits))
    # Columns alone choose among outcomes that share their rows, and never among rows.
    pooled = usual is not None and usual.rows is not first.rows and not reading.rows
    if pooled or any(x.sheet.grid is not first.sheet.grid for x in rest):
        return usual
    if not rest:
        return first
    if reading.is_exact or (reading.names_numbers and all(x.rows is first.rows for x in rest)):
        return replace(first, outcome="", sheet=replace(first.sheet, name=first.sheet.grid.name))
    return usual


def _titled(found: _Found, grid: Grid, reading: Reading) -> dict[str, Layout]:
    """Return the layouts by name. Among several, a message about one names it."""
    if found.usual is not None and not found.named:
        # A lone table answers to its title, or to its tab's.
        titles = [title_of(found.usual.sheet), grid.name.rpartition(", sheet ")[2]]
        wanted = [x for x in titles if x.casefold() == str(reading.analysis).casefold()]
        return {title: replace(found.usual, outcome=title) for title in wanted}
    layouts = dict(found.named)
    for name, layout in found.named.items() if len(layouts) > 1 else ():
        source = layout.sheet.name
        source += only_if(not source.endswith(f"sheet {name}"), f", {name}")
        layouts[name] = replace(layout, outcome=name, sheet=replace(layout.sheet, name=source))
    return layouts


def _open(layout: Layout, others: Sequence[Layout], reading: Reading) -> Layout:
    """Return a layout as it was edited. Another outcome's columns bring that one's name."""
    if layout.numbers and reading.names_numbers and not _owned(layout, reading):
        kin = [x for x in others if x.rows is layout.rows and _owned(x, reading)]
        by_columns = any(x.rows is layout.rows and x.numbers != layout.numbers for x in others)
        layout = kin[0] if kin else replace(layout, outcome=only_if(not by_columns, layout.outcome))
    return edited(layout, reading)


def book_of(grid: Grid, reading: Reading) -> Book:
    """Return the outcomes of a file."""
    if not grid.tabs and (book := book_of_review(grid, reading, edited)) is not None:
        return book
    found = _on_tabs(grid, reading) if grid.tabs else _in_grid(grid, reading)
    layouts = _titled(found, grid, reading)
    every = list(layouts.values())
    usual = found.usual
    if every and (reading.rows or reading.names_numbers):
        usual = _meant(every, usual, reading)
    outcomes = {
        name: Outcome(
            partial(_open, x, every),
            columns=(x.sheet.grid.name, *x.sheet.names, *x.numbers.items()),
        )
        for name, x in layouts.items()
    }
    return Book(grid.name, None if usual is None else partial(_open, usual, every), outcomes)
