"""Time what a user waits for. Each command runs in a fresh process.

python -m benchmarks.waiting [PART ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks.speed import gigabytes, row, trials
from tests.helpers import COMMAND, REFERENCE, run

# The last release in which each helper was compiled into every function above it.
BEFORE = "01778f3"
CATHETERS = "--example", "catheters"


def once(*command, **options):
    """Return a command's seconds and its peak memory."""
    start = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **options) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss


def in_turn(*commands, repeats=5):
    """Return each command's median time. They alternate, so that a busy spell slows all alike."""
    times = [[once(*command)[0] for command in commands] for _ in range(1 + repeats)]
    return [median(x) for x in zip(*times[1:], strict=True)]


def ratio(work, ours, usual, name):
    row(work, f"{ours:.1f}", f"{ours / usual:.2f} times {name}, which takes {usual:.1f}")


def answer(_):
    times = in_turn([*COMMAND, "adjust", *CATHETERS], [sys.executable, "-c", "import pymc"])
    ratio("`glmm-pb adjust`", *times, "`import pymc`")


def first_run(folder):
    run("git", "archive", BEFORE, "-o", folder / "before.tar", "glmm_pb")
    run("tar", "-xf", "before.tar", cwd=folder)
    times = []
    for k, source in enumerate((Path.cwd(), folder)):
        cache = folder / f"cache{k}"
        env = {"NUMBA_CACHE_DIR": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        words = *COMMAND, "sensitivity", *CATHETERS
        times.append(once(*words, cwd=source, env=os.environ | env)[0])
    ratio("the first `sensitivity` after an install", *times, f"that of {BEFORE}")


def moderators(_):
    words = [*COMMAND, "adjust", REFERENCE / "data" / "moderated.csv"]
    times = in_turn([*words, "--moderators", "dose + age"], words, repeats=3)
    ratio("`adjust` with two moderators, 16 studies", *times, "that without")


def report(folder):
    words = [*COMMAND, "report", *CATHETERS, "-o", folder / "a.docx", "--figures", folder / "a"]
    words += [f"--figure-format={x}" for x in ("pdf", "svg", "png")]
    times = in_turn(words, [*COMMAND, "sensitivity", *CATHETERS], repeats=3)
    ratio("the report, with three figure formats", *times, "`glmm-pb sensitivity`")


def growth(folder):
    scaled = [{name: k * x for name, x in trials(20).items()} for k in (1, 100, 10_000)]
    for work, data_sets in (
        ("the report of 20, 200 and 2,000 studies", map(trials, (20, 200, 2000))),
        ("the report with every count times 1, 100 and 10,000", scaled),
    ):
        found = []
        for data in data_sets:
            pd.DataFrame(data).to_csv(folder / "a.csv", index=False)
            found.append(once(*COMMAND, "report", folder / "a.csv", "-o", folder / "a.docx"))
        times, memory = zip(*found, strict=True)
        steps = f"{times[1] / times[0]:.1f} and {times[2] / times[1]:.1f} times the step before"
        row(work, ", ".join(f"{x:.0f}" for x in times), f"{steps}; {gigabytes(max(memory))}")


def main():
    print("| work | seconds | |\n|---|---|---|")
    for part in (answer, first_run, moderators, report, growth):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main()
