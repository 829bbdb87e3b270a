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

import glmm_pb as pb
from glmm_pb.data.examples import EXAMPLES
from glmm_pb.data.studies import Studies, describe
from glmm_pb.errors import InputError
from glmm_pb.files import check_writable
from glmm_pb.options import check_grid, check_level, check_sampler, check_whole, refuse_two_modes
from glmm_pb.problem import pose
from glmm_pb.show import sentences
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.exports import as_csv, as_json, data_record
from glmm_pb.show.fit_tables import assumptions, data_summary, summarise_curves
from glmm_pb.simulation.designs import STUDIES, TAUS, Design


def _studies(args: Namespace) -> Studies:
    if (args.file is None) == (args.example is None):
        raise InputError(
            "Give either a file or --example NAME. 'glmm-pb examples' lists the names."
        )
    columns = dict(pair.partition("=")[::2] for pair in args.column)
    if len(columns) < len(args.column) or not all("=" in pair for pair in args.column):
        raise InputError("Give each --column once, as ROLE=HEADER, such as y1=deaths_drug.")
    options = {name: getattr(args, name) for name in ("sheet", "analysis", "decimal", "encoding")}
    source = args.file if args.example is None else pb.load_example(args.example)
    return pb.read_studies(source, columns=columns or None, **options)


def _checked(args: Namespace) -> tuple[Studies, list[str], dict[str, Any]]:
    """Return the studies, the models' names and the options that they share."""
    options = {"p": check_grid(args.p), "level": check_level(args.level)}
    options |= {name: getattr(args, name) for name in ("direction", "null", "selection")}
    studies = _studies(args)
    problems = [
        pose(studies, m, args.null, args.selection, quiet=True) for m in args.model or [None]
    ]
    return studies, list(dict.fromkeys(problem.family.name for problem in problems)), options


def _aside(*paragraphs: list[str]) -> None:
    """Print on standard error the words that have no place in a CSV."""
    print(Summary(paragraphs).as_text(), file=sys.stderr)


def sensitivity(args: Namespace, warnings: Sequence[str]) -> str:
    """Fit each model along the grid."""
    studies, models, options = _checked(args)
    curves = [pb.sensitivity(studies, model=m, profile=args.profile, **options) for m in models]
    if args.format == "table":
        return summarise_curves(curves).as_text() + "\n"
    table = pd.concat([curve.table for curve in curves])
    notes = assumptions(curves) + sentences.flag_lines(
        " ".join(table["flags"]).split(), args.profile
    )
    if args.format == "csv":
        _aside(describe(studies) + notes)
        return as_csv(table)
    points = [
        {"model": curve.fits[0].model, **asdict(point), "sentence": str(point)}
        for curve in curves
        for point in sentences.tipping_points(curve)
    ]
    context = {"data": data_record(studies), "options": options, "notes": notes}
    return as_json("sensitivity", table, warnings, **context, tipping_points=points)


def sample(args: Namespace, warnings: Sequence[str]) -> str:
    """Sample one model at each p."""
    studies, (model,), options = _checked(args)
    refuse_two_modes(args.direction, options["p"])
    sampler = args.draws, args.tune, args.chains, args.cores, args.target_accept, args.p_tolerance
    options |= check_sampler(*sampler, args.seed)
    paths = []
    if args.output is not None:
        path, grid = Path(args.output), options["p"]
        names = (
            [f"{path.with_suffix('')}_p{p}{path.suffix}" for p in grid] if len(grid) > 1 else [path]
        )
        paths = [check_writable(name, source=args.file) for name in names]
    curve = pb.sample(studies, model=model, cores=args.cores, **options)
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
    studies, models, options = _checked(args)
    _aside(describe(studies))
    return f"{pb.report(studies, args.output, model=models, profile=args.profile, **options)}\n"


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
    with _executor(args.scheduler) as executor:
        where = {"output": args.output, "workers": args.workers, "executor": executor}
        simulation = pb.simulate(designs, **options, **where)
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
    loaded = [pb.load_example(name) for name in EXAMPLES]
    columns = {
        "name": list(EXAMPLES),
        "studies": [str(len(studies)) for studies in loaded],
        "kind": [studies.kind for studies in loaded],
        "source": list(EXAMPLES.values()),
    }
    return Table("", columns, words=("name", "kind", "source")).as_text() + "\n"
