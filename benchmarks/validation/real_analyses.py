"""The output for many real analyses: its time, and any contradiction in it.

The file has the columns analysis, y1, n1, y0 and n0. Each worker has one thread.
"""

import os
import time
import warnings

import pandas as pd

import glmm_pb as pb
from glmm_pb.support.workers import finished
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
    asked = time.perf_counter()
    repr(pb.adjust(studies, **options))
    start = time.perf_counter()
    curve = pb.sensitivity(studies, **options)
    fitted = time.perf_counter()
    curve.adjusted()
    adjusted = time.perf_counter()
    repr(curve)
    end = time.perf_counter()
    times = {
        "first": start - asked,
        "sweep": fitted - start,
        "answer": adjusted - fitted,
        "verdict": end - adjusted,
    }
    faults = "; ".join(contradictions(curve))
    return {
        "analysis": name,
        "studies": len(studies),
        **times,
        "all": end - start,
        "faults": faults,
    }


def main(inputs, workers):
    analyses = list(pd.read_csv(inputs / "cochrane_sample.csv").groupby("analysis"))
    for measure in ("OR", "RR"):
        rows = []
        for row in finished(workers, check, [(*x, {"measure": measure}) for x in analyses]):
            rows.append(row)
            if row.get("faults") or "refused" in row:
                print(row["analysis"], row.get("faults") or row["refused"], flush=True)
        table = pd.DataFrame(rows)
        faulty = table["faults"].fillna("").astype(bool).sum()
        print(f"{measure}: {len(table)} analyses, {faulty} with a fault")
        print(
            table[["first", "sweep", "answer", "verdict", "all"]]
            .quantile([0.5, 0.9, 0.99, 1])
            .round(2),
            flush=True,
        )
