"""Likelihood and Bayesian results side by side."""

from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from glmm_pb.analyses.posterior import Posterior, PosteriorCurve, problem_behind
from glmm_pb.analyses.results import Curve, Fit, record_of, require_comparable
from glmm_pb.analyses.shown import Shown
from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.summaries import comparison_summary
from glmm_pb.support.errors import InputError


def _problem_of(result: Fit | Posterior) -> Problem:
    if isinstance(result, Posterior):
        return problem_behind(result)
    return record_of(result, "compare").problem


def _rows(result: Fit | Posterior) -> list[dict[str, Any]]:
    place = {"model": result.model, "p": result.p, "direction": result.direction}
    if isinstance(result, Posterior):
        names = ("theta", "lower", "upper", "prob_other_side")
        numbers = {name: result._summary[name] for name in names}
        return [
            {
                **place,
                "method": "posterior",
                **numbers,
                "flags": "untrusted" * bool(result.problems),
                "rule": _problem_of(result).rule.name,
            }
        ]
    intervals = {"laplace": (result.lower, result.upper)}
    if not np.isnan(result.profile_lower):
        intervals["profile"] = result.profile_lower, result.profile_upper
    rest = {"prob_other_side": np.nan, "flags": " ".join(result.flags), "rule": result.rule}
    return [
        {**place, "method": method, "theta": result.theta, "lower": lower, "upper": upper, **rest}
        for method, (lower, upper) in intervals.items()
    ]


def _rule_of(result: Posterior) -> str:
    return f", {_problem_of(result).rule.name}" * (_problem_of(result).rule.name != "probit")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Shown):
    """Laplace, profile and posterior intervals for the same studies.

    Attributes
    ----------
    results : tuple of Fit and Posterior
        Everything that was compared, with curves taken apart.
    """

    results: tuple[Fit | Posterior, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each model, p and method.

        `prob_other_side` is the posterior probability that θ lies across the null from the
        unadjusted estimate.
        """
        table = pd.DataFrame([row for result in self.results for row in _rows(result)])
        return table.sort_values("p", ascending=False, kind="stable", ignore_index=True)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the intervals side by side at each p.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.curves import draw_comparison  # Matplotlib is slow to import.

        return draw_comparison(_problem_of(self.results[0]), self.table, ax)

    def _show(self) -> Summary:
        findings = [x._options["finding"] for x in self.results if isinstance(x, Posterior)]
        return comparison_summary(_problem_of(self.results[0]), self.table, findings)

    def loo(self) -> pd.DataFrame:
        """Compare the posteriors by leave-one-out cross-validation.

        Returns
        -------
        DataFrame
            The installed ArviZ's ``compare`` table.

        Raises
        ------
        InputError
            If there are fewer than two posteriors, or they model different observations.
        """
        posteriors = [result for result in self.results if isinstance(result, Posterior)]
        if len(posteriors) < 2:
            raise InputError("LOO compares posteriors. Give at least two.")
        if len({_problem_of(posterior).is_normal for posterior in posteriors}) > 1:
            raise InputError(
                "Model nn gives a density for each estimate and the others a probability for each "
                "count. LOO cannot compare different observations. Leave nn out."
            )
        names = [
            f"{k}: {x.model}{_rule_of(x)}, p = {x.p:g}, {x.direction}"
            for k, x in enumerate(posteriors, 1)
        ]
        return az.compare({name: x.idata for name, x in zip(names, posteriors, strict=True)})


def compare(*results: Fit | Curve | Posterior | PosteriorCurve) -> Comparison:
    """Set Laplace, profile and posterior intervals side by side.

    Parameters
    ----------
    *results : Fit, Curve, Posterior or PosteriorCurve
        Results for the same studies, null and level.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the results are not comparable.
    """
    flat = [x for r in results for x in (r if isinstance(r, Curve | PosteriorCurve) else [r])]
    if not flat or not all(isinstance(result, Fit | Posterior) for result in flat):
        raise InputError("compare takes results of fit, sensitivity and sample. Give one or more.")
    require_comparable(list(map(_problem_of, flat)))
    return Comparison(tuple(flat))
