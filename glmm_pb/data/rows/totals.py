"""Which rows under the header are studies, and which are notes or totals."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.table.cells import holds_number
from glmm_pb.data.table.numbers import is_missing
from glmm_pb.support.arrays import Array

_NOTE = re.compile(r"[*†‡§#]|(foot)?notes?\b|sources?\b|abbreviations?\b|[^:=]{1,30}[:=] .", re.I)
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|overall|pooled|combined|summary"
    r"|all (studies|trials)|合[计計]|总计|итого|всего)"
    r"( (events|estimate|effect|of all studies))?( ?\((?!\d{4}\)).*\))?[ :.*]*",
    re.I,
)


@dataclass(frozen=True)
class Entry:
    """A row with its label, which may be empty, and its values, which are NaN where missing."""

    row: Row
    label: str
    values: dict[str, float]
    # The further rows that went into it, as a study's other arms do.
    joined: tuple[Row, ...] = ()

    @property
    def rows(self) -> tuple[Row, ...]:
        """Every row that went into it."""
        return self.row, *self.joined

    @property
    def name(self) -> str:
        """How a message names the row."""
        return f'{self.row.place} ("{self.label}")' if self.label else self.row.place


def split_notes(rows: Sequence[Row], used: Collection[int]) -> tuple[list[Row], list[Row]]:
    """Return the rows of the table, and the notes under it. Empty rows are in neither."""
    numbers = [sum(holds_number(row[k]) for k in used) for row in rows]
    end = max((k + 1 for k, count in enumerate(numbers) if count == len(used)), default=0)
    table = [row for row in rows[:end] if row.texts]
    notes = []
    apart = False
    for row, count in zip(rows[end:], numbers[end:], strict=True):
        if not row.texts:
            apart = end > 0
            continue
        # A last study with no counts must be reported, not taken for a note.
        stated = sum(bool(text_of(row[k])) and is_missing(row[k]) for k in used)
        prose = not count and (apart or len(row.texts[0].split()) > 5)
        marked = _NOTE.match(row.texts[0]) is not None and count < 2
        if (marked or prose) and stated + count < len(used):
            notes.append(row)
            apart = True
        else:
            table.append(row)
    return table, notes


def misshapen(
    rows: Sequence[Row], width: int, used: Collection[int]
) -> tuple[list[Row], list[Row]]:
    """Return the delimited rows whose cells may have shifted: those too long, and too short."""
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    # If the last column is unused, its blanks can hide a shift, so an extra blank counts too.
    most = max(usual, width) if width - 1 not in used else np.inf
    long = [row for row in rows if "".join(row.cells[width:]).strip() or len(row.cells) > most]
    return long, [row for row in rows if max(used) < len(row.cells) < min(usual, width)]


def calls_itself_total(row: Row, label: str) -> bool:
    """Say whether a row's label, or its first cell, is "Total" or the like."""
    return any(_TOTAL.fullmatch(text) for text in (label, *row.texts[:1]))


def _matrix(entries: Sequence[Entry], like: Entry) -> Array:
    """Return the entries' values that add up over studies."""
    roles = [role for role in like.values if role.rstrip("01") in ("y", "n", "f", "t")]
    return np.array([[e.values[x] for x in roles] for e in entries]).reshape(
        len(entries), len(roles)
    )


def _adds_up(entry: Entry, parts: Sequence[Entry]) -> bool:
    sums = np.nansum(_matrix(parts, entry), axis=0)
    return not np.any(np.abs(_matrix([entry], entry) - sums) > 1e-10 * np.abs(sums))


def _is_bare_sum(entry: Entry, parts: Sequence[Entry]) -> bool:
    # With fewer rows or numbers, the match could be chance.
    known = int(np.sum(_matrix([entry], entry) > 0))
    needed = 2 if not entry.label else len(entry.values) or 1
    return len(parts) >= 3 and known >= needed and _adds_up(entry, parts)


def split_totals(entries: Sequence[Entry]) -> tuple[list[Entry], list[Entry], dict[str, str]]:
    """Return the studies, the totals, and any doubt about which a row is, by its place."""
    additive = bool(entries) and _matrix(entries[:1], entries[0]).size > 0
    named = [calls_itself_total(entry.row, entry.label) for entry in entries]
    plain = [entry for entry, is_named in zip(entries, named, strict=True) if not is_named]
    studies: list[Entry] = []
    totals: list[Entry] = []
    doubts = {}
    start = 0
    labelled = 2 * sum(bool(entry.label) for entry in entries) > len(entries)
    for entry, is_total in zip(entries, named, strict=True):
        group = studies[start:]
        if is_total and additive and not any(_adds_up(entry, x) for x in (group, plain)):
            # There are trials called TOTAL.
            is_total = not (_matrix([entry], entry) < _matrix(group or plain, entry))[:, -1].any()
            verdict = "skipped as a total" if is_total else "used as a study, being so small"
            doubts[entry.row.place] = (
                f"{entry.name} is not the sum of the studies. It is {verdict}."
            )
        elif (
            not is_total
            and (entry is entries[-1] or (labelled and not entry.label))
            and any(_is_bare_sum(entry, x) for x in (group, studies))
        ):
            is_total = not entry.label
            verdict = "Skipped; label it if it is a study" if is_total else "Delete it if a total"
            doubts[entry.row.place] = f"{entry.name} is the sum of the rows above. {verdict}."
        (totals if is_total else studies).append(entry)
        start = len(studies) if is_total else start
    return studies, totals, doubts
