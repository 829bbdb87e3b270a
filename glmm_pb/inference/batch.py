"""Many verdicts, on several cores once that is worth the wait for them to start."""

import time
from collections.abc import Sequence
from contextlib import closing

import loky
import numpy as np

from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.verdict import judge
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Finding
from glmm_pb.support.progress import new_bar, quietly
from glmm_pb.support.workers import finished, pool

# Seconds of work left for which new processes pay for their imports.
_WORTH_A_POOL = 12.0


def _judge(k: int, problem: Problem, threshold: float | None) -> tuple[int, Finding | Exception]:
    try:
        return k, judge(estimate(problem), threshold)
    except (ArithmeticError, ValueError) as error:
        # Handed back, so that one analysis cannot lose the rest.
        return k, error


def judge_all(
    jobs: Sequence[tuple[Problem, float | None]], workers: int | None, unit: str
) -> list[Finding | Exception]:
    """Return the finding of each problem and threshold in order, or the error that it raised."""
    tasks = [(k, *job) for k, job in enumerate(jobs)]
    found = {}
    with new_bar("Fitting", unit, total=len(tasks)) as bar, quietly():
        times: list[float] = []
        while tasks and (workers in (None, 1) or len(tasks) == 1):
            # The first also compiles the model, so it says nothing of the rest.
            if (
                workers is None
                and len(times) > 2
                and np.mean(times[1:]) * len(tasks) > _WORTH_A_POOL
                and loky.cpu_count() > 1
            ):
                break
            start = time.perf_counter()
            k, finding = _judge(*tasks.pop(0))
            found[k] = finding
            times.append(time.perf_counter() - start)
            bar.update()
        if tasks:
            with (
                pool(workers=min(workers or loky.cpu_count(), len(tasks))) as executor,
                closing(finished(executor, _judge, tasks)) as results,
            ):
                for k, finding in results:
                    found[k] = finding
                    bar.update()
    return [found[k] for k in range(len(jobs))]
