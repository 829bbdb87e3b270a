"""How often the reader warns of a shared control arm, among real analyses.

The file has no labels, so some of these warnings are right: the rate bounds the false alarms.
"""

import warnings

import pandas as pd

import glmm_pb as pb


def warns(trials):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        pb.read_studies(trials[["y1", "n1", "y0", "n0"]])
    return any("may count twice" in str(x.message) for x in raised)


def main(inputs, workers):
    groups = [
        trials for _, trials in pd.read_csv(inputs / "cochrane_sample.csv").groupby("analysis")
    ]
    equal = sum(trials.duplicated(["y0", "n0"]).any() for trials in groups)
    print(f"{len(groups)} analyses, {equal} with equal control arms")
    print(f"{sum(map(warns, groups))} get the warning")
