"""Error against meta-analyses whose unpublished trials are known.

The file has the columns outcome, drug, published, y1, n1, y0 and n0. Each method sees the published
trials and the true p, or the true sizes, and is compared with the fit of all the trials.
"""

import pandas as pd

import glmm_pb as pb
from glmm_pb.support.workers import finished
from tests.helpers import markdown

COUNTS = ["y1", "n1", "y0", "n0"]


def compare(outcome, trials):
    truth = pb.fit(trials[COUNTS], profile=False).theta
    seen, unseen = trials.loc[trials.published == 1, COUNTS], trials[trials.published == 0]
    plain, registry = pb.fit(seen), pb.registry_fit(seen, sizes=unseen.n1 + unseen.n0)
    found = {"no adjustment": (plain.theta, plain.profile_lower, plain.profile_upper)}
    for rule in ("probit", "step", "two_sided"):
        fit = pb.fit(seen, unpublished=len(unseen), rule=rule, bayes=True)
        if rule == "probit":
            found["`probit`: maximum likelihood, Laplace interval"] = (
                fit.theta,
                fit.lower,
                fit.upper,
            )
        found[f"`{rule}`: maximum likelihood"] = fit.theta, fit.profile_lower, fit.profile_upper
        found[f"`{rule}`: posterior median and interval"] = (
            fit.posterior_median,
            fit.posterior_lower,
            fit.posterior_upper,
        )
    found["`registry_fit`"] = registry.theta, registry.profile_lower, registry.profile_upper
    return [
        {
            "method": method,
            "response": outcome == "response",
            "error": abs(theta - truth),
            "inside": lower <= truth <= upper,
        }
        for method, (theta, lower, upper) in found.items()
    ]


def main(inputs, workers):
    table = pd.read_csv(inputs / "cipriani2018_vs_placebo.csv")
    tasks = [
        (outcome, trials)
        for (outcome, drug), trials in table.groupby(["outcome", "drug"])
        if drug != "any" and 4 <= trials.published.sum() < len(trials)
    ]
    table = pd.DataFrame([row for rows in finished(workers, compare, tasks) for row in rows])
    rows = [
        [
            method,
            *(
                f"{x.error.mean(skipna=False):.3f}"
                for x in (part[part.response], part[~part.response], part)
            ),
            part.inside.sum(),
        ]
        for method, part in table.groupby("method", sort=False)
    ]
    responses = sum(outcome == "response" for outcome, _ in tasks)
    header = (
        f"response ({responses})",
        f"dropout ({len(tasks) - responses})",
        "all",
        f"inside the interval, of {len(tasks)}",
    )
    print(markdown(["method", *header], rows))
