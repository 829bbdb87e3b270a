"""The first screen of many real analyses: its time, and any contradiction in it.

python -m tests.benchmarks.real_analyses cochrane_sample.csv [--every 1] [--rule step]

The file has the columns analysis, y1, n1, y0 and n0. Each worker has one thread.
"""

import argparse
import os
import time
import warnings

import pandas as pd

import glmm_pb as pb
from glmm_pb.support.workers import finished, pool
from tests.consistency import contradictions


def warm_up(**options):
    if not os.environ.get("WARMED_UP"):
        os.environ["WARMED_UP"] = "1"
        repr(pb.sensitivity(pb.load_example("catheters"), **options))


def check(name, trials, options):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    warm_up(**options)
    try:
        studies = pb.read_studies(trials[["y1", "n1", "y0", "n0"]])
    except pb.InputError as error:
        return {"analysis": name, "refused": str(error)}
    start = time.perf_counter()
    curve = pb.sensitivity(studies, **options)
    fitted = time.perf_counter()
    curve.adjusted()
    adjusted = time.perf_counter()
    repr(curve)
    end = time.perf_counter()
    times = {"sweep": fitted - start, "answer": adjusted - fitted, "verdict": end - adjusted}
    faults = "; ".join(contradictions(curve))
    return {
        "analysis": name,
        "studies": len(studies),
        **times,
        "all": end - start,
        "faults": faults,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--every", type=int, default=1, help="take only each nth analysis")
    parser.add_argument("--rule", default="probit")
    parser.add_argument("--measure")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--save")
    given = parser.parse_args()
    options = {"rule": given.rule, "measure": given.measure}
    tasks = [(*x, options) for x in pd.read_csv(given.file).groupby("analysis")][:: given.every]
    rows = []
    with pool(workers=given.workers) as workers:
        for row in finished(workers, check, tasks):
            rows.append(row)
            if row.get("faults") or "refused" in row:
                print(row["analysis"], row.get("faults") or row["refused"], flush=True)
    table = pd.DataFrame(rows)
    if given.save:
        table.to_csv(given.save, index=False)
    print(f"{len(table)} analyses, {table['faults'].fillna('').astype(bool).sum()} with a fault")
    print(table[["sweep", "answer", "verdict", "all"]].quantile([0.5, 0.9, 0.99, 1]).round(2))


if __name__ == "__main__":
    main()
