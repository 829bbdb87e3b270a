"""Time the likelihood fits against their targets, and against metafor if R has it.

python -m tests.benchmarks.speed
"""

import platform
import shutil
import sys
import time
from functools import partial
from importlib.resources import files
from statistics import median

import numpy as np
import pymc as pm

import glmm_pb as pb
from tests.helpers import COMMAND, run

METAFOR = """
suppressMessages(library(metafor)); d <- read.csv(commandArgs(TRUE)[1]);
run <- function(model) system.time(suppressWarnings(suppressMessages(
  rma.glmm(measure="OR", ai=y1, n1i=n1, ci=y0, n2i=n0, data=d, model=model))))[["elapsed"]];
invisible(run("CM.AL")); cat(run("CM.EL"), median(replicate(11, run("CM.AL"))))
"""
LARGE = """
import resource, time, glmm_pb as pb
from tests.benchmarks.speed import trials
pb.fit(trials(20), p=0.5, profile=False)
studies = trials(20)
studies.update({k: [*studies[k][:-1], v] for k, v in
                {"y1": 80_000, "n1": 2_000_000, "y0": 90_000, "n0": 2_000_000}.items()})
start = time.perf_counter()
pb.sensitivity(studies, profile=False)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
sweep = partial(pb.sensitivity, profile=False)


def seconds(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def trials(count, scale=1):
    """Two-arm trials of about ten events each, times the scale."""
    rng = np.random.default_rng(0)
    n1, n0 = scale * rng.integers(50, 300, (2, count))
    y1 = rng.binomial(n1, 0.04 * np.exp(rng.normal(-0.5, 0.3, count)))
    return {"y1": y1, "n1": n1, "y0": rng.binomial(n0, 0.04), "n0": n0}


def metafor_times():
    if not shutil.which("Rscript"):
        return None
    if run("Rscript", "-e", 'cat(requireNamespace("metafor", quietly=TRUE))') != "TRUE":
        return None
    data = files("glmm_pb.data") / "example_files" / "catheters.csv"
    return [
        float(x)
        for x in run("Rscript", "-e", METAFOR.replace("\n", " ").strip(), str(data)).split()
    ]


def row(work, measured, target, met):
    verdict = "not compared" if met is None else "met" if met else "**missed**"
    print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)


def against(work, ours, theirs, name, factor):
    target = f"{factor} times faster than {name}"
    if theirs is None:
        row(work, f"{ours:.3f} s", target, None)
    else:
        measured = f"{ours:.3f} s against {theirs:.3f} s: {theirs / ours:.1f} times"
        row(work, measured, target, theirs / ours >= factor)


def within(work, measured, limit):
    row(work, f"{measured:.2f} s", f"{limit} s", measured <= limit)


def growth(work, data_sets, limit):
    times = [seconds(partial(sweep, data), 3 if k == 0 else 1) for k, data in enumerate(data_sets)]
    worst = max(np.divide(times[1:], times[:-1]))
    measured = f"{', '.join(f'{t:.2f}' for t in times)} s: up to {worst:.1f} times"
    row(work, measured, f"{limit} times a step", worst <= limit)


def main():
    print(f"Python {platform.python_version()}, PyMC {pm.__version__}\n")
    print("| work | measured | target | |\n|---|---|---|---|")
    catheters = pb.load_example("catheters")
    for model in ("hn", "nn"):
        pb.sensitivity(catheters, model=model)
    exact, approximate = metafor_times() or (None, None)
    against("`catheters`, `hn`, sweep", seconds(partial(sweep, catheters)), exact, "CM.EL", 50)
    fresh = iter(catheters.table.assign(n1=catheters["n1"] + k) for k in range(1, 99))
    one = seconds(lambda: pb.fit(next(fresh), model="bn", profile=False), 21)
    against("`catheters`, `bn`, p = 1, a new DataFrame", one, approximate, "CM.AL", 5)
    table = seconds(lambda: [sweep(catheters, model=model) for model in ("hn", "bn", "nn")])
    within("the paper's table, 30 fits", table, 0.45)
    within(
        "`catheters`, sweep with profile intervals", seconds(lambda: pb.sensitivity(catheters)), 2
    )
    for name in ("magnesium", "duchenne"):
        within(f"`{name}`, sweep", seconds(partial(sweep, pb.load_example(name)), 3), 5)

    taken, memory = map(float, run(sys.executable, "-c", LARGE).split())
    memory /= 1e9 if sys.platform == "darwin" else 1e6
    measured = f"{taken:.1f} s, {memory:.2f} GB"
    row("20 studies, one of 170,000 events", measured, "30 s, 1 GB", taken <= 30 and memory <= 1)
    growth("20, 200 and 2,000 studies; sweep", [trials(count) for count in (20, 200, 2000)], 12)
    scaled = [{name: 10**k * x for name, x in trials(20).items()} for k in range(5)]
    growth("every count times 1, 10, …, 10,000, from about 10 events a study; sweep", scaled, 4)
    drawn = [trials(20, 10**k) for k in range(5)]
    growth("the same sizes, with events drawn afresh; sweep", drawn, 4)

    base = seconds(partial(run, sys.executable, "-c", "import pymc"))
    whole = seconds(partial(run, *COMMAND, "sensitivity", "--example", "catheters", "--no-profile"))
    measured = f"{whole:.1f} s; `import pymc` takes {base:.1f} s"
    row("the whole command, `--no-profile`", measured, "the import plus 2 s", whole <= base + 2)


if __name__ == "__main__":
    main()
