"""Work spread over processes."""

import sys
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from functools import cache
from typing import Any

import loky

_cores = cache(loky.cpu_count)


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


def surviving(
    work: Callable[..., Any], tasks: Mapping[int, tuple[Any, ...]], workers: int
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's key and result as it ends, or the error if it kills its own process."""
    waiting = dict(tasks)
    # A death breaks the whole pool, so the tasks that may have been running are then tried alone.
    suspects = 0
    while waiting:
        keys = list(waiting)[:1] if suspects else list(waiting)
        try:
            with pool(workers=min(workers, len(keys))) as executor:
                futures = {executor.submit(work, *waiting[key]): key for key in keys}
                try:
                    for future in as_completed(futures):
                        yield futures[future], future.result()
                        del waiting[futures[future]]
                finally:
                    for future in futures:
                        future.cancel()
        except loky.BrokenProcessPool:
            if suspects:
                del waiting[keys[0]]
                yield keys[0], RuntimeError("its process was killed, perhaps for lack of memory")
            else:
                suspects = workers + 1
        suspects = max(suspects - 1, 0)


@contextmanager
def script_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, so that it needs no guard.

    They then behave as a notebook's do. PyMC sends them the whole model.
    """
    script = vars(sys.modules["__main__"])
    known: dict[str, Any] = {
        name: script[name] for name in ("__file__", "__spec__") if name in script
    }
    script.update(dict.fromkeys(known))
    try:
        yield
    finally:
        script.update(known)
