"""From replicates to a table of bias and coverage."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmm_pb.problem.levels import quantile
from glmm_pb.simulation.designs import Design
from glmm_pb.simulation.store import ESTIMATES, Record

LEVEL = 0.95
_COUNTED = ("beta_on_bound", "beta_at_zero", "tau_at_zero", "not_converged")


def _moments(prefix: str, values: pd.Series) -> Record:
    """Return the mean and sd of the finite values, each with its Monte Carlo error."""
    x = values[np.isfinite(values)]
    n = max(len(x), 1)
    sd = x.std()
    # The fourth moment, since these estimates are far from normal.
    sd_error = ((x - x.mean()) ** 2).std() / (2 * sd * np.sqrt(n)) if sd > 0 else np.nan
    numbers = {"mean": x.mean(), "mean_mcse": sd / np.sqrt(n), "sd": sd, "sd_mcse": sd_error}
    return {prefix + name: number for name, number in numbers.items()}


def _share(name: str, covered: pd.Series) -> Record:
    share = covered.mean()
    return {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / len(covered))}


def _summarise(design: Design, rows: pd.DataFrame) -> Record:
    # A comparison with NaN is false, so a missing interval counts as a miss.
    covered = (rows["lower"] <= design.theta) & (design.theta <= rows["upper"])
    tau_covered = (rows["tau_lower"] <= design.tau) & (design.tau <= rows["tau_upper"])
    return {
        "replicates": len(rows),
        **_moments("", rows["theta"]),
        **_share("coverage", covered),
        **_share("profile_coverage", rows["deviance"] <= quantile(LEVEL) ** 2),
        **_moments("tau_", rows["tau"]),
        **_share("tau_coverage", tau_covered),
        "flagged": int((rows["flags"] != "").sum()),
        **{flag: int(rows["flags"].str.contains(flag).sum()) for flag in _COUNTED},
        "no_interval": int(rows["lower"].isna().sum()),
        "no_estimate": int((~np.isfinite(rows["theta"])).sum()),
        "failed": int((rows["failure"] != "").sum()),
        "published": rows["published"].mean(),
        **{
            f"event_rate_{part}": rows.filter(like=f"rate_{part}").mean().min()
            for part in ("all", "published")
        },
    }


def replicate_table(records: Sequence[Record]) -> pd.DataFrame:
    """Return a row for each cell, replicate and method."""
    rows = []
    for record in records:
        shared = {name: record[name] for name in ("cell", "replicate", "published")}
        rates = {
            f"rate_{part}_{arm}": np.nan if rate is None else rate
            for part, arms in record["event_rates"].items()
            for arm, rate in zip("10", arms, strict=False)
        }
        for method, fit in record["fits"].items():
            numbers = {name: fit.get(name) for name in (*ESTIMATES, "deviance")}
            numbers = {name: float("nan" if x is None else x) for name, x in numbers.items()}
            words = {name: fit.get(name, "") for name in ("flags", "failure")}
            rows.append({**shared, "method": method, **numbers, **words, **rates})
    return pd.DataFrame(rows)


def cell_table(
    designs: Sequence[Design], replicates: pd.DataFrame, rule: str | None
) -> pd.DataFrame:
    """Return a row for each cell and method."""
    table = []
    for (cell, method), rows in replicates.groupby(["cell", "method"], sort=False):
        design = designs[cell]
        place = {"cell": cell, "experiment": design.name, "model": design.model}
        truth = {name: getattr(design, name) for name in ("theta", "tau", "studies", "p", "beta")}
        rules = {"rule": design.rule, "fitted_rule": rule or design.rule}
        table.append({**place, **truth, "method": method, **_summarise(design, rows), **rules})
    return pd.DataFrame(table)
