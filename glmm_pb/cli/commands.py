"""Each command takes its arguments and the warnings so far, and returns its standard output.

Everything is checked before PyMC is imported, so that a mistake costs no wait.
"""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmm_pb.data.examples import EXAMPLES, load_example
from glmm_pb.data.read import read_studies
from glmm_pb.data.studies import Studies, describe
from glmm_pb.problem.options import Sampler
from glmm_pb.problem.pose import Problem, pose_each, refuse_two_modes
from glmm_pb.problem.records import Sweep
from glmm_pb.show import sentences
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.exports import as_csv, as_json, data_record
from glmm_pb.show.fit_tables import assumptions, data_summary, summarise_sweeps
from glmm_pb.simulation.designs import STUDIES, TAUS, Design
from glmm_pb.support.checks import check_whole
from glmm_pb.support.errors import InputError
from glmm_pb.support.files import check_writable


def _studies(args: Namespace) -> Studies:
    if (args.file is None) == (args.example is None):
        raise InputError(
            "Give either a file or --example NAME. 'glmm-pb examples' lists the names."
        )
    columns = dict(pair.partition("=")[::2] for pair in args.column)
    if len(columns) < len(args.column) or not all("=" in pair for pair in args.column):
        raise InputError("Give each --column once, as ROLE=HEADER, such as y1=deaths_drug.")
    options = {name: getattr(args, name) for name in ("sheet", "analysis", "decimal", "encoding")}
    source = args.file if args.example is None else load_example(args.example)
    return read_studies(source, columns=columns or None, **options)


def _recorded(problem: Problem) -> dict[str, Any]:
    """Return the options, for a JSON result."""
    return {
        name: x
        for name, x in asdict(problem.options).items()
        if name not in ("model", "profile", "rule")
    }


def _aside(*paragraphs: list[str]) -> None:
    """Print on standard error the words that have no place in a CSV."""
    print(Summary(paragraphs).as_text(), file=sys.stderr)


def sensitivity(args: Namespace, warnings: Sequence[str]) -> str:
    """Fit each model along the grid."""
    problems = pose_each(_studies(args), vars(args))
    from glmm_pb.analyses.results import curve_of

    studies, curves = problems[0].studies, [curve_of(problem) for problem in problems]
    if args.format == "table":
        return summarise_sweeps([curve._sweep() for curve in curves]).as_text() + "\n"
    table = pd.concat([curve.table for curve in curves])
    notes = assumptions([Sweep(curve.fits) for curve in curves]) + sentences.flag_lines(
        " ".join(table["flags"]).split(), args.profile
    )
    if args.format == "csv":
        _aside(describe(studies) + notes)
        return as_csv(table)
    points = [
        {"model": curve.fits[0].model, **asdict(point), "sentence": str(point)}
        for curve in curves
        for point in curve._sweep().tipping
    ]
    context = {"data": data_record(studies), "options": _recorded(problems[0]), "notes": notes}
    return as_json("sensitivity", table, warnings, **context, tipping_points=points)


def sample(args: Namespace, warnings: Sequence[str]) -> str:
    """Sample one model at each p."""
    (problem,), sampler = pose_each(_studies(args), vars(args)), Sampler.among(vars(args))
    refuse_two_modes(problem)
    studies, options = problem.studies, _recorded(problem) | sampler.deciding
    paths = []
    if args.output is not None:
        path, grid = Path(args.output), problem.grid
        names = (
            [f"{path.with_suffix('')}_p{p}{path.suffix}" for p in grid] if len(grid) > 1 else [path]
        )
        paths = [check_writable(name, source=args.file) for name in names]
    from glmm_pb.analyses.sampling import posteriors_of

    curve = posteriors_of(problem, None, sampler)
    for posterior, path in zip(curve, paths, strict=False):
        posterior.save(path)
        _aside([f"Saved {path}"])
    if args.format == "table":
        return f"{curve!r}\n"
    first = curve.posteriors[0]
    notes = sentences.model_lines(first._problem) + sentences.assumption(
        first._problem, first.direction
    )
    if args.format == "csv":
        _aside([*describe(studies), *notes, f"Seed {options['seed']}."])
        return as_csv(curve.table)
    context = {"data": data_record(studies), "options": options, "notes": notes}
    return as_json("sample", curve.table, warnings, **context)


def report(args: Namespace, warnings: Sequence[str]) -> str:
    """Write the HTML report, and print where it is."""
    check_writable(args.output, source=args.file)
    problems = pose_each(_studies(args), vars(args), quiet=True)
    _aside(describe(problems[0].studies))
    options = asdict(problems[0].options) | {"model": args.model}
    del options["rule"]
    from glmm_pb.analyses import report as reporter

    return f"{reporter.report(problems[0].studies, args.output, **options)}\n"


def _designs(args: Namespace) -> list[Design]:
    names = "kind", "model", "theta", "p", "beta", "null", "size", "events"
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    if args.experiment:
        bases = [replace(Design.experiment(name)[0], **given) for name in args.experiment]
        # A changed preset must not pass for the paper's.
        bases = [replace(base, name=f"{base.name} (changed)") if given else base for base in bases]
    elif {"kind", "theta"} <= given.keys():
        bases = [Design(**given, tau=0, studies=2)]
    else:
        raise InputError("Give --experiment, or --kind and --theta for a design of your own.")
    cells = [(tau, count) for tau in args.tau or TAUS for count in args.studies or STUDIES]
    return [replace(base, tau=tau, studies=count) for base in bases for tau, count in cells]


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"--scheduler needs the dask extra: pip install '.[dask]' ({error})."
        ) from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def simulate(args: Namespace, warnings: Sequence[str]) -> str:
    """Run, or resume, a simulation."""
    designs = _designs(args)
    options = {
        "replicates": check_whole("replicates", args.replicates, 1),
        "seed": check_whole("seed", args.seed, 0),
        "selection": args.selection,
    }
    from glmm_pb.analyses import simulation as simulator

    with _executor(args.scheduler) as executor:
        where = {"output": args.output, "workers": args.workers, "executor": executor}
        simulation = simulator.simulate(designs, **options, **where)
    if args.format == "json":
        cells = [asdict(design) for design in designs]
        return as_json("simulate", simulation.table, warnings, options=options, designs=cells)
    return as_csv(simulation.table) if args.format == "csv" else f"{simulation!r}\n"


def read(args: Namespace, warnings: Sequence[str]) -> str:
    """Show the studies as they were read."""
    studies = _studies(args)
    if args.format == "csv":
        _aside(describe(studies))
        return as_csv(studies.table)
    return data_summary(studies).as_text() + "\n"


def examples(args: Namespace, warnings: Sequence[str]) -> str:
    """List the examples."""
    loaded = [load_example(name) for name in EXAMPLES]
    columns = {
        "name": list(EXAMPLES),
        "studies": [str(len(studies)) for studies in loaded],
        "kind": [studies.kind for studies in loaded],
        "source": list(EXAMPLES.values()),
    }
    return Table("", columns, words=("name", "kind", "source")).as_text() + "\n"
