"""Choosing a sheet's rows."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.table.cells import is_numeric
from glmm_pb.data.table.layout import Layout
from glmm_pb.data.table.numbers import folded, is_same
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.support.advice import Advice, choices
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import did_you_mean, listing, nearest, some


def values_in(rows: Iterable[Row], k: int) -> list[str]:
    """Return a column's distinct values in order, but for blanks and other cases of one word."""
    texts = [text for row in rows if (text := text_of(row[k]))]
    first = {folded(text): text for text in reversed(texts)}
    return list(dict.fromkeys(first[folded(text)] for text in texts))


def stem_of(text: str) -> str:
    """Return the text without what a typist may vary: spaces, stops, hyphens and a plural."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[\s*_'\"]|[.,;:-](?!\d)", "", text).removesuffix("s")


def select(
    sheet: Sheet, rows: Sequence[Row], where: Mapping[str, Sequence[str]], log: Log
) -> list[Row]:
    """Return the rows that hold one of the values in each of the columns."""
    total = sum(bool(row.texts) for row in rows) if where else 0
    for header, wanted in where.items():
        k = sheet.locate(header, "where")
        matches = {
            text_of(cell): [is_same(cell, x) for x in wanted]
            for cell in {text_of(r[k]): r[k] for r in rows}.values()
        }
        absent = [x for n, x in enumerate(wanted) if not any(m[n] for m in matches.values())]
        if absent or not wanted:
            values = values_in(rows, k)
            typed = absent[0] if absent else ""
            near = did_you_mean(typed, values)
            match = nearest(typed, values)
            values.sort(key=lambda value: value != match)
            offers = choices("where", [{**where, header: value} for value in values])
            raise InputError(
                f"No row of {sheet.name} has {header} = {some(absent, quoted=True)}.{near} "
                "Choose from:",
                offers,
            )
        if "" not in wanted and (
            blank := [r.place for r in rows if not text_of(r[k]) and is_numeric(r.cells)]
        ):
            log.doubts.append(
                f'Column "{sheet.names[k]}" is blank on {some(blank)}, which were not selected. '
                "Fill in any that belong."
            )
        stems = {stem_of(text) for text, found in matches.items() if any(found)} - {""}
        if alike := [x for x, found in matches.items() if not any(found) and stem_of(x) in stems]:
            options = choices("where", [{**where, header: [*wanted, *alike]}])
            log.doubts.append(
                Advice(
                    f'Column "{sheet.names[k]}" also holds {some(alike, quoted=True)}, which '
                    "was not selected. If that means the same, give:",
                    options,
                )
            )
        log.mark((row for row in rows if not any(matches[text_of(row[k])])), "not chosen")
        rows = [row for row in rows if any(matches[text_of(row[k])])]
    if where:
        terms = listing(
            [
                f"{header} is {listing([f'{x!r}' for x in values], last='or')}"
                for header, values in where.items()
            ]
        )
        log.add("selected", rows=f"{len(rows):,} of {total:,} rows, where {terms}")
    return list(rows)


def dated(row: Row, label: int | None, year: int | None) -> str:
    """Return a row's label with its year, unless it has that already."""
    text = text_of(row[label])
    return text if not text or text_of(row[year]) in text else f"{text} {text_of(row[year])}"


def rows_named(layout: Layout, rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    """Return the rows that have one of these places or labels, with or without the year."""
    sheet = layout.sheet
    label = layout.roles.get("study")

    def named(row: Row, name: str) -> bool:
        texts = row[label], dated(row, label, sheet.year)
        return row.place == name or any(is_same(text, name) for text in texts)

    for name in names:
        # The study may have only another outcome.
        known = [*layout.rows, *sheet.grid.rows]
        labels = [*(text_of(row[label]) for row in known), *sheet.grid.included]
        if not (any(named(x, name) for x in known) or any(is_same(x, name) for x in labels)):
            place = f' Give a label, or a place such as "{known[0].place}".'
            raise InputError(
                f'{sheet.name} has no such study as "{name}".{did_you_mean(name, labels) or place}'
            )
    return [row for row in rows if any(named(row, name) for name in names)]
