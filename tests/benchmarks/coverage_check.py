"""Why a cell's profile interval covers too seldom: a missed mode, or the constraint on p.

python -m tests.benchmarks.coverage_check EXPERIMENT TAU STUDIES

The constraint takes mean(1 / P(select)) over the published studies to be exactly 1 / p, which is
true only on average. So each replicate is tested again at the p that makes it exact.
"""

import sys

import numpy as np
from scipy.stats import chi2

import glmm_pb as pb
from glmm_pb.inference.maxima import Maximiser
from glmm_pb.inference.profile import deviance_at
from glmm_pb.kernels.selection import p_select
from glmm_pb.kernels.table import tabulate
from glmm_pb.problem import pose
from glmm_pb.simulation.replicate import draw_replicate
from tests.dense_search import dense_maximum

REPLICATES, SEED, CUTOFF = 1000, 2024, chi2.ppf(0.95, 1)


def one(design, replicate):
    drawn = draw_replicate(design, SEED, replicate)
    problem = pose(drawn.published, design.model, None, "exact", quiet=True)
    truth = np.tile(
        [design.theta, design.tau, drawn.alpha, design.beta], (1, len(problem.design), 1)
    )
    chances = p_select(problem.design, *tabulate(problem.design, truth[..., :2].copy()), truth)
    maximiser = Maximiser(problem, "positive")
    maxima = maximiser.at([design.p, 1 / np.mean(1 / chances[..., 0])])
    usual, exact = deviance_at(maximiser.surface, maxima, design.theta)
    dense = usual
    if usual > CUTOFF:
        dense = 2 * (maxima[0].loglik - dense_maximum(maximiser.surface, design.p, design.theta))
    return usual, dense, exact


def main():
    name, tau, studies = sys.argv[1], float(sys.argv[2]), int(sys.argv[3])
    (design,) = (d for d in pb.Design.experiment(name) if (d.tau, d.studies) == (tau, studies))
    deviances = np.array([one(design, k) for k in range(REPLICATES)])
    usual, dense, exact = (deviances <= CUTOFF).mean(axis=0)
    print("| experiment | τ | S | as run | dense search | exact constraint | 95% point of χ² |")
    point = np.quantile(deviances[:, 0], 0.95)
    print(f"| {name} | {tau} | {studies} | {usual:.3f} | {dense:.3f} | {exact:.3f} | {point:.1f} |")


if __name__ == "__main__":
    main()
