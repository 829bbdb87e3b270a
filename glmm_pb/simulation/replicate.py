"""One replicate: draw a meta-analysis and fit it by each method."""

from collections.abc import Sequence

import numpy as np

from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies
from glmm_pb.inference.likelihood.estimates import summarise
from glmm_pb.inference.likelihood.maxima import Maximiser
from glmm_pb.inference.likelihood.profile import deviance_at
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.simulation.designs import Design, stream_of
from glmm_pb.simulation.generate import SimulatedStudies, simulate_studies
from glmm_pb.simulation.store import ESTIMATES, Record
from glmm_pb.simulation.summary import LEVEL


def _event_rates(studies: Studies) -> list[float]:
    """Return each arm's events per subject, or per unit of time, averaged over the studies."""
    names = KINDS[studies.kind].columns
    pairs = zip(names[::2], names[1::2], strict=True)
    return [float(np.mean(studies[y] / studies[n])) if len(studies) else np.nan for y, n in pairs]


def _fit(
    studies: Studies, design: Design, model: str | None, grid: list[float], selection: str
) -> list[Record]:
    if len(studies) < 2:
        return [{"failure": "fewer than two studies were published"} for _ in grid]
    problem = pose(
        studies,
        Options(model=model, null=design.null, selection=selection, level=LEVEL),
        quiet=True,
    )
    try:
        maximiser = Maximiser(problem, "negative" if design.beta < 0 else "positive")
        maxima = maximiser.at(grid)
        fits = summarise(maximiser, maxima, profile=False)
        deviances = deviance_at(maximiser.surface, maxima, design.theta)
    except (ArithmeticError, ValueError) as error:
        # Recorded and counted, so that one replicate cannot lose an hour's run.
        return [{"failure": f"{type(error).__name__}: {error}"} for _ in grid]
    return [
        {name: getattr(fit, name) for name in ESTIMATES}
        | {"deviance": float(deviance), "flags": " ".join(fit.flags)}
        for fit, deviance in zip(fits, deviances, strict=True)
    ]


def draw_replicate(design: Design, seed: int, replicate: int) -> SimulatedStudies:
    """Return the studies of one replicate, which depend on nothing but these arguments."""
    return simulate_studies(
        design, seed=np.random.default_rng([seed, stream_of(design), replicate])
    )


def run_replicates(
    design: Design, cell: int, replicates: Sequence[int], seed: int, selection: str
) -> list[Record]:
    """Return one record for each replicate."""
    records = []
    for replicate in replicates:
        drawn = draw_replicate(design, seed, replicate)
        published, model = drawn.published, design.model
        proposed, unadjusted = _fit(published, design, model, [design.p, 1.0], selection)
        fits = {
            "proposed": proposed,
            "nn": _fit(published, design, "nn", [design.p], selection)[0],
            "unadjusted": unadjusted,
            "all": _fit(drawn.all, design, model, [1.0], selection)[0],
        }
        rates = {"all": _event_rates(drawn.all), "published": _event_rates(published)}
        place = {"cell": cell, "replicate": replicate, "published": len(published)}
        records.append({**place, "event_rates": rates, "fits": fits})
    return records
