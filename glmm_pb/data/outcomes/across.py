"""Outcomes that lie side by side: under a row that names them, or named in the headers."""

import re
from collections.abc import Mapping
from dataclasses import replace

from glmm_pb.data.columns.assign import assign
from glmm_pb.data.columns.proofs import proven
from glmm_pb.data.grid import text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.outcomes.book import Book, Outcome, with_doubt
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import is_generic, key_of, words_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import some

Way = Mapping[str, int]


def _is_readable(sheet: Sheet) -> bool:
    try:
        assign(sheet, Reading())
    except InputError:
        return bool(proven(sheet.columns))
    return True


def _under_names(sheet: Sheet) -> dict[str, Sheet]:
    """Return a sheet for each run of columns under a name in the row above, if it is whole."""
    runs: dict[str, set[int]] = {}
    name = ""
    for column in sheet.columns if sheet.over else ():
        name = text_of(sheet.over and sheet.over[column.index]) or name
        if name and (column.header.quantity or column.header.side):
            runs.setdefault(name, set()).add(column.index)
    # A run of sizes alone is shared by all.
    runs = {
        name: run
        for name, run in runs.items()
        if any(sheet.columns[k].header.quantity not in ("n", "measurement") for k in run)
    }
    every = {k for run in runs.values() for k in run}
    sheets = {name: sheet.without(every - run) for name, run in runs.items()}
    return {name: own for name, own in sheets.items() if runs[name] != every and _is_readable(own)}


def _name_of(sheet: Sheet, way: Way) -> str:
    """Return the words that both arms' results have in their headers, as they were typed."""
    first, second = (sheet.names[k] for role, k in way.items() if role[:-1] in ("y", "mean"))
    shared = set(words_of(first)) & set(words_of(second))
    pieces = re.findall(r"\d+ ?%|[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", first))
    kept = [x for x in pieces if set(words_of(x.rstrip("% "))) <= shared] or sorted(shared)
    while kept and is_generic(kept[0]):
        kept.pop(0)
    while kept and is_generic(kept[-1]) and key_of(" ".join(kept[-2:])) != "adverseevents":
        kept.pop()
    return " ".join(kept)


def _in_headers(sheet: Sheet) -> tuple[dict[str, Sheet], str | None]:
    """Return a sheet for each outcome that the headers prove, and the one that goes unasked."""
    ways: dict[str, list[Way]] = {}
    for way in proven(sheet.columns):
        ways.setdefault(_name_of(sheet, way) or ("Events" if "y1" in way else "Means"), []).append(
            way
        )
    every = {k for own in ways.values() for way in own for k in way.values()}
    sheets = {}
    for name, own in ways.items():
        roles = {role: str(sheet.handle(k)) for role, k in own[0].items()} if not own[1:] else {}
        alone = sheet.without(every - {k for way in own for k in way.values()})
        sheets[name] = replace(alone, suggested=roles)
    counted = [name for name, own in ways.items() if "y1" in own[0]]
    # Beside plain events, other counts describe the subjects. Means never hid a lone count.
    lone = counted[0] if len(counted) == 1 and "Means" not in ways else None
    return sheets, "Events" if "Events" in ways else lone


def side_by_side(sheet: Sheet, reading: Reading) -> Book | None:
    """Return the outcomes that have columns of their own."""
    sheets = _under_names(sheet)
    usual = None
    if len(sheets) < 2 and sheet.has_header:
        sheets, usual = _in_headers(sheet)
    if len(sheets) < 2:
        return None
    outcomes = {name: replace(Outcome.of(own, name), columns=name) for name, own in sheets.items()}
    if reading.analysis is not None:
        return Book(sheet.name, None, outcomes)
    if named := {sheet.locate(x, role) for role, x in reading.columns.items() if role != "study"}:
        meant = [name for name, own in sheets.items() if all(own.names[k] for k in named)]
        return Book.of(replace(sheet, outcome="" if meant[1:] else "".join(meant)), outcomes)
    if usual == "Events":
        return Book.of(sheet, outcomes)
    if usual is None or not _is_readable(sheet):
        return Book(sheet.name, None, outcomes)
    doubt = f"Of the outcomes {some(outcomes, quoted=True)}, the one with events was read."
    return with_doubt(replace(sheets[usual], outcome=usual), doubt, outcomes)
