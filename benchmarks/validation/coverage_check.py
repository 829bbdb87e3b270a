"""Why some cells' profile intervals cover too seldom: a missed mode, or the constraint on p.

The constraint takes mean(1 / P(select)) over the published studies to be exactly 1 / p, which is
true only on average. So each replicate is tested again at the p that makes it exact.
"""

from functools import partial

import numpy as np
from scipy.stats import chi2

import glmm_pb as pb
from benchmarks.validation.simulation_page import AIM, CELL, results
from glmm_pb.inference.likelihood.profile import deviance_at
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.kernels.design import PROBIT
from glmm_pb.kernels.rules import by_size
from glmm_pb.kernels.table import tabulate
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import pose
from glmm_pb.simulation.designs import EXPERIMENTS
from glmm_pb.simulation.run import draw_replicate
from tests.dense_search import dense_maximum

REPLICATES, SEED, CUTOFF = 1000, 2024, chi2.ppf(0.95, 1)


def one(design, replicate):
    drawn = draw_replicate(design, SEED, replicate)
    problem = pose(drawn.published, Options(model=design.model), quiet=True)
    truth = np.tile(
        [design.theta, design.tau, drawn.alpha, design.beta], (1, len(problem.design), 1)
    )
    table = tabulate(problem.design, truth[..., :2].copy())
    chances = by_size(problem.design, *table, truth, PROBIT, 0)
    maximiser = Maximiser(problem, "positive")
    maxima = maximiser.at([design.p, 1 / np.mean(1 / chances[..., 0])])
    usual, exact = deviance_at(maximiser.surface, maxima, design.theta)
    dense = usual
    if usual > CUTOFF:
        dense = 2 * (maxima[0].loglik - dense_maximum(maximiser.surface, design.p, design.theta))
    return usual, dense, exact


def main(inputs, workers):
    rows = results().query(f"method == 'proposed' and profile_coverage < {AIM}")
    short = set(rows[CELL].itertuples(index=False, name=None))
    print("| experiment | τ | S | as run | dense search | exact constraint | 95% point |")
    print("|---|---|---|---|---|---|---|")
    for name in EXPERIMENTS:
        for design in pb.Design.experiment(name):
            if (cell := (name, design.tau, design.studies)) not in short:
                continue
            deviances = np.array(list(workers.map(partial(one, design), range(REPLICATES))))
            shares = [f"{share:.3f}" for share in (deviances <= CUTOFF).mean(axis=0)]
            point = f"{np.quantile(deviances[:, 0], 0.95):.1f}"
            print(f"| {' | '.join([*map(str, cell), *shares, point])} |", flush=True)
