"""Results as CSV and JSON."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmm_pb.studies.studies import Studies
from glmm_pb.support.advice import for_terminal, worded
from glmm_pb.support.files import jsonable
from glmm_pb.support.text import spreadsheet_safe
from glmm_pb.support.version import __version__

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.inference.likelihood.tipping import TippingPoint

FORMAT_VERSION = 1


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV whose text a spreadsheet will not run."""
    safe = table.map(lambda cell: spreadsheet_safe(cell) if isinstance(cell, str) else cell)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def data_record(studies: Studies) -> dict[str, Any]:
    """Return what was read, for a JSON result."""
    return {
        "kind": studies.kind,
        "source": studies.source,
        "columns": dict(studies.columns),
        "left_out": studies.left_out,
        "notes": studies.notes,
        "studies": studies.table.to_dict("records"),
        "outcome": studies._outcome or None,
        "unreported": studies.unreported.to_dict("records"),
        "arms": studies.arms,
    }


def tipping_record(curve: Curve, point: TippingPoint) -> dict[str, Any]:
    """Return a tipping point of this curve, with its words, for a JSON result."""
    numbers = {name: x for name, x in vars(point).items() if not name.startswith("_")}
    return {"model": curve.fits[0].model, **numbers, "sentence": str(point)}


def answer_record(answer: Answer) -> dict[str, Any]:
    """Return the adjusted estimate, for a JSON result."""
    silent = answer.unreported
    return {
        "model": answer.problem.family.name,
        "direction": answer.direction,
        **answer.numbers,
        "bayes_factor": answer.bayes_factor,
        "weights": answer.weights,
        "flags": answer.flags,
        "table": list(map(answer.cells, answer.rows)),
        "ensemble": answer.mixture.ensemble.name,
        "ways": answer.ways.to_dict("records"),
        "unreported": silent
        and silent.numbers | {"bayes_factor": silent.bayes_factor, "flags": silent.flags},
    }


def as_json(command: str, table: pd.DataFrame, warnings: Sequence[str], **context: Any) -> str:
    """Return strict JSON, with the table's rows under "results"."""
    rows = table.to_dict("records")
    rows = [row | {"flags": row["flags"].split()} if "flags" in row else row for row in rows]
    header = {"format": f"glmm-pb {command} result", "format_version": FORMAT_VERSION}
    if "notes" in context:
        context["notes"] = [worded(line, for_terminal) for line in context["notes"]]
    raised = [worded(line, for_terminal) for line in warnings]
    record = {**header, "version": __version__, **context, "results": rows, "warnings": raised}
    return json.dumps(jsonable(record), indent=2, allow_nan=False) + "\n"
