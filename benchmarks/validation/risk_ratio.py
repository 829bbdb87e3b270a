"""Coverage of measure="RR" when both arms are truly binomial, by the control arm's risk."""

import warnings

import numpy as np

import glmm_pb as pb
from benchmarks.validation.real_designs import CUTOFF, LARGE, deviance, publish
from glmm_pb.problem.levels import stretch
from tests.helpers import markdown

RISKS = 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99
RUNS = 300
SEED = 2612
THETA = np.log(0.7)
STUDIES = 15
# tau and p.
SETTINGS = (0.1, 1), (0.3, 1), (0.3, 0.6)


def review(risk, tau, p, run, sizes=(50, 300)):
    rng = np.random.default_rng([SEED, round(100 * risk), round(10 * tau), run])
    data = None
    while data is None:
        n = rng.integers(*sizes, LARGE)
        # No risk can pass 1, so a trial's true ratio is cut there.
        treated = np.minimum(risk * np.exp(rng.normal(THETA, tau, LARGE)), 1)
        arms = rng.binomial(n, treated), n, rng.binomial(n, risk), n
        data = publish(rng, "probit" if p < 1 else "none", arms, p, STUDIES, "RR")
    return data


def coverage(risk, tau, p, runs):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    covered = []
    for run in range(runs):
        data = review(risk, tau, p, run)
        fit = pb.fit(data, measure="RR", p=p, profile=False)
        found = deviance(fit, THETA)
        covered.append([found <= CUTOFF * stretch(fit.problem, p)])
        if p < 1:
            covered[-1].append(found <= CUTOFF)
    return [f"{x:.3f}" for x in np.mean(covered, axis=0)]


def width(risk, runs):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    ratios = []
    for run in range(runs):
        data = review(risk, 0.1, 1, run, sizes=(500, 3000))
        ours, normal = (pb.fit(data, measure="RR", model=model) for model in (None, "nn"))
        ratios.append(
            (ours.profile_upper - ours.profile_lower)
            / (normal.profile_upper - normal.profile_lower)
        )
    return [f"{min(ratios):.2f} to {max(ratios):.2f}"]


def main(inputs, workers):
    jobs = {
        risk: [
            *(workers.submit(coverage, risk, *x, RUNS) for x in SETTINGS),
            workers.submit(width, risk, RUNS // 10),
        ]
        for risk in RISKS
    }
    rows = [[f"{r:.0%}", *(x for job in row for x in job.result())] for r, row in jobs.items()]
    settings = (f"τ = {tau}, p = {p}" for tau, p in SETTINGS)
    print(
        markdown(["control risk", *settings, "the same, not widened", "width against `nn`"], rows)
    )
