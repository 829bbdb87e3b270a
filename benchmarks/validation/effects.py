"""True effects that are not normal, and rows that are not independent."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import glmm_pb as pb
from benchmarks.validation.real_designs import analyses_in
from benchmarks.validation.reviews import COUNTS, designs
from tests.helpers import markdown

# Nothing was chosen on reviews from this seed.
SEED = 20261225


def not_normal(_, rng):
    count = rng.choice([20, 40, 80])
    theta = rng.choice([0, 0.3, 0.6])
    se = np.pi / np.sqrt(3) * np.sqrt(4 / rng.lognormal(np.log(120), 0.8, count))
    shapes = (
        rng.exponential(size=count) - 1,
        rng.standard_t(3, count) / np.sqrt(3),
        rng.normal(-0.2, 0.5, count) + 4 * (rng.random(count) < 0.05),
    )
    estimate = rng.normal(theta + rng.choice([0.3, 0.6]) * shapes[rng.integers(3)], se)
    return {"odds ratio": np.exp(estimate), "se of log": se}, theta


def _correlated(rng, count, correlation):
    shared, own = rng.standard_normal(), rng.standard_normal(count)
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def _clustered(rng, rows_of):
    """Return 8, 15 or 30 clusters that have a published row. `rows_of` takes true effects."""
    theta = rng.choice([0, 0.3, 0.6])
    tau = rng.choice([0.1, 0.3, 0.5])
    wanted = rng.choice([8, 15, 30])
    extra = rng.choice([0.5, 4])
    alike = rng.choice([0.2, 0.8])
    clusters = []
    while len(clusters) < wanted:
        rows = rows_of(theta + tau * _correlated(rng, 1 + rng.poisson(extra), alike))
        if len(rows):
            clusters.append(rows.assign(site=f"S{len(clusters)}"))
    return pd.concat(clusters, ignore_index=True), theta


def estimates(_, rng, selected=False):
    errors = rng.choice([0, 0.5, 0.8])

    def rows_of(eta):
        se = rng.lognormal(-1.1, 0.45)
        estimate = eta + se * _correlated(rng, len(eta), errors)
        kept = (estimate > 1.96 * se) | (rng.random(len(eta)) < (0.3 if selected else 1))
        return pd.DataFrame({"odds ratio": np.exp(estimate[kept]), "se of log": se})

    return _clustered(rng, rows_of)


def shared_controls(analyses, rng):
    real = zip(*designs(analyses, rng, 30), strict=True)

    def rows_of(eta):
        n1, n0, risk = next(real)
        y1 = rng.binomial(n1, special.expit(special.logit(risk) + eta))
        return pd.DataFrame(dict(zip(COUNTS, (y1, n1, rng.binomial(n0, risk), n0), strict=True)))

    return _clustered(rng, rows_of)


def several_outcomes(analyses, rng):
    real = zip(*designs(analyses, rng, 30), strict=True)
    alike = rng.choice([0, 0.5, 0.8])

    def events(n, logits):
        # A patient has an outcome if a liability, which the outcomes partly share, is low enough.
        shared = np.sqrt(alike) * rng.standard_normal((int(n), 1))
        chance = special.ndtr((special.ndtri(special.expit(logits)) - shared) / np.sqrt(1 - alike))
        return (rng.random(chance.shape) < chance).sum(axis=0)

    def rows_of(eta):
        n1, n0, risk = next(real)
        y1 = events(n1, special.logit(risk) + eta / 2)
        y0 = events(n0, special.logit(risk) - eta / 2)
        return pd.DataFrame(dict(zip(COUNTS, (y1, n1, y0, n0), strict=True)))

    return _clustered(rng, rows_of)


# Each part's recipe, and its number of reviews.
SIMULATED = {
    "not normal": (not_normal, 360),
    "clusters of estimates": (estimates, 300),
    "the same, selected": (partial(estimates, selected=True), 150),
    "shared controls": (shared_controls, 300),
    "several outcomes": (several_outcomes, 300),
}


def outcome(method, result, truth):
    adjusted = isinstance(result, pb.Answer)
    theta, lower, upper = (result.theta, result.lower, result.upper) if adjusted else result.leading
    return {
        "method": method,
        "error": theta - truth if np.isfinite(theta) else np.nan,
        "covered": lower <= truth <= upper,
        "evidence": float(result.bayes_factor > 3) if adjusted else np.nan,
    }


def three_ways(data, truth, **options):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    results = {
        "unadjusted": pb.fit(data, **options),
        '`"normal"`': pb.adjust(data, ensemble="normal", **options),
        "default": pb.adjust(data, **options),
    }
    return [outcome(method, result, truth) for method, result in results.items()]


def simulate(analyses, part, run):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    rng = np.random.default_rng([SEED, list(SIMULATED).index(part), run])
    data, truth = SIMULATED[part][0](analyses, rng)
    if "site" not in data:
        return three_ways(data, truth)
    results = {
        "unadjusted, clusters ignored": pb.fit(data.drop(columns="site")),
        "unadjusted": pb.fit(data, cluster="site"),
        "adjusted": pb.adjust(data, cluster="site"),
    }
    return [outcome(method, result, truth) for method, result in results.items()]


def show(title, results):
    table = pd.DataFrame([row for rows in results for row in rows])
    rows = [
        [name, len(x), *(f"{y:.3f}" for y in numbers)]
        for name, x in table.groupby("method", sort=False)
        for numbers in [
            [
                x["error"].abs().mean(),
                np.sqrt((x["error"] ** 2).mean()),
                x["covered"].mean(),
                x["evidence"].mean(),
            ]
        ]
    ]
    header = [title, "reviews", "error", "RMS error", "coverage", "Bayes factor over 3"]
    print("\n" + markdown(header, rows), flush=True)


def in_words(answer):
    return f"{answer.effect:.2f} ({answer.effect_lower:.2f} to {answer.effect_upper:.2f})"


def real(inputs):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    kvarven = [x for _, x in pd.read_csv(inputs / "kvarven2020.csv").groupby("meta")]
    for options in ({}, {"measure": "SMD"}):
        pairs = [({"yi": x["d"], "sei": x["se"]}, x["replication_d"].iloc[0]) for x in kvarven]
        show(f"Kvarven {options}", [three_ways(*pair, **options) for pair in pairs])
        turner = pd.read_csv(inputs / "turner2008.csv").query("published == 1")
        answer = pb.adjust({"yi": turner["journal_g"], "sei": turner["journal_se"]}, **options)
        print(f"\nTurner {options}: {in_words(answer)}")
    labs = [x for _, x in pd.read_csv(inputs / "many_labs.csv").groupby("analysis")]
    raw = {"SMD": ["m1i", "sd1i", "n1i", "m2i", "sd2i", "n2i"], "OR": ["ai", "n1i", "ci", "n2i"]}
    forms = {
        "from the raw data": lambda x, measure: (x[raw[measure]], measure),
        "from yi and sei": lambda x, measure: (x[["yi", "sei"]], None),
        "from those, with measure": lambda x, measure: (x[["yi", "sei"]], measure),
    }
    for title, form in forms.items():
        given = [form(x, x["measure"].iloc[0]) for x in labs]
        factors = np.array([pb.adjust(data, measure=m).bayes_factor for data, m in given])
        print(f"Many Labs, {title}: a Bayes factor over 3 in {np.sum(factors > 3)} of {len(labs)}")
    for name, trials in pd.read_csv(inputs / "large_trials.csv").groupby("meta"):
        counts = trials[["ai", "n1i", "ci", "n2i"]]
        large = pb.fit(pd.concat([counts[trials["large"] == 1]] * 2), common=True, profile=False)
        small = in_words(pb.adjust(counts[trials["large"] == 0]))
        print(f"{name}: large {large.effect:.2f}; small {small}; all {in_words(pb.adjust(counts))}")


def main(inputs, workers):
    real(inputs)
    analyses = analyses_in(inputs / "cochrane_designs.csv")
    for part, (_, runs) in SIMULATED.items():
        show(part, workers.map(partial(simulate, analyses, part), range(runs), chunksize=20))
