"""`simulate` and its result."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.problem.options import Options
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import simulation_summary
from glmm_pb.simulation.designs import Design
from glmm_pb.simulation.run import Record, cell_table, replicate_table, run_cells
from glmm_pb.support.checks import check_whole, check_workers
from glmm_pb.support.errors import InputError
from glmm_pb.support.files import PathLike
from glmm_pb.support.workers import pool


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Shown):
    """The results of `simulate`.

    Attributes
    ----------
    designs : tuple of Design
        The cells. The column `cell` of both tables is a position in this tuple.
    seed : int
        Gives these numbers again.
    """

    designs: Sequence[Design]
    seed: int
    _records: Sequence[Record]
    _rule: str | None = None

    @property
    def replicates(self) -> pd.DataFrame:
        """A new DataFrame with a row for each cell, replicate and method."""
        return replicate_table(self._records)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each cell and method; see docs/simulation.md."""
        return cell_table(self.designs, self.replicates, self._rule)

    def _show(self) -> Summary:
        return simulation_summary(self.table, self.seed)


def _cells(designs: str | Design | Iterable[str | Design]) -> list[Design]:
    items = designs if isinstance(designs, Iterable) and not isinstance(designs, str) else [designs]
    cells = [c for x in items for c in ([x] if isinstance(x, Design) else Design.experiment(x))]
    if not cells or len(set(cells)) < len(cells):
        raise InputError("The designs are empty or hold a repeat. Give each once.")
    return cells


def simulate(
    designs: str | Design | Iterable[str | Design],
    *,
    replicates: int = 1000,
    seed: int = 2024,
    selection: str = "exact",
    rule: str | None = None,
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
    rule : {"probit", "step", "two_sided"}, optional
        The rule that the fits assume. The default is each design's true one.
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
    cells = _cells(designs)
    seed = check_whole("seed", seed, 0)
    replicates = check_whole("replicates", replicates, 1)
    Options(selection=selection, rule="probit" if rule is None else rule)
    if check_workers(workers) and executor is not None:
        raise InputError("workers counts local processes. Give it or an executor, not both.")
    records = run_cells(cells, replicates, seed, selection, rule, output, pool(executor, workers))
    return Simulation(tuple(cells), seed, records, rule)
