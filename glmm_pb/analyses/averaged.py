"""The parts of an `Answer`: any averaged estimate, that for unreported trials, and a check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.inference.average.posterior import Credible, GridPosterior
from glmm_pb.inference.draws.files import require_whole
from glmm_pb.inference.draws.sampled import SampledPosterior
from glmm_pb.inference.draws.summaries import Checked
from glmm_pb.problem.bias.ensembles import Mixture, Withholding
from glmm_pb.problem.bias.ways import NoBias, Way
from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.answer import unreported_summary
from glmm_pb.show.text.details.checks import check_summary
from glmm_pb.studies.studies import withheld_share
from glmm_pb.support.arrays import Array

ESTIMATE_COLUMNS = ("theta", "lower", "upper", "effect", "effect_lower", "effect_upper")


class Weighed(NamedTuple):
    """A way, or those of one kind of bias, with its probabilities and its own posterior."""

    name: str
    prior: float
    probability: float
    estimate: Credible


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Averaged(Shown):
    """An estimate that is averaged over some ways.

    Any member that docs/api.md does not list is the package's own.
    """

    mixture: Mixture
    # The side of the null on which the unadjusted estimate lies.
    finding: str
    headline: Credible
    by_way: Sequence[Weighed]
    by_account: Sequence[Weighed]
    bayes_factor: float
    # Whether the integrator settled.
    sound: bool = True

    @classmethod
    def _of(cls, posterior: GridPosterior | SampledPosterior, /, **rest: Any) -> Self:
        ways = posterior.mixture.ways

        def weighed(name: str, own: Sequence[Way]) -> Weighed:
            prior = sum(ways[way] for way in own)
            probability = math.exp(posterior.log_probability(own))
            return Weighed(name, prior, probability, posterior.credible(own))

        accounts = {x.account: [way for way in ways if way.account == x.account] for x in ways}
        unbiased = accounts.get(NoBias.account, [])
        biased = [way for way in ways if way not in unbiased]
        bayes_factor = nan
        if biased and unbiased:
            log_odds = posterior.log_probability(biased) - posterior.log_probability(unbiased)
            prior_odds = sum(ways[x] for x in biased) / sum(ways[x] for x in unbiased)
            bayes_factor = math.exp(min(log_odds, 700.0)) / prior_odds
        return cls(
            mixture=posterior.mixture,
            finding=posterior.finding,
            headline=posterior.credible(ways),
            by_way=[weighed(way.name, [way]) for way in ways],
            by_account=[weighed(account, own) for account, own in accounts.items()],
            bayes_factor=bayes_factor,
            **rest,
        )

    @property
    def problem(self) -> Problem:
        """The studies and options."""
        return self.mixture.problem

    @property
    def theta(self) -> float:
        """The posterior median of the mean effect."""
        return self.headline.theta

    @property
    def lower(self) -> float:
        """Its lower credible limit."""
        return self.headline.lower

    @property
    def upper(self) -> float:
        """Its upper credible limit."""
        return self.headline.upper

    @property
    def effect(self) -> float:
        """θ on the natural scale."""
        return self.numbers["effect"]

    @property
    def effect_lower(self) -> float:
        """The lower limit on the natural scale."""
        return self.numbers["effect_lower"]

    @property
    def effect_upper(self) -> float:
        """The upper limit on the natural scale."""
        return self.numbers["effect_upper"]

    @property
    def prob_other_side(self) -> float:
        """The probability that θ lies across the null from the unadjusted estimate."""
        return self.headline.prob_other_side

    @property
    def flags(self) -> tuple[str, ...]:
        """What happened to it."""
        return () if self.sound else ("posterior_inexact",)

    @property
    def ways(self) -> pd.DataFrame:
        """A new DataFrame with each way's prior and posterior probability, and its own estimate."""
        return pd.DataFrame(
            {"way": x.name, "prior": x.prior, "probability": x.probability}
            | self._estimate_cells(x.estimate)
            for x in self.by_way
        )

    @property
    def numbers(self) -> dict[str, float]:
        """The headline on both scales, and its chance of the null's other side."""
        return self._estimate_cells(self.headline)

    def _estimate_cells(self, row: Credible) -> dict[str, float]:
        natural = map(float, map(self.problem.scale.to_natural, row.numbers))
        cells = dict(zip(ESTIMATE_COLUMNS, (*row.numbers, *natural), strict=True))
        return cells | {"prob_other_side": row.prob_other_side}

    def cells(self, row: Credible) -> dict[str, float]:
        """Return a row as a table has it."""
        return {"p": row.p, "unpublished": row.unpublished} | self._estimate_cells(row)


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Unreported(Averaged):
    """The estimate that allows for known trials which gave no result, if nothing else is missing.

    Attributes
    ----------
    theta, lower, upper : float
        The posterior median of the mean effect, and its equal-tailed credible interval.
    effect, effect_lower, effect_upper : float
        The same on the natural scale.
    prob_other_side : float
        The probability that θ lies across the null from the unadjusted estimate.
    bayes_factor : float
        The evidence that results were withheld for what they showed, and not at random.
    share : float
        The share of all the patients, or time, that is in those trials.
    flags : tuple of str
        "posterior_inexact" if the grid did not settle.
    ways : DataFrame
        As `Answer.ways`. The way "none" is withholding at random.
    """

    mixture: Withholding

    @property
    def share(self) -> float:
        """The share of all the patients, or time, that is in the trials with no result."""
        return withheld_share(self.mixture.base.problem.studies)

    def build_model(self) -> Any:
        """Write the PyMC model whose posterior this is.

        Its variables are `theta`, `tau`, `beta`, `level` and the observed `y`. The Potential
        `reporting` is the chance that just these trials reported, which rises with `level`. Which
        way holds is summed out, and `way_probability` gives it back.

        Returns
        -------
        pymc.Model
        """
        from glmm_pb.model.mixture import write_withheld  # PyMC is slow to import.

        require_whole(self.mixture, "build_model")
        return write_withheld(self.mixture)

    def _show(self) -> Summary:
        return unreported_summary(self)


def estimates_table(problem: Problem, numbers: Array, **labels: Sequence[str]) -> pd.DataFrame:
    """Return labelled estimates and their limits [row, 3], on both scales."""
    both = np.hstack([numbers, problem.scale.to_natural(numbers)])
    return pd.DataFrame(labels | dict(zip(ESTIMATE_COLUMNS, both.T, strict=True)))


@dataclass(frozen=True, repr=False, eq=False)
class Check(Shown):
    """Posterior predictive checks of an answer."""

    _checks: tuple[Checked, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each check.

        `median`, `lower` and `upper` describe the middle 95% of the replicates. `p_value` is
        two-sided, and a check `fails` below 0.05.
        """
        rows = [(x.name, x.observed, *x.usual, x.p_value, x.fails) for x in self._checks]
        names = ["check", "observed", "median", "lower", "upper", "p_value", "fails"]
        return pd.DataFrame(rows, columns=names)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot where the review lies among its replicates, with a row for each check.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.checks import draw_checks  # Matplotlib is slow to import.

        return draw_checks(self._checks, ax)

    def _show(self) -> Summary:
        return check_summary(self._checks)
