"""Whether the default answer is calibrated on reviews that are drawn from its own prior.

The reviews are estimates of log odds ratios, whose errors are fixed by design, so that the prior
and the selection here are exactly the model's. The simulator shares no code with the package.
"""

import warnings

import numpy as np
from scipy import optimize, stats

import glmm_pb as pb
from tests.helpers import markdown

RUNS = 600
SEED = 2612
ERRORS = np.array([0.12, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0])
CRITICAL = stats.norm.ppf(0.975)
LEVELS = 0.5, 0.95


def selection(way, theta, tau, beta, p):
    """Return the chance of publication as a function of t, or None if none gives a share p."""
    mean = theta / ERRORS
    sd = np.hypot(1, tau / ERRORS)
    sure_share = 1 / (1 + (ERRORS / 0.1) ** 4)
    power = stats.norm.cdf(-CRITICAL, mean, sd)
    if way == "two_sided":
        power += stats.norm.sf(CRITICAL, mean, sd)

    def by_size(level):
        if way == "probit":
            return stats.norm.cdf((level - beta * mean) / np.hypot(1, beta * sd))
        return power + (1 - power) * stats.norm.cdf(level)

    def excess(level):
        return np.mean(1 / (sure_share + (1 - sure_share) * by_size(level))) - 1 / p

    if excess(-3000) < 0:
        return None
    level = optimize.brentq(excess, -3000, 3000)

    def chance(t, i):
        own = stats.norm.cdf(level - beta * t if way == "probit" else level)
        significant = way != "probit" and (abs(t) if way == "two_sided" else -t) > CRITICAL
        return 1.0 if significant else sure_share[i] + (1 - sure_share[i]) * own

    return chance


def review(rng):
    """Return theta, tau, the studies' true effects and their estimates. Bias acts downwards."""
    while True:
        way = rng.choice(
            ["none", "probit", "step", "two_sided", "small"], p=np.array([4, 2, 1, 1, 4]) / 12
        )
        theta = rng.standard_t(4)
        tau, beta, slope = np.abs(rng.normal(0, [0.5, 1, 1]))
        if way in ("none", "small"):
            effects = rng.normal(theta - slope * (way == "small") * (ERRORS - ERRORS.min()), tau)
            return theta, tau, effects, rng.normal(effects, ERRORS)
        if chance := selection(way, theta, tau, beta, rng.beta(3, 2)):
            break
    published = []
    for i, se in enumerate(ERRORS):
        while len(published) == i:
            effect = rng.normal(theta, tau)
            estimate = rng.normal(effect, se)
            if rng.random() < chance(estimate / se, i):
                published.append([effect, estimate])
    return theta, tau, *np.transpose(published)


def one(run):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    rng = np.random.default_rng([SEED, run])
    theta, tau, effects, estimates = review(rng)
    studies = pb.read_studies({"odds ratio": np.exp(estimates), "se of log": ERRORS})
    row = {}
    for level in LEVELS:
        answer = pb.adjust(studies, direction="negative", level=level, ensemble="normal")
        own = answer.study_effects.iloc[k := run % len(ERRORS)]
        limits = answer.prediction_lower, answer.prediction_upper
        row[f"θ, {level:.0%}"] = answer.lower <= theta <= answer.upper
        row[f"τ, {level:.0%}"] = answer.tau_lower <= tau <= answer.tau_upper
        row[f"a study's effect, {level:.0%}"] = own.lower <= effects[k] <= own.upper
        row[f"a new study, {level:.0%}"] = np.diff(stats.norm.cdf(limits, theta, tau))[0]
    row["a study's effect, below the median"] = effects[k] < own.theta
    posterior = answer.to_idata(draws=200, seed=run)["posterior"]
    return row, [
        float((posterior[name] < x).mean()) for name, x in (("theta", theta), ("tau", tau))
    ]


def main(inputs, workers):
    rows, ranks = zip(*workers.map(one, range(RUNS), chunksize=20), strict=True)
    shares = [[name, f"{np.mean([row[name] for row in rows]):.3f}"] for name in sorted(rows[0])]
    print(markdown(["interval", f"share of {RUNS} reviews"], shares))
    for name, x in zip(("θ", "τ"), np.transpose(ranks), strict=True):
        counts = np.histogram(x, 10, (0, 1))[0]
        print(f"ranks of {name} in tenths: {counts}, P = {stats.chisquare(counts).pvalue:.2f}")
