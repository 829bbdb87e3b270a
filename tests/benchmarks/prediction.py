"""How often the prediction interval holds a new study's true effect, on real designs.

python -m tests.benchmarks.prediction cochrane_designs.csv [--runs 400]
"""

import argparse

import numpy as np
from scipy import stats

import glmm_pb as pb
from glmm_pb.support.workers import pool
from tests.benchmarks.real_designs import analyses_in, draw
from tests.helpers import markdown

STUDIES, TAUS, THETA = (3, 5, 10, 25), (0.1, 0.4, 0.8), -0.3


def cell(analyses, count, tau, runs):
    covered = []
    for run in range(runs):
        rng = np.random.default_rng([count, round(10 * tau), run])
        data = draw(analyses, ("none", count, THETA, tau, 1), rng)
        fits = [pb.fit(data, small_sample=x) for x in (False, True)]
        limits = [(x.prediction_lower, x.prediction_upper) for x in fits]
        covered.append(np.diff(stats.norm.cdf(limits, THETA, tau)).ravel())
    return ", ".join(f"{x:.3f}" for x in np.nanmean(covered, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    analyses = analyses_in(given.file)
    with pool(workers=given.workers) as workers:
        jobs = [
            [workers.submit(cell, analyses, n, tau, given.runs) for tau in TAUS] for n in STUDIES
        ]
        rows = [[n, *(job.result() for job in row)] for n, row in zip(STUDIES, jobs, strict=True)]
    print(markdown(["studies", *(f"τ = {tau}" for tau in TAUS)], rows))


if __name__ == "__main__":
    main()
