"""Many replicates, on any executor, resumable from their output."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import Any

import loky

from glmm_pb.errors import InputError, require_choice
from glmm_pb.files import PathLike
from glmm_pb.options import SELECTIONS, check_whole
from glmm_pb.progress import new_bar
from glmm_pb.simulation.designs import Design
from glmm_pb.simulation.replicate import run_replicates
from glmm_pb.simulation.store import Record, journal
from glmm_pb.simulation.summary import Simulation

# Replicates in one task: about a second's work, which is all that a killed worker loses.
_TASK = 10


def _cells(designs: str | Design | Iterable[str | Design]) -> list[Design]:
    items = designs if isinstance(designs, Iterable) and not isinstance(designs, str) else [designs]
    cells = [c for x in items for c in ([x] if isinstance(x, Design) else Design.experiment(x))]
    if not cells or len(set(cells)) < len(cells):
        raise InputError("The designs are empty or hold a repeat. Give each once.")
    return cells


@contextmanager
def _pool(executor: Executor | None, workers: int | None) -> Iterator[Executor]:
    if executor is not None:
        yield executor
        return
    # Unlike the standard pool, loky needs no __main__ guard, and its idle workers end themselves
    # if the run is killed.
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = loky.ProcessPoolExecutor(workers, timeout=30, env=threads)
    try:
        yield pool
    finally:
        pool.shutdown()


def _results(pool: Executor, tasks: Sequence[tuple[Any, ...]]) -> Any:
    futures = [pool.submit(run_replicates, *task) for task in tasks]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def simulate(
    designs: str | Design | Iterable[str | Design],
    *,
    replicates: int = 1000,
    seed: int = 2024,
    selection: str = "exact",
    output: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Simulation:
    """Measure the bias and coverage of four methods on simulated meta-analyses.

    The methods are "proposed" (the count model at the true p), "nn" (Copas's normal model at the
    true p), "unadjusted" (the count model on the published studies) and "all" (on every study).

    Parameters
    ----------
    designs : str, Design or a list of them
        The cells. A name stands for the twelve cells of `Design.experiment`.
    replicates : int
        The number of meta-analyses in each cell.
    seed : int
        A replicate depends on the seed, its design and its number, and on nothing else.
    selection : {"exact", "approximate"}
        How the proposed method computes P(select | size).
    output : path, optional
        A file that takes each replicate as it finishes. If it exists, the run resumes from it.
    workers : int, optional
        The number of local processes. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Runs the replicates in place of local processes, for instance a Dask client's
        ``get_executor()``. It is left open.

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        If an option cannot be used, or `output` holds another run.
    """
    cells, seed = _cells(designs), check_whole("seed", seed, 0)
    replicates = check_whole("replicates", replicates, 1)
    require_choice("selection", selection, SELECTIONS)
    if workers is not None:
        check_whole("workers", workers, 1)
        if executor is not None:
            raise InputError("workers counts local processes. Give it or an executor, not both.")
    settings = {"designs": [asdict(cell) for cell in cells], "seed": seed, "selection": selection}

    with journal(output, settings) as (records, add):
        done = {(record["cell"], record["replicate"]) for record in records}
        tasks = []
        for cell, design in enumerate(cells):
            left = [k for k in range(replicates) if (cell, k) not in done]
            batches = (left[k : k + _TASK] for k in range(0, len(left), _TASK))
            tasks += [(design, cell, batch, seed, selection) for batch in batches]
        # Interleaved cells make the estimate of the time left a good one.
        tasks.sort(key=lambda task: task[2][0])
        total = len(cells) * replicates
        initial = total - sum(len(task[2]) for task in tasks)
        with (
            _pool(executor, workers) as pool,
            closing(_results(pool, tasks)) as results,
            new_bar("Simulating", " replicates", total=total, initial=initial) as bar,
        ):
            for batch in results:
                add(batch)
                bar.update(len(batch))

    kept: dict[tuple[int, int], Record] = {
        (r["cell"], r["replicate"]): r for r in records if r["replicate"] < replicates
    }
    return Simulation(tuple(cells), seed, tuple(kept[key] for key in sorted(kept)))
