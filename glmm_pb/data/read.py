"""`read_studies`: from any source to checked studies."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, TypeAlias

import pandas as pd

from glmm_pb.data.checks import MAX_STUDIES, faults, is_count
from glmm_pb.data.columns import Columns, assign, check_columns, find_header, label_column
from glmm_pb.data.grid import Grid, Row, text_of
from glmm_pb.data.kinds import KINDS, MEANINGS
from glmm_pb.data.numbers import UnreadableError, decimal_mark, is_missing, parse, readings
from glmm_pb.data.revman import one_analysis
from glmm_pb.data.rows import Entry, calls_itself_total, misshapen, split_notes, split_totals
from glmm_pb.data.sources import load
from glmm_pb.data.studies import Studies
from glmm_pb.support.errors import InputError, require_choice, warn
from glmm_pb.support.text import count_of, listing

Source: TypeAlias = Studies | pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str] | IO[Any]


def _entries(
    grid: Grid,
    rows: Sequence[Row],
    names: list[str],
    roles: dict[str, int],
    label: int | None,
    mark: str | None,
) -> list[Entry]:
    """Parse and check every row, and report all the bad cells together."""
    long, short = misshapen(rows, len(names), roles.values()) if grid.delimiter else ([], [])
    entries, errors, shifted = [], [], {row.place for row in long}
    for row in rows:
        entry, wrong = Entry(row, text_of(row[label]), dict.fromkeys(roles, math.nan)), []
        if row.place in shifted:
            errors.append(
                f"{entry.name} has {len(row.cells)} cells under {len(names)} headers. Quote any "
                f"label or number that holds a {grid.delimiter!r}, and give every column a header"
            )
            continue
        for role, k in roles.items():
            try:
                entry.values[role] = parse(row[k], mark, is_count(role))
            except UnreadableError as error:
                wrong.append((role, str(error)))
        entries.append(entry)
        if not calls_itself_total(row, entry.label):
            wrong += faults(entry.values)
        elif wrong or any(faults(entry.values)):
            # What a total holds does not matter, once it cannot be mistaken for a study.
            entry.values.update(dict.fromkeys(roles, math.nan))
            wrong = []
        errors += [
            f'{entry.name}, column "{names[roles[role]]}": "{text_of(row[roles[role]])}" {why}'
            for role, why in wrong
        ]
    if errors:
        lines = "".join(f"\n  {error}." for error in errors)
        raise InputError(f"{grid.name} has {count_of(len(errors), 'problem')}:{lines}")
    if short:
        places = listing([row.place for row in short])
        warn(f"{grid.name}: fewer cells than headers on {places}. Check that none has shifted.")
    return entries


def _standard(values: dict[str, float]) -> dict[str, float]:
    """Return the values with totals in place of non-events, and se in place of a variance."""
    derived = {
        f"n{role[1:]}": values[f"y{role[1:]}"] + x for role, x in values.items() if role[0] == "f"
    }
    if "variance" in values:
        derived["se"] = math.sqrt(values["variance"])
    return derived | values


def _why_unusable(entry: Entry, roles: Mapping[str, int]) -> str | None:
    if missing := [MEANINGS[role] for role in roles if math.isnan(entry.values[role])]:
        return f"{entry.name} has no value for {listing(missing)}"
    if any(role[0] == "n" and value == 0 for role, value in _standard(entry.values).items()):
        return f"{entry.name} has an arm with no subjects"
    return None


def _interpret(
    grid: Grid, at: int, names: list[str], columns: Columns, mark: str | None
) -> Studies:
    kind, roles, spare = assign(names, columns)
    rows, under = split_notes(grid.rows[at + 1 :], roles.values())
    too_many = InputError(f"{grid.name} has over {MAX_STUDIES:,} studies, our limit. Use fewer.")
    if len(rows) > 2 * MAX_STUDIES:
        raise too_many
    wordy = [
        k
        for k in range(len(names))
        if k not in (roles | spare).values()
        and sum(not (is_missing(row[k]) or readings(row[k])) for row in rows) > len(rows) / 2
    ]
    label = label_column(names, columns, wordy)
    cells = ((row[k], is_count(role)) for row in rows for role, k in roles.items())
    entries = _entries(
        grid, rows, names, roles | spare, label, mark or decimal_mark(cells, grid.delimiter)
    )
    entries, totals, doubts = split_totals(entries, kind != "estimate")

    used, left_out = [], list(grid.left_out)
    for number, entry in enumerate(entries, start=1):
        if reason := _why_unusable(entry, roles):
            left_out.append(reason)
        else:
            used.append((entry.label or f"Study {number}", _standard(entry.values)))
    if len(used) > MAX_STUDIES:
        raise too_many
    if len(used) < 2:
        raise InputError(
            f"{grid.name} has {count_of(len(used), 'usable study')}. Give at least two."
            + "".join(f"\n  Left out: {reason}." for reason in left_out)
        )
    if left_out:
        warn(f"Left out of {grid.name}: {'; '.join(left_out)}.")
    for doubt in doubts:
        warn(f"{grid.name}: {doubt}")

    skipped = [f"{row.place} (above the header)" for row in grid.rows[:at] if row.texts]
    skipped += [f"{entry.row.place} (a total)" for entry in totals]
    skipped += [f'{row.place} (a note: "{row.texts[0][:40]}")' for row in under]
    read = roles | ({} if label is None else {"study": label})
    unused = [f'"{name}"' for k, name in enumerate(names) if name and k not in read.values()]
    notes = [*grid.notes, *(f"Check: {doubt}" for doubt in doubts)]
    notes += [f"Skipped: {', '.join(skipped)}."] * bool(skipped)
    notes += [f"Columns not used: {', '.join(unused)}."] * bool(unused)
    return Studies(
        kind,
        tuple(name for name, _ in used),
        tuple(tuple(values[role] for _, values in used) for role in KINDS[kind].columns),
        grid.name,
        tuple((role, names[k]) for role, k in read.items()),
        tuple(left_out),
        tuple(notes),
    )


def read_studies(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    analysis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Studies:
    """Read and check the studies of a meta-analysis. docs/input.md shows the layouts.

    Parameters
    ----------
    source : path, "-", open file, DataFrame or dict of arrays
        A file may be CSV, TSV, xlsx, Stata, or a RevMan or Cochrane export. "-" is standard input.
    columns : dict, optional
        The header for each role that is not recognised, such as ``{"y1": "deaths_drug"}``.
    sheet : str or int, optional
        The name of an xlsx sheet, or its position from 0.
    analysis : str, optional
        Which analysis of a Cochrane export to read, such as "1.1".
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        A text file's encoding, if the guess is wrong.

    Returns
    -------
    Studies

    Raises
    ------
    InputError
        Listing every cell that cannot be read, or if the columns could mean two things.

    Warns
    -----
    AnalysisWarning
        Naming each row that is left out, for a missing value or an arm with no subjects.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> pb.read_studies({"events": [1, 0, 4], "total": [50, 35, 120]}).kind
    'proportion'
    """
    if isinstance(source, Studies):
        if any(option is not None for option in (columns, sheet, analysis, decimal, encoding)):
            raise InputError("These studies are already read. Give the options with the file.")
        if len(source) < 2:
            raise InputError(f"There is {count_of(len(source), 'study')}. Give at least two.")
        return source
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    mapping = check_columns(columns)
    grid = load(source, sheet, encoding, mapping)
    if not any(row.texts for row in grid.rows):
        raise InputError(f"{grid.name} is empty. Give a header and a row for each study.")
    at, names = find_header(grid, mapping)
    if export := one_analysis(grid, at, names, analysis):
        grid, at, names = export, 0, export.rows[0].cells
    return _interpret(grid, at, names, mapping, decimal)
