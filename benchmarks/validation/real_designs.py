"""Coverage on meta-analyses whose sizes and event rates are those of Cochrane analyses.

The file has the columns analysis, y1, n1, y0 and n0. docs/validation.md gives the recipe.
"""

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.optimize import brentq
from scipy.special import ndtr

import glmm_pb as pb
from glmm_pb.inference.search.maxima import search_of
from glmm_pb.problem.levels import stretch
from glmm_pb.problem.options import SIDES
from glmm_pb.support.workers import finished
from tests.helpers import markdown

# The true rule, the studies published, theta, tau and p.
CELLS = [
    ("none", 2, -0.3, 0.7, 1),
    ("none", 3, -0.3, 0.3, 1),
    ("none", 3, -0.3, 1, 1),
    ("none", 5, -0.3, 0.5, 1),
    ("none", 5, -0.3, 1, 1),
    ("none", 8, -0.3, 1, 1),
    ("probit", 4, -0.3, 0.8, 0.6),
    ("probit", 5, 0, 0.3, 0.6),
    ("probit", 10, 0, 0.3, 0.6),
    ("probit", 10, -0.5, 0.05, 0.6),
    ("probit", 10, -0.5, 0.7, 0.6),
    ("probit", 25, 0, 0.3, 0.6),
    ("step", 10, 0, 0.3, 0.6),
    ("step", 10, -0.5, 0.3, 0.6),
    ("step", 25, 0, 0.3, 0.4),
    ("two_sided", 25, -0.3, 0.5, 0.5),
]
# Profile intervals from other fits than the default.
OTHERS = {
    "direction given": {"direction": "negative"},
    "fitting `step`": {"rule": "step"},
    "fitting `two_sided`": {"rule": "two_sided"},
}
RUNS = 400
SEED = 1
# The studies drawn to set a rule's anchor.
LARGE = 4000
CUTOFF = stats.chi2.ppf(0.95, 1)


# A probit rule's slopes in t and in log size.
SLOPES = {"probit": (-2, 0), "gentle probit": (-0.5, 0), "probit with size": (-0.5, 1)}
TRUE_RULES = [*SLOPES, "step", "two_sided"]


def chances(rule, t, size, p, least):
    """Return each study's chance of publication, or None if no selection gives a share p.

    With `least`, a step rule's omega stops there, and the share published is higher than p.
    """
    if rule == "none":
        return np.ones(len(t))
    if rule in SLOPES:
        x = np.dot(SLOPES[rule], [t, np.log(size)])
        return ndtr(x + brentq(lambda alpha: ndtr(alpha + x).mean() - p, -500, 500))
    significant = (np.abs(t) if rule == "two_sided" else -t) > 1.959964
    if significant.mean() >= p and not least:
        return None
    omega = (p - significant.mean()) / max(1 - significant.mean(), 1e-9)
    return np.where(significant, 1, max(omega, least))


def publish(rng, rule, arms, p, count, measure="OR", least=0.0):
    """Return the first studies to be published, or None if they must be drawn again."""
    y1, n1, y0, n0 = arms
    a, b, c, d = np.array([y1, n1 - y1, y0, n0 - y0]) + 0.5 * (
        np.min([y1, n1 - y1, y0, n0 - y0], axis=0) == 0
    )
    if measure == "OR":
        t = np.log(a * d / b / c) / np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    else:
        t = np.log(a / (a + b) / c * (c + d)) / np.sqrt(1 / a - 1 / (a + b) + 1 / c - 1 / (c + d))
    if (chance := chances(rule, t, n1 + n0, p, least)) is None:
        return None
    kept = np.array(arms)[:, rng.random(len(t)) < chance][:, :count]
    return (
        dict(zip(("y1", "n1", "y0", "n0"), kept, strict=True))
        if kept[::2].any(axis=1).all()
        else None
    )


def analyses_in(path):
    groups = pd.read_csv(path).groupby("analysis")
    return [rows[["y1", "n1", "y0", "n0"]].to_numpy() for _, rows in groups]


def draw(analyses, cell, rng, least=0.0):
    rule, count, theta, tau, p = cell
    while True:
        rows = analyses[rng.integers(len(analyses))]
        pooled = rows[:, ::2].sum() / rows[:, 1::2].sum()
        y1, n1, y0, n0 = rows[rng.integers(len(rows), size=LARGE)].T
        base, eta = (
            special.logit((y1 + y0 + 1) / (n1 + n0 + 1 / pooled)),
            rng.normal(theta, tau, LARGE),
        )
        y1, y0 = rng.binomial([n1, n0], special.expit([base + eta / 2, base - eta / 2]))
        if data := publish(rng, rule, (y1, n1, y0, n0), p, count, least=least):
            return data


def deviance(fit, theta):
    """Return the likelihood-ratio statistic, which is under the cut-off if the interval covers."""
    surface = search_of(fit.problem, SIDES[fit.direction])
    return 2 * (fit.loglik - surface.search_at(np.array([theta]), np.array([fit.p])).values[0])


def batch(analyses, number, runs):
    rule, _, theta, _, p = cell = CELLS[number]
    rows = []
    for run in runs:
        data = draw(analyses, cell, np.random.default_rng([SEED, number, run]))
        options = {"p": p, "profile": False}
        fit = pb.fit(data, bayes=True, small_sample=True, **options)
        row = {"cell": number, "deviance": deviance(fit, theta)}
        row["Laplace"] = fit.lower <= theta <= fit.upper
        row["profile"] = row["deviance"] <= CUTOFF
        row["small-sample profile"] = row["deviance"] <= CUTOFF * stretch(fit.problem, p)
        row["posterior"] = fit.posterior_lower <= theta <= fit.posterior_upper
        for name, changes in OTHERS.items() if rule != "none" else ():
            same = changes.get("direction") == fit.direction
            other = row["deviance"] if same else deviance(pb.fit(data, **options, **changes), theta)
            row[name] = other <= CUTOFF
        rows.append(row)
    return rows


def main(inputs, workers):
    analyses = analyses_in(inputs / "cochrane_designs.csv")
    tasks = [
        (analyses, number, range(start, start + 25))
        for start in range(0, RUNS, 25)
        for number in range(len(CELLS))
    ]
    found = [row for rows in finished(workers, batch, tasks) for row in rows]
    shares = pd.DataFrame(found).drop(columns="deviance").astype(float).groupby("cell").mean()
    rows = [
        [*CELLS[int(k)], *("" if np.isnan(x) else f"{x:.3f}" for x in row)]
        for k, row in shares.iterrows()
    ]
    print(markdown(["true rule", "N", "θ", "τ", "p", *shares], rows))
