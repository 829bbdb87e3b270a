"""Random meta-analyses, and a search for their maxima that spares no effort."""

import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.stats import chi2

import glmm_pb as pb
from glmm_pb.inference.search.newton import climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.options import SIDES, Options
from glmm_pb.problem.pose import pose

FAMILIES = [
    ("odds_ratio", "hn"),
    ("odds_ratio", "bn"),
    ("proportion", "bn"),
    ("rate", "pn"),
    ("rate_ratio", "bn"),
    ("odds_ratio", "nn"),
]


def random_studies(kind, rng, most=20):
    """Studies of very unequal size, at times with heterogeneity, selection or an outlier."""
    count = int(rng.integers(3, most + 1))
    n1 = np.ceil(np.exp(rng.normal(rng.uniform(3.5, 5.5), rng.uniform(0.2, 1), 3 * count)) + 5)
    n1[: 3 * rng.choice([0, 0, 1])] *= 30
    n0 = np.ceil(n1 * rng.uniform(0.6, 1.5, len(n1)))
    effect = rng.normal(rng.normal(0, 0.7), rng.choice([0, 0.1, 0.3, 0.7]), len(n1))
    effect[0] += rng.choice([0, 0, 0, -1.5, 1.5])
    base = rng.uniform(-4.5, -1.5)
    y1 = rng.binomial(n1.astype(int), 1 / (1 + np.exp(-base - effect)))
    y0 = rng.binomial(n0.astype(int), 1 / (1 + np.exp(-base)))
    t = np.log((y1 + 0.5) / n1 / (y0 + 0.5) * n0) / np.sqrt(1 / (y1 + 0.5) + 1 / (y0 + 0.5))
    kept = np.argsort(rng.choice([0, 0, -3, -1, 1, 3]) * t + rng.normal(size=len(t)))[:count]
    names = {"odds_ratio": "y1 n1 y0 n0", "rate_ratio": "y1 t1 y0 t0", "proportion": "y n"}
    columns = zip(names.get(kind, "y t").split(), (y1, n1, y0, n0), strict=False)
    return {name: values[kept] for name, values in columns}


def dense_maximum(surface, p, theta=None):
    """Climb from 210 starts (75 if theta is given), then let SciPy try to improve the best."""
    spread = np.hypot(surface.spread, surface.typical_se)
    if theta is None:
        thetas = surface.centre + spread * np.array([-2, -0.5, 0.5, 2])
        pairs = [(a, b * spread) for a in thetas for b in (0, 0.4, 1.2)]
        pairs += [(surface.pooled, 0), (surface.pooled, 0.1 * spread)]
    else:
        reach = np.hypot(spread, theta - surface.centre)
        pairs = [(theta, b * reach) for b in (0, 0.1, 0.3, 0.7, 1.5)]
    betas = np.linspace(surface.low[2], surface.high[2], 15)
    starts = np.array([(*pair, beta, p) for beta in betas for pair in pairs])
    free = [0, 1, 2] if theta is None else [1, 2]
    held = climb(surface, starts, np.arange(len(starts)) // len(pairs), free[:-1], 1e-3)
    starts = held.points[np.isfinite(held.values)]
    peaks = climb(surface, starts, np.zeros(len(starts), dtype=int), free, 1e-7)
    best = peaks.points[np.argmax(peaks.values)]

    def loss(x):
        point = best.copy()
        point[free] = x
        return -surface(point[None])[0, 0]

    low = np.array([surface.low[0], 0, surface.low[2]])
    bounds = list(zip(low[free], surface.high[free], strict=True))
    polished = minimize(
        loss, best[free], method="Nelder-Mead", bounds=bounds, options={"maxfev": 150}
    )
    return max(peaks.values.max(), -polished.fun)


def check_one(seed, most=20):
    rng = np.random.default_rng(seed)
    kind, model = FAMILIES[seed % len(FAMILIES)]
    studies = random_studies(kind, rng, most)
    p = float(rng.choice([0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03]))
    direction = str(rng.choice(["negative", "positive"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pb.AnalysisWarning)
        fit = pb.fit(studies, p=p, model=model, direction=direction)
    surface = Likelihood(pose(studies, Options(model=model), quiet=True), SIDES[direction])
    cutoff = fit.loglik - chi2.ppf(0.95, 1) / 2
    limits = [x for x in (fit.profile_lower, fit.profile_upper) if np.isfinite(x)]
    return {
        "seed": seed,
        "kind": kind,
        "model": model,
        "studies": len(fit.studies),
        "p": p,
        "beta": fit.beta,
        "flags": " ".join(fit.flags),
        "shortfall": dense_maximum(surface, p) - fit.loglik,
        "limits": len(limits),
        "limit_shortfall": max((dense_maximum(surface, p, x) - cutoff for x in limits), default=0),
    }
