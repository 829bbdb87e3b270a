"""The averaged answer against the unadjusted fit and trim and fill, where the truth is known.

python -m tests.benchmarks.averaged FOLDER [simulated large-effect largest known]

The folder holds cochrane_designs.csv, largest_trials.csv, cipriani2018_vs_placebo.csv and
unpublished_trials.csv. docs/validation.md gives the recipes.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import glmm_pb as pb
from glmm_pb.problem.families import empirical
from glmm_pb.support.workers import pool
from tests.benchmarks.real_designs import TRUE_RULES, analyses_in, draw
from tests.helpers import markdown

COUNTS = ["y1", "n1", "y0", "n0"]


def methods(data, truth, unpublished=None, **facts):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    studies = pb.read_studies(data)
    fit = pb.fit(studies)
    results = {"trim and fill": pb.trim_and_fill(studies)}
    results["averaged"] = answer = pb.adjust(studies, unpublished=unpublished or 0)
    results["averaged, Cochrane priors"] = pb.adjust(studies, p=1, priors="cochrane")
    if unpublished:
        results["averaged, told the true p"] = answer.table.iloc[0]
    found = {"unadjusted": (fit.theta, fit.profile_lower, fit.profile_upper)}
    found |= {name: (x.theta, x.lower, x.upper) for name, x in results.items()}
    return [
        {
            "method": name,
            "error": abs(theta - truth),
            "covered": lower <= truth <= upper,
            "found": not lower <= 0 <= upper,
            "truth": truth,
            **facts,
        }
        for name, (theta, lower, upper) in found.items()
    ]


def simulate(analyses, run, theta):
    rng = np.random.default_rng([2026, theta is None, run])
    rule = "none" if rng.random() < 0.3 else rng.choice(TRUE_RULES)
    theta = rng.choice([0, -0.25, -0.5, -1]) if theta is None else theta
    tau = rng.choice([0.05, 0.2, 0.4, 0.7])
    cell = rule, rng.choice([5, 10, 20, 40]), theta, tau, rng.choice([0.4, 0.6, 0.8])
    return methods(draw(analyses, cell, rng, least=0.05), theta, rule=rule)


def predict(trials):
    largest = trials.loc[trials["largest"] == 1, COUNTS]
    truth = empirical(pb.read_studies(pd.concat([largest] * 2)))[0][0]
    return methods(trials.loc[trials["largest"] == 0, COUNTS], truth)


def recover(trials):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    seen = trials.loc[trials["published"] == 1, COUNTS]
    return methods(seen, pb.fit(trials[COUNTS], profile=False).theta, len(trials) - len(seen))


def show(title, results):
    table = pd.DataFrame([row for rows in results for row in rows])
    rows = []
    for name, x in table.groupby("method", sort=False):
        finite = np.isfinite(x["error"])
        row = {"method": name, "mean absolute error": x["error"][finite].mean()}
        if "rule" in x:
            row["coverage"] = x["covered"].mean()
            row["coverage, worst rule"] = x.groupby("rule")["covered"].mean().min()
            row["false findings"] = x["found"][(x["truth"] == 0) & (x["rule"] != "none")].mean()
            row["true effects found"] = x["found"][x["truth"] != 0].mean()
        rows.append(row | {"no finite estimate": str((~finite).sum())})
    cells = [[x if isinstance(x, str) else f"{x:.3f}" for x in row.values()] for row in rows]
    print(f"\n{title}: {len(x)}\n\n{markdown(list(rows[0]), cells)}", flush=True)
    if "rule" in table:
        print(table[table["method"] == "averaged"].groupby("rule")["covered"].mean().round(3))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "parts", nargs="*", default=["simulated", "large-effect", "largest", "known"]
    )
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()

    def groups(name, *keys):
        return [rows for _, rows in pd.read_csv(given.folder / name).groupby(list(keys))]

    with pool(workers=given.workers) as workers:
        analyses = analyses_in(given.folder / "cochrane_designs.csv")
        for part, runs, theta in (("simulated", 1400, None), ("large-effect", 400, -2.0)):
            if part in given.parts:
                jobs = [analyses] * runs, range(runs), [theta] * runs
                show(part, workers.map(simulate, *jobs, chunksize=20))
        if "largest" in given.parts:
            show("largest", workers.map(predict, groups("largest_trials.csv", "analysis")))
        if "known" in given.parts:
            drugs = groups("cipriani2018_vs_placebo.csv", "outcome", "drug")
            drugs = [x for x in drugs if x["drug"].iloc[0] != "any"]
            drugs = [x for x in drugs if 4 <= x["published"].sum() < len(x)]
            show("antidepressants", workers.map(recover, drugs))
            show("other known", workers.map(recover, groups("unpublished_trials.csv", "analysis")))


if __name__ == "__main__":
    main()
