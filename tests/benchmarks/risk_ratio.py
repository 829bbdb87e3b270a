"""Bias and coverage of measure="RR" when both arms are truly binomial, by the control arm's risk.

python -m tests.benchmarks.risk_ratio [--runs 400]
"""

import argparse

import numpy as np

import glmm_pb as pb
from glmm_pb.support.workers import pool
from tests.benchmarks.real_designs import CUTOFF, LARGE, deviance, publish
from tests.helpers import markdown

RISKS, THETA, STUDIES = (0.05, 0.2, 0.5, 0.8), np.log(0.7), 15
# tau and p.
SETTINGS = (0.1, 1), (0.3, 1), (0.3, 0.6)


def cell(risk, tau, p, runs):
    errors, covered = [], []
    for run in range(runs):
        rng, data = np.random.default_rng([round(100 * risk), round(10 * tau), run]), None
        while data is None:
            n = rng.integers(50, 300, LARGE)
            treated = np.minimum(risk * np.exp(rng.normal(THETA, tau, LARGE)), 1)
            arms = rng.binomial(n, treated), n, rng.binomial(n, risk), n
            data = publish(rng, "probit" if p < 1 else "none", arms, p, STUDIES, "RR")
        fit = pb.fit(data, measure="RR", p=p, profile=False)
        errors.append(fit.theta - THETA)
        covered.append(deviance(fit, THETA) <= CUTOFF)
    return f"{np.mean(errors):.3f}, {np.mean(covered):.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with pool(workers=options.workers) as workers:
        jobs = [[workers.submit(cell, risk, *x, options.runs) for x in SETTINGS] for risk in RISKS]
        rows = [
            [f"{risk:.0%}", *(job.result() for job in row)]
            for risk, row in zip(RISKS, jobs, strict=True)
        ]
    print(markdown(["control risk", *(f"τ = {tau}, p = {p}" for tau, p in SETTINGS)], rows))


if __name__ == "__main__":
    main()
