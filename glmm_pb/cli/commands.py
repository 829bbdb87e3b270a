"""Each command takes its arguments and the warnings so far, and returns or yields its output.

Everything is checked before PyMC is imported, so that a mistake costs no wait.
"""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from glmm_pb.cli.answers import adjust, sensitivity, subgroups
from glmm_pb.cli.inputs import (
    aside,
    formatted,
    options_of,
    printed,
    reading_of,
    recorded,
    studies_of,
)
from glmm_pb.data.examples import EXAMPLES, load_example
from glmm_pb.data.formats.sources import load
from glmm_pb.data.propose.book import book_of
from glmm_pb.data.rows.interpret import studies_of as studies_in
from glmm_pb.problem.extras import Extras, Sampler, Targets
from glmm_pb.problem.pose import (
    pose,
    pose_each,
    pose_report,
    refuse_two_modes,
)
from glmm_pb.show.blocks import Table
from glmm_pb.show.exports import as_csv, data_record
from glmm_pb.show.text import sentences
from glmm_pb.show.text.details.fit_tables import data_summary
from glmm_pb.simulation.designs import STUDIES, TAUS, Design
from glmm_pb.studies.studies import describe
from glmm_pb.support.checks import check_whole, check_workers
from glmm_pb.support.errors import InputError
from glmm_pb.support.files import check_writable


def designs_of(args: Namespace) -> list[Design]:
    """Return the cells."""
    names = [
        "kind",
        "model",
        "theta",
        "p",
        "beta",
        "null",
        "size",
        "events",
        "measure",
        "rule",
        "random_effects",
    ]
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
def executor_of(scheduler: str | None) -> Iterator[Any]:
    """Yield a Dask scheduler's executor, or None for local processes."""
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


def _said(args: Namespace) -> dict[str, bool]:
    return dict.fromkeys(args.desirable_in, True) | dict.fromkeys(args.undesirable_in, False)


def classical(args: Namespace, warnings: Sequence[str]) -> str:
    """Pool by the usual methods."""
    studies = studies_of(args)

    from glmm_pb.analyses.classical import classical as pool

    result = pool(studies, measure=args.measure, level=args.level)
    if args.format == "csv":
        aside(describe(studies))
    options = {"measure": args.measure, "level": args.level}
    return formatted(args, result, warnings, data=data_record(studies), options=options)


def screen(args: Namespace, warnings: Sequence[str]) -> str:
    """Give the verdict of every analysis in a file."""
    if args.file is None:
        raise InputError("Give a file of several outcomes, or a sheet with --by.")
    options = options_of(args)
    workers = check_workers(args.workers)
    targets = args.output and Targets(output=check_writable(args.output, source=args.file))
    reading = reading_of(args)
    grid = load(args.file, reading)

    from glmm_pb.analyses.many import screen_in

    result = screen_in(grid, reading, args.by, options, args.threshold, _said(args), workers)
    name = result.source
    if targets:
        from glmm_pb.analyses.report import write_review

        aside([f"Saved {write_review(result, targets)[0]}"])
    return formatted(
        args, result, warnings, source=name, options=options.chosen | {"threshold": args.threshold}
    )


def leave_one_out(args: Namespace, warnings: Sequence[str]) -> str:
    """Give the verdict without each study."""
    problem = pose(studies_of(args), options_of(args))
    from glmm_pb.analyses.many import without_each

    result = without_each(problem, args.threshold, args.workers)
    if args.format == "csv":
        aside(describe(problem.studies))
    return formatted(
        args,
        result,
        warnings,
        data=data_record(problem.given),
        options=recorded(problem) | {"threshold": args.threshold},
    )


def sample(args: Namespace, warnings: Sequence[str]) -> str:
    """Sample one model at each p."""
    (problem,) = pose_each(studies_of(args), vars(args))
    sampler = Sampler.among(vars(args))
    refuse_two_modes(problem)
    studies = problem.given
    options = recorded(problem) | sampler.deciding
    paths = []
    if args.output is not None:
        path = Path(args.output)
        grid = problem.grid
        names = (
            [f"{path.with_suffix('')}_p{p}{path.suffix}" for p in grid] if len(grid) > 1 else [path]
        )
        paths = [check_writable(name, source=args.file) for name in names]
    from glmm_pb.analyses.sample import posteriors_of

    curve = posteriors_of(problem, args.priors, sampler)
    for posterior, path in zip(curve, paths, strict=False):
        posterior.save(path)
        aside([f"Saved {path}"])
    direction = curve.posteriors[0].direction
    notes = sentences.model_lines(problem) + sentences.assumption(problem, direction)
    if args.format == "csv":
        aside([*describe(studies), *notes, f"Seed {options['seed']}."])
    return formatted(args, curve, warnings, data=data_record(studies), options=options, notes=notes)


def report(args: Namespace, warnings: Sequence[str]) -> str:
    """Write the report and any figures, and print where they are."""
    check_writable(args.output, source=args.file)
    targets = Targets.among(vars(args))
    if args.file is None or args.example is not None:
        studies = studies_of(args)
    else:
        reading = reading_of(args)
        grid = load(args.file, reading)
        book = book_of(grid, reading)
        from glmm_pb.analyses.report import is_whole_review, whole_review, write_review

        if is_whole_review(book, reading, vars(args)):
            review = whole_review(grid, reading, vars(args), _said(args))
            aside([text for case in review._cases for text in case.remarks])
            return "".join(f"{path}\n" for path in write_review(review, targets))
        studies = studies_in(book.layout(reading), reading)
    if _said(args):
        raise InputError("There is one outcome here, so give --desirable or --no-desirable.")
    problems = pose_report(studies, vars(args))
    extras = Extras.among(vars(args)).checked_for(problems[0])
    aside(describe(problems[0].studies))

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
    return formatted(
        args, simulation, warnings, options=options, designs=list(map(asdict, designs))
    )


def read(args: Namespace, warnings: Sequence[str]) -> str:
    """Show the studies as they were read."""
    studies = studies_of(args)
    if args.format == "csv":
        aside(describe(studies))
        return as_csv(studies.table)
    return printed(*data_summary(studies).blocks)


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


def app(args: Namespace, warnings: Sequence[str]) -> str:
    """Serve the page until the user stops it."""
    if not all(map(find_spec, ("starlette", "uvicorn", "websockets"))):
        raise InputError(
            'The page needs the "app" extra. Install it with: pip install "glmm-pb[app]", or in a '
            'checkout: pip install ".[app]"'
        )
    from glmm_pb.app.server.serve import serve

    serve(args.file, args.port, browser=args.browser)
    return ""


COMMANDS: dict[str, Callable[[Namespace, Sequence[str]], Iterable[str]]] = {
    command.__name__.replace("_", "-"): command
    for command in (
        *(sensitivity, adjust, subgroups, report, screen, leave_one_out),
        *(sample, classical, simulate, read, examples, app),
    )
}
