"""One replicate: draw a meta-analysis and fit it by each method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies
from glmm_pb.inference.likelihood.estimates import with_laplace
from glmm_pb.inference.likelihood.profile import deviance_at
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.simulation.designs import Design, direction_of, stream_of
from glmm_pb.simulation.generate import SimulatedStudies, simulate_studies
from glmm_pb.simulation.store import ESTIMATES, Record
from glmm_pb.simulation.summary import LEVEL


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
    chosen: dict[str, Any] = {name: getattr(design, name) for name in ("model", "measure", "null")}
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
