"""Work spread over processes."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from typing import Any

import loky


@contextmanager
def pool(executor: Executor | None = None, workers: int | None = None) -> Iterator[Executor]:
    """Yield the executor, which is left open, or else local processes of one thread each."""
    if executor is not None:
        yield executor
        return
    # Unlike the standard pool, loky needs no __main__ guard, and its idle workers end themselves
    # if the run is killed.
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    local = loky.ProcessPoolExecutor(workers, timeout=30, env=threads)
    try:
        yield local
    finally:
        local.shutdown()


def finished(executor: Executor, work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Any:
    """Yield each task's result as it ends. Closing the generator cancels the rest."""
    futures = [executor.submit(work, *task) for task in tasks]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def context_for_chains() -> Any:
    """Return how to start PyMC's processes, or None to leave that to PyMC.

    Python's own spawn runs a script again in each worker unless it has a __main__ guard. loky's
    does not.
    """
    method = (
        multiprocessing.get_start_method(allow_none=True)
        or multiprocessing.get_all_start_methods()[0]
    )
    return None if method == "fork" else loky.backend.get_context("loky")
