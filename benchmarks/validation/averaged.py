"""The adjusted estimate against the unadjusted fit, where the truth is known."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import glmm_pb as pb
from benchmarks.validation import reviews
from benchmarks.validation.real_designs import analyses_in
from benchmarks.validation.reviews import COUNTS
from glmm_pb.inference.average.grid import chance_below, quantiles
from glmm_pb.problem.bias.ensembles import DEFAULT, NORMAL, STEPS
from glmm_pb.problem.families import empirical
from tests.helpers import markdown

# No design or weight was chosen on reviews from this seed.
SEED = 20261224
# Each part's recipe, and its number of reviews.
SIMULATED = {
    "selection unknown": (reviews.unknown_selection, 1400),
    "θ = −2": (reviews.large_effect, 400),
    "Stanley's design": (reviews.stanley, 420),
    "small-study effects": (reviews.small_studies, 300),
    **{
        f"{name}, {'with' if biased else 'no'} bias": (
            partial(reviews.other_measure, measure=name, biased=biased),
            300,
        )
        for name in reviews.MEASURES
        for biased in (False, True)
    },
}


def reweighed(answer, ensemble):
    """Return the estimate and the two-sided chance of the null's other side under some weights.

    The ensemble's ways must be among the default's, so that no integral changes.
    """
    pieces = [
        replace(x, log_mass=x.log_mass + np.log(ensemble.ways[way] / DEFAULT.ways[way]))
        for x in answer.posterior.pieces
        if (way := x.component.way) in ensemble.ways
    ]
    below = chance_below(pieces, answer.problem.null)
    return *quantiles(pieces, answer.level), 2 * min(below, 1 - below)


def methods(data, truth, facts, **others):
    """Return a row for each method. `others` gives further options of `adjust` to try."""
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    options = facts.pop("options", {})
    null = options.get("null", 0)
    studies = pb.read_studies(data)
    fit = pb.fit(studies, **options)
    answer = pb.adjust(studies, **options)
    found = {"unadjusted": (*fit.leading, fit.p_value)}
    found |= {x.name: reweighed(answer, x) for x in (DEFAULT, NORMAL, STEPS)}
    found |= {k: (*pb.adjust(studies, **x).headline.numbers, np.nan) for k, x in others.items()}
    return [
        {
            "method": name,
            "error": abs(theta - truth),
            "covered": lower <= truth <= upper,
            "found": not lower <= null <= upper,
            "null": truth == null,
            "tail": tail,
            "flagged": bool(answer.flags),
            **facts,
        }
        for name, (theta, lower, upper, tail) in found.items()
    ]


def simulate(analyses, part, run):
    number = list(SIMULATED).index(part)
    return methods(*SIMULATED[part][0](analyses, np.random.default_rng([SEED, number, run])))


def with_no_effect(analyses, run):
    rng = np.random.default_rng([SEED + 1, run])
    return methods(*reviews.unknown_selection(analyses, rng, 0.0))


def show_power(results, others):
    """Print each method's power at the threshold that gives 5% false findings on other reviews."""
    table, nulls = (pd.DataFrame([row for rows in x for row in rows]) for x in (results, others))
    thresholds = nulls[nulls["rule"] != "none"].groupby("method")["tail"].quantile(0.05)
    for name, x in table.groupby("method", sort=False):
        found = x["tail"] < thresholds[name]
        false = found[x["null"] & (x["rule"] != "none")].mean()
        true = found[~x["null"]].mean()
        print(f"{name}: at {thresholds[name]:.2g}, {false:.3f} false and {true:.3f} true findings")


def predict(trials):
    largest = trials.loc[trials["largest"] == 1, COUNTS]
    truth = empirical(pb.read_studies(pd.concat([largest] * 2)))[0][0]
    rest = trials.loc[trials["largest"] == 0, COUNTS]
    return methods(rest, truth, {}, selection={"ensemble": "selection"})


def recover(trials):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    seen = trials.loc[trials["published"] == 1, COUNTS]
    others = {"selection": {"ensemble": "selection"}}
    if "outcome" in trials:
        others["told whether events are good"] = {
            "desirable": trials["outcome"].iloc[0] == "response"
        }
    return methods(seen, pb.fit(trials[COUNTS], profile=False).theta, {}, **others)


def show(title, results):
    table = pd.DataFrame([row for rows in results for row in rows])
    rows = []
    for name, x in table.groupby("method", sort=False):
        errors = x["error"][np.isfinite(x["error"])]
        row = {"method": name, "error": errors.mean(), "RMS error": np.sqrt(np.mean(errors**2))}
        if "rule" in x:
            row["coverage"] = x["covered"].mean()
            row["worst rule"] = x.groupby("rule")["covered"].mean().min()
            row["false findings"] = x["found"][x["null"] & (x["rule"] != "none")].mean()
            row["true effects found"] = x["found"][~x["null"]].mean()
        rows.append(row | {"no finite estimate": str(len(x) - len(errors))})
    cells = [[x if isinstance(x, str) else f"{x:.3f}" for x in row.values()] for row in rows]
    print(f"\n{title}: {len(x)} reviews, {x['flagged'].sum()} flagged\n", flush=True)
    print(markdown(list(rows[0]), cells), flush=True)


def main(inputs, workers):
    def groups(name, *keys):
        return [rows for _, rows in pd.read_csv(inputs / name).groupby(list(keys))]

    show("the largest trial", workers.map(predict, groups("largest_trials.csv", "analysis")))
    drugs = groups("cipriani2018_vs_placebo.csv", "outcome", "drug")
    drugs = [x for x in drugs if x["drug"].iloc[0] != "any" and 4 <= x["published"].sum() < len(x)]
    found = list(workers.map(recover, drugs))
    show("antidepressants", found)
    for outcome in sorted({x["outcome"].iloc[0] for x in drugs}):
        own = [
            rows for rows, x in zip(found, drugs, strict=True) if x["outcome"].iloc[0] == outcome
        ]
        show(f"antidepressants, {outcome}", own)
    if (inputs / "unpublished_trials.csv").exists():
        show("other known", workers.map(recover, groups("unpublished_trials.csv", "analysis")))
    analyses = analyses_in(inputs / "cochrane_designs.csv")
    for part, (_, runs) in SIMULATED.items():
        results = list(workers.map(partial(simulate, analyses, part), range(runs), chunksize=20))
        show(part, results)
        if part == "selection unknown":
            show_power(results, workers.map(partial(with_no_effect, analyses), range(400)))
