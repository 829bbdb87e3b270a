"""Many verdicts, on several cores once that is worth the wait for them to start."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import loky
import numpy as np

from glmm_pb.analyses.curve import Curve
from glmm_pb.problem.pose import Problem
from glmm_pb.support.system.progress import new_bar, quietly
from glmm_pb.support.system.workers import surviving

# Seconds of work left for which new processes pay for their imports.
_WORTH_A_POOL = 12.0


def _judge(problem: Problem, threshold: float | None, averaged: bool) -> Curve | Exception:
    try:
        return replace(Curve.of(problem), asked=threshold, in_full=averaged).settled()
    except (ArithmeticError, ValueError, MemoryError) as error:
        # Handed back, so that one analysis cannot lose the rest.
        return error


def judge_all(
    jobs: Sequence[tuple[Problem, float | None]],
    workers: int | None,
    unit: str,
    *,
    averaged: bool = False,
) -> list[Curve | Exception]:
    """Return the finding of each problem and threshold in order, or the error that it met."""
    tasks = {k: (*job, averaged) for k, job in enumerate(jobs)}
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
            found[len(times)] = _judge(*tasks.pop(len(times)))
            times.append(time.perf_counter() - start)
            bar.update()
        with closing(surviving(_judge, tasks, workers or loky.cpu_count())) as results:
            for k, curve in results:
                found[k] = curve
                bar.update()
    return [found[k] for k in range(len(jobs))]
