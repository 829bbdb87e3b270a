"""`subgroups` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.analyses.bayes.answer import warn_of
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.options import Reading
from glmm_pb.data.read import Source, read_source
from glmm_pb.data.studies import Studies
from glmm_pb.inference.likelihood.coefficients import grouped
from glmm_pb.inference.workflow.sampled import with_adjusted
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.options import GRID, Options
from glmm_pb.problem.pose import grouped_problem, pose
from glmm_pb.problem.records import Coefficient, Grouped
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.moderators import subgroups_summary
from glmm_pb.support.checks import check_switch
from glmm_pb.support.errors import InputError


@dataclass(frozen=True, repr=False, eq=False)
class Subgroups(Shown):
    """Each subgroup's effect at each share published, and the test of their difference."""

    _record: Grouped
    # What gives the adjusted estimates, or None to go without them.
    _sampler: Sampler | None = None

    @cached_property
    def _whole(self) -> Grouped:
        if self._sampler is None:
            return self._record
        whole = with_adjusted(self._record, self._sampler)
        assert whole.answer is not None
        warn_of(whole.answer)
        return whole

    @property
    def adjusted(self) -> pd.DataFrame:
        """A new DataFrame with each subgroup's estimate allowing for bias, made on first use."""
        if self._sampler is None:
            raise InputError("These subgroups were made with adjust=False. Leave that out.")
        numbers = self._whole.adjusted
        both = np.hstack([numbers, self._record.problem.scale.to_natural(numbers)])
        table = pd.DataFrame(
            both, columns=["theta", "lower", "upper", "effect", "effect_lower", "effect_upper"]
        )
        table.insert(0, "subgroup", self._record.problem.moderators.terms)
        return table

    @property
    def test(self) -> pd.DataFrame:
        """A new DataFrame with the likelihood-ratio test of a difference at each p."""
        record = self._record
        problem = record.problem
        return pd.DataFrame(
            {
                "p": problem.grid,
                "chi_squared": record.chi_squared,
                "df": len(problem.moderators) - 1,
                "p_value": record.p_values,
            }
        )

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p and subgroup. It repeats `test` on each."""
        record = self._record
        problem = record.problem
        natural = problem.scale.to_natural
        counts = problem.moderators.matrix.sum(axis=0).tolist()
        tests = self.test.drop(columns="p").to_dict("records")
        empty = [level for level in problem.moderators.unbounded if level.is_empty]
        counts = [*counts, *(level.members.sum() for level in empty)]
        return pd.DataFrame(
            {
                "subgroup": x.term,
                "p": x.p,
                "theta": x.estimate,
                "se_theta": x.se,
                "profile_lower": x.lower,
                "profile_upper": x.upper,
                "effect": natural(x.estimate),
                "effect_lower": natural(x.lower),
                "effect_upper": natural(x.upper),
                "studies": int(count),
                "unpublished": problem.unpublished(x.p),
                "direction": record.direction,
                "tau": tau,
                **test,
                "flags": " ".join(x.flags),
            }
            for effects, tau, test in zip(record.effects, record.taus, tests, strict=True)
            for x, count in zip(
                [*effects, *(Coefficient.unknown(level.name, effects[0].p) for level in empty)],
                counts,
                strict=True,
            )
        )

    def plot(self, *, ax: Any = None, desirable: bool | None = None) -> Any:
        """Draw a forest plot by subgroup, with diamonds at the highest p and allowing for bias.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        desirable : bool
            As for `plot_forest`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        # Matplotlib is slow to import.
        from glmm_pb.show.plots.forest import draw_forest
        from glmm_pb.show.plots.forest_rows import grouped_rows

        return draw_forest(self._record.problem, grouped_rows(self._whole), ax, desirable=desirable)

    def _show(self) -> Summary:
        return subgroups_summary(self._whole)


def subgroups(
    studies: Source,
    *,
    by: str | None = None,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    selection: str = "exact",
    small_sample: bool = False,
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    adjust: bool = True,
    ensemble: Mapping[Any, float] | str | None = None,
    priors: Mapping[str, Any] | str | None = None,
    desirable: bool | None = None,
    seed: int = 0,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.9,
) -> Subgroups:
    """Give each subgroup's effect as fewer studies are assumed published, and test the difference.

    The subgroups share τ and the selection, because a small one cannot estimate its own.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    by : str, optional
        The column that names each study's subgroup. The default is a Cochrane analysis's own
        subgroups, or a column headed "subgroup".
    p, unpublished, model, measure, rule, direction, null, level, selection, small_sample
        As for `sensitivity`.
    exempt, exempt_from, common
        As for `fit`.
    moderators
        Refused, since `by` is the one moderator.
    adjust : bool
        Whether to show each subgroup's averaged estimate. It is sampled when first needed.
    ensemble, priors, desirable, seed, draws, tune, chains, cores, target_accept
        As for `adjust`. The last five matter only if there are so many subgroups that NUTS runs.

    Returns
    -------
    Subgroups

    Raises
    ------
    InputError
        If the column is missing, blank for a study or constant, or there are too few studies.
    """
    options = Options.among(locals())
    sampler = Sampler.among(locals()) if check_switch("adjust", adjust) else None
    if not isinstance(studies, Studies):
        studies = read_source(studies, Reading(by_subgroup=by is None))
    return Subgroups(grouped(grouped_problem(pose(studies, options), by)), sampler)
