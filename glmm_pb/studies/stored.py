"""`Studies` as a stored file holds them. The keys here are a format: never rename one."""

from collections.abc import Mapping, Sequence
from typing import Any

from glmm_pb.studies.notes import Note, kind_of
from glmm_pb.studies.studies import ARMS, Cell, Ranked, Studies, Withheld, ranked

# The first releases stored a note as its words alone, which began like this.
_OPENINGS = {
    "Check:": "check",
    "Skipped:": "skipped",
    "Columns not used:": "unused",
    "Selected": "selected",
    "Paired": "paired",
    "Combined": "combined",
    "Kept": "kept",
    "Pooled": "pooled",
    "The review's own measure is": "other_measure",
}


def studies_record(studies: Studies) -> dict[str, Any]:
    """Return the record that every format version holds. Earlier releases refuse any other key."""
    return {
        "kind": studies.kind,
        "labels": list(studies.labels),
        "values": [list(column) for column in studies._values],
        "source": studies.source,
        "columns": [list(pair) for pair in studies.columns],
        "left_out": list(studies.left_out),
        "notes": list(map(str, studies.notes)),
    }


def additions_record(studies: Studies, used: Sequence[str]) -> dict[str, Any]:
    """Return what later releases store beside that record."""
    return {
        "note_kinds": list(map(kind_of, studies.notes)),
        "ratio": studies._ratio,
        "outcome": studies._outcome,
        "arms": studies.arms,
        "places": studies._places,
        "label_cells": studies._label_cells,
        "withheld": studies._withheld,
        "unmeasured": studies._unmeasured,
        "excluded": studies._excluded,
        "included": studies._included,
        "ranks": {
            name: {cell: cell.rank for cell in cells if isinstance(cell, Ranked)}
            for name, cells in studies._others
            if name in used
        },
        # A sheet's other columns may be private, so only those that were analysed are stored.
        "others": [[name, list(cells)] for name, cells in studies._others if name in used],
    }


def _kinds_from_words(notes: Sequence[str]) -> list[str]:
    return [
        next((kind for words, kind in _OPENINGS.items() if text.startswith(words)), "other")
        for text in notes
    ]


def studies_from(record: Mapping[str, Any], additions: Mapping[str, Any]) -> Studies:
    """Return the studies of a stored file. `additions` is empty in one from an earlier release."""
    kinds = additions.get("note_kinds") or _kinds_from_words(record["notes"])

    def column(name: str, cells: Sequence[Cell]) -> tuple[Cell, ...]:
        ranks = additions.get("ranks", {}).get(name, {})
        return tuple(ranked(str(x), ranks[x]) if x in ranks else x for x in cells)

    return Studies(
        kind=record["kind"],
        labels=tuple(record["labels"]),
        _values=tuple(map(tuple, record["values"])),
        source=record["source"],
        columns=tuple(map(tuple, record["columns"])),
        left_out=tuple(record["left_out"]),
        notes=tuple(map(Note.worded, kinds, record["notes"])),
        _ratio=additions.get("ratio", ""),
        _outcome=additions.get("outcome", ""),
        arms=tuple(additions.get("arms", ARMS)),
        _places=tuple(additions.get("places", ())),
        _label_cells=tuple(additions.get("label_cells", ())),
        _withheld=tuple(Withheld(*trial) for trial in additions.get("withheld", ())),
        _unmeasured=tuple(additions.get("unmeasured", ())),
        _excluded=tuple(additions.get("excluded", ())),
        _included=additions.get("included", 0),
        _others=tuple((name, column(name, cells)) for name, cells in additions.get("others", ())),
    )
