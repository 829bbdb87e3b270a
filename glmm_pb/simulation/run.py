"""An experiment: its replicates, the file from which it resumes, and its bias and coverage."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from glmm_pb.inference.likelihood.estimates import with_laplace
from glmm_pb.inference.likelihood.profile import deviance_at
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.simulation.designs import Design, direction_of, settings_of, stream_of
from glmm_pb.simulation.generate import SimulatedStudies, simulate_studies
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.studies import Studies
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.files import PathLike, check_writable, jsonable, replacing
from glmm_pb.support.progress import new_bar
from glmm_pb.support.version import __version__
from glmm_pb.support.workers import finished

Record = dict[str, Any]


def _event_rates(studies: Studies) -> list[float]:
    """Return each arm's events per subject, or per unit of time, averaged over the studies."""
    names = KINDS[studies.kind].columns
    pairs = zip(names[::2], names[1::2], strict=True)
    return [float(np.mean(studies[y] / studies[n])) if len(studies) else np.nan for y, n in pairs]


def _fit(studies: Studies, design: Design, options: Options, **changes: Any) -> list[Record]:
    options = replace(options, **changes)
    if len(studies) < 2:
        return [{"failure": "fewer than two studies were published"} for _ in options.p]
    problem = pose(studies, options, quiet=True)
    grid = problem.grid
    try:
        maximiser = Maximiser(problem)
        maxima = maximiser.at(grid)
        fits = with_laplace(maximiser, maxima)
        deviances = deviance_at(maximiser.surface, maxima, design.theta)
    except (ArithmeticError, ValueError) as error:
        # Recorded and counted, so that one replicate cannot lose an hour's run.
        return [{"failure": f"{type(error).__name__}: {error}"} for _ in grid]
    return [
        {name: fit.get(name, np.nan) for name in ESTIMATES}
        | {"deviance": float(deviance), "flags": " ".join(fit["flags"])}
        for fit, deviance in zip(fits, deviances, strict=True)
    ]


def draw_replicate(design: Design, seed: int, replicate: int) -> SimulatedStudies:
    """Return the studies of one replicate, which depend on nothing but these arguments."""
    return simulate_studies(
        design, seed=np.random.default_rng([seed, stream_of(design), replicate])
    )


def run_replicates(
    design: Design, cell: int, replicates: Sequence[int], seed: int, fitted: Options
) -> list[Record]:
    """Return one record for each replicate. `fitted` holds the fits' rule and selection."""
    names = "model", "measure", "null", "random_effects"
    chosen: dict[str, Any] = {name: getattr(design, name) for name in names}
    options = replace(fitted, **chosen, direction=direction_of(design), level=LEVEL)
    records = []
    for replicate in replicates:
        drawn = draw_replicate(design, seed, replicate)
        published = drawn.published
        proposed, unadjusted = _fit(published, design, options, p=[design.p, 1.0])
        fits = {
            "proposed": proposed,
            "nn": _fit(published, design, options, model="nn", p=design.p)[0],
            "unadjusted": unadjusted,
            "all": _fit(drawn.all, design, options, p=1.0)[0],
        }
        rates = {"all": _event_rates(drawn.all), "published": _event_rates(published)}
        place = {"cell": cell, "replicate": replicate, "published": len(published)}
        records.append({**place, "event_rates": rates, "fits": fits})
    return records


FORMAT = "glmm-pb simulation"
FORMAT_VERSION = 1
ESTIMATES = ("theta", "se_theta", "lower", "upper", "tau", "tau_lower", "tau_upper", "beta")
_KEYS = {"cell", "replicate", "published", "event_rates", "fits"}


def _parse(line: bytes) -> Record:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}


def _read(path: Path, settings: Record) -> tuple[list[Record], int]:
    """Return the finished replicates, and the number of bytes that hold them."""
    content = path.read_bytes()
    # A killed run can end in part of a line. That replicate is simply run again.
    *lines, unfinished = content.split(b"\n")
    header = _parse(lines[0]) if lines else {}
    if header.get("format") != FORMAT:
        raise InputError(f"{path} is not the output of a simulation. Give another file name.")
    if header.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} was written by a later glmm-pb. Upgrade to resume it.")
    if different := [name for name, value in settings.items() if header.get(name) != value]:
        raise InputError(
            f"{path} holds a run with other {' and '.join(different)}. Repeat that run's options "
            "to resume it, or give another file name."
        )
    if header.get("version") != __version__:
        warn(f"{path} was begun by glmm-pb {header.get('version')}; this is {__version__}.")
    records = [_parse(line) for line in lines[1:]]
    for number, record in enumerate(records, start=2):
        if not record.keys() >= _KEYS:
            raise InputError(f"Line {number} of {path} is damaged. Delete that line to resume.")
    return records, len(content) - len(unfinished)


@contextmanager
def journal(
    output: PathLike | None, settings: Record
) -> Iterator[tuple[list[Record], Callable[[Sequence[Record]], None]]]:
    """Yield the replicates already in `output`, and a function that adds more to both."""
    if output is None:
        records: list[Record] = []
        yield records, lambda batch: records.extend(jsonable(batch))
        return
    path = check_writable(output)
    settings = jsonable(settings)
    try:
        lock = FileLock(f"{path}.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing {path}. Wait for it, or stop it.") from None
    with lock:
        if not path.exists() or path.stat().st_size == 0:
            header = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__}
            with replacing(path) as draft:
                draft.write_bytes(json.dumps(header | settings).encode() + b"\n")
        records, length = _read(path, settings)
        os.truncate(path, length)
        with path.open("ab") as file:

            def add(batch: Sequence[Record]) -> None:
                batch = jsonable(batch)
                file.write(b"".join(json.dumps(record).encode() + b"\n" for record in batch))
                file.flush()
                records.extend(batch)

            yield records, add


# Replicates in one task: about a second's work, which is all that a killed worker loses.
_TASK = 10


def run_cells(
    cells: Sequence[Design],
    replicates: int,
    seed: int,
    selection: str,
    rule: str | None,
    output: PathLike | None,
    workers: AbstractContextManager[Executor],
) -> tuple[Record, ...]:
    """Return every cell's replicates in order, running those that `output` lacks."""
    settings = {
        "designs": [settings_of(cell) for cell in cells],
        "seed": seed,
        "selection": selection,
        "rule": rule,
    }

    with journal(output, settings) as (records, add):
        done = {(record["cell"], record["replicate"]) for record in records}
        tasks = []
        for cell, design in enumerate(cells):
            left = [k for k in range(replicates) if (cell, k) not in done]
            batches = (left[k : k + _TASK] for k in range(0, len(left), _TASK))
            fitted = Options(selection=selection, rule=rule or design.rule)
            tasks += [(design, cell, batch, seed, fitted) for batch in batches]
        # Interleaved cells make the estimate of the time left a good one.
        tasks.sort(key=lambda task: task[2][0])
        total = len(cells) * replicates
        initial = total - sum(len(task[2]) for task in tasks)
        with (
            workers as executor,
            closing(finished(executor, run_replicates, tasks)) as results,
            new_bar("Simulating", " replicates", total=total, initial=initial) as bar,
        ):
            for batch in results:
                add(batch)
                bar.update(len(batch))

    kept: dict[tuple[int, int], Record] = {
        (r["cell"], r["replicate"]): r for r in records if r["replicate"] < replicates
    }
    return tuple(kept[key] for key in sorted(kept))


LEVEL = 0.95
_COUNTED = ("beta_on_bound", "beta_at_zero", "tau_at_zero", "not_converged")


def _moments(prefix: str, values: pd.Series) -> Record:
    """Return the mean and sd of the finite values, each with its Monte Carlo error."""
    x = values[np.isfinite(values)]
    n = max(len(x), 1)
    sd = x.std()
    # The fourth moment, since these estimates are far from normal.
    sd_error = ((x - x.mean()) ** 2).std() / (2 * sd * np.sqrt(n)) if sd > 0 else np.nan
    numbers = {"mean": x.mean(), "mean_mcse": sd / np.sqrt(n), "sd": sd, "sd_mcse": sd_error}
    return {prefix + name: number for name, number in numbers.items()}


def _share(name: str, covered: pd.Series) -> Record:
    share = covered.mean()
    return {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / len(covered))}


def _summarise(design: Design, rows: pd.DataFrame) -> Record:
    # A comparison with NaN is false, so a missing interval counts as a miss.
    covered = (rows["lower"] <= design.theta) & (design.theta <= rows["upper"])
    tau_covered = (rows["tau_lower"] <= design.tau) & (design.tau <= rows["tau_upper"])
    return {
        "replicates": len(rows),
        **_moments("", rows["theta"]),
        **_share("coverage", covered),
        **_share("profile_coverage", rows["deviance"] <= quantile(LEVEL) ** 2),
        **_moments("tau_", rows["tau"]),
        **_share("tau_coverage", tau_covered),
        "flagged": int((rows["flags"] != "").sum()),
        **{flag: int(rows["flags"].str.contains(flag).sum()) for flag in _COUNTED},
        "no_interval": int(rows["lower"].isna().sum()),
        "no_estimate": int((~np.isfinite(rows["theta"])).sum()),
        "failed": int((rows["failure"] != "").sum()),
        "published": rows["published"].mean(),
        **{
            f"event_rate_{part}": rows.filter(like=f"rate_{part}").mean().min()
            for part in ("all", "published")
        },
    }


def replicate_table(records: Sequence[Record]) -> pd.DataFrame:
    """Return a row for each cell, replicate and method."""
    rows = []
    for record in records:
        shared = {name: record[name] for name in ("cell", "replicate", "published")}
        rates = {
            f"rate_{part}_{arm}": np.nan if rate is None else rate
            for part, arms in record["event_rates"].items()
            for arm, rate in zip("10", arms, strict=False)
        }
        for method, fit in record["fits"].items():
            numbers = {name: fit.get(name) for name in (*ESTIMATES, "deviance")}
            numbers = {name: float("nan" if x is None else x) for name, x in numbers.items()}
            words = {name: fit.get(name, "") for name in ("flags", "failure")}
            rows.append({**shared, "method": method, **numbers, **words, **rates})
    return pd.DataFrame(rows)


def cell_table(
    designs: Sequence[Design], replicates: pd.DataFrame, rule: str | None
) -> pd.DataFrame:
    """Return a row for each cell and method."""
    table = []
    for (cell, method), rows in replicates.groupby(["cell", "method"], sort=False):
        design = designs[cell]
        place = {"cell": cell, "experiment": design.name, "model": design.model}
        truth = {name: getattr(design, name) for name in ("theta", "tau", "studies", "p", "beta")}
        rules = {"rule": design.rule, "fitted_rule": rule or design.rule}
        table.append({**place, **truth, "method": method, **_summarise(design, rows), **rules})
    return pd.DataFrame(table)
