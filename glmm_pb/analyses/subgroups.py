"""`subgroups` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.averaged import estimates_table
from glmm_pb.analyses.fit import Fit
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.options import Reading
from glmm_pb.data.read import Source, read_source
from glmm_pb.inference.draws.sampled import SampledPosterior, sampled_posterior
from glmm_pb.inference.likelihood.coefficients import Coefficient, profiled_terms
from glmm_pb.inference.likelihood.estimates import with_laplace
from glmm_pb.inference.search.maxima import Maximiser, Maximum, improved
from glmm_pb.problem.bias.ensembles import mixture_of
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.levels import stretch
from glmm_pb.problem.moderators import as_contrasts
from glmm_pb.problem.options import GRID, Options
from glmm_pb.problem.pose import Problem, grouped_problem, pose
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.moderators import subgroups_summary
from glmm_pb.studies.studies import Studies
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_switch
from glmm_pb.support.errors import InputError
from glmm_pb.support.progress import progress


@dataclass(frozen=True, repr=False, eq=False)
class Subgroups(Shown):
    """Each subgroup's effect at each share published, and the test of their difference."""

    # These are the package's own, as is any member that docs/api.md does not list.
    problem: Problem
    direction: str
    # For each p of the grid: the subgroups' effects, tau, and the test of their difference.
    effects: Sequence[Sequence[Coefficient]]
    taus: Sequence[float]
    chi_squared: Sequence[float]
    p_values: Sequence[float]
    # For a harm, the same effects under selection that hides it.
    hidden: Sequence[Sequence[Coefficient]]
    # What gives the adjusted estimates, or None to go without them.
    sampler: Sampler | None

    @classmethod
    def of(cls, problem: Problem, sampler: Sampler | None) -> Self:
        """Fit a problem that has a mean for each subgroup, at each p of its grid."""

        def along(direction: str) -> tuple[list[Fit], list[list[Coefficient]], list[Maximum]]:
            maximiser = Maximiser(problem, direction)
            fits = [Fit(**x) for x in with_laplace(maximiser, maximiser.at(problem.grid))]
            return fits, *profiled_terms(fits, problem.null)

        with progress("Fitting the subgroups"):
            pooled = Maximiser(problem.but(grouped_by=None))
            fits, effects, maxima = along(pooled.direction)
            alike = [improved(pooled.surface, x) for x in pooled.at(problem.grid)]
            other_side = problem.hidden_side(pooled.direction)
            hidden = along(other_side)[1] if other_side else []
        deviances = [
            float(2 * np.maximum(apart.loglik - same.loglik, 0.0) / stretch(problem, apart.p))
            for apart, same in zip(maxima, alike, strict=True)
        ]
        p_values = chdtrc(len(problem.moderators) - 1, deviances).tolist()
        taus = [fit.tau for fit in fits]
        return cls(problem, pooled.direction, effects, taus, deviances, p_values, hidden, sampler)

    @cached_property
    def answer(self) -> Answer | None:
        """The adjusted estimate, with a term for each subgroup but one."""
        if self.sampler is None:
            return None
        mixture = mixture_of(self.problem.but(grouped_by=None))
        contrasts = as_contrasts(self.problem.moderators, self.problem.studies)
        mixture = replace(mixture, problem=replace(mixture.problem, moderators=contrasts))
        return Answer.of_draws(sampled_posterior(mixture, self.sampler)).warned()

    @cached_property
    def adjusted_numbers(self) -> Array:
        """Each subgroup's averaged effect and its limits."""
        if self.answer is None:
            raise InputError("These subgroups were made with adjust=False. Leave that out.")
        posterior = self.answer.posterior
        assert isinstance(posterior, SampledPosterior)
        members = self.problem.moderators.matrix.argmax(axis=0)
        rows = self.answer.problem.moderators.matrix[members]
        effects = posterior.draws.theta + rows @ posterior.draws.coefficients.T
        return np.array(list(map(posterior.quantiles, effects)))

    @property
    def adjusted(self) -> pd.DataFrame:
        """A new DataFrame with each subgroup's estimate adjusted for bias, made on first use."""
        names = list(self.problem.moderators.terms)
        return estimates_table(self.problem, self.adjusted_numbers, subgroup=names)

    @property
    def test(self) -> pd.DataFrame:
        """A new DataFrame with the likelihood-ratio test of a difference at each p."""
        problem = self.problem
        return pd.DataFrame(
            {
                "p": problem.grid,
                "chi_squared": self.chi_squared,
                "df": len(problem.moderators) - 1,
                "p_value": self.p_values,
            }
        )

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p and subgroup. It repeats `test` on each."""
        problem = self.problem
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
                "direction": self.direction,
                "tau": tau,
                **test,
                "flags": " ".join(x.flags),
            }
            for effects, tau, test in zip(self.effects, self.taus, tests, strict=True)
            for x, count in zip(
                [*effects, *(Coefficient.unknown(level.name, effects[0].p) for level in empty)],
                counts,
                strict=True,
            )
        )

    def plot(self, *, ax: Any = None, desirable: bool | None = None) -> Any:
        """Draw a forest plot by subgroup, with diamonds at the highest p and adjusted for bias.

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
        from glmm_pb.show.plots.forest import draw_forest, grouped_rows

        return draw_forest(self.problem, grouped_rows(self), ax, desirable=desirable)

    def _show(self) -> Summary:
        return subgroups_summary(self)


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
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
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
    exempt, exempt_from, common, random_effects, cluster, correlation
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
        studies = read_source(
            studies, Reading(by_subgroup=by is None, clustered=cluster is not None)
        )
    return Subgroups.of(grouped_problem(pose(studies, options), by), sampler)
