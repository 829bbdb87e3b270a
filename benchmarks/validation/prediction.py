"""How often the prediction interval holds a new study's true effect, on real designs."""

import numpy as np
from scipy import stats

import glmm_pb as pb
from benchmarks.validation.real_designs import analyses_in, draw
from tests.helpers import markdown

STUDIES = 5, 10, 20, 40
TAUS = 0.2, 0.4, 0.7
THETA = -0.3
RUNS = 200
SEED = 2612


def cell(analyses, count, tau, runs):
    covered = []
    for run in range(runs):
        rng = np.random.default_rng([SEED, count, round(10 * tau), run])
        data = draw(analyses, ("none", count, THETA, tau, 1), rng)
        fit = pb.fit(data, profile=False)
        limits = fit.prediction_lower, fit.prediction_upper
        covered.append(np.diff(stats.norm.cdf(limits, THETA, tau)))
    return f"{np.nanmean(covered):.3f}"


def main(inputs, workers):
    analyses = analyses_in(inputs / "cochrane_designs.csv")
    jobs = [[workers.submit(cell, analyses, n, tau, RUNS) for tau in TAUS] for n in STUDIES]
    rows = [[n, *(job.result() for job in row)] for n, row in zip(STUDIES, jobs, strict=True)]
    print(markdown(["studies", *(f"τ = {tau}" for tau in TAUS)], rows))
