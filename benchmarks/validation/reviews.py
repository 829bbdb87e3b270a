"""Simulated reviews whose truth is known. Each returns its data, its truth and how it was made.

docs/validation.md gives each recipe in words.
"""

import numpy as np
from scipy import special, stats

from benchmarks.validation.real_designs import LARGE, TRUE_RULES, chances, draw

COUNTS = ["y1", "n1", "y0", "n0"]
STUDIES = [5, 10, 20, 40]
EFFECTS = [0, -0.25, -0.5, -1]
TAUS = [0.05, 0.2, 0.4, 0.7]
SHARES = [0.4, 0.6, 0.8]
LEAST_OMEGA = 0.05


def unknown_selection(analyses, rng, theta=None):
    rule = "none" if rng.random() < 0.3 else rng.choice(TRUE_RULES)
    theta = rng.choice(EFFECTS) if theta is None else theta
    cell = rule, rng.choice(STUDIES), theta, rng.choice(TAUS), rng.choice(SHARES)
    return draw(analyses, cell, rng, least=LEAST_OMEGA), theta, {"rule": rule}


def large_effect(analyses, rng):
    return unknown_selection(analyses, rng, -2.0)


def designs(analyses, rng, count):
    """Return the arms' sizes and baseline risks of studies like those of one real analysis."""
    rows = analyses[rng.integers(len(analyses))]
    pooled = rows[:, ::2].sum() / rows[:, 1::2].sum()
    y1, n1, y0, n0 = rows[rng.integers(len(rows), size=count)].T
    return n1, n0, (y1 + y0 + 1) / (n1 + n0 + 1 / pooled)


def arms_at(rng, n1, n0, risk, eta):
    y1, y0 = rng.binomial([n1, n0], special.expit(special.logit(risk) + np.array([eta, -eta]) / 2))
    return dict(zip(COUNTS, (y1, n1, y0, n0), strict=True))


def small_studies(analyses, rng):
    theta = rng.choice(EFFECTS[:3])
    while True:
        n1, n0, risk = designs(analyses, rng, rng.choice(STUDIES))
        se = np.minimum(np.sqrt((1 / n1 + 1 / n0) / (risk * (1 - risk))), 1)
        eta = rng.normal(theta - rng.choice([0.5, 1]) * se, rng.choice(TAUS[:3]))
        data = arms_at(rng, n1, n0, risk, eta)
        if data["y1"].any() and data["y0"].any():
            return data, theta, {"rule": "small studies"}


def stanley(_, rng):
    """The design of Stanley, Doucouliagos and Ioannidis (2017)."""
    treated = rng.choice([0.10, 0.13, 0.16])
    selected = rng.random() < 0.5
    rows = []
    for n in np.resize([50, 100, 100, 250, 500], rng.choice([*STUDIES, 80])):
        again = selected and rng.random() < 0.5
        while True:
            risk = treated if selected else rng.normal(treated, 0.006)
            y1, y0 = rng.binomial(n, [risk, 0.10])
            a, b, c, d = np.array([y1, n - y1, y0, n - y0]) + 0.5 * (min(y1, y0) == 0)
            if not again or np.log(a * d / b / c) > 1.959964 * np.sqrt(
                1 / a + 1 / b + 1 / c + 1 / d
            ):
                break
        rows.append([y1, n, y0, n])
    truth = special.logit(treated) - special.logit(0.10)
    facts = {"rule": "significance" if selected else "none"}
    return dict(zip(COUNTS, np.transpose(rows), strict=True)), truth, facts


def _risk_ratio(rng, n1, n0, risk, eta):
    y1, y0 = rng.binomial([n1, n0], np.minimum(risk * np.exp([eta / 2, -eta / 2]), 1))
    a, c = np.array([y1, y0]) + 0.5
    t = np.log(a / (n1 + 1) / c * (n0 + 1)) / np.sqrt(1 / a - 1 / (n1 + 1) + 1 / c - 1 / (n0 + 1))
    return dict(zip(COUNTS, (y1, n1, y0, n0), strict=True)), t


def _rate_ratio(rng, n1, n0, risk, eta):
    y1, y0 = rng.poisson(np.array([n1, n0]) * risk * np.exp([eta / 2, -eta / 2]))
    a, c = np.array([y1, y0]) + 0.5 * (np.minimum(y1, y0) == 0)
    t = np.log(a / n1 / c * n0) / np.sqrt(1 / a + 1 / c)
    return {"y1": y1, "t1": n1, "y0": y0, "t0": n0}, t


def _hazard_ratio(rng, n1, n0, risk, eta):
    se = 2 / np.sqrt(2 + rng.poisson((n1 + n0) * risk))
    estimate = rng.normal(eta, se)
    reach = stats.norm.ppf(0.975) * se
    limits = {"lower": np.exp(estimate - reach), "upper": np.exp(estimate + reach)}
    return {"hazard ratio": np.exp(estimate), **limits}, estimate / se


def _proportion(rng, n1, n0, risk, eta):
    n = n1 + n0
    y = rng.binomial(n, special.expit(PROPORTION_NULL + eta))
    a, b = np.array([y, n - y]) + 0.5 * ((y == 0) | (y == n))
    return {"y": y, "n": n}, (np.log(a / b) - PROPORTION_NULL) / np.sqrt(1 / a + 1 / b)


PROPORTION_NULL = float(special.logit(0.1))
# Each measure's studies with their t, and the options under which it is fitted.
MEASURES = {
    "risk ratio": (_risk_ratio, {"measure": "RR"}),
    "rate ratio": (_rate_ratio, {}),
    "hazard ratio": (_hazard_ratio, {}),
    "proportion": (_proportion, {"null": PROPORTION_NULL}),
}


def other_measure(analyses, rng, measure, biased):
    make, options = MEASURES[measure]
    rule = rng.choice(TRUE_RULES) if biased else "none"
    theta = rng.choice(EFFECTS)
    while True:
        n1, n0, risk = designs(analyses, rng, LARGE)
        data, t = make(rng, n1, n0, risk, rng.normal(theta, rng.choice(TAUS), LARGE))
        chance = chances(rule, t, n1 + n0, rng.choice(SHARES), LEAST_OMEGA)
        kept = np.flatnonzero(rng.random(LARGE) < chance)[: rng.choice(STUDIES)]
        data = {name: x[kept] for name, x in data.items()}
        if all(x.any() for x in data.values()):
            return data, theta + options.get("null", 0), {"rule": rule, "options": options}
