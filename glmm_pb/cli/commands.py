"""Each command takes its arguments and the warnings so far, and returns its standard output.

Everything is checked before PyMC is imported, so that a mistake costs no wait.
"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from glmm_pb.cli.simulating import designs_of, executor_of
from glmm_pb.data.examples import EXAMPLES, load_example
from glmm_pb.data.options import Reading
from glmm_pb.data.read import read_source
from glmm_pb.data.studies import Studies, describe
from glmm_pb.problem.extras import Extras, Targets
from glmm_pb.problem.options import Options, Sampler, check_threshold
from glmm_pb.problem.pose import Problem, control_risk_of, pose, pose_each, refuse_two_modes
from glmm_pb.problem.records import Sweep, table_of
from glmm_pb.problem.review import cases_of
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.exports import as_csv, as_json, data_record, tipping_record
from glmm_pb.show.text import sentences
from glmm_pb.show.text.fit_tables import assumptions, data_summary, summarise_sweeps
from glmm_pb.show.text.reported import absolute_table, absolute_words
from glmm_pb.show.text.verdict import first_screen, paragraph
from glmm_pb.support.checks import check_whole, check_workers
from glmm_pb.support.errors import InputError
from glmm_pb.support.files import check_writable


def _reading(args: Namespace) -> Reading:
    columns = dict(pair.partition("=")[::2] for pair in args.column)
    if len(columns) < len(args.column) or not all("=" in pair for pair in args.column):
        raise InputError("Give each --column once, as ROLE=HEADER, such as y1=deaths_drug.")
    where: dict[str, list[str]] = {}
    for pair in args.where:
        if "=" not in pair:
            raise InputError("Give --where as HEADER=VALUE, such as outcome=death.")
        where.setdefault(pair.partition("=")[0], []).append(pair.partition("=")[2])
    return Reading.among(vars(args) | {"columns": columns, "where": where})


def _studies(args: Namespace) -> Studies:
    if (args.file is None) == (args.example is None):
        raise InputError(
            "Give either a file or --example NAME. 'glmm-pb examples' lists the names."
        )
    return read_source(
        args.file if args.example is None else load_example(args.example), _reading(args)
    )


def _recorded(problem: Problem) -> dict[str, Any]:
    """Return the options, for a JSON result."""
    return {name: x for name, x in asdict(problem.options).items() if name != "model"} | {
        "p": problem.grid
    }


def _one_model(args: Namespace) -> dict[str, Any]:
    return vars(args) | {"model": args.model and args.model[0]}


def _formatted(args: Namespace, result: Any, warnings: Sequence[str], **context: Any) -> str:
    """Return a result that has a table, in the format that was asked for."""
    if args.format == "json":
        return as_json(args.command, result.table, warnings, **context)
    return as_csv(result.table) if args.format == "csv" else f"{result!r}\n"


def _aside(*paragraphs: Table | list[str]) -> None:
    """Print on standard error the words that have no place in a CSV."""
    print(Summary(paragraphs).as_text(), file=sys.stderr)


def sensitivity(args: Namespace, warnings: Sequence[str]) -> str:
    """Fit each model along the grid."""
    problems = pose_each(_studies(args), vars(args))
    problem = problems[0]
    extras = Extras.among(vars(args)).checked_for(problems[0])
    risk = (
        control_risk_of(problem, args.control_risk) if args.absolute or args.control_risk else None
    )
    from glmm_pb.analyses.registry import registry_of
    from glmm_pb.analyses.results import TippingPoint, verdict_of
    from glmm_pb.inference.run import Run

    runs = list(map(Run.of, problems))
    target = check_threshold(extras.threshold, problem.scale)
    absolute = None if risk is None else absolute_words(runs[0].absolute(risk))
    registry = None if extras.sizes is None else registry_of(problem, extras.sizes)
    more = [
        *([] if absolute is None else [absolute_table(absolute, problem.options.level)]),
        *(registry._show().blocks[:1] if registry else []),
    ]
    table = table_of([fit for run in runs for fit in run.fits])
    notes = assumptions([Sweep(run.fits) for run in runs])
    notes += sentences.flag_lines(" ".join(table["flags"]).split(), args.profile)
    if args.format == "json":
        context = {
            "data": data_record(problem.given),
            "options": _recorded(problem) | asdict(extras),
            "notes": notes,
            "tipping_points": [
                tipping_record(run.fits[0], TippingPoint(**vars(x)))
                for run in runs
                for x in run.tipping_points()
            ],
            "verdicts": [
                tipping_record(run.fits[0], verdict_of(run.finding(target))) for run in runs
            ],
            "absolute": None if absolute is None else absolute.to_dict("records"),
            "registry": None if registry is None else registry.table.to_dict("records")[0],
        }
        return as_json("sensitivity", table, warnings, **context)
    asked = [paragraph(run.finding(target)) for run in runs if target is not None]
    if args.format == "csv":
        _aside(describe(problem.studies) + notes, *asked, *more)
        return as_csv(table)
    if args.details:
        blocks = [*summarise_sweeps([run.sweep() for run in runs]).blocks, *asked]
    else:
        blocks = list(first_screen([run.finding(target) for run in runs]).blocks)
    return Summary([*blocks, *more]).as_text() + "\n"


def screen(args: Namespace, warnings: Sequence[str]) -> str:
    """Give the verdict of every analysis in a file."""
    if args.file is None:
        raise InputError("Give a file: a Cochrane export, or a sheet with --by.")
    options = Options.among(_one_model(args))
    workers = check_workers(args.workers)
    name, cases = cases_of(args.file, _reading(args), args.by, options, args.threshold)
    from glmm_pb.analyses.screen import screen_of

    result = screen_of(name, cases, options.level, workers)
    return _formatted(
        args, result, warnings, source=name, options=asdict(options) | {"threshold": args.threshold}
    )


def leave_one_out(args: Namespace, warnings: Sequence[str]) -> str:
    """Give the verdict without each study."""
    problem = pose(_studies(args), Options.among(_one_model(args)))
    from glmm_pb.analyses.influence import without_each

    result = without_each(problem, args.threshold, args.workers)
    if args.format == "csv":
        _aside(describe(problem.studies))
    return _formatted(
        args,
        result,
        warnings,
        data=data_record(problem.given),
        options=_recorded(problem) | {"threshold": args.threshold},
    )


def sample(args: Namespace, warnings: Sequence[str]) -> str:
    """Sample one model at each p."""
    (problem,) = pose_each(_studies(args), vars(args))
    sampler = Sampler.among(vars(args))
    refuse_two_modes(problem)
    studies = problem.given
    options = _recorded(problem) | sampler.deciding
    paths = []
    if args.output is not None:
        path = Path(args.output)
        grid = problem.grid
        names = (
            [f"{path.with_suffix('')}_p{p}{path.suffix}" for p in grid] if len(grid) > 1 else [path]
        )
        paths = [check_writable(name, source=args.file) for name in names]
    from glmm_pb.analyses.sampling import posteriors_of

    curve = posteriors_of(problem, None, sampler)
    for posterior, path in zip(curve, paths, strict=False):
        posterior.save(path)
        _aside([f"Saved {path}"])
    direction = curve.posteriors[0].direction
    notes = sentences.model_lines(problem) + sentences.assumption(problem, direction)
    if args.format == "csv":
        _aside([*describe(studies), *notes, f"Seed {options['seed']}."])
    return _formatted(
        args, curve, warnings, data=data_record(studies), options=options, notes=notes
    )


def report(args: Namespace, warnings: Sequence[str]) -> str:
    """Write the report and any figures, and print where they are."""
    check_writable(args.output, source=args.file)
    targets = Targets.among(vars(args))
    problems = pose_each(_studies(args), vars(args))
    extras = Extras.among(vars(args)).checked_for(problems[0])
    _aside(describe(problems[0].studies))
    from glmm_pb.analyses.report import write_report

    return "".join(f"{path}\n" for path in write_report(problems, extras, targets))


def simulate(args: Namespace, warnings: Sequence[str]) -> str:
    """Run, or resume, a simulation."""
    designs = designs_of(args)
    options = {
        "replicates": check_whole("replicates", args.replicates, 1),
        "seed": check_whole("seed", args.seed, 0),
        "selection": args.selection,
        "rule": args.fit_rule,
    }
    from glmm_pb.analyses import simulation as simulator

    with executor_of(args.scheduler) as executor:
        where = {"output": args.output, "workers": args.workers, "executor": executor}
        simulation = simulator.simulate(designs, **options, **where)
    return _formatted(
        args, simulation, warnings, options=options, designs=list(map(asdict, designs))
    )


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
