"""From a command's arguments to its data, and from a result to its output."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from glmm_pb.data.examples import load_example
from glmm_pb.data.options import Reading
from glmm_pb.data.read import read_source
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.exports import as_csv, as_json
from glmm_pb.studies.studies import Studies
from glmm_pb.support.advice import for_terminal
from glmm_pb.support.errors import InputError


def reading_of(args: Namespace) -> Reading:
    """Return the options for reading the file."""
    pairs = args.columns or ()
    columns = dict(pair.partition("=")[::2] for pair in pairs)
    if len(columns) < len(pairs) or not all("=" in pair for pair in pairs):
        raise InputError("Give each --column once, as ROLE=HEADER, such as y1=deaths_drug.")
    where: dict[str, list[str]] = {}
    for pair in args.where or ():
        if "=" not in pair:
            raise InputError("Give --where as HEADER=VALUE, such as outcome=death.")
        where.setdefault(pair.partition("=")[0], []).append(pair.partition("=")[2])
    # A label can hold an equals sign too, but then it can be given by its place.
    reverse: Any = args.reverse
    if reverse and all("=" in pair for pair in reverse):
        pairs = [pair.partition("=")[::2] for pair in reverse]
        reverse = {header: [x for own, x in pairs if own == header] for header, _ in pairs}
    by_subgroup = args.command == "subgroups" and args.by is None and args.file is not None
    implied = {"by_subgroup": by_subgroup, "clustered": vars(args).get("cluster") is not None}
    return Reading.among(
        vars(args) | {"columns": columns, "where": where, "reverse": reverse} | implied
    )


def studies_of(args: Namespace) -> Studies:
    """Return the studies of the file or the example."""
    if (args.file is None) == (args.example is None):
        raise InputError(
            "Give either a file or --example NAME. 'glmm-pb examples' lists the names."
        )
    source = args.file if args.example is None else load_example(args.example)
    return read_source(source, reading_of(args))


def options_of(args: Namespace) -> Options:
    """Return the options of a command that takes one model."""
    return Options.among(vars(args) | {"model": args.model and args.model[0]})


def recorded(problem: Problem) -> dict[str, Any]:
    """Return the options, for a JSON result."""
    chosen = {name: x for name, x in problem.options.chosen.items() if name != "model"}
    if problem.clusters:
        chosen |= {"correlation": problem.correlation, "clusters": len(problem.clusters)}
    return chosen | {"p": problem.grid}


def formatted(args: Namespace, result: Any, warnings: Sequence[str], **context: Any) -> str:
    """Return a result that has a table, in the format that was asked for."""
    if args.format == "json":
        return as_json(args.command, result.table, warnings, **context)
    return as_csv(result.table) if args.format == "csv" else printed(*result._show().blocks)


def printed(*paragraphs: Table | list[str]) -> str:
    """Return paragraphs as the terminal shows them."""
    return Summary(paragraphs).as_text(for_terminal) + "\n"


def aside(*paragraphs: Table | list[str]) -> None:
    """Print on standard error the words that have no place in a CSV."""
    print(printed(*paragraphs), end="", file=sys.stderr)
