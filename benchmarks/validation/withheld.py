"""The answer for unreported trials, on simulated reviews in which some withheld the outcome."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import special

import glmm_pb as pb
from benchmarks.validation.reviews import EFFECTS, TAUS, arms_at, designs
from glmm_pb.inference.average.posterior import grid_posterior, unreported_posterior
from glmm_pb.kernels.design import CRITICAL
from glmm_pb.studies.kinds import ODDS_RATIO
from tests.helpers import markdown

REVIEWS = 1800


def review(analyses, rng):
    theta = rng.choice(EFFECTS)
    tau = rng.choice(TAUS[:3])
    count = rng.choice([8, 12, 20])
    h = rng.choice([0.4, 0.7])
    rule = rng.integers(3)
    while True:
        data = arms_at(rng, *designs(analyses, rng, count), rng.normal(theta, tau, count))
        t = np.divide(*ODDS_RATIO.estimates(data))
        chance = [0.7 * h, h * (np.abs(t) < CRITICAL), special.ndtr(special.ndtri(h) + t)][rule]
        silent = rng.random(count) < chance
        if silent.any() and np.sum(~silent) >= 3 and all(x[~silent].any() for x in data.values()):
            frame = pd.DataFrame(data, dtype=float)
            frame.loc[silent, ["y1", "y0"]] = np.nan
            return frame, theta


def one(frame):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    answer = pb.adjust(frame)
    start = time.perf_counter()
    plain = grid_posterior(answer.problem)
    middle = time.perf_counter()
    unreported_posterior(plain)
    ratio = (time.perf_counter() - middle) / (middle - start)
    fit = answer.baseline
    rows = [(fit.theta, fit.profile_lower, fit.profile_upper)]
    rows += [(x.theta, x.lower, x.upper) for x in (answer, answer.unreported)]
    return rows, ratio, bool(answer.unreported.flags)


def main(inputs, workers):
    table = pd.read_csv(inputs / "cochrane_designs.csv")
    analyses = [x[["y1", "n1", "y0", "n0"]].to_numpy() for _, x in table.groupby("analysis")]
    frames, truth = zip(
        *(review(analyses, np.random.default_rng([30, k])) for k in range(REVIEWS)), strict=True
    )
    found, ratios, flagged = zip(*workers.map(one, frames), strict=True)
    truth = np.array(truth)
    rows = []
    names = "as published", "adjusted for bias", "adjusted for unreported results"
    for name, (theta, lower, upper) in zip(names, np.transpose(found, (1, 2, 0)), strict=True):
        errors = np.abs(theta - truth)[np.isfinite(theta)]
        shares = (
            np.mean((lower <= truth) & (truth <= upper)),
            np.mean(((upper < 0) | (lower > 0))[truth == 0]),
            np.mean(upper[truth < 0] < 0),
        )
        error = f"{errors.mean():.3f} ± {errors.std() / len(errors) ** 0.5:.3f}"
        rows.append([name, error, *(f"{x:.1%}" for x in shares)])
    print(markdown(["", "error", "coverage", "false findings", "true effects found"], rows))
    print(f"\n{REVIEWS} reviews, {sum(flagged)} flagged.")
    print(
        f"Its time over the headline's: median {np.median(ratios):.2f}, 95% under "
        f"{np.quantile(ratios, 0.95):.2f}."
    )
