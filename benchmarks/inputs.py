"""Build the validation's inputs from copies of their public sources.

python -m benchmarks.inputs FOLDER --pairwise70 CLONE --cipriani WORKBOOK

CLONE is github.com/mahmood789/Pairwise70 (MIT). WORKBOOK is the open data of Cipriani et al.,
Lancet 2018, from data.mendeley.com/datasets/83rthbp8ys/2 (CC BY 4.0).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

COUNTS = {
    "Experimental.cases": "y1",
    "Experimental.N": "n1",
    "Control.cases": "y0",
    "Control.N": "n0",
}
OUTCOMES = {
    "response": "Responders",
    "dropout": "Dropouts_total",
    "dropout_adverse": "Dropouts_sideeffects",
}
SAMPLED = 1004
RARE = 0.1


def cochrane_analyses(clone):
    """Yield each binary analysis of two or more studies."""
    for path in sorted(Path(clone, "data").glob("CD*.rda")):
        (rows,) = rdata.read_rda(path).values()
        if "Applicability" in rows:
            rows = rows[rows["Applicability"] != "SUBGROUP_ONLY"]
        for (group, number), own in rows.groupby(["Analysis.group", "Analysis.number"]):
            trials = own[list(COUNTS)].rename(columns=COUNTS).dropna().astype(int)
            trials = trials.query("n1 > 0 and n0 > 0 and y1 <= n1 and y0 <= n0")
            # A continuous outcome has no cases at all.
            if len(trials) > 1 and trials[["y1", "y0"]].to_numpy().any():
                yield trials.assign(analysis=f"{path.stem[:8]} {group:.0f}.{number:.0f}")


def with_largest(trials):
    """Return the trials with the largest marked, or None if it is too small to be a target."""
    size = trials["n1"] + trials["n0"]
    k = size.argmax()
    events = (trials["y1"] + trials["y0"]).iloc[k]
    large = size.iloc[k] >= max(400, 2 * size.median()) and min(events, size.iloc[k] - events) >= 40
    return (
        trials.assign(largest=1 * (np.arange(len(size)) == k)) if large and len(size) > 5 else None
    )


def from_cochrane(clone):
    analyses = list(cochrane_analyses(clone))
    designs = [
        x
        for x in analyses
        if len(x) >= 10 and (x["y1"] + x["y0"]).sum() < RARE * (x["n1"] + x["n0"]).sum()
    ]
    order = np.random.default_rng(0).permutation(len(analyses))[:SAMPLED]
    return {
        "cochrane_designs": pd.concat(designs),
        "cochrane_sample": pd.concat(analyses[k] for k in sorted(order)),
        "largest_trials": pd.concat(map(with_largest, analyses)),
    }


def from_cipriani(workbook):
    arms = pd.read_excel(workbook, skiprows=2, na_values="*")
    drug = arms["Drug"].str.lower().str.extract("([a-z]+)")[0]
    # A trial found only in a company's or a regulator's report has no year.
    dated = pd.to_numeric(arms["Year_Published"], errors="coerce").notna()
    arms = arms.assign(drug=drug, study=arms["StudyID"], published=1 * dated)
    found = []
    for outcome, column in OUTCOMES.items():
        known = arms.dropna(subset=[column, "No_randomised"])
        # Dose arms are summed.
        sums = known.groupby(["study", "published", "drug"])[[column, "No_randomised"]].sum()
        sums = sums.round().astype(int).set_axis(["y", "n"], axis=1).reset_index()
        placebo = sums["drug"] == "placebo"
        pairs = sums[~placebo].merge(
            sums.loc[placebo, ["study", "y", "n"]], on="study", suffixes=("1", "0")
        )
        found.append(pairs.assign(outcome=outcome))
    return {"cipriani2018_vs_placebo": pd.concat(found)}


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairwise70")
    parser.add_argument("--cipriani")
    given = parser.parse_args(words)
    tables = from_cochrane(given.pairwise70) if given.pairwise70 else {}
    tables |= from_cipriani(given.cipriani) if given.cipriani else {}
    given.folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(given.folder / f"{name}.csv", index=False)
        print(f"{name}.csv: {len(table):,} rows")


if __name__ == "__main__":
    main()
