"""`classical`."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import Studies, scale_of
from glmm_pb.inference.companions.classical import Pooled, pooled
from glmm_pb.problem.families import as_measure
from glmm_pb.problem.options import check_level
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.classical import classical_table, conventions
from glmm_pb.show.text.published import outcome_line, read_as
from glmm_pb.support.errors import InputError


@dataclass(frozen=True, repr=False, eq=False)
class Classical(Shown):
    """The usual pooled estimates, which make no allowance for bias.

    Attributes
    ----------
    studies : Studies
        The studies that were pooled.
    level : float
        The intervals' confidence level.
    """

    studies: Studies
    level: float
    _rows: Sequence[Pooled]
    _difference: bool

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each method. `tau` is NaN for a common effect."""
        table = pd.DataFrame(self._rows)
        numbers = table[["theta", "lower", "upper"]].to_numpy()
        natural = numbers if self._difference else scale_of(self.studies).to_natural(numbers)
        for k, name in enumerate(("effect", "effect_lower", "effect_upper")):
            table.insert(4 + k, name, natural[:, k])
        return table

    def _show(self) -> Summary:
        table = classical_table(self.studies, self._rows, self.level, difference=self._difference)
        lines = conventions(self.studies, difference=self._difference)
        return Summary([outcome_line(self.studies), table, lines + read_as(self.studies)])


def classical(studies: Source, *, measure: str | None = None, level: float = 0.95) -> Classical:
    """Pool by Mantel–Haenszel, Peto, DerSimonian–Laird and REML, as metafor does.

    Trials that tell nothing of a ratio are dropped from it. The two random-effects methods add 0.5
    to each cell of a table with a zero. Peto's is for odds ratios, and Mantel and Haenszel's for
    counts in two arms.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    measure : {"OR", "RR", "RD", "MD", "SMD"}, optional
        As for `fit`, or the risk difference.
    level : float
        The confidence level of the intervals, which are Wald's.

    Returns
    -------
    Classical
        Its `table` has the methods "mantel_haenszel", "peto", "dl" and "reml". If a table has a
        zero cell it ends with "mantel_haenszel_revman", which adds 0.5 there as RevMan does.

    Raises
    ------
    InputError
        If the data cannot be used, or do not have that measure.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> pb.classical(pb.load_example("catheters")).table["effect"].round(2).tolist()
    [0.3, 0.33, 0.38, 0.38, 0.32]
    """
    level = check_level(level)
    studies = read_studies(studies)
    difference = measure == "RD"
    if difference and not scale_of(studies).is_table:
        raise InputError("A risk difference needs events and totals in two arms. Leave it out.")
    studies = studies if difference else as_measure(studies, measure)
    return Classical(studies, level, pooled(studies, level, difference=difference), difference)
