"""Many replicates, on any executor, resumable from their output."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing

from glmm_pb.problem.options import Options
from glmm_pb.simulation.designs import Design, settings_of
from glmm_pb.simulation.replicate import run_replicates
from glmm_pb.simulation.store import Record, journal
from glmm_pb.support.system.files import PathLike
from glmm_pb.support.system.progress import new_bar
from glmm_pb.support.system.workers import finished

# Replicates in one task: about a second's work, which is all that a killed worker loses.
_TASK = 10


def run_cells(
    cells: Sequence[Design],
    replicates: int,
    seed: int,
    selection: str,
    rule: str | None,
    output: PathLike | None,
    workers: AbstractContextManager[Executor],
) -> tuple[Record, ...]:
    """Return every cell's replicates in order, running those that `output` lacks."""
    settings = {
        "designs": [settings_of(cell) for cell in cells],
        "seed": seed,
        "selection": selection,
        "rule": rule,
    }

    with journal(output, settings) as (records, add):
        done = {(record["cell"], record["replicate"]) for record in records}
        tasks = []
        for cell, design in enumerate(cells):
            left = [k for k in range(replicates) if (cell, k) not in done]
            batches = (left[k : k + _TASK] for k in range(0, len(left), _TASK))
            fitted = Options(selection=selection, rule=rule or design.rule)
            tasks += [(design, cell, batch, seed, fitted) for batch in batches]
        # Interleaved cells make the estimate of the time left a good one.
        tasks.sort(key=lambda task: task[2][0])
        total = len(cells) * replicates
        initial = total - sum(len(task[2]) for task in tasks)
        with (
            workers as executor,
            closing(finished(executor, run_replicates, tasks)) as results,
            new_bar("Simulating", " replicates", total=total, initial=initial) as bar,
        ):
            for batch in results:
                add(batch)
                bar.update(len(batch))

    kept: dict[tuple[int, int], Record] = {
        (r["cell"], r["replicate"]): r for r in records if r["replicate"] < replicates
    }
    return tuple(kept[key] for key in sorted(kept))
